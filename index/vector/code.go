package vector

import (
	"encoding/binary"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
)

// A record stands for a point: the vector itself under Dot, the vector less the
// segment's centre under L2, and the same for its direction under Cosine.
// Taking the centre away spends the bytes on what tells vectors apart.
//
//	i8 × dim  the code, within ±127, padded with zeros to a multiple of 16
//	f32       scale: the point is near scale · code
//	f32       half: half the squared length of scale · code
//	f32       slack: the point is no further than this from scale · code
//	u32       the ordinal of a row with this vector
//
// The estimate between two records is half their squared distance, or minus
// their product under Dot. Under Cosine that is the cosine distance.
const tailSize = 16

type tail struct {
	scale, half, slack float32
	ordinal            uint32
}

// codec makes and compares the records of one segment.
type codec struct {
	Space
	center   []float32 // zero under Dot
	codeSize int
	stride   int
}

func newCodec(space Space, center []float32) *codec {
	size := (space.Dim + kernel.CodeAlign - 1) / kernel.CodeAlign * kernel.CodeAlign
	return &codec{space, center, size, size + tailSize}
}

func (c *codec) tail(records []byte, place uint32) (scale, half, slack float32, ordinal uint32) {
	b := (*[tailSize]byte)(records[int(place)*c.stride+c.codeSize:])
	return math.Float32frombits(binary.LittleEndian.Uint32(b[0:])), math.Float32frombits(binary.LittleEndian.Uint32(b[4:])),
		math.Float32frombits(binary.LittleEndian.Uint32(b[8:])), binary.LittleEndian.Uint32(b[12:])
}

// stretch is the factor from a vector to its point, before centring.
func (s Space) stretch(squares float64) float64 {
	if s.Metric == Cosine && squares > 0 {
		return 1 / math.Sqrt(squares)
	}
	return 1
}

// encode fills record for a finite vector.
func (c *codec) encode(record []byte, v []float32, ordinal uint32) {
	squares := kernel.Dot(v, v)
	stretch, center := c.stretch(squares), c.center[:len(v)]
	var largest float64
	for i, x := range v {
		if size := math.Abs(float64(x)*stretch - float64(center[i])); size > largest {
			largest = size
		}
	}
	clear(record)
	scale := float64(float32(largest / 127))
	half, slack := 0.0, largest*math.Sqrt(float64(len(v)))
	switch {
	case largest > 1e15: // its square would not fit: the record says nothing
		scale, slack = 0, math.Inf(1)
	case largest < 1e-15:
		scale = 0
	default:
		var codes int
		var errors float64
		inverse, code := 1/scale, record[:len(v)]
		for i, x := range v {
			point := float64(x)*stretch - float64(center[i])
			n := int(point*inverse+128.5) - 128
			miss := point - float64(n)*scale
			code[i], codes, errors = byte(n), codes+n*n, errors+miss*miss
		}
		half, slack = scale*scale*float64(codes)/2, math.Sqrt(errors)
	}
	if c.Metric == Cosine {
		if slack += 1e-7; squares == 0 {
			half += 0.5 // as if it had an axis to itself, at distance 1 from everything
		}
	}
	// The rest covers the rounding of estimates, which are float32.
	slack += 1e-3*(slack+math.Sqrt(2*half)) + 1e-18
	for i, x := range [...]float64{scale, half, slack} {
		binary.LittleEndian.PutUint32(record[c.codeSize+4*i:], math.Float32bits(float32(x)))
	}
	binary.LittleEndian.PutUint32(record[c.codeSize+12:], ordinal)
}

// probe is the record that estimates are made from.
type probe struct {
	code []byte
	tail
}

func (c *codec) probe(record []byte) (p probe) {
	p.code = record[:c.codeSize]
	p.scale, p.half, p.slack, p.ordinal = c.tail(record, 0)
	return p
}

// bounds returns a range that holds the true distance to a record, given the
// product of their codes. Where a record says nothing, lo may be NaN.
func (p *probe) bounds(dot bool, factor float64, product int32, scale, half, slack float32) (lo, hi float64) {
	inner := float64(p.scale) * float64(scale) * float64(product)
	if dot {
		miss := (math.Sqrt(2*float64(p.half))+float64(p.slack))*float64(slack) + math.Sqrt(2*float64(half))*float64(p.slack)
		return 1 - (inner + miss), 1 - (inner - miss)
	}
	apart, miss := math.Sqrt(2*math.Abs(float64(p.half)+float64(half)-inner)), float64(p.slack+slack)
	if hi = factor * (apart + miss) * (apart + miss); apart > miss {
		lo = factor * (apart - miss) * (apart - miss)
	}
	return lo, hi
}

// beyond reports whether a record is surely further than radius from the probe, under a metric other
// than Dot. It is the test of lo in [probe.bounds] with no square root, which most rows of a scan fail.
func (p *probe) beyond(radius float64, product int32, scale, half, slack float32) bool {
	limit := radius + float64(p.slack+slack)
	return 2*(float64(p.half)+float64(half)-float64(p.scale)*float64(scale)*float64(product)) > limit*limit*(1+1e-9)
}

// perSquare is the distance between points that are 1 apart, except under Dot.
func (m Metric) perSquare() float64 {
	if m == Cosine {
		return 0.5
	}
	return 1
}
