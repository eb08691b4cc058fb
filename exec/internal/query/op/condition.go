package op

import (
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// A test picks out the rows for which a condition is true, or those for which
// it is false. Rows for which it is null pass neither.
type test interface {
	// keep moves the rows that pass to the front of rows, in their order, and returns them.
	keep(b *batch, rows []int32) ([]int32, error)
}

// test returns the test that e is want.
func (c compiler) test(e ir.Expr, want bool) (test, error) {
	switch e := e.(type) {
	case *ir.Not:
		return c.test(e.X, !want)
	case *ir.And:
		return c.terms(e.Terms, want, want)
	case *ir.Or:
		return c.terms(e.Terms, want, !want)
	case *ir.Exists:
		counter, err := c.block(e.Pattern)
		return &exists{counter, want}, err
	case *ir.Search:
		return &textTest{run: c.run, search: e, want: want}, nil
	case *ir.IsNull:
		x, err := c.values(e.X)
		return &nullTest{x, want}, err
	case *ir.Compare:
		return c.compare(e, want)
	case *ir.In:
		return c.in(e, want)
	case *ir.Contains:
		return c.pair(e.Text, e.Part, want, func(text, part *vec.Vec, i int) bool {
			return strings.Contains(text.Strings[i], part.Strings[i])
		})
	case *ir.StartsWith:
		return c.pair(e.Text, e.Prefix, want, func(text, prefix *vec.Vec, i int) bool {
			return strings.HasPrefix(text.Strings[i], prefix.Strings[i])
		})
	}
	x, err := c.values(e)
	return &rangeTest{x, vec.Satisfying(e.Type().Kind, ir.Eq, want)}, err
}

func (c compiler) terms(terms []ir.Expr, want, all bool) (test, error) {
	tests := make([]test, len(terms))
	for i, term := range terms {
		var err error
		if tests[i], err = c.test(term, want); err != nil {
			return nil, err
		}
	}
	if all {
		return allOf(tests), nil
	}
	return &anyOf{tests: tests}, nil
}

type allOf []test

func (tests allOf) keep(b *batch, rows []int32) (_ []int32, err error) {
	for i := 0; i < len(tests) && len(rows) > 0 && err == nil; i++ {
		rows, err = tests[i].keep(b, rows)
	}
	return rows, err
}

// anyOf gives each test only the rows that those before it turned down. With no
// tests it keeps nothing.
type anyOf struct {
	tests       []test
	rest, tried []int32
}

func (t *anyOf) keep(b *batch, rows []int32) ([]int32, error) {
	t.rest = append(t.rest[:0], rows...)
	for i := 0; i < len(t.tests) && len(t.rest) > 0; i++ {
		t.tried = append(t.tried[:0], t.rest...)
		passed, err := t.tests[i].keep(b, t.tried)
		if err != nil {
			return nil, err
		}
		t.rest = without(t.rest, passed)
	}
	return without(rows, t.rest), nil
}

// without removes from rows a subsequence of them.
func without(rows, drop []int32) []int32 {
	kept := rows[:0]
	for _, row := range rows {
		if len(drop) > 0 && drop[0] == row {
			drop = drop[1:]
		} else {
			kept = append(kept, row)
		}
	}
	return kept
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
	if t := e.Left.Type(); ir.Constant(e.Right) && t.Scalar() && !t.Text() {
		bound := c.Args.Value(e.Right)
		if bound == nil {
			return &anyOf{}, nil
		}
		words := vec.Satisfying(t.Kind, e.Op, bound)
		words.Outside = words.Outside == want
		x, err := c.values(e.Left)
		return &rangeTest{x, words}, err
	}
	if a, b := idOf(e.Left), idOf(e.Right); a != nil && b != nil && a.Entity == b.Entity && (e.Op == ir.Eq || e.Op == ir.Ne) {
		return &sameRow{a.Index, b.Index, want == (e.Op == ir.Eq)}, nil
	}
	if e.Op == ir.Eq && e.Left.Type().Text() {
		return c.pair(e.Left, e.Right, want, func(x, y *vec.Vec, i int) bool { return x.Strings[i] == y.Strings[i] })
	}
	return c.pair(e.Left, e.Right, want, func(x, y *vec.Vec, i int) bool { return e.Op.Holds(vec.Compare(x, i, y, i)) })
}

// idOf returns the variable whose ID e is, or nil.
func idOf(e ir.Expr) *ir.Var {
	if prop, ok := e.(*ir.Prop); ok && prop.Property.Column == catalog.IDColumn {
		return prop.Var
	}
	return nil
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
	words, n := t.words, 0
	for i, word := range x.Words[:len(rows)] {
		rows[n] = rows[i]
		if words.Has(word) {
			n++
		}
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

func (c compiler) in(e *ir.In, want bool) (test, error) {
	if !ir.Constant(e.List) {
		return c.pair(e.Item, e.List, want, func(item, list *vec.Vec, i int) bool {
			for j, end := list.Span(i); j < end; j++ {
				if !list.Items.IsNull(j) && vec.Compare(item, i, list.Items, j) == 0 {
					return true
				}
			}
			return false
		})
	}
	items, ok := c.Args.Value(e.List).([]any)
	if !ok {
		return &anyOf{}, nil
	}
	t := &memberTest{want: want, words: map[uint64]bool{}, strings: map[string]bool{}}
	for _, item := range items {
		if text, ok := item.(string); ok {
			t.strings[text] = true
		} else if item != nil {
			if word, side := vec.Nearest(e.Item.Type().Kind, item); side == 0 {
				t.words[word] = true
			}
		}
	}
	var err error
	t.x, err = c.values(e.Item)
	return t, err
}

// memberTest looks a value up in a constant list.
type memberTest struct {
	x       values
	want    bool
	words   map[uint64]bool
	strings map[string]bool
}

func (t *memberTest) keep(b *batch, rows []int32) ([]int32, error) {
	x, err := t.x.eval(b, rows)
	if err != nil {
		return nil, err
	}
	if x.HasWords() {
		return keepIf(rows, func(i int) bool { return !x.IsNull(i) && t.words[x.Words[i]] == t.want }), nil
	}
	return keepIf(rows, func(i int) bool { return !x.IsNull(i) && t.strings[x.Strings[i]] == t.want }), nil
}
