package codec

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Flat values follow each other, booleans a bit each. Byte-stream-split values
// are flat values transposed, which helps a general compressor:
//
//	| byte 0 of every value | byte 1 of every value | ... |
//
// A chunk of fixed-size lists is flat items, after a validity bitmap for each
// depth whose items have nulls. A single list has the same parts, unpadded.

func decodeFlat(in *Input, out *leaf.Values) error {
	return appendFlat(in.Buffers[0], in.N, in.Ranges, out)
}

func appendFlat(src []byte, n int, ranges []leaf.Range, out *leaf.Values) error {
	size := out.Size()
	if n > len(src)/size {
		return errShort
	}
	dst, err := out.Extend(leaf.Count(ranges))
	if err != nil {
		return err
	}
	for _, r := range ranges {
		dst = dst[copy(dst, src[r.Lo*size:r.Hi*size]):]
	}
	return nil
}

func decodeBits(in *Input, out *leaf.Values) error {
	return appendBits(in.Buffers[0], in.N, in.Ranges, out)
}

func holdsBits(bitmap []byte, n, each int) bool {
	return int64(n)*int64(each) <= min(8*int64(len(bitmap)), leaf.MaxBytes)
}

func appendBits(src []byte, n int, ranges []leaf.Range, out *leaf.Values) error {
	if !holdsBits(src, n, out.Items) {
		return errShort
	}
	dst, err := out.Extend(leaf.Count(ranges))
	if err != nil {
		return err
	}
	for _, r := range ranges {
		leaf.ExpandBits(dst[:r.Len()*out.Items], src, r.Lo*out.Items, leaf.Set)
		dst = dst[r.Len()*out.Items:]
	}
	return nil
}

func decodeSplit(in *Input, out *leaf.Values) error {
	src, width := in.Buffers[0], out.Width
	if in.N > len(src)/width {
		return errShort
	}
	dst, err := out.Extend(leaf.Count(in.Ranges))
	if err != nil {
		return err
	}
	for _, r := range in.Ranges {
		for stream := range width {
			for i, b := range src[stream*in.N:][r.Lo:r.Hi] {
				dst[i*width+stream] = b
			}
		}
		dst = dst[r.Len()*width:]
	}
	return nil
}

// SplitChunker encodes scalars as byte streams.
func SplitChunker(v *leaf.Values) Chunker {
	return Chunker{
		Encoding: &layoutpb.Encoding{ByteStreamSplit: &layoutpb.ByteStreamSplit{Values: FlatOf(8 * v.Width)}},
		Buffers:  1,
		Count:    fixedCount(8 * v.Width),
		Append: oneBuffer(func(dst []byte, lo, hi int) []byte {
			for stream := range v.Width {
				for i := lo; i < hi; i++ {
					dst = append(dst, v.Data[i*v.Width+stream])
				}
			}
			return dst
		}),
	}
}

// list is how a Fixed or Bool shape is stored, with no depths for a scalar.
type list struct {
	nullable []bool // for each of Dims: whether its items have a bitmap
	allNull  bool   // the items at the last of those depths are all null, and not stored
	bits     bool   // the items take a bit each
}

func parseList(e *layoutpb.Encoding, s *leaf.Shape) (list, error) {
	var l list
	if s.Width == 0 {
		return l, mismatch(e)
	}
	for depth, dim := range s.Dims {
		if depth > 0 && e.GetConstant() != nil {
			break
		}
		if e.GetFixedSizeList().GetItemsPerValue() != uint64(dim) {
			return l, mismatch(e)
		}
		l.nullable = append(l.nullable, e.FixedSizeList.HasValidity)
		e = e.FixedSizeList.Values
	}
	switch {
	case e.GetConstant() != nil && e.Constant.Value == nil && len(s.Dims) > 0:
		l.allNull = true
		return l, nil
	case s.Kind == leaf.Bool && e.GetFlat().GetBitsPerValue() == 1:
		l.bits = true
		return l, checkFlat(e, 1)
	}
	return l, checkFlat(e, 8*s.Width)
}

