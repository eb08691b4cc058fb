// Package cast converts Arrow arrays from one type to another, and fails where a value would not survive.
//
// Arrow's own casts are not used. Some of them drop a part of a value without an
// error, and some panic in a goroutine of their own, where no caller can recover.
package cast

import (
	"fmt"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// Array returns a as another type, which has no extension type in it. Only a cast to a
// float may round, and then not from an integer.
func Array(a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	if err := checkNesting(a.DataType(), to); err != nil {
		return nil, err
	}
	return splice.Convert(a, to, leaf)
}

// checkNesting fails unless the types have structs of the same fields, lists and maps in the same places.
func checkNesting(from, to arrow.DataType) error {
	a, fromNested := from.(arrow.NestedType)
	b, toNested := to.(arrow.NestedType)
	if from.ID() == arrow.NULL || !fromNested && !toNested {
		return nil
	}
	is := func(kind arrow.Type) bool { return from.ID() == kind || to.ID() == kind }
	if fromNested != toNested || (is(arrow.STRUCT) || is(arrow.MAP)) && from.ID() != to.ID() {
		return noCast(from, to)
	}
	if is(arrow.STRUCT) && !slices.EqualFunc(a.Fields(), b.Fields(), func(x, y arrow.Field) bool { return x.Name == y.Name }) {
		return fmt.Errorf("%w: a struct must keep its fields and their order", noCast(from, to))
	}
	if is(arrow.MAP) {
		a, b = from.(*arrow.MapType).Elem().(arrow.NestedType), to.(*arrow.MapType).Elem().(arrow.NestedType)
	}
	for i, field := range a.Fields() {
		if err := checkNesting(field.Type, b.Fields()[i].Type); err != nil {
			return err
		}
	}
	return nil
}

func noCast(from, to arrow.DataType) error {
	return fmt.Errorf("there is no cast from %s to %s", from, to)
}

func misfit(a arrow.Array, i int, to arrow.DataType) error {
	return fmt.Errorf("the value %.60s does not fit %s", a.ValueStr(i), to)
}

func leaf(a arrow.Array, to arrow.DataType) (_ arrow.Array, err error) {
	if dictionary, ok := a.(*array.Dictionary); ok {
		if a, err = lookUp(dictionary); err != nil {
			return nil, err
		}
	}
	switch dictionary, isDictionary := to.(*arrow.DictionaryType); {
	case arrow.TypeEqual(a.DataType(), to):
		return a, nil
	case a.DataType().ID() == arrow.NULL:
		return splice.Nulls(to, a.Len()), nil
	case isDictionary:
		return encode(a, dictionary)
	case arrow.IsBaseBinary(to.ID()) || to.ID() == arrow.FIXED_SIZE_BINARY:
		return toBytes(a, to)
	}
	return toNumbers(a, to)
}

func isText(t arrow.DataType) bool { return t.ID() == arrow.STRING || t.ID() == arrow.LARGE_STRING }

// toBytes casts to strings or bytes.
func toBytes(a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	var value func(i int) []byte
	switch a := a.(type) {
	case array.StringLike:
		value = func(i int) []byte { return []byte(a.Value(i)) }
	case interface{ Value(int) []byte }:
		value = a.Value
	}
	if value == nil && isText(to) {
		value = speller(a)
	}
	if value == nil {
		return nil, noCast(a.DataType(), to)
	}
	var b interface {
		array.Builder
		Append([]byte)
	}
	fixed, isFixed := to.(*arrow.FixedSizeBinaryType)
	if isFixed {
		b = array.NewFixedSizeBinaryBuilder(memory.DefaultAllocator, fixed)
	} else {
		b = array.NewBinaryBuilder(memory.DefaultAllocator, to.(arrow.BinaryDataType))
	}
	var total int64
	for i := range a.Len() {
		if a.IsNull(i) {
			b.AppendNull()
			continue
		}
		v := value(i)
		if total += int64(len(v)); isText(to) && !utf8.Valid(v) || isFixed && len(v) != fixed.ByteWidth || arrow.IsBinaryLike(to.ID()) && total > math.MaxInt32 {
			return nil, misfit(a, i, to)
		}
		b.Append(v)
	}
	return array.MakeFromData(b.NewArray().Data()), nil
}

// lookUp returns the plain values of a dictionary array.
func lookUp(a *array.Dictionary) (arrow.Array, error) {
	var runs []splice.Run
	for i := range a.Len() {
		if a.IsNull(i) {
			runs = append(runs, splice.Run{Source: 1, Hi: 1})
		} else {
			runs = splice.Add(runs, 0, a.GetValueIndex(i), a.GetValueIndex(i)+1)
		}
	}
	t := a.Dictionary().DataType()
	return splice.Array(t, []arrow.Array{a.Dictionary(), splice.Nulls(t, 1)}, runs)
}

func encode(a arrow.Array, to *arrow.DictionaryType) (arrow.Array, error) {
	values, err := leaf(a, to.ValueType)
	if err != nil {
		return nil, err
	}
	if !arrow.IsInteger(to.ValueType.ID()) && !arrow.IsBinaryLike(to.ValueType.ID()) {
		return nil, noCast(a.DataType(), to)
	}
	// The builder does not notice when narrow indices wrap round, but a cast of wide ones does.
	b := array.NewDictionaryBuilder(memory.DefaultAllocator, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: to.ValueType})
	if err := b.AppendArray(values); err != nil {
		return nil, err
	}
	wide := b.NewDictionaryArray()
	indices, err := leaf(wide.Indices(), to.IndexType)
	if err != nil {
		return nil, fmt.Errorf("%d distinct values are too many for %s", wide.Dictionary().Len(), to)
	}
	return array.NewDictionaryArray(to, indices, wide.Dictionary()), nil
}
