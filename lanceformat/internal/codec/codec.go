// Package codec turns the values of formats 2.1 and 2.2 into buffers and back.
//
// An encoding is used in one of three ways. In a chunk of a mini-block page it
// has one or more buffers of known sizes. As a block (levels, a dictionary) it
// has a single buffer. In a full-zip page it encodes each value alone. Each
// file here draws one family of encodings and holds both of its directions.
//
// Decoders check every length against the bytes at hand before they allocate.
package codec

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Input is the encoded form of N values, of which Ranges are wanted. It
// carries scratch memory too, and so is worth reusing.
type Input struct {
	Buffers [][]byte
	N       int
	Ranges  []leaf.Range // ascending, disjoint and within N

	inflated, block []byte
	offsets, starts []int32
}

// A Decoder appends the wanted values to out.
type Decoder func(in *Input, out *leaf.Values) error

var (
	errShort = errors.New("a buffer is too short for its values")
	errType  = errors.New("a page's encoding does not suit the column's type")
)

func unsupported(what string) error {
	return fmt.Errorf("%w: %s", errors.ErrUnsupported, what)
}

// ChunkDecoder returns the decoder of a chunk, and how many buffers it takes.
func ChunkDecoder(e *layoutpb.Encoding, s *leaf.Shape) (Decoder, int, error) {
	switch {
	case e.GetGeneral() != nil && e.General.Values.GetGeneral() == nil:
		inner, buffers, err := ChunkDecoder(e.General.Values, s)
		return generalDecoder(e.General, inner), buffers, err
	case e.GetRunLength() != nil:
		return decodeRuns, 2, checkRuns(e.RunLength, s)
	case e.GetVariable() != nil, e.GetFsst() != nil:
		d, err := stringDecoder(e, s)
		return d, 1, err
	case e.GetFixedSizeList() != nil:
		l, err := parseList(e, s)
		return l.decodeChunk, l.buffers(), err
	case e.GetPackedStruct() != nil:
		d, err := packedDecoder(e.PackedStruct, s)
		return d, 1, err
	}
	d, err := fixedDecoder(e, s)
	return d, 1, err
}

// BlockDecoder returns the decoder of a single buffer.
func BlockDecoder(e *layoutpb.Encoding, s *leaf.Shape) (Decoder, error) {
	switch {
	case e.GetGeneral() != nil && e.General.Values.GetGeneral() == nil:
		inner, err := BlockDecoder(e.General.Values, s)
		return generalDecoder(e.General, inner), err
	case e.GetRunLength() != nil:
		return decodeRunBlock, checkRuns(e.RunLength, s)
	case e.GetVariable() != nil:
		_, err := offsetWidth(e, s)
		return decodeStringBlock, err
	}
	return fixedDecoder(e, s)
}

// fixedDecoder returns a decoder that is the same for a chunk and a block.
func fixedDecoder(e *layoutpb.Encoding, s *leaf.Shape) (Decoder, error) {
	switch {
	case e.GetFlat() != nil && s.Kind == leaf.Bool && len(s.Dims) == 0:
		return decodeBits, checkFlat(e, 1)
	case e.GetFlat() != nil && s.IsScalar():
		return decodeFlat, checkFlat(e, 8*s.Width)
	case e.GetByteStreamSplit() != nil && s.IsScalar():
		return decodeSplit, checkFlat(e.ByteStreamSplit.Values, 8*s.Width)
	case e.GetInlineBitpacking() != nil:
		if e.InlineBitpacking.Compression != nil {
			return nil, unsupported("compressed bit packing")
		}
		return decodeInline, checkInteger(e.InlineBitpacking.UnpackedBits, s)
	case e.GetOutOfLineBitpacking() != nil:
		return outOfLineDecoder(e.OutOfLineBitpacking, s)
	}
	return nil, mismatch(e)
}

func mismatch(e *layoutpb.Encoding) error {
	if name := Describe(e); name != unknown {
		return fmt.Errorf("%w: %s", errType, name)
	}
	return unsupported("a page has an encoding that is newer than this reader")
}

func checkFlat(e *layoutpb.Encoding, bits int) error {
	switch flat := e.GetFlat(); {
	case flat.GetCompression() != nil:
		return unsupported("a compressed flat buffer")
	case flat.GetBitsPerValue() != uint64(bits):
		return mismatch(e)
	}
	return nil
}

func checkInteger(bits uint64, s *leaf.Shape) error {
	if !s.IsInteger() || bits != uint64(8*s.Width) {
		return errType
	}
	return nil
}

// IndexShape returns the shape of the dictionary indices that e encodes.
func IndexShape(e *layoutpb.Encoding) (*leaf.Shape, error) {
	var bits uint64
	switch {
	case e.GetGeneral() != nil:
		return IndexShape(e.General.Values)
	case e.GetRunLength() != nil:
		return IndexShape(e.RunLength.Values)
	case e.GetByteStreamSplit() != nil:
		return IndexShape(e.ByteStreamSplit.Values)
	case e.GetInlineBitpacking() != nil:
		bits = e.InlineBitpacking.UnpackedBits
	default:
		bits = e.GetFlat().GetBitsPerValue()
	}
	if s := leaf.Integer(bits); s != nil {
		return s, nil
	}
	return nil, mismatch(e)
}

// Whole decodes all n values of a block.
func (in *Input) Whole(d Decoder, block []byte, n int, out *leaf.Values) error {
	in.Buffers, in.N = append(in.Buffers[:0], block), n
	in.Ranges = leaf.AppendRange(in.Ranges[:0], 0, n)
	return d(in, out)
}

// Chunker encodes the values of one page, a chunk at a time.
type Chunker struct {
	Encoding *layoutpb.Encoding
	Buffers  int
	// Count returns the power of two, at least 2, of values that would fill a
	// chunk that starts at lo. Any smaller number will also do.
	Count func(lo int) int
	// Append appends the buffers of values lo to hi to dst, padding each with
	// [Align], and sets their sizes.
	Append func(dst []byte, sizes []int, lo, hi int) []byte
}

// Chunks aim at one block of a disk, since a take reads a chunk for a row.
const (
	chunkBytes  = 4 << 10
	chunkValues = 4 << 10
)

// Align pads b to a multiple of 8 bytes.
func Align(b []byte) []byte { return leaf.Pad(b, (len(b)+7)&^7) }

// fixedCount is a Count for values that take about bits each.
func fixedCount(bits int) func(int) int {
	n := 2
	for n < chunkValues && bits <= 8*chunkBytes/(2*n) {
		n *= 2
	}
	return func(int) int { return n }
}

// oneBuffer is an Append for an encoding with a single buffer.
func oneBuffer(encode func(dst []byte, lo, hi int) []byte) func([]byte, []int, int, int) []byte {
	return func(dst []byte, sizes []int, lo, hi int) []byte {
		out := encode(dst, lo, hi)
		sizes[0] = len(out) - len(dst)
		return Align(out)
	}
}

// FlatOf describes plain values of the given bits.
func FlatOf(bits int) *layoutpb.Encoding {
	return &layoutpb.Encoding{Flat: &layoutpb.Flat{BitsPerValue: uint64(bits)}}
}
