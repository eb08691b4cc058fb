// Package cast converts Arrow arrays from one type to another, and fails where a value would not survive.
//
// The conversions are Arrow's own. Its checks differ from type to type, so wherever
// it can this package also converts the result back and compares.
package cast

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/compute"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// Array returns a as another type, which has no extension type in it. Only a cast to a
// float, from text or from another float, may round.
func Array(ctx context.Context, a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	if err := checkNesting(a.DataType(), to); err != nil {
		return nil, err
	}
	return splice.Convert(a, to, func(a arrow.Array, to arrow.DataType) (arrow.Array, error) { return leaf(ctx, a, to) })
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

func leaf(ctx context.Context, a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	if dictionary, ok := a.(*array.Dictionary); ok {
		var err error
		if a, err = lookUp(dictionary); err != nil {
			return nil, err
		}
	}
	from := a.DataType()
	if dictionary, ok := to.(*arrow.DictionaryType); ok {
		return encode(ctx, a, dictionary)
	}
	switch {
	case arrow.TypeEqual(from, to):
		return a, nil
	case from.ID() != arrow.NULL && !compute.CanCast(from, to):
		return nil, noCast(from, to)
	case a.NullN() == a.Len():
		return splice.Nulls(to, a.Len()), nil
	}
	out, err := compute.CastArray(ctx, a, compute.SafeCastOptions(to))
	if err != nil {
		return nil, fmt.Errorf("a value does not fit %s: %w", to, err)
	}
	if i := firstLost(ctx, a, out); i >= 0 {
		return nil, fmt.Errorf("the value %.60s does not fit %s", a.ValueStr(i), to)
	}
	return out, nil
}

// firstLost returns the index of a value that a cast has changed, or -1.
func firstLost(ctx context.Context, before, after arrow.Array) int {
	from, to := before.DataType().ID(), after.DataType().ID()
	same := func(int) bool { return true }
	switch {
	case arrow.IsFloating(to) && arrow.IsFloating(from):
		same = func(i int) bool { return isFinite(before, i) == isFinite(after, i) }
	case arrow.IsBaseBinary(from) != arrow.IsBaseBinary(to):
		// One value has many spellings.
	case compute.CanCast(after.DataType(), before.DataType()):
		back, err := compute.CastArray(ctx, after, compute.UnsafeCastOptions(before.DataType()))
		if err != nil || array.Equal(before, back) {
			break
		}
		same = func(i int) bool { return array.SliceEqual(before, int64(i), int64(i+1), back, int64(i), int64(i+1)) }
	}
	for i := range before.Len() {
		if before.IsValid(i) != after.IsValid(i) || before.IsValid(i) && !same(i) {
			return i
		}
	}
	return -1
}

func isFinite(floats arrow.Array, i int) bool {
	var x float64
	switch a := floats.(type) {
	case *array.Float16:
		return !a.Value(i).IsInf() && !a.Value(i).IsNaN()
	case *array.Float32:
		x = float64(a.Value(i))
	case *array.Float64:
		x = a.Value(i)
	}
	return !math.IsInf(x, 0) && !math.IsNaN(x)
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

func encode(ctx context.Context, a arrow.Array, to *arrow.DictionaryType) (arrow.Array, error) {
	values, err := leaf(ctx, a, to.ValueType)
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
	indices, err := leaf(ctx, wide.Indices(), to.IndexType)
	if err != nil {
		return nil, fmt.Errorf("%d distinct values are too many for %s", wide.Dictionary().Len(), to)
	}
	return array.NewDictionaryArray(to, indices, wide.Dictionary()), nil
}
