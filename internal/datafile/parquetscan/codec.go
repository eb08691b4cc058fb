package parquetscan

import (
	"encoding/binary"

	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/pierrec/lz4/v4"
)

// The library lacks the first of Parquet's two LZ4 codecs, and fails on a page of nulls whose
// empty values were not compressed. Its table of codecs is the only place to mend either.
func init() {
	if raw, err := compress.GetCodec(compress.Codecs.Lz4Raw); err == nil {
		if _, err := compress.GetCodec(compress.Codecs.Lz4); err != nil {
			compress.RegisterCodec(compress.Codecs.Lz4, hadoopLZ4{raw})
		}
	}
	if snappy, err := compress.GetCodec(compress.Codecs.Snappy); err == nil {
		compress.RegisterCodec(compress.Codecs.Snappy, allowingEmpty{snappy})
	}
}

// hadoopLZ4 reads blocks that each follow their two lengths, big-endian. Some writers gave
// the same codec's number to one bare block, which is what it writes.
type hadoopLZ4 struct{ compress.Codec }

func (hadoopLZ4) DecodeWithError(dst, src []byte) ([]byte, error) {
	rest, filled := src, 0
	for len(rest) >= 8 {
		want, size := binary.BigEndian.Uint32(rest), binary.BigEndian.Uint32(rest[4:])
		if uint64(size) > uint64(len(rest)-8) || uint64(want) > uint64(len(dst)-filled) {
			break
		}
		if n, err := lz4.UncompressBlock(rest[8:8+size], dst[filled:filled+int(want)]); err != nil || n != int(want) {
			break
		}
		rest, filled = rest[8+size:], filled+int(want)
	}
	if len(rest) == 0 {
		return dst[:filled], nil
	}
	n, err := lz4.UncompressBlock(src, dst)
	return dst[:max(n, 0)], err
}

type allowingEmpty struct{ compress.Codec }

func (c allowingEmpty) DecodeWithError(dst, src []byte) ([]byte, error) {
	if len(src) == 0 {
		return dst[:0], nil
	}
	return compress.Decode(c.Codec, dst, src)
}
