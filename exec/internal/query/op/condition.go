package op

import (
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// A test picks out the rows for which a condition is true, or those for which
// it is false. Rows for which it is null pass neither.
type test interface {
	// keep moves the rows that pass to the front of rows, in their order, and returns them.
	keep(b *batch, rows []int32) ([]int32, error)
}

// test returns the test that e is want.
func (c compiler) test(e ir.Expr, want bool) (test, error) {
	if slices.Contains(c.held, e) {
		return c.boolean(e, want)
	}
	switch e := e.(type) {
	case *ir.Not:
		return c.test(e.X, !want)
	case *ir.And:
		return c.terms(e.Terms, want, want)
	case *ir.Or:
		return c.terms(e.Terms, want, !want)
	case *ir.Exists:
		counter, err := c.counter(c.sub(e.Pattern))
		return &exists{counter, want}, err
	case *ir.IsNull:
		x, err := c.values(e.X)
		return &nullTest{x, want}, err
	case *ir.Compare:
		return c.compare(e, want)
	case *ir.In:
		return c.in(e, want)
	}
	return c.boolean(e, want)
}

// boolean tests a value of type Bool.
func (c compiler) boolean(e ir.Expr, want bool) (test, error) {
	x, err := c.values(e)
	return &rangeTest{x, vec.Satisfying(catalog.Bool, value.Eq, want)}, err
}

// keepIf keeps the rows whose place in rows passes.
func keepIf(rows []int32, pass func(i int) bool) []int32 {
	kept := rows[:0]
	for i, row := range rows {
		if pass(i) {
			kept = append(kept, row)
		}
	}
	return kept
}

type exists struct {
	counter *counter
	want    bool
}

func (t *exists) keep(b *batch, rows []int32) ([]int32, error) {
	counts, err := t.counter.count(b, rows)
	if err != nil {
		return nil, err
	}
	return keepIf(rows, func(i int) bool { return (counts[i] > 0) == t.want }), nil
}

type nullTest struct {
	x    values
	want bool
}

func (t *nullTest) keep(b *batch, rows []int32) ([]int32, error) {
	x, err := t.x.eval(b, rows)
	if err != nil {
		return nil, err
	}
	return keepIf(rows, func(i int) bool { return x.IsNull(i) == t.want }), nil
}

func (c compiler) compare(e *ir.Compare, want bool) (test, error) {
	if t := e.Left.Type(); c.Args.Known(e.Right) && t.Scalar() && !t.Text() {
		bound := c.Args.Value(e.Right)
		if bound == nil {
			return c.pair(e.Left, e.Right, want, nil) // which is null for every row, unless the left side fails
		}
		words := vec.Satisfying(t.Kind, e.Op, bound)
		words.Outside = words.Outside == want
		x, err := c.values(e.Left)
		return &rangeTest{x, words}, err
	}
	if a, b := idOf(e.Left), idOf(e.Right); a != nil && b != nil && a.Entity != nil && a.Entity == b.Entity && !a.T.Nullable && !b.T.Nullable && (e.Op == value.Eq || e.Op == value.Ne) {
		return &sameRow{a.Index, b.Index, want == (e.Op == value.Eq)}, nil
	}
	if e.Op == value.Eq && e.Left.Type().Text() {
		return c.pair(e.Left, e.Right, want, func(x, y *vec.Vec, i int) bool { return x.Strings[i] == y.Strings[i] })
	}
	return c.pair(e.Left, e.Right, want, func(x, y *vec.Vec, i int) bool { return e.Op.Holds(vec.Compare(x, i, y, i)) })
}

// idOf returns the node or edge variable that e is, or whose ID it is, or nil.
func idOf(e ir.Expr) *ir.Var {
	if prop, ok := e.(*ir.Prop); ok && prop.Name == "id" {
		return prop.Var
	}
	v, _ := e.(*ir.Var)
	return v
}

// sameRow compares the IDs of two rows of one table without fetching them.
type sameRow struct {
	a, b int
	want bool
}

func (t *sameRow) keep(b *batch, rows []int32) ([]int32, error) {
	x, y := b.cols[t.a], b.cols[t.b]
	return keepIf(rows, func(i int) bool { return (x[rows[i]] == y[rows[i]]) == t.want }), nil
}

// rangeTest compares a number, a date or a boolean with a constant.
type rangeTest struct {
	x     values
	words vec.Range
}

func (t *rangeTest) keep(b *batch, rows []int32) ([]int32, error) {
	x, err := t.x.eval(b, rows)
	if err != nil {
		return nil, err
	}
	if x.HasNulls() {
		return keepIf(rows, func(i int) bool { return !x.IsNull(i) && t.words.Has(x.Words[i]) }), nil
	}
	// This has no branch, since which rows pass cannot be foreseen.
	low, width, inside, n := t.words.Low, t.words.Width, uint64(1), uint64(0)
	if t.words.Outside {
		inside = 0
	}
	for i, word := range x.Words[:len(rows)] {
		_, beyond := bits.Sub64(width, word-low, 0)
		rows[n] = rows[i]
		n += beyond ^ inside
	}
	return rows[:n], nil
}

// pairTest is a condition that is null if either of two operands is.
type pairTest struct {
	x, y  values
	want  bool
	holds func(x, y *vec.Vec, i int) bool
}

func (c compiler) pair(left, right ir.Expr, want bool, holds func(x, y *vec.Vec, i int) bool) (test, error) {
	x, err := c.values(left)
	if err != nil {
		return nil, err
	}
	y, err := c.values(right)
	return &pairTest{x, y, want, holds}, err
}

func (t *pairTest) keep(b *batch, rows []int32) ([]int32, error) {
	x, err := t.x.eval(b, rows)
	if err != nil {
		return nil, err
	}
	y, err := t.y.eval(b, rows)
	if err != nil {
		return nil, err
	}
	return keepIf(rows, func(i int) bool { return !x.IsNull(i) && !y.IsNull(i) && t.holds(x, y, i) == t.want }), nil
}
