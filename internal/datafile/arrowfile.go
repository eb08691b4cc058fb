package datafile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// The first bytes of Arrow's two forms. A file is a stream between its magic and an index.
const (
	arrowFileMagic   = "ARROW1\x00\x00"
	arrowStreamMagic = "\xff\xff\xff\xff"
)

// maxArrowBuffer is the most that one batch, or one buffer after decompression, may take.
const maxArrowBuffer = 1 << 30

// An arrowFile is Arrow IPC, read in order.
type arrowFile struct {
	reader *ipc.Reader
	fields []fileColumn
}

// boundedAllocator refuses a size that a file only claims to hold. The library recovers from its panic.
type boundedAllocator struct{ memory.Allocator }

func (a boundedAllocator) Allocate(size int) []byte { return a.Reallocate(size, nil) }

func (a boundedAllocator) Reallocate(size int, b []byte) []byte {
	if size > maxArrowBuffer {
		panic(fmt.Errorf("a batch is larger than the limit of %d MiB; write smaller ones", maxArrowBuffer>>20))
	}
	return a.Allocator.Reallocate(size, b)
}

func openArrow(stream io.Reader) (f *arrowFile, err error) {
	r := bufio.NewReader(stream)
	if startsWith(r, arrowFileMagic) {
		// Some writers pad the magic to more than eight bytes.
		for _, err = r.Discard(len(arrowFileMagic)); err == nil && startsWith(r, "\x00\x00\x00\x00"); {
			_, err = r.Discard(4)
		}
	}
	f = &arrowFile{}
	if f.reader, err = ipc.NewReader(r, ipc.WithAllocator(boundedAllocator{memory.NewGoAllocator()})); err != nil {
		return f, err
	}
	for i, field := range f.reader.Schema().Fields() {
		f.fields = append(f.fields, arrowColumn(field.Name, field.Type, []int{i}))
	}
	return f, nil
}

func (f *arrowFile) columns() []fileColumn { return f.fields }

func (*arrowFile) unreadable(row int64, err error) Fault {
	return Fault{Line: row, Message: "the Arrow data cannot be read: " + err.Error()}
}

// decodedType returns the type that an encoding stands for.
func decodedType(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return decodedType(t.ValueType)
	case *arrow.RunEndEncodedType:
		return decodedType(t.Encoded())
	case arrow.ExtensionType:
		return decodedType(t.StorageType())
	}
	return t
}

func isBlobType(t arrow.DataType) bool {
	s, ok := t.(*arrow.StructType)
	return ok && s.NumFields() == 2 && s.Field(0).Name == "data" && s.Field(1).Name == "uri" &&
		arrowType(s.Field(0).Type).Kind == parquetscan.Binary && arrowType(s.Field(1).Type).Kind == parquetscan.Text
}

func arrowColumn(name string, t arrow.DataType, path []int) fileColumn {
	t = decodedType(t)
	c := fileColumn{Name: name, Type: arrowType(t), Path: path}
	switch t := t.(type) {
	case *arrow.MapType:
	case arrow.ListLikeType:
		if item := arrowType(t.Elem()); item.Kind != parquetscan.Nested && item.Kind != parquetscan.Binary {
			c.Type, c.List = item, true
		}
	case *arrow.StructType:
		if isBlobType(t) {
			c.Kind = parquetscan.Binary
			break
		}
		for i, field := range t.Fields() {
			c.Fields = append(c.Fields, arrowColumn(name+"."+field.Name, field.Type, append(slices.Clone(path), i)))
		}
	}
	return c
}

