package parquetscan

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"
)

func TestCodecsThatTheLibraryLacks(t *testing.T) {
	text := bytes.Repeat([]byte("rivet "), 50)
	raw, _ := compress.GetCodec(compress.Codecs.Lz4Raw)
	block := raw.Encode(make([]byte, 1000), text)
	framed := append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(text))), uint32(len(block))), block...)
	for _, c := range []struct {
		codec     compress.Compression
		src, want []byte
	}{
		{compress.Codecs.Lz4, block, text},
		{compress.Codecs.Lz4, bytes.Repeat(framed, 2), bytes.Repeat(text, 2)},
		{compress.Codecs.Snappy, nil, nil},
	} {
		codec, err := compress.GetCodec(c.codec)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := compress.Decode(codec, make([]byte, len(c.want)), c.src); err != nil || !bytes.Equal(got, c.want) {
			t.Errorf("%v of %d bytes gives %q, %v", c.codec, len(c.src), got, err)
		}
	}
}

func TestAnUnknownLogicalTypeIsReadByItsPhysicalOne(t *testing.T) {
	var buf bytes.Buffer
	field := schema.MustPrimitive(schema.NewPrimitiveNodeLogical("odd", parquet.Repetitions.Required, schema.Float16LogicalType{}, parquet.Types.FixedLenByteArray, 2, -1))
	if err := file.NewParquetWriter(&buf, schema.MustGroup(schema.NewGroupNode("schema", parquet.Repetitions.Required, schema.FieldList{field}, -1))).Close(); err != nil {
		t.Fatal(err)
	}
	// The union's member 15 becomes member 60, whose number takes one more byte.
	data := bytes.Replace(buf.Bytes(), []byte("odd\x6c\xfc\x00"), []byte("odd\x6c\x0c\x78\x00"), 1)
	size := data[len(data)-8:]
	binary.LittleEndian.PutUint32(size, binary.LittleEndian.Uint32(size)+1)
	f, err := Open(io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))))
	if err != nil || f.Columns[0].Kind != Binary {
		t.Fatalf("got %+v, %v", f, err)
	}
}

func TestSparksFarFuture(t *testing.T) {
	micros := int64(9_100_000_000_000_000_000)
	const day = 86_400_000_000
	julian := micros + 2_440_588*day // wraps, as it does in Spark
	var n parquet.Int96
	binary.LittleEndian.PutUint64(n[:8], uint64(julian%day*1000))
	binary.LittleEndian.PutUint32(n[8:], uint32(julian/day))
	var v Value
	if v.setInt96(n); v.Millis != micros/1000 || v.Finer() {
		t.Errorf("got %+v", v)
	}
}
