package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// General compression covers the first buffer of a chunk, a block or one value:
//
//	| plain length u32 | LZ4 block |      | plain length u64 | zstd frame |

// Scheme is a general-purpose compressor.
type Scheme = layoutpb.Compression_Scheme

// The most that a byte can stand for, by the formats' own limits.
const (
	lz4Ratio  = 255
	zstdRatio = (128 << 10) / 4
)

var (
	zstdDecoder = sync.OnceValue(func() *zstd.Decoder {
		// Only invalid options fail.
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
		return d
	})
	zstdEncoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithZeroFrames(true))
		return e
	})
	errInflate = errors.New("compressed bytes do not have the length that they claim")
)

// inflatedSize returns the length that src claims, and what follows the claim.
func inflatedSize(src []byte, scheme Scheme) (int, []byte, error) {
	width, ratio := 4, uint64(lz4Ratio)
	if scheme == layoutpb.Compression_ZSTD {
		width, ratio = 8, zstdRatio
	} else if scheme != layoutpb.Compression_LZ4 {
		return 0, nil, unsupported(fmt.Sprintf("compression scheme %d", scheme))
	}
	if len(src) < width {
		return 0, nil, errShort
	}
	n := leaf.Uint(src, width)
	if n > min(uint64(len(src))*ratio, leaf.MaxBytes) {
		return 0, nil, errInflate
	}
	var frame zstd.Header
	if scheme == layoutpb.Compression_ZSTD && n > 0 && (frame.Decode(src[width:]) != nil || frame.HasFCS && frame.FrameContentSize != n) {
		return 0, nil, errInflate
	}
	return int(n), src[width:], nil
}

// Inflate appends what [Compress] compressed.
func Inflate(dst, src []byte, scheme Scheme) ([]byte, error) {
	n, src, err := inflatedSize(src, scheme)
	if err != nil || n == 0 {
		return dst, err
	}
	at := len(dst)
	dst = slices.Grow(dst, n)
	var got int
	if scheme == layoutpb.Compression_LZ4 {
		got, err = lz4.UncompressBlock(src, dst[at:at+n])
	} else {
		var out []byte
		out, err = zstdDecoder().DecodeAll(src, dst[at:at:at+n])
		got = copy(dst[at:at+n], out) // nothing moves unless the decoder did
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", scheme, err)
	}
	if got != n {
		return nil, errInflate
	}
	return dst[:at+n], nil
}

// Compress appends src under LZ4 or zstd.
func Compress(dst, src []byte, scheme Scheme) []byte {
	if scheme == layoutpb.Compression_ZSTD {
		return zstdEncoder().EncodeAll(src, binary.LittleEndian.AppendUint64(dst, uint64(len(src))))
	}
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(src)))
	dst = slices.Grow(dst, lz4.CompressBlockBound(len(src)))
	n, _ := lz4.CompressBlock(src, dst[len(dst):cap(dst)], nil) // cannot fail with that much room
	return dst[:len(dst)+n]
}

func describeGeneral(scheme Scheme, inner *layoutpb.Encoding) *layoutpb.Encoding {
	return &layoutpb.Encoding{General: &layoutpb.General{Compression: &layoutpb.Compression{Scheme: scheme}, Values: inner}}
}

func generalDecoder(e *layoutpb.General, inner Decoder) Decoder {
	return func(in *Input, out *leaf.Values) error {
		inflated, err := Inflate(in.inflated[:0], in.Buffers[0], e.Compression.GetScheme())
		if err != nil {
			return err
		}
		in.inflated, in.Buffers[0] = inflated, inflated
		return inner(in, out)
	}
}

// Compressed returns the chunker with general compression over it.
func (c Chunker) Compressed(scheme Scheme) Chunker {
	var plain []byte
	return Chunker{
		Encoding: describeGeneral(scheme, c.Encoding),
		Buffers:  c.Buffers,
		Count:    c.Count,
		Append: func(dst []byte, sizes []int, lo, hi int) []byte {
			plain = c.Append(plain[:0], sizes, lo, hi)
			out, others := Compress(dst, plain[:sizes[0]], scheme), plain[(sizes[0]+7)&^7:]
			sizes[0] = len(out) - len(dst)
			return append(Align(out), others...)
		},
	}
}

// Zstd compresses each string into scratch, for a full-zip page, if that saves
// a tenth of their bytes. LZ4 is no choice here: Lance fails on its nulls.
func Zstd(v, scratch *leaf.Values, nulls []byte) Strings {
	scratch.Reset(v.Shape, v.N, leaf.MaxBytes)
	for i := range v.N {
		if i >= len(nulls) || nulls[i] == 0 {
			scratch.Data = Compress(scratch.Data, v.At(i), layoutpb.Compression_ZSTD)
		}
		scratch.Offsets, scratch.N = append(scratch.Offsets, int32(len(scratch.Data))), i+1
		// Stop early on bytes that are compressed already.
		if done := int(v.Offsets[i+1]); (done >= len(v.Data)/8+64<<10 || i == v.N-1) && len(scratch.Data) > done-done/10 {
			return Plain(v)
		}
	}
	return Strings{scratch, describeGeneral(layoutpb.Compression_ZSTD, describeStrings(v.Shape))}
}
