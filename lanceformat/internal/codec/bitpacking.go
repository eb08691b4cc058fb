package codec

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/bitpack"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Inline bit packing holds up to 1024 integers, padded with zeros:
//
//	| width, as one unpacked integer | packed block |
//
// Out-of-line bit packing has one width, in the description, for any number of
// blocks. A last, partial block is either padded or left unpacked, and only
// the buffer's length tells which:
//
//	| packed block | packed block | ... | padded block, or plain integers |

// fewValues is how many are picked out of a block before it pays to unpack it all.
const fewValues = 48

func decodeInline(in *Input, out *leaf.Values) error {
	src, size := in.Buffers[0], out.Width
	if in.N == 0 {
		return nil
	}
	if len(src) < size || in.N > bitpack.Block {
		return errShort
	}
	width := leaf.Uint(src, size)
	if width > uint64(8*size) || len(src)-size < bitpack.Size(int(width)) {
		return errShort
	}
	return in.unpack(src[size:], int(width), 1, out)
}

func outOfLineDecoder(e *layoutpb.OutOfLineBitpacking, s *leaf.Shape) (Decoder, error) {
	if e.Values.GetFlat() == nil || e.Values.Flat.BitsPerValue > min(e.UnpackedBits, 64) {
		return nil, errType
	}
	width := int(e.Values.Flat.BitsPerValue)
	return func(in *Input, out *leaf.Values) error {
		src := in.Buffers[0]
		blocks, rest := in.N/bitpack.Block, in.N%bitpack.Block
		whole := int64(blocks) * int64(bitpack.Size(width))
		if rest > 0 && int64(len(src)) != whole+int64(rest*out.Width) {
			blocks, whole = blocks+1, whole+int64(bitpack.Size(width))
		}
		// Nothing bounds a count of zeros but the most that a chunk has.
		if int64(len(src)) < whole || width == 0 && in.N > 1<<16 {
			return errShort
		}
		return in.unpack(src, width, blocks, out)
	}, checkInteger(e.UnpackedBits, s)
}

// unpack decodes from packed blocks that plain integers may follow.
func (in *Input) unpack(src []byte, width, blocks int, out *leaf.Values) error {
	size, count := out.Width, leaf.Count(in.Ranges)
	dst, err := out.Extend(count)
	if err != nil {
		return err
	}
	unpacked := -1 // the block that in.block holds
	for _, r := range in.Ranges {
		for at := r.Lo; at < r.Hi; {
			block, lo := at/bitpack.Block, at%bitpack.Block
			n := min(r.Hi-at, bitpack.Block-lo)
			switch packed := src[block*bitpack.Size(width):]; {
			case block == blocks:
				copy(dst[:n*size], packed[lo*size:])
			case n == bitpack.Block:
				bitpack.Unpack(dst, packed, size, width)
			case count <= fewValues:
				for i := range n {
					leaf.PutUint(dst[i*size:], size, bitpack.Get(packed, size, width, lo+i))
				}
			default:
				if unpacked != block {
					in.block, unpacked = leaf.Pad(in.block, bitpack.Block*size), block
					bitpack.Unpack(in.block, packed, size, width)
				}
				copy(dst[:n*size], in.block[lo*size:])
			}
			dst, at = dst[n*size:], at+n
		}
	}
	return nil
}

// appendBlock packs up to a block of integers.
func appendBlock(dst, src []byte, size, width int) []byte {
	if len(src) < bitpack.Block*size {
		var padded [bitpack.Block * 8]byte
		copy(padded[:], src)
		src = padded[:]
	}
	at := len(dst)
	dst = slices.Grow(dst, bitpack.Size(width))[:at+bitpack.Size(width)]
	bitpack.Pack(dst[at:], src, size, width)
	return dst
}

// bitWidth returns the bits that the largest of some integers needs.
func bitWidth(src []byte, size int) int {
	var all uint64
	for ; len(src) >= 32; src = src[32:] {
		all |= binary.LittleEndian.Uint64(src) | binary.LittleEndian.Uint64(src[8:]) |
			binary.LittleEndian.Uint64(src[16:]) | binary.LittleEndian.Uint64(src[24:])
	}
	for shift := 32; shift >= 8*size; shift /= 2 {
		all = (all | all>>shift) & (1<<shift - 1)
	}
	for ; len(src) > 0; src = src[size:] {
		all |= leaf.Uint(src, size)
	}
	return bits.Len64(all)
}

// inlineSize returns the bytes that integers take with inline bit packing.
func inlineSize(v *leaf.Values) int {
	n := 0
	for block := range slices.Chunk(v.Data, bitpack.Block*v.Width) {
		n += v.Width + bitpack.Size(bitWidth(block, v.Width))
	}
	return n
}

func inlineChunker(v *leaf.Values) Chunker {
	return Chunker{
		Encoding: &layoutpb.Encoding{InlineBitpacking: &layoutpb.InlineBitpacking{UnpackedBits: uint64(8 * v.Width)}},
		Buffers:  1,
		Count:    func(int) int { return bitpack.Block },
		Append: oneBuffer(func(dst []byte, lo, hi int) []byte {
			src := v.Data[lo*v.Width : hi*v.Width]
			width := bitWidth(src, v.Width)
			return appendBlock(leaf.AppendUint(dst, v.Width, uint64(width)), src, v.Width, width)
		}),
	}
}

func describeOutOfLine(size, width int) *layoutpb.Encoding {
	return &layoutpb.Encoding{OutOfLineBitpacking: &layoutpb.OutOfLineBitpacking{UnpackedBits: uint64(8 * size), Values: FlatOf(width)}}
}

func outOfLineSize(n, size, width int) int {
	return n/bitpack.Block*bitpack.Size(width) + min(n%bitpack.Block*size, bitpack.Size(width))
}

func appendOutOfLine(dst, src []byte, size, width int) []byte {
	for block := range slices.Chunk(src, bitpack.Block*size) {
		if len(block) < bitpack.Block*size && len(block) <= bitpack.Size(width) {
			return append(dst, block...)
		}
		dst = appendBlock(dst, block, size, width)
	}
	return dst
}
