package diff

import (
	"bytes"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Equality returns the test of whether a row of one entity equals a row of
// another, which may be the same type under another schema. A property that only
// one of them has counts as null in the other. Two absent rows are equal.
func Equality(a, b *catalog.Entity) func(x, y Row) bool {
	const absent = -1
	var pairs [][2]int
	if a != nil && b != nil {
		for _, p := range a.Columns {
			pair := [2]int{p.Column, absent}
			if q := b.Column(p.Name); q != nil {
				pair[1] = q.Column
			}
			pairs = append(pairs, pair)
		}
		for _, q := range b.Columns {
			if a.Column(q.Name) == nil {
				pairs = append(pairs, [2]int{absent, q.Column})
			}
		}
	}
	return func(x, y Row) bool {
		if !x.Exists() || !y.Exists() {
			return x.Exists() == y.Exists()
		}
		return !slices.ContainsFunc(pairs, func(pair [2]int) bool {
			switch {
			case pair[0] == absent:
				return y.Batch.Column(pair[1]).IsValid(y.Index)
			case pair[1] == absent:
				return x.Batch.Column(pair[0]).IsValid(x.Index)
			default:
				return !SameCell(x.Batch.Column(pair[0]), x.Index, y.Batch.Column(pair[1]), y.Index)
			}
		})
	}
}

// SameCell reports whether two cells hold the same value. Null equals null, and NaN NaN.
func SameCell(a arrow.Array, i int, b arrow.Array, j int) bool {
	if a.IsNull(i) || b.IsNull(j) {
		return a.IsNull(i) == b.IsNull(j)
	}
	if a, ok := a.(*array.String); ok {
		b, ok := b.(*array.String)
		return ok && a.Value(i) == b.Value(j)
	}
	x, y := column.Value(a, i), column.Value(b, j)
	if x, ok := x.(value.Blob); ok {
		y, ok := y.(value.Blob)
		return ok && x.URI == y.URI && bytes.Equal(x.Data, y.Data)
	}
	return value.Compare(x, y) == 0
}
