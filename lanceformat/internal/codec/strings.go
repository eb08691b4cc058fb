package codec

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/fsst"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Variable-width values have n+1 offsets of 32 or 64 bits. In a chunk the
// offsets count from the start of the buffer, which is padded to their width:
//
//	| offsets | bytes |
//
// In a block they count from the start of the bytes, and a header of two words
// of the same width comes first:
//
//	| bits in an offset | where the bytes start | offsets | bytes |
//
// Under FSST the bytes of each value are codes.

var errOffsets = errors.New("the offsets of strings descend or leave their buffer")

// offsetWidth returns the bytes in an offset of a Variable encoding.
func offsetWidth(e *layoutpb.Encoding, s *leaf.Shape) (int, error) {
	bits := e.GetVariable().GetOffsets().GetFlat().GetBitsPerValue()
	if s.Kind != leaf.Variable || bits != 32 && bits != 64 {
		return 0, mismatch(e)
	}
	if e.Variable.Compression != nil {
		return 0, unsupported("a compressed buffer of strings")
	}
	return int(bits / 8), checkFlat(e.Variable.Offsets, int(bits))
}

// symbols splits FSST, if it is there, from the encoding of its codes.
func symbols(e *layoutpb.Encoding) (*fsst.Table, *layoutpb.Encoding, error) {
	if e.GetFsst() == nil {
		return nil, e, nil
	}
	table, err := fsst.Parse(e.Fsst.SymbolTable)
	return table, e.Fsst.Values, err
}

func stringDecoder(e *layoutpb.Encoding, s *leaf.Shape) (Decoder, error) {
	table, e, err := symbols(e)
	if err != nil {
		return nil, err
	}
	width, err := offsetWidth(e, s)
	return func(in *Input, out *leaf.Values) error {
		return in.decodeStrings(in.Buffers[0], in.Buffers[0], width, table, out)
	}, err
}

func decodeStringBlock(in *Input, out *leaf.Values) error {
	src := in.Buffers[0]
	if len(src) < 8 {
		return errShort
	}
	bits := binary.LittleEndian.Uint32(src)
	width := int(bits / 8)
	if bits != 32 && bits != 64 || len(src) < 2*width {
		return errOffsets
	}
	start := leaf.Uint(src[width:], width)
	if start < uint64(2*width) || start > uint64(len(src)) {
		return errOffsets
	}
	return in.decodeStrings(src[2*width:start], src[start:], width, nil, out)
}

func (in *Input) decodeStrings(offsets, data []byte, width int, table *fsst.Table, out *leaf.Values) error {
	if in.N >= len(offsets)/width {
		return errShort
	}
	for _, r := range in.Ranges {
		in.offsets = slices.Grow(in.offsets[:0], r.Len()+1)[:r.Len()+1]
		if !readOffsets(in.offsets, offsets[r.Lo*width:], width, len(data)) {
			return errOffsets
		}
		if err := in.AppendStrings(data, in.offsets, table, out); err != nil {
			return err
		}
	}
	return nil
}

// readOffsets reports whether the offsets ascend and stay within size.
func readOffsets(dst []int32, src []byte, width, size int) bool {
	var previous, descent uint64
	if width == 4 {
		src = src[:4*len(dst)]
		for i := range dst {
			offset := uint64(binary.LittleEndian.Uint32(src[4*i : 4*i+4]))
			dst[i], descent, previous = int32(offset), descent|(offset-previous), offset
		}
	} else {
		for i := range dst {
			offset := binary.LittleEndian.Uint64(src[8*i:])
			dst[i], descent, previous = int32(offset), descent|offset|(offset-previous), offset
		}
	}
	return descent>>63 == 0 && previous <= uint64(size)
}

// expandStep is about how many codes are expanded at a time, which keeps the
// worst-case room that they need small and their positions in cache.
const expandStep = 8 << 10

// AppendStrings adds the strings that ascending offsets mark in data, which
// holds FSST codes if table is not nil.
func (in *Input) AppendStrings(data []byte, offsets []int32, table *fsst.Table, out *leaf.Values) error {
	if table == nil {
		return out.AppendStrings(data, offsets)
	}
	for len(offsets) > 1 {
		n := len(offsets) - 1
		for n > 1 && offsets[n]-offsets[0] > expandStep {
			n /= 2
		}
		codes := data[offsets[0]:offsets[n]]
		if len(codes) > leaf.MaxBytes/fsst.MaxSymbol {
			return leaf.ErrTooLarge
		}
		if err := out.Reserve(len(codes) * fsst.MaxSymbol); err != nil {
			return err
		}
		ends, err := out.ExtendOffsets(n)
		if err != nil {
			return err
		}
		in.starts = slices.Grow(in.starts[:0], len(codes)+1)[:len(codes)+1]
		at := len(out.Data)
		out.Data = out.Data[:at+table.Decode(out.Data[at:cap(out.Data)], codes, in.starts)]
		for i, end := range offsets[1 : n+1] {
			ends[i] = int32(at) + in.starts[end-offsets[0]]
		}
		offsets = offsets[n:]
	}
	return nil
}

