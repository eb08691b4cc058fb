package vec_test

import (
	"bytes"
	"math"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

var edges = map[catalog.Kind][]any{
	catalog.I32: {int64(math.MinInt32), int64(-3), int64(-2), nil, int64(0), int64(2), int64(3)},
	catalog.I64: {int64(math.MinInt64), int64(-1), int64(1 << 53), int64(1<<53 + 1), int64(math.MaxInt64)},
	catalog.U64: {uint64(0), uint64(3), uint64(1<<53 + 1), uint64(1 << 63), uint64(math.MaxUint64), nil},
	catalog.F32: {-2.5, 0.0, 3.0},
	catalog.F64: {
		math.NaN(), math.Inf(-1), -0x1p64, -0x1p63, -2.5, -math.SmallestNonzeroFloat64, math.Copysign(0, -1), 0.0,
		2.5, 0x1p53, 0x1p63, 0x1p64, math.Inf(1), nil,
	},
}

// fromArrow reads values as the engine does, starting in the middle of an array.
func fromArrow(t catalog.Type, values []any) *vec.Vec {
	rows := make([]uint64, len(values))
	for i := range rows {
		rows[i] = uint64(100 + i)
	}
	v := vec.New(t)
	column.AppendCells(v, column.Array(t, append([]any{nil}, values...)...), rows, 1<<64-99)
	return v
}

func TestNumbersAgreeWithValues(t *testing.T) {
	for ka, as := range edges {
		a := fromArrow(catalog.Type{Kind: ka}, as)
		for kb, bs := range edges {
			b := fromArrow(catalog.Type{Kind: kb}, bs)
			for i, x := range as {
				for j, y := range bs {
					want := value.Compare(x, y)
					if got := vec.Compare(a, i, b, j); got != want {
						t.Errorf("Compare(%v %v, %v %v) = %d, want %d", ka, x, kb, y, got, want)
					}
					for op := value.Eq; op <= value.Ge && x != nil && y != nil; op++ {
						if got := vec.Satisfying(ka, op, y).Has(a.Words[i]); got != op.Holds(want) {
							t.Errorf("%v %v %v %v %v is %v", ka, x, op, kb, y, got)
						}
					}
				}
			}
		}
	}
}

func TestListsRoundTripAndKeysTellThemApart(t *testing.T) {
	long := make([]any, 40)
	for i := range long {
		long[i] = string(rune('a' + i))
	}
	lists := []any{[]any{}, nil, []any{nil}, []any{""}, []any{"", ""}, []any{"a", "b"}, []any{"ab"}, long}
	typ := catalog.Type{Kind: catalog.String, List: true}
	v := fromArrow(typ, lists)
	back, err := column.FromVec(v, typ)
	if err != nil {
		t.Fatal(err)
	}
	for i, list := range lists {
		if got := column.Value(back, i); value.Compare(got, list) != 0 {
			t.Errorf("got %v, want %v", got, list)
		}
		for j := range lists {
			if bytes.HasPrefix(v.AppendKey(nil, i), v.AppendKey(nil, j)) != (i == j) {
				t.Errorf("the keys of %v and %v collide", list, lists[j])
			}
		}
	}
}