// listOf returns the smallest form that holds v.
func listOf(v *leaf.Values) list {
	l := list{bits: v.Kind == leaf.Bool}
	for _, nulls := range v.Nulls {
		l.nullable = append(l.nullable, !leaf.AllZero(nulls))
	}
	return l
}

func (l list) describe(s *leaf.Shape) *layoutpb.Encoding {
	e := FlatOf(8 * s.Width)
	if l.bits {
		e = FlatOf(1)
	}
	for depth, dim := range slices.Backward(s.Dims) {
		e = &layoutpb.Encoding{FixedSizeList: &layoutpb.FixedSizeList{ItemsPerValue: uint64(dim), Values: e, HasValidity: l.nullable[depth]}}
	}
	return e
}

func (l list) buffers() int {
	n := 1
	for _, nullable := range l.nullable {
		if nullable {
			n++
		}
	}
	return n
}

// valueSize returns the bytes of a value that is stored alone.
func (l list) valueSize(s *leaf.Shape) int {
	n := 0
	for depth, nullable := range l.nullable {
		if nullable {
			n += (s.ItemsAt(depth) + 7) / 8
		}
	}
	switch {
	case l.allNull:
		return n
	case l.bits:
		return n + (s.Items+7)/8
	}
	return n + s.Size()
}

func (l list) decodeChunk(in *Input, out *leaf.Values) error {
	return l.decode(in.Buffers, in.N, in.Ranges, out)
}

func (l list) decode(buffers [][]byte, n int, ranges []leaf.Range, out *leaf.Values) error {
	first, items := out.N, buffers[len(buffers)-1]
	var err error
	switch {
	case l.allNull:
		err = out.AppendZeros(leaf.Count(ranges))
	case l.bits:
		err = appendBits(items, n, ranges, out)
	default:
		err = appendFlat(items, n, ranges, out)
	}
	if err != nil {
		return err
	}
	for depth, nullable := range l.nullable {
		if !nullable {
			continue
		}
		each := out.ItemsAt(depth)
		if !holdsBits(buffers[0], n, each) {
			return errShort
		}
		nulls := out.ItemNulls(depth, first, out.N)
		for _, r := range ranges {
			leaf.ExpandBits(nulls[:r.Len()*each], buffers[0], r.Lo*each, leaf.Clear)
			nulls = nulls[r.Len()*each:]
		}
		buffers = buffers[1:]
	}
	return nil
}

// decodeValue decodes a value of [list.valueSize] bytes.
func (l list) decodeValue(b []byte, out *leaf.Values) error {
	var parts [4][]byte
	buffers := parts[:0]
	for depth, nullable := range l.nullable {
		if nullable {
			n := (out.ItemsAt(depth) + 7) / 8
			buffers, b = append(buffers, b[:n]), b[n:]
		}
	}
	return l.decode(append(buffers, b), 1, []leaf.Range{{Lo: 0, Hi: 1}}, out)
}

// encode appends the parts of values lo to hi, calling end after each.
func (l list) encode(dst []byte, v *leaf.Values, lo, hi int, end func([]byte) []byte) []byte {
	for depth, nullable := range l.nullable {
		if each := v.ItemsAt(depth); nullable {
			dst = end(leaf.AppendBits(dst, leaf.Window(v.Nulls[depth], lo*each, hi*each), (hi-lo)*each, leaf.Clear))
		}
	}
	items := v.Data[lo*v.Size() : hi*v.Size()]
	if l.bits {
		return end(leaf.AppendBits(dst, items, len(items), leaf.Set))
	}
	return end(append(dst, items...))
}

// FlatChunker stores values of a Fixed or Bool shape as they are.
func FlatChunker(v *leaf.Values) Chunker {
	l := listOf(v)
	bits := 8 * v.Size()
	if l.bits {
		bits = v.Items
	}
	return Chunker{
		Encoding: l.describe(v.Shape),
		Buffers:  l.buffers(),
		Count:    fixedCount(bits),
		Append: func(dst []byte, sizes []int, lo, hi int) []byte {
			start := len(dst)
			return l.encode(dst, v, lo, hi, func(b []byte) []byte {
				sizes[0], sizes = len(b)-start, sizes[1:]
				b = Align(b)
				start = len(b)
				return b
			})
		},
	}
}