func widthOf(s *leaf.Shape) int {
	if s.Large {
		return 8
	}
	return 4
}

func describeStrings(s *leaf.Shape) *layoutpb.Encoding {
	return &layoutpb.Encoding{Variable: &layoutpb.Variable{Offsets: FlatOf(8 * widthOf(s))}}
}

func appendOffsets(dst []byte, offsets []int32, width int, shift int32) []byte {
	at := len(dst)
	dst = slices.Grow(dst, len(offsets)*width)[:at+len(offsets)*width]
	if out := dst[at:]; width == 4 {
		for i, offset := range offsets {
			binary.LittleEndian.PutUint32(out[4*i:4*i+4], uint32(offset+shift))
		}
		return dst
	}
	for i, offset := range offsets {
		leaf.PutUint(dst[at+i*width:], width, uint64(offset+shift))
	}
	return dst
}

// Strings is values of a Variable shape, perhaps compressed one by one.
type Strings struct {
	Values   *leaf.Values
	Encoding *layoutpb.Encoding
}

// Plain leaves strings as they are.
func Plain(v *leaf.Values) Strings { return Strings{v, describeStrings(v.Shape)} }

// FSST compresses v into scratch if that saves a tenth of its bytes.
func FSST(v, scratch *leaf.Values, encoder *fsst.Encoder) Strings {
	v.Data = slices.Grow(v.Data, fsst.MaxSymbol)
	share := encoder.Train(v.Data, v.Offsets)
	if len(v.Data) > leaf.MaxBytes/2 || share*float64(len(v.Data))+fsst.TableSize > 0.9*float64(len(v.Data)) {
		return Plain(v)
	}
	scratch.Reset(v.Shape, v.N, leaf.MaxBytes)
	scratch.Data, scratch.Offsets = encoder.Encode(scratch.Data, scratch.Offsets, v.Data, v.Offsets)
	scratch.N = v.N
	return Strings{scratch, &layoutpb.Encoding{Fsst: &layoutpb.Fsst{SymbolTable: encoder.Bytes(), Values: describeStrings(v.Shape)}}}
}

// Chunker returns the strings' encoder for a mini-block page.
func (s Strings) Chunker() Chunker {
	v := s.Values
	width := widthOf(v.Shape)
	return Chunker{
		Encoding: s.Encoding,
		Buffers:  1,
		Count: func(lo int) int {
			// Doubling stops between two thirds and four thirds of the aim.
			n := 2
			for n < chunkValues && lo+n < v.N && int(v.Offsets[min(lo+2*n, v.N)]-v.Offsets[lo]) <= chunkBytes*4/3-2*n*width {
				n *= 2
			}
			return n
		},
		Append: oneBuffer(func(dst []byte, lo, hi int) []byte {
			dst = appendOffsets(dst, v.Offsets[lo:hi+1], width, int32((hi-lo+1)*width)-v.Offsets[lo])
			return Align(append(dst, v.Data[v.Offsets[lo]:v.Offsets[hi]]...))
		}),
	}
}

// AppendDictionary appends the distinct values of a page as a block, under
// LZ4 where that pays and is allowed.
func AppendDictionary(dst []byte, v *leaf.Values, compress bool) ([]byte, *layoutpb.Encoding) {
	at := len(dst)
	var e *layoutpb.Encoding
	if v.Kind == leaf.Variable {
		width := widthOf(v.Shape)
		dst = leaf.AppendUint(leaf.AppendUint(dst, width, uint64(8*width)), width, uint64((v.N+3)*width))
		dst, e = append(appendOffsets(dst, v.Offsets, width, 0), v.Data...), describeStrings(v.Shape)
	} else {
		l := listOf(v)
		dst, e = l.encode(dst, v, 0, v.N, unpadded), l.describe(v.Shape)
	}
	plain := len(dst) - at
	if plain < 256 || !compress {
		return dst, e
	}
	best, encoding := plain-plain/8, e
	smaller := Compress(nil, dst[at:], layoutpb.Compression_LZ4)
	if len(smaller) < best {
		best, encoding = len(smaller), describeGeneral(layoutpb.Compression_LZ4, e)
	}
	if v.IsInteger() {
		if width := bitWidth(v.Data, v.Width); width > 0 && outOfLineSize(v.N, v.Width, width) < best {
			smaller, encoding = appendOutOfLine(nil, v.Data, v.Width, width), describeOutOfLine(v.Width, width)
		}
	}
	if encoding == e {
		return dst, e
	}
	return append(dst[:at], smaller...), encoding
}

func unpadded(b []byte) []byte { return b }