func arrowType(t arrow.DataType) parquetscan.Type {
	t = decodedType(t)
	out := parquetscan.Type{Kind: parquetscan.Other}
	if fixed, ok := t.(arrow.FixedWidthDataType); ok {
		out.Bits = fixed.BitWidth()
	}
	switch id := t.ID(); {
	case id == arrow.NULL:
		out.Kind = parquetscan.Null
	case id == arrow.BOOL:
		out.Kind = parquetscan.Bool
	case arrow.IsSignedInteger(id), id == arrow.DURATION:
		out.Kind = parquetscan.Int
	case arrow.IsUnsignedInteger(id):
		out.Kind = parquetscan.Uint
	case arrow.IsFloating(id), id == arrow.FLOAT16:
		out.Kind = parquetscan.Float
	case arrow.IsDecimal(id):
		out.Kind, out.Scale = parquetscan.Decimal, t.(arrow.DecimalType).GetScale()
	case id == arrow.DATE32:
		out.Kind = parquetscan.Date
	case id == arrow.DATE64, id == arrow.TIMESTAMP: // a graph's tables keep a DateTime as the first
		out.Kind = parquetscan.Time
	case id == arrow.STRING, id == arrow.LARGE_STRING, id == arrow.STRING_VIEW, id == arrow.TIME32, id == arrow.TIME64:
		out.Kind = parquetscan.Text
	case id == arrow.BINARY, id == arrow.LARGE_BINARY, id == arrow.BINARY_VIEW, id == arrow.FIXED_SIZE_BINARY:
		out.Kind = parquetscan.Binary
	case arrow.IsNested(id) && !arrow.IsUnion(id):
		out.Kind = parquetscan.Nested
	}
	return out
}

func (f *arrowFile) groups(read []fileColumn) iter.Seq2[rowGroup, error] {
	return func(yield func(rowGroup, error) bool) {
		for f.reader.Next() {
			batch := f.reader.RecordBatch()
			batch.Retain() // and left to the collector
			scan := func(row func([]cursor) bool) (err error) {
				// The library does not check a batch's offsets, and a bad one panics.
				defer func() {
					if r := recover(); r != nil {
						err = fmt.Errorf("%v", r)
					}
				}()
				cursors := make([]cursor, len(read))
				for i, c := range read {
					cursors[i] = &arrowCursor{fileColumn: c, root: batch.Column(c.Path[0])}
				}
				for n := batch.NumRows(); n > 0 && row(cursors); n-- {
				}
				return nil
			}
			if !yield(rowGroup{batch.NumRows(), scan}, nil) {
				return
			}
		}
		if err := f.reader.Err(); err != nil {
			yield(rowGroup{}, err)
		}
	}
}

type arrowCursor struct {
	fileColumn
	root  arrow.Array
	row   int
	value parquetscan.Value
	text  []byte
}

// decoded returns the plain array that holds a cell, or nil for a null.
func decoded(a arrow.Array, i int) (arrow.Array, int) {
	switch a := a.(type) {
	case *array.Null:
		return nil, 0
	case *array.RunEndEncoded:
		return decoded(a.Values(), a.GetPhysicalIndex(i))
	case array.ExtensionArray:
		return decoded(a.Storage(), i)
	case *array.Dictionary:
		if a.IsValid(i) {
			return decoded(a.Dictionary(), a.GetValueIndex(i))
		}
	}
	if a.IsNull(i) {
		return nil, 0
	}
	return a, i
}

func (c *arrowCursor) Next(visit func(*parquetscan.Value) error) (present bool, err error) {
	a, i := decoded(c.root, c.row)
	c.row++
	for _, field := range c.Path[1:] {
		if a != nil {
			a, i = decoded(a.(*array.Struct).Field(field), i)
		}
	}
	switch {
	case a == nil || visit == nil:
	case c.List:
		list := a.(array.ListLike)
		for at, end := list.ValueOffsets(i); at < end && err == nil; at++ {
			err = visit(c.scalar(list.ListValues(), int(at)))
		}
	case c.Kind == parquetscan.Nested:
		if c.text, err = c.appendJSON(c.text[:0], a, i); err == nil {
			err = visit(&parquetscan.Value{Kind: parquetscan.Nested, Bytes: c.text})
		}
	default:
		err = visit(c.scalar(a, i))
	}
	return a != nil, err
}

