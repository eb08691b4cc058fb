package fts

import (
	"encoding/binary"
	"math/bits"
)

// packSlack is how far past the end of packed values a read may reach.
const packSlack = 8

// packed is a run of integers of one width, lowest bit first. Its stored form
// is a byte for the width, 0 to 32, and then the bits.
type packed struct {
	data  []byte // with packSlack to spare
	width uint
}

func appendPacked(dst []byte, values []uint32) []byte {
	var all uint32
	for _, v := range values {
		all |= v
	}
	width := bits.Len32(all)
	dst = append(dst, byte(width))
	var pending uint64
	filled := 0
	for _, v := range values {
		pending |= uint64(v) << filled
		if filled += width; filled >= 32 {
			dst = binary.LittleEndian.AppendUint32(dst, uint32(pending))
			pending, filled = pending>>32, filled-32
		}
	}
	for ; filled > 0; filled -= 8 {
		dst, pending = append(dst, byte(pending)), pending>>8
	}
	return dst
}

// cutPacked splits n values off the start of data.
func cutPacked(data []byte, n uint64) (p packed, rest []byte, ok bool) {
	if len(data) == 0 || data[0] > 32 {
		return packed{}, nil, false
	}
	size := (n*uint64(data[0]) + 7) / 8
	if 1+size+packSlack > uint64(len(data)) {
		return packed{}, nil, false
	}
	return packed{data[1:], uint(data[0])}, data[1+size:], true
}

// word returns the eight bytes from offset on. A slice of fixed capacity
// takes fewer instructions to make.
func (p packed) word(offset uint) uint64 {
	return binary.LittleEndian.Uint64(p.data[offset : offset+8 : offset+8])
}

func (p packed) at(i int) uint32 {
	bit := uint64(i) * uint64(p.width)
	return uint32(p.word(uint(bit/8)) >> (bit % 8) & (1<<(p.width%64) - 1))
}

// lowestBits has, for each width, the lowest bit of each value that fits in 56 bits.
var lowestBits = func() (masks [9]uint64) {
	for width := 1; width < len(masks); width++ {
		for bit := 0; bit+width <= 56; bit += width {
			masks[width] |= 1 << bit
		}
	}
	return masks
}()

// sum adds the values from start up to end. Narrow values are added many at a time, by
// counting the bits of each significance.
func (p packed) sum(start, end int) (sum uint64) {
	if p.width == 0 {
		return 0
	}
	if p.width >= uint(len(lowestBits)) {
		for i := start; i < end; i++ {
			sum += uint64(p.at(i))
		}
		return sum
	}
	lowest := lowestBits[p.width]
	step := uint(bits.OnesCount64(lowest)) * p.width
	for bit, last := uint(start)*p.width, uint(end)*p.width; bit < last; bit += step {
		word := p.word(bit/8) >> (bit % 8) & (1<<(min(last-bit, step)%64) - 1)
		for b := range p.width {
			sum += uint64(bits.OnesCount64(word>>(b%64)&lowest)) << (b % 64)
		}
	}
	return sum
}

// unpack sets dst[i] to the i-th value, at least for each i from start on.
func (p packed) unpack(dst []uint32, start int) {
	width, i := p.width%64, start&^7
	if mask := uint64(1)<<width - 1; width <= 8 { // eight values fill whole bytes of one load
		for ; i+8 <= len(dst); i += 8 {
			word, out := p.word(uint(i)/8*width), (*[8]uint32)(dst[i:i+8:i+8])
			out[0], word = uint32(word&mask), word>>width
			out[1], word = uint32(word&mask), word>>width
			out[2], word = uint32(word&mask), word>>width
			out[3], word = uint32(word&mask), word>>width
			out[4], word = uint32(word&mask), word>>width
			out[5], word = uint32(word&mask), word>>width
			out[6], word = uint32(word&mask), word>>width
			out[7] = uint32(word & mask)
		}
	}
	for ; i < len(dst); i++ {
		dst[i] = p.at(i)
	}
}

// sumGaps reads the values as gaps less one, and fills dst with where they
// lead from the number before next. It returns the last, which may overflow a
// uint32 if the bytes are malformed.
func (p packed) sumGaps(dst []uint32, next uint32) uint64 {
	width := p.width % 64
	mask := uint64(1)<<width - 1
	sum, i := uint64(next), uint(0) // sum is the least that the i-th can be
	if width <= 14 {                // four values and a part of a byte fit in one load
		for ; i+8 <= uint(len(dst)); i, sum = i+8, sum+8 {
			word, out := p.word(i/8*width), (*[8]uint32)(dst[i:i+8:i+8])
			sum += word & mask
			out[0], word = uint32(sum), word>>width
			sum += word & mask
			out[1], word = uint32(sum)+1, word>>width
			sum += word & mask
			out[2], word = uint32(sum)+2, word>>width
			sum += word & mask
			out[3], word = uint32(sum)+3, word>>width
			if width > 8 {
				word = p.word(i/8*width+width/2) >> (width % 2 * 4)
			}
			sum += word & mask
			out[4], word = uint32(sum)+4, word>>width
			sum += word & mask
			out[5], word = uint32(sum)+5, word>>width
			sum += word & mask
			out[6], word = uint32(sum)+6, word>>width
			sum += word & mask
			out[7] = uint32(sum) + 7
		}
	}
	for ; i < uint(len(dst)); i, sum = i+1, sum+1 {
		sum += uint64(p.at(int(i)))
		dst[i] = uint32(sum)
	}
	return sum - 1
}
