package splice

import (
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Leaf converts an array that is neither a struct nor a list to a type.
type Leaf func(a arrow.Array, to arrow.DataType) (arrow.Array, error)

// Convert returns a as a type of the same nesting, in which one kind of list may stand
// for another. The fields of structs are paired in order. It calls leaf wherever the two
// types differ, and shows it nothing of what lies under a null or outside a slice.
func Convert(a arrow.Array, to arrow.DataType, leaf Leaf) (arrow.Array, error) {
	if extension, ok := a.(array.ExtensionArray); ok {
		a = extension.Storage()
	}
	if arrow.TypeEqual(a.DataType(), to) {
		return Retype(a, to), nil
	}
	switch to := to.(type) {
	case *arrow.StructType:
		if a, ok := a.(*array.Struct); ok && a.NumField() == to.NumFields() {
			return convertStruct(a, to, leaf)
		}
	case arrow.ListLikeType:
		if a, ok := a.(array.ListLike); ok {
			return convertList(a, to, leaf)
		}
	}
	return leaf(a, to)
}

func validity(a arrow.Array) *memory.Buffer {
	if a.NullN() == 0 {
		return nil
	}
	return joinBits([]arrow.ArrayData{a.Data()}, 0, []Run{{0, 0, a.Len()}}, a.Len())
}

// convertRuns converts runs of values, which is source 0, and of the given number of nulls, which is source 1.
func convertRuns(values arrow.Array, nulls int, runs []Run, to arrow.DataType, leaf Leaf) (arrow.ArrayData, error) {
	t := storageOf(values.DataType())
	values, err := Array(t, []arrow.Array{Retype(values, t), Nulls(t, nulls)}, runs)
	if err == nil {
		values, err = Convert(values, to, leaf)
	}
	if err != nil {
		return nil, err
	}
	return values.Data(), nil
}

// storageOf returns t with the storage type in the place of every extension type.
func storageOf(t arrow.DataType) arrow.DataType {
	var fields []arrow.Field
	if nested, ok := t.(arrow.NestedType); ok {
		fields = nested.Fields()
		for i := range fields {
			fields[i].Type = storageOf(fields[i].Type)
		}
	}
	switch t := t.(type) {
	case arrow.ExtensionType:
		return storageOf(t.StorageType())
	case *arrow.StructType:
		return arrow.StructOf(fields...)
	case *arrow.ListType:
		return arrow.ListOfField(fields[0])
	case *arrow.LargeListType:
		return arrow.LargeListOfField(fields[0])
	case *arrow.FixedSizeListType:
		return arrow.FixedSizeListOfField(t.Len(), fields[0])
	case *arrow.MapType:
		entries := fields[0].Type.(*arrow.StructType)
		return arrow.MapOfFields(entries.Field(0), entries.Field(1))
	}
	return t
}

func convertStruct(a *array.Struct, to *arrow.StructType, leaf Leaf) (_ arrow.Array, err error) {
	var runs []Run
	for i := range a.Len() {
		if a.IsValid(i) {
			runs = Add(runs, 0, i, i+1)
		} else {
			runs = append(runs, Run{1, 0, 1})
		}
	}
	children := make([]arrow.ArrayData, a.NumField())
	for i := range children {
		if children[i], err = convertRuns(a.Field(i), 1, runs, to.Field(i).Type, leaf); err != nil {
			return nil, err
		}
	}
	return array.MakeFromData(array.NewData(to, a.Len(), []*memory.Buffer{validity(a)}, children, a.NullN(), 0)), nil
}

func convertList(a array.ListLike, to arrow.ListLikeType, leaf Leaf) (arrow.Array, error) {
	size := 0 // of every list, if they are fixed
	if fixed, ok := to.(*arrow.FixedSizeListType); ok {
		size = int(fixed.Len())
	}
	var runs []Run
	offsets := make([]int64, a.Len()+1)
	for i := range a.Len() {
		if offsets[i+1] = offsets[i]; a.IsNull(i) {
			runs = Add(runs, 1, 0, size)
			continue
		}
		lo, hi := a.ValueOffsets(i)
		if size > 0 && hi-lo != int64(size) {
			return nil, fmt.Errorf("a list has %d items, and not %d", hi-lo, size)
		}
		runs, offsets[i+1] = Add(runs, 0, int(lo), int(hi)), offsets[i]+hi-lo
	}
	items, err := convertRuns(a.ListValues(), size, runs, to.Elem(), leaf)
	if err != nil {
		return nil, err
	}
	buffers := []*memory.Buffer{validity(a)}
	switch {
	case size > 0:
	case to.ID() == arrow.LARGE_LIST:
		buffers = append(buffers, memory.NewBufferBytes(arrow.GetBytes(offsets)))
	case offsets[a.Len()] > math.MaxInt32:
		return nil, fmt.Errorf("%d items are too many for %s", offsets[a.Len()], to)
	default:
		narrow := make([]int32, len(offsets))
		for i, offset := range offsets {
			narrow[i] = int32(offset)
		}
		buffers = append(buffers, memory.NewBufferBytes(arrow.GetBytes(narrow)))
	}
	return array.MakeFromData(array.NewData(to, a.Len(), buffers, []arrow.ArrayData{items}, a.NullN(), 0)), nil
}
