package diff

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Equality returns the test of whether two rows of an entity are equal. Two absent rows are.
func Equality(e *catalog.Entity) func(ctx context.Context, x, y Row) (bool, error) {
	return Between(Side{Entity: e}, Side{Entity: e})
}

// Between is [Equality] for a row of one side and a row of another. A property that
// only one of them has counts as null in the other.
func Between(a, b Side) func(ctx context.Context, x, y Row) (bool, error) {
	pairs := pairColumns(a, b)
	// Comparing blobs may mean reading them, which a difference elsewhere saves.
	cost := func(pair [2]int) int {
		if pair[0] != absent && a.columns()[pair[0]].Type.Kind == catalog.Blob {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(pairs, func(p, q [2]int) int { return cost(p) - cost(q) })
	return func(ctx context.Context, x, y Row) (same bool, err error) {
		if !x.Exists() || !y.Exists() {
			return x.Exists() == y.Exists(), nil
		}
		for _, pair := range pairs {
			switch {
			case pair[0] == absent:
				same = y.Batch.Column(pair[1]).IsNull(y.Index)
			case pair[1] == absent:
				same = x.Batch.Column(pair[0]).IsNull(x.Index)
			default:
				same, err = SameCell(ctx, x, pair[0], y, pair[1])
			}
			if !same {
				return false, err
			}
		}
		return true, nil
	}
}

// SameCell reports whether a column of one row and a column of another hold the
// same value. Null equals null, and NaN NaN.
func SameCell(ctx context.Context, x Row, xColumn int, y Row, yColumn int) (bool, error) {
	a, i, b, j := x.Batch.Column(xColumn), x.Index, y.Batch.Column(yColumn), y.Index
	if access.IsBlob(a) && access.IsBlob(b) {
		return x.Data.BlobAt(a, i).Equal(ctx, y.Data.BlobAt(b, j))
	}
	return SameValue(a, i, b, j), nil
}

// SameValue is [SameCell] for cells that are not both blobs.
func SameValue(a arrow.Array, i int, b arrow.Array, j int) bool {
	if a.IsNull(i) || b.IsNull(j) {
		return a.IsNull(i) == b.IsNull(j)
	}
	if a, ok := a.(*array.String); ok {
		b, ok := b.(*array.String)
		return ok && a.Value(i) == b.Value(j)
	}
	return !access.IsBlob(a) && !access.IsBlob(b) && value.Compare(column.Value(a, i), column.Value(b, j)) == 0
}
