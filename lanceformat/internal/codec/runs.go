package codec

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Run-length encoding has two buffers in a chunk: an integer for each run, and
// a byte for each run's length. A block joins them:
//
//	| bytes of integers u64 | integers | lengths |
//
// The last run may be longer than the values that are left.

const longestRun = 255

var errRuns = errors.New("the runs do not add up to their values")

func checkRuns(e *layoutpb.RunLength, s *leaf.Shape) error {
	if !s.IsInteger() {
		return errType
	}
	if err := checkFlat(e.Values, 8*s.Width); err != nil {
		return err
	}
	return checkFlat(e.Lengths, 8)
}

func describeRuns(size int) *layoutpb.Encoding {
	return &layoutpb.Encoding{RunLength: &layoutpb.RunLength{Values: FlatOf(8 * size), Lengths: FlatOf(8)}}
}

func decodeRunBlock(in *Input, out *leaf.Values) error {
	src := in.Buffers[0]
	if len(src) < 8 || binary.LittleEndian.Uint64(src) > uint64(len(src)-8) {
		return errShort
	}
	split := 8 + int(binary.LittleEndian.Uint64(src))
	in.Buffers = append(in.Buffers[:0], src[8:split], src[split:])
	return decodeRuns(in, out)
}

func decodeRuns(in *Input, out *leaf.Values) error {
	values, lengths, size := in.Buffers[0], in.Buffers[1], out.Width
	if len(values)/size != len(lengths) || in.N/longestRun > len(lengths) {
		return errRuns
	}
	dst, err := out.Extend(leaf.Count(in.Ranges))
	if err != nil {
		return err
	}
	ones := ^uint64(0) / (1<<(8*size) - 1)
	run, end := -1, 0 // end is the value after that run
	for _, r := range in.Ranges {
		for at := r.Lo; at < r.Hi; {
			for end <= at {
				if run++; run == len(lengths) {
					return errRuns
				}
				end += int(lengths[run])
			}
			n := min(end, r.Hi) - at
			// Whole words are stored: Values has room for the excess.
			word, room := leaf.Uint(values[run*size:], size)*ones, dst[:cap(dst)]
			for i := 0; i < n*size; i += 8 {
				binary.LittleEndian.PutUint64(room[i:], word)
			}
			dst, at = dst[n*size:], at+n
		}
	}
	return nil
}

// runLength returns how many integers at the start of src are equal, up to longestRun.
func runLength(src []byte, size int) int {
	src = src[:min(len(src), longestRun*size)]
	i := size
	for ; i+8 <= len(src); i += 8 {
		if diff := binary.LittleEndian.Uint64(src[i:]) ^ binary.LittleEndian.Uint64(src[i-size:]); diff != 0 {
			return (i + bits.TrailingZeros64(diff)/8) >> bits.TrailingZeros(uint(size))
		}
	}
	for i < len(src) && src[i] == src[i-size] {
		i++
	}
	return i / size
}

// runsSize returns the bytes that integers take as runs, or, having given up,
// anything above limit.
func runsSize(src []byte, size, limit int) int {
	n := 0
	for at := 0; at < len(src) && n <= limit; n += size + 1 {
		at += runLength(src[at:], size) * size
		// Far behind after a fair start, runs will not catch up.
		if n > 4<<10 && int64(n)*int64(len(src)) > 3*int64(limit)*int64(at) {
			return limit + 1
		}
	}
	return n
}

// appendRuns appends the integer of each run to dst and its length to lengths.
func appendRuns(dst, lengths, src []byte, size int) (_, _ []byte) {
	for len(src) > 0 {
		n := runLength(src, size)
		dst, lengths, src = leaf.AppendUint(dst, size, leaf.Uint(src, size)), append(lengths, byte(n)), src[n*size:]
	}
	return dst, lengths
}

func appendRunBlock(dst, src []byte, size int) []byte {
	var scratch [512]byte
	at := len(dst)
	dst, lengths := appendRuns(leaf.AppendUint(dst, 8, 0), scratch[:0], src, size)
	binary.LittleEndian.PutUint64(dst[at:], uint64(len(dst)-at-8))
	return append(dst, lengths...)
}

func runChunker(v *leaf.Values, encodedSize int) Chunker {
	var lengths []byte
	return Chunker{
		Encoding: describeRuns(v.Width),
		Buffers:  2,
		Count:    fixedCount(int(8 * int64(encodedSize) / int64(v.N))),
		Append: func(dst []byte, sizes []int, lo, hi int) []byte {
			dst, lengths = appendRuns(dst, lengths[:0], v.Data[lo*v.Width:hi*v.Width], v.Width)
			sizes[0], sizes[1] = len(lengths)*v.Width, len(lengths)
			return Align(append(Align(dst), lengths...))
		},
	}
}

// IntegerChunker picks the smallest of the flat, bit-packed and run-length
// encodings of integers, and returns the bytes that it takes.
func IntegerChunker(v *leaf.Values) (Chunker, int) {
	flat, packed := len(v.Data), inlineSize(v)
	if packed > flat-flat/32 {
		packed = flat // not worth the unpacking
	}
	if runs := runsSize(v.Data, v.Width, packed); runs < packed {
		return runChunker(v, runs), runs
	}
	if packed < flat {
		return inlineChunker(v), packed
	}
	return FlatChunker(v), flat
}

// LevelEncoder picks the smaller encoding for 16-bit levels of up to highest,
// which will be cut into the given number of blocks of about equal length.
// Format 2.1 does not allow runs.
func LevelEncoder(levels []byte, highest, blocks int, allowRuns bool) (*layoutpb.Encoding, func(dst, levels []byte) []byte) {
	width := max(1, bits.Len(uint(highest)))
	packed := blocks * outOfLineSize((len(levels)/2+blocks-1)/blocks, 2, width)
	if allowRuns && runsSize(levels, 2, packed)+(8+3)*blocks < packed {
		return describeRuns(2), func(dst, levels []byte) []byte { return appendRunBlock(dst, levels, 2) }
	}
	return describeOutOfLine(2, width), func(dst, levels []byte) []byte { return appendOutOfLine(dst, levels, 2, width) }
}
