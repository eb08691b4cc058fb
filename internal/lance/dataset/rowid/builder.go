package rowid

import (
	"encoding/binary"
	"math"
	"sort"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// longRun is the length from which a run is always a segment of its own.
	longRun = 4096
	// shortStretch is the number of ascending IDs below which a segment of their
	// own costs more than a place in an unsorted array.
	shortStretch = 32
	// segmentCost is roughly the bytes that any segment takes before its data.
	segmentCost = 12
)

// Builder encodes a sequence in few bytes. The zero value is empty.
type Builder struct {
	runs []run
}

// Add appends n consecutive IDs, which must be new to the sequence.
func (b *Builder) Add(first uint64, n int) {
	if last := len(b.runs) - 1; n > 0 && (last < 0 || !b.runs[last].extend(first, n)) {
		b.runs = append(b.runs, run{first, n})
	}
}

// Bytes returns what [Parse] reads. It is never nil.
func (b *Builder) Bytes() []byte {
	out := []byte{}
	pooled := 0 // where the short stretches not yet written start
	for i := 0; i < len(b.runs); {
		j, rows := i+1, b.runs[i].n
		for ; j < len(b.runs) && b.runs[j].first > b.runs[j-1].first && max(b.runs[j].n, b.runs[j-1].n) < longRun; j++ {
			rows += b.runs[j].n
		}
		if rows >= shortStretch {
			out = appendSegments(appendSegments(out, b.runs[pooled:i]), b.runs[i:j])
			pooled = j
		}
		i = j
	}
	return appendSegments(out, b.runs[pooled:])
}

// appendSegments appends runs in whichever form is smallest.
func appendSegments(out []byte, runs []run) []byte {
	if len(runs) == 0 {
		return out
	}
	var rows, end uint64
	start, ascending := runs[0].first, true
	for _, r := range runs {
		ascending = ascending && r.first >= end
		rows, start, end = rows+uint64(r.n), min(start, r.first), max(end, r.end())
	}
	span := end - start
	if halves := splitWide(runs, rows, span, ascending); halves > 0 {
		return appendSegments(appendSegments(out, runs[:halves]), runs[halves:])
	}
	width := uint64(widthFor(span))
	kind, least := KindRange, segmentCost*uint64(len(runs)-1)
	consider := func(k int, cost uint64) {
		if cost < least {
			kind, least = k, cost
		}
	}
	if !ascending {
		consider(KindArray, rows*width)
	} else {
		consider(KindSorted, rows*width)
		consider(KindBitmap, span/8+1)
		consider(KindHoles, min(span-rows, MaxRows)*width+segmentCost/2)
	}

	var body []byte
	switch kind {
	case KindRange:
		for _, r := range runs {
			out = appendBytes(out, 1, appendBytes(nil, KindRange, appendRange(nil, r.first, r.end())))
		}
		return out
	case KindHoles:
		holes := make([]run, len(runs)-1)
		for i := range holes {
			holes[i] = run{runs[i].end(), int(runs[i+1].first - runs[i].end())}
		}
		body = appendBytes(appendRange(nil, start, end), 3, encodeArray(holes, start, span))
	case KindBitmap:
		bitmap := make([]byte, (span+7)/8)
		for _, r := range runs {
			for bit := r.first - start; bit < r.end()-start; bit++ {
				bitmap[bit/8] |= 1 << (bit % 8)
			}
		}
		body = appendBytes(appendRange(nil, start, end), 3, bitmap)
	default:
		body = encodeArray(runs, start, span)
	}
	return appendBytes(out, 1, appendBytes(nil, kind, body))
}

// splitWide returns how many of the runs to encode apart from the rest, so that each
// ID or hole takes two bytes and not four. It returns 0 if that would not pay.
func splitWide(runs []run, rows, span uint64, ascending bool) int {
	parts := span/math.MaxUint16 + 1
	if !ascending || parts == 1 || min(rows, span-rows, uint64(len(runs)))/parts < 2*segmentCost {
		return 0
	}
	return max(sort.Search(len(runs)-1, func(i int) bool { return runs[i].end()-runs[0].first > span/2 }), 1)
}

func widthFor(span uint64) int {
	switch {
	case span <= math.MaxUint16:
		return 2
	case span <= math.MaxUint32:
		return 4
	}
	return 8
}

// encodeArray encodes runs that lie within span of base.
func encodeArray(runs []run, base, span uint64) []byte {
	width := widthFor(span)
	if width == 8 {
		base = 0
	}
	var data []byte
	for _, r := range runs {
		for id := r.first; id < r.end(); id++ {
			data = binary.LittleEndian.AppendUint64(data, id-base)[:len(data)+width]
		}
	}
	return appendBytes(nil, min(width/2, 3), appendBytes(appendNumber(nil, 1, base), 2, data))
}

func appendRange(b []byte, start, end uint64) []byte {
	return appendNumber(appendNumber(b, 1, start), 2, end)
}

func appendNumber(b []byte, field int, v uint64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, protowire.Number(field), protowire.VarintType), v)
}

func appendBytes(b []byte, field int, body []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, protowire.Number(field), protowire.BytesType), body)
}
