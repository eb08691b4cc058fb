package column

import (
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Value returns cell i of an array whose type came from Type, in the form that
// package value defines. It shares no memory with the array.
func Value(a arrow.Array, i int) any {
	if a.IsNull(i) {
		return nil
	}
	switch a := a.(type) {
	case *array.String:
		return strings.Clone(a.Value(i))
	case *array.Boolean:
		return a.Value(i)
	case *array.Int32:
		return int64(a.Value(i))
	case *array.Int64:
		return a.Value(i)
	case *array.Uint32:
		return uint64(a.Value(i))
	case *array.Uint64:
		return a.Value(i)
	case *array.Float32:
		return float64(a.Value(i))
	case *array.Float64:
		return a.Value(i)
	case *array.Date32:
		return value.Date(a.Value(i))
	case *array.Date64:
		return value.DateTime(a.Value(i))
	case *array.FixedSizeList:
		return slices.Clone(Vector(a, i))
	case *array.List:
		start, end := a.ValueOffsets(i)
		items := make([]any, end-start)
		for j := range items {
			items[j] = Value(a.ListValues(), int(start)+j)
		}
		return items
	case *array.Struct:
		if fields := a.DataType().(*arrow.StructType); fields.Field(blobData).Type.ID() != arrow.LARGE_BINARY {
			o := value.Object{Names: make([]string, a.NumField()), Values: make([]any, a.NumField())}
			for k := range o.Names {
				o.Names[k], o.Values[k] = fields.Field(k).Name, Value(a.Field(k), i)
			}
			return o
		}
		if uri := a.Field(blobURI).(*array.String); uri.IsValid(i) {
			return value.Blob{URI: strings.Clone(uri.Value(i))}
		}
		if a.Field(blobData).IsNull(i) {
			panic("column: the blob was read by reference")
		}
		return value.Blob{Data: append([]byte{}, a.Field(blobData).(*array.LargeBinary).Value(i)...)}
	}
	panic("column: no catalog type is stored as " + a.DataType().String())
}

// Vector returns cell i of a vector column without copying it.
func Vector(a *array.FixedSizeList, i int) []float32 {
	start, end := a.ValueOffsets(i)
	return a.ListValues().(*array.Float32).Float32Values()[start:end:end]
}

// NewBuilder returns a builder of a column of type t.
func NewBuilder(t catalog.Type) array.Builder {
	return array.NewBuilder(memory.DefaultAllocator, Type(t))
}

// Array returns a column of type t that holds values, as Append takes them.
func Array(t catalog.Type, values ...any) arrow.Array {
	b := NewBuilder(t)
	b.Reserve(len(values))
	for _, v := range values {
		Append(b, v)
	}
	return b.NewArray()
}

// Append adds v to a column. It must be nil or of the column's type, as
// value.Coerce and Value return it.
func Append(b array.Builder, v any) {
	if v == nil {
		b.AppendNull()
		return
	}
	switch b := b.(type) {
	case *array.StringBuilder:
		b.Append(v.(string))
	case *array.BooleanBuilder:
		b.Append(v.(bool))
	case *array.Int32Builder:
		b.Append(int32(v.(int64)))
	case *array.Int64Builder:
		b.Append(v.(int64))
	case *array.Uint32Builder:
		b.Append(uint32(v.(uint64)))
	case *array.Uint64Builder:
		b.Append(v.(uint64))
	case *array.Float32Builder:
		b.Append(float32(v.(float64)))
	case *array.Float64Builder:
		b.Append(v.(float64))
	case *array.Date32Builder:
		b.Append(arrow.Date32(v.(value.Date)))
	case *array.Date64Builder:
		b.Append(arrow.Date64(v.(value.DateTime)))
	case *array.FixedSizeListBuilder:
		b.Append(true)
		b.ValueBuilder().(*array.Float32Builder).AppendValues(v.([]float32), nil)
	case *array.ListBuilder:
		b.Append(true)
		for _, item := range v.([]any) {
			Append(b.ValueBuilder(), item)
		}
	case *array.StructBuilder:
		if o, ok := v.(value.Object); ok {
			b.Append(true)
			for k, field := range o.Values {
				Append(b.FieldBuilder(k), field)
			}
		} else {
			appendBlob(b, v.(value.Blob))
		}
	default:
		panic("column: no catalog type is stored as " + b.Type().String())
	}
}

func appendBlob(b *array.StructBuilder, blob value.Blob) {
	b.Append(true)
	data, uri := b.FieldBuilder(blobData).(*array.BinaryBuilder), b.FieldBuilder(blobURI).(*array.StringBuilder)
	if blob.URI != "" {
		data.AppendNull()
		uri.Append(blob.URI)
	} else {
		data.Append(blob.Data)
		uri.AppendNull()
	}
}