// scalar returns a cell that is not nested, or is a blob.
func (c *arrowCursor) scalar(a arrow.Array, i int) *parquetscan.Value {
	v := &c.value
	if a, i = decoded(a, i); a == nil {
		v.Kind = parquetscan.Null
		return v
	}
	t := arrowType(a.DataType())
	switch v.Kind = t.Kind; a := a.(type) {
	case *array.Struct:
		if data, _ := decoded(a.Field(0), i); data == nil {
			return c.scalar(a.Field(1), i)
		}
		return c.scalar(a.Field(0), i)
	case interface{ Value(int) string }:
		v.Bytes = []byte(a.Value(i))
	case interface{ Value(int) []byte }:
		v.Bytes = a.Value(i)
	case *array.Boolean:
		if v.Magnitude = 0; a.Value(i) {
			v.Magnitude = 1
		}
	case *array.Float16:
		v.SetFloat(float64(a.Value(i).Float32()), 32)
	case *array.Float32:
		v.SetFloat(float64(a.Value(i)), 32)
	case *array.Float64:
		v.SetFloat(a.Value(i), 64)
	case *array.Date32:
		v.Millis, v.Nanos = int64(a.Value(i))*spelling.DayMillis, 0
	case *array.Date64:
		v.Millis, v.Nanos = int64(a.Value(i)), 0
	case *array.Timestamp:
		v.SetTime(int64(a.Value(i)), a.DataType().(*arrow.TimestampType).Unit.Multiplier())
	case *array.Time32:
		v.SetClock(time.Duration(a.Value(i)) * a.DataType().(*arrow.Time32Type).Unit.Multiplier())
	case *array.Time64:
		v.SetClock(time.Duration(a.Value(i)) * a.DataType().(*arrow.Time64Type).Unit.Multiplier())
	case *array.Decimal32:
		v.SetDecimal(fmt.Append(nil, int64(a.Value(i))), t.Scale)
	case *array.Decimal64:
		v.SetDecimal(fmt.Append(nil, int64(a.Value(i))), t.Scale)
	case *array.Decimal128:
		v.SetDecimal(a.Value(i).BigInt().Append(nil, 10), t.Scale)
	case *array.Decimal256:
		v.SetDecimal(a.Value(i).BigInt().Append(nil, 10), t.Scale)
	default:
		setInteger(v, a, i)
	}
	return v
}

func setInteger(v *parquetscan.Value, a arrow.Array, i int) {
	switch a := a.(type) {
	case *array.Int8:
		v.SetInt(int64(a.Value(i)))
	case *array.Int16:
		v.SetInt(int64(a.Value(i)))
	case *array.Int32:
		v.SetInt(int64(a.Value(i)))
	case *array.Int64:
		v.SetInt(a.Value(i))
	case *array.Duration:
		v.SetInt(int64(a.Value(i)))
	case *array.Uint8:
		v.SetInt(int64(a.Value(i)))
	case *array.Uint16:
		v.SetInt(int64(a.Value(i)))
	case *array.Uint32:
		v.SetInt(int64(a.Value(i)))
	case *array.Uint64:
		v.Negative, v.Magnitude = false, a.Value(i)
	default:
		v.Kind = parquetscan.Other
	}
}

func (c *arrowCursor) appendJSON(dst []byte, a arrow.Array, i int) (_ []byte, err error) {
	if len(dst) > MaxRecord {
		return dst, errHugeValue
	}
	a, i = decoded(a, i)
	separate := func(first bool) {
		if !first {
			dst = append(dst, ',')
		}
	}
	switch a := a.(type) {
	case nil:
		return append(dst, "null"...), nil
	case *array.Map:
		dst = append(dst, '{')
		start, end := a.ValueOffsets(i)
		for at := start; at < end && err == nil; at++ {
			separate(at == start)
			from := len(dst)
			var keyErr error
			dst, keyErr = c.appendJSON(dst, a.Keys(), int(at))
			dst, err = c.appendJSON(parquetscan.EndKey(dst, from), a.Items(), int(at))
			err = errors.Join(keyErr, err)
		}
		return append(dst, '}'), err
	case array.ListLike:
		dst = append(dst, '[')
		start, end := a.ValueOffsets(i)
		for at := start; at < end && err == nil; at++ {
			separate(at == start)
			dst, err = c.appendJSON(dst, a.ListValues(), int(at))
		}
		return append(dst, ']'), err
	case *array.Struct:
		dst = append(dst, '{')
		for k := 0; k < a.NumField() && err == nil; k++ {
			separate(k == 0)
			dst, err = c.appendJSON(append(value.AppendString(dst, a.DataType().(*arrow.StructType).Field(k).Name), ':'), a.Field(k), i)
		}
		return append(dst, '}'), err
	}
	return c.scalar(a, i).AppendJSON(dst)
}
