package splice

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Retype returns a as a type of the same layout: its storage type, say, or one
// whose children have other names. It copies no value.
func Retype(a arrow.Array, t arrow.DataType) arrow.Array {
	if a.DataType() == t {
		return a
	}
	return array.MakeFromData(retype(a.Data(), t))
}

func retype(d arrow.ArrayData, t arrow.DataType) *array.Data {
	if dictionary, ok := t.(*arrow.DictionaryType); ok {
		return array.NewDataWithDictionary(t, d.Len(), d.Buffers(), d.NullN(), d.Offset(), retype(d.Dictionary(), dictionary.ValueType))
	}
	var children []arrow.ArrayData
	if nested, ok := t.(arrow.NestedType); ok {
		for i, field := range nested.Fields() {
			children = append(children, retype(d.Children()[i], field.Type))
		}
	}
	return array.NewData(t, d.Len(), d.Buffers(), children, d.NullN(), d.Offset())
}

// Nulls returns n nulls.
func Nulls(t arrow.DataType, n int) arrow.Array { return array.MakeFromData(nulls(t, n)) }

func nulls(t arrow.DataType, n int) *array.Data {
	zeros := func(size int) *memory.Buffer {
		return memory.NewBufferBytes(arrow.GetBytes(make([]uint64, (size+7)/8))[:size])
	}
	layout := t.Layout().Buffers
	buffers := make([]*memory.Buffer, len(layout))
	for i, spec := range layout {
		switch spec.Kind {
		case arrow.KindBitmap:
			buffers[i] = zeros((n + 7) / 8)
		case arrow.KindFixedWidth:
			buffers[i] = zeros((n + 1) * spec.ByteWidth) // offsets have one more
		case arrow.KindVarWidth:
			buffers[i] = zeros(0)
		}
	}
	var children []arrow.ArrayData
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return array.NewDataWithDictionary(t, n, buffers, n, 0, nulls(t.ValueType, 0))
	case *arrow.StructType:
		for _, field := range t.Fields() {
			children = append(children, nulls(field.Type, n))
		}
	case *arrow.FixedSizeListType:
		children = append(children, nulls(t.Elem(), n*int(t.Len())))
	case arrow.ListLikeType:
		children = append(children, nulls(t.Elem(), 0))
	}
	return array.NewData(t, n, buffers, children, n, 0)
}

// Size returns about the bytes that a's values take, without what a slice leaves out.
func Size(a arrow.Array) int64 { return size(a.Data(), 0, a.Len()) }

func size(d arrow.ArrayData, lo, hi int) int64 {
	if lo == hi {
		return 0
	}
	n := int64(hi - lo)
	lo, hi = lo+d.Offset(), hi+d.Offset()
	total := n / 8
	switch t := d.DataType().(type) {
	case *arrow.NullType, *arrow.StructType:
	case *arrow.DictionaryType:
		return total + n*int64(t.Bytes()) + size(d.Dictionary(), 0, min(d.Dictionary().Len(), int(n)))
	case arrow.FixedWidthDataType:
		return total + n*int64(t.BitWidth())/8
	case *arrow.FixedSizeListType:
		lo, hi = lo*int(t.Len()), hi*int(t.Len())
	case *arrow.LargeStringType, *arrow.LargeBinaryType, *arrow.LargeListType:
		offsets := arrow.GetData[int64](bytesOf(d, 1))
		lo, hi, total = int(offsets[lo]), int(offsets[hi]), total+8*n
	default:
		offsets := arrow.GetData[int32](bytesOf(d, 1))
		lo, hi, total = int(offsets[lo]), int(offsets[hi]), total+4*n
	}
	if _, ok := d.DataType().(arrow.BinaryDataType); ok {
		return total + int64(hi-lo)
	}
	for _, child := range d.Children() {
		total += size(child, lo, hi)
	}
	return total
}

// Width returns the bytes that one value of type t takes at least.
func Width(t arrow.DataType) int64 {
	switch t := t.(type) {
	case arrow.FixedWidthDataType:
		return int64(t.Bytes())
	case *arrow.FixedSizeListType:
		return min(int64(t.Len())*Width(t.Elem()), 1<<31)
	case *arrow.StructType:
		var total int64
		for _, field := range t.Fields() {
			total += Width(field.Type)
		}
		return min(total, 1<<31)
	}
	return 4
}

// Settle does what Arrow leaves until an array is first asked, such as counting a
// slice's nulls. Only then may goroutines share it. It returns a.
func Settle(a arrow.Array) arrow.Array {
	a.NullN()
	switch a := a.(type) {
	case array.ListLike:
		Settle(a.ListValues())
	case *array.Struct:
		for i := range a.NumField() {
			Settle(a.Field(i))
		}
	case *array.Dictionary:
		Settle(a.Dictionary())
	case array.ExtensionArray:
		Settle(a.Storage())
	}
	return a
}
