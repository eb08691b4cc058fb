package querytest

import (
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Answer is what a query should give.
type Answer struct {
	Rows    [][]any // before the limit
	Ordered bool
	Limit   int
}

// outcome is a row of the result and the keys that it sorts by.
type outcome struct{ cells, keys []any }

// Answer evaluates a read that was compiled against w.Catalog.
func (w *World) Answer(q *ir.Query, args ir.Args) Answer {
	r := q.Read
	v := &evaluator{
		World: w, read: r, args: args,
		distances: map[walk]map[string]int{}, reads: map[ir.Expr][]*ir.Var{}, fused: map[*ir.RRF]map[string]float64{},
	}
	m := make(match, len(r.Vars))
	v.each(r.Match, m, 0, func() { v.matches = append(v.matches, slices.Clone(m)) })
	matches := v.matches
	if e := r.Ranking(); e != nil {
		matches = slices.DeleteFunc(slices.Clone(matches), func(m match) bool { return !found(e, v.eval(e, m)) })
	}
	var outcomes []outcome
	if r.Grouped || r.Distinct {
		outcomes = v.groups(matches)
	} else {
		outcomes = v.plain(matches)
	}
	slices.SortFunc(outcomes, func(a, b outcome) int {
		for i := range a.keys {
			if order := value.Compare(a.keys[i], b.keys[i]); order != 0 && i < len(r.Order) && r.Order[i].Desc {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	})
	answer := Answer{Ordered: r.Order != nil, Limit: len(outcomes)}
	for _, o := range outcomes {
		answer.Rows = append(answer.Rows, o.cells)
	}
	if limit, ok := args.Limit(r); ok {
		answer.Limit = int(min(limit, int64(len(outcomes))))
	}
	return answer
}

func (v *evaluator) plain(matches []match) []outcome {
	outcomes := make([]outcome, len(matches))
	for i, m := range matches {
		o := &outcomes[i]
		for _, c := range v.read.Columns {
			o.cells = append(o.cells, v.eval(c.Expr, m))
		}
		for _, key := range v.read.Order {
			o.keys = append(o.keys, v.eval(key.Expr, m))
		}
		for _, x := range v.read.TieBreak {
			o.keys = append(o.keys, m[x.Index].id())
		}
	}
	return outcomes
}

func (v *evaluator) groups(matches []match) (outcomes []outcome) {
	keyOf := func(m match) (key []any) {
		for _, c := range v.read.Columns {
			if _, ok := c.Expr.(*ir.Aggregate); !ok {
				key = append(key, v.eval(c.Expr, m))
			}
		}
		return key
	}
	groups := map[string][]match{}
	if !slices.ContainsFunc(v.read.Columns, func(c ir.Column) bool { _, ok := c.Expr.(*ir.Aggregate); return !ok }) {
		groups[spell(nil)] = nil
	}
	for _, m := range matches {
		key := spell(keyOf(m))
		groups[key] = append(groups[key], m)
	}
	for _, group := range groups {
		var o outcome
		var key []any
		for _, c := range v.read.Columns {
			if e, ok := c.Expr.(*ir.Aggregate); ok {
				o.cells = append(o.cells, v.aggregate(e, group))
			} else {
				key = append(key, v.eval(c.Expr, group[0]))
				o.cells = append(o.cells, key[len(key)-1])
			}
		}
		for _, by := range v.read.Order {
			o.keys = append(o.keys, o.cells[by.Column])
		}
		o.keys = append(o.keys, key...)
		outcomes = append(outcomes, o)
	}
	return outcomes
}

func (v *evaluator) aggregate(e *ir.Aggregate, group []match) any {
	var values []any
	for _, m := range group {
		if x := v.eval(e.Arg, m); x != nil {
			values = append(values, x)
		}
	}
	slices.SortFunc(values, value.Compare)
	if e.Distinct {
		values = slices.CompactFunc(values, func(a, b any) bool { return value.Compare(a, b) == 0 })
	}
	switch {
	case e.Func == ir.CountOf:
		return int64(len(values))
	case values == nil:
		return nil
	case e.Func == ir.Min:
		return values[0]
	case e.Func == ir.Max:
		return values[len(values)-1]
	}
	var exact, term big.Rat
	for _, x := range values {
		switch x := x.(type) {
		case int64:
			term.SetInt64(x)
		case uint64:
			term.SetUint64(x)
		case float64:
			term.SetFloat64(x)
		}
		exact.Add(&exact, &term)
	}
	sum, _ := exact.Float64()
	if e.Func == ir.Avg {
		return sum / float64(len(values))
	}
	return sum
}

func spell(row []any) string { return string(value.AppendJSON(nil, row)) }

// Check returns how got differs from the answer, if it does. With no order and a
// limit, any of the rows will do. Floats may differ in their last digits.
func (a Answer) Check(got [][]any) error {
	problem := ""
	switch {
	case len(got) != a.Limit:
		problem = fmt.Sprintf("got %d rows, want %d", len(got), a.Limit)
	case a.Ordered:
		if !slices.EqualFunc(got, a.Rows[:a.Limit], sameRow) {
			problem = "the rows or their order differ"
		}
	default:
		compare := func(x, y []any) int { return value.Compare(x, y) }
		left := slices.SortedFunc(slices.Values(a.Rows), compare)
		for _, row := range slices.SortedFunc(slices.Values(got), compare) {
			i := slices.IndexFunc(left, func(other []any) bool { return sameRow(row, other) })
			if i < 0 {
				problem = "got " + spell(row) + " too often"
				break
			}
			left[i], left = left[0], left[1:]
		}
	}
	if problem == "" {
		return nil
	}
	return fmt.Errorf("%s\ngot:\n%swant:\n%s", problem, table(got), table(a.Rows))
}

func sameRow(a, b []any) bool {
	return slices.EqualFunc(a, b, func(a, b any) bool {
		x, ok := a.(float64)
		if y, both := b.(float64); ok && both {
			return math.Abs(x-y) <= 1e-12*math.Abs(x)
		}
		return value.Compare(a, b) == 0
	})
}

func table(rows [][]any) string {
	const most = 20
	var b strings.Builder
	for _, row := range rows[:min(len(rows), most)] {
		b.WriteString("  " + spell(row) + "\n")
	}
	if len(rows) > most {
		fmt.Fprintf(&b, "  and %d more\n", len(rows)-most)
	}
	return b.String()
}
