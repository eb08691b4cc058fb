package deletion

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// An Arrow IPC file, as far as it matters here. Tables are FlatBuffers, shown
// with their field numbers.
//
//	"ARROW1" ... message body ... footer  int32 footer length  "ARROW1"
//
//	footer  { 1: schema { 1: [field { 2: type tag; 3: type { 0: bits } }] }
//	          3: [int64 message offset, int32 message length, 4 unused, int64 body length] }
//	message = [int32 -1] int32 length { 2: batch }
//	batch   { 0: rows; 1: [int64 length, int64 nulls]; 2: [int64 offset, int64 length]
//	          3: compression { 0: LZ4 frame or zstd } }
//
// The second buffer holds the values. A compressed one starts with its full
// length as an int64, or -1 if it was left as it is.
//
// Arrow's own reader sizes allocations by these numbers without checking them.

const (
	arrowMagic   = "ARROW1"
	arrowIntType = 2
	arrowZstd    = 1
)

var errLayout = errors.New("it is not an Arrow file with one batch of one 32-bit column without nulls")

func parseArrow(file []byte, rows int) (*roaring.Bitmap, error) {
	if !bytes.HasPrefix(file, []byte(arrowMagic)) || !bytes.HasSuffix(file, []byte(arrowMagic)) {
		return nil, errLayout
	}
	f := &flat{b: file}
	end := int64(len(file) - len(arrowMagic) - 4)
	footer := f.follow(end - f.int(end, 4))

	fields := f.follow(f.field(f.follow(f.field(footer, 1)), 1))
	column := f.follow(fields + 4)
	isInt32 := f.scalar(column, 2, 1) == arrowIntType && f.scalar(f.follow(f.field(column, 3)), 0, 4) == 32

	blocks := f.follow(f.field(footer, 3))
	message := f.int(blocks+4, 8)
	body := message + f.int(blocks+12, 4)
	if f.int(message, 4) == math.MaxUint32 {
		message += 4
	}
	batch := f.follow(f.field(f.follow(message+4), 2))
	n := f.scalar(batch, 0, 8)
	nulls := f.int(f.follow(f.field(batch, 1))+12, 8)
	buffers := f.follow(f.field(batch, 2))
	data := f.bytes(body+f.int(buffers+20, 8), f.int(buffers+28, 8))
	codec := int64(-1)
	if at := f.field(batch, 3); at >= 0 {
		codec = f.scalar(f.follow(at), 0, 1)
	}
	if f.int(fields, 4) != 1 || f.int(blocks, 4) != 1 || !isInt32 || nulls != 0 || f.damaged {
		return nil, errLayout
	}
	if n < 0 || n > int64(rows) {
		return nil, fmt.Errorf("it deletes %d rows of a fragment with %d", n, rows)
	}
	return readOffsets(data, codec, n)
}

// readOffsets reads n values from a buffer, a few at a time.
func readOffsets(data []byte, codec, n int64) (*roaring.Bitmap, error) {
	var values io.Reader = bytes.NewReader(data)
	if codec >= 0 && len(data) >= 8 {
		values = bytes.NewReader(data[8:])
		switch {
		case binary.LittleEndian.Uint64(data) == math.MaxUint64:
		case codec == arrowZstd:
			decoder, err := zstd.NewReader(values, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8<<20))
			if err != nil {
				return nil, err
			}
			defer decoder.Close()
			values = decoder
		default:
			values = lz4.NewReader(values)
		}
	}
	set := roaring.New()
	for buffer := make([]byte, 4096); n > 0; {
		part := buffer[:min(4*n, int64(len(buffer)))]
		if _, err := io.ReadFull(values, part); err != nil {
			return nil, fmt.Errorf("its values: %w", err)
		}
		for ; len(part) > 0; part, n = part[4:], n-1 {
			set.Add(binary.LittleEndian.Uint32(part))
		}
	}
	return set, nil
}

// flat reads FlatBuffers by position. Whatever lies outside b reads as zero and sets damaged.
type flat struct {
	b       []byte
	damaged bool
}

func (f *flat) bytes(at, n int64) []byte {
	if at < 0 || n < 0 || at > int64(len(f.b)) || n > int64(len(f.b))-at {
		f.damaged = true
		return nil
	}
	return f.b[at : at+n]
}

// int reads a number, as unsigned if it has fewer than 8 bytes.
func (f *flat) int(at, width int64) int64 {
	var word [8]byte
	copy(word[:], f.bytes(at, width))
	return int64(binary.LittleEndian.Uint64(word[:]))
}

// follow returns the position of the table or vector that the offset at a position points to.
func (f *flat) follow(at int64) int64 { return at + f.int(at, 4) }

// field returns the position of a table's field, or -1 if it is absent.
func (f *flat) field(table, number int64) int64 {
	layout := table - int64(int32(f.int(table, 4)))
	if slot := 4 + 2*number; slot < f.int(layout, 2) && f.int(layout+slot, 2) != 0 {
		return table + f.int(layout+slot, 2)
	}
	return -1
}

func (f *flat) scalar(table, number, width int64) int64 {
	if at := f.field(table, number); at >= 0 {
		return f.int(at, width)
	}
	return 0
}
