package querytest

import (
	"math"
	"slices"
)

// Outcome says whether a query gives rows or an error in a value.
type Outcome int

// The outcomes. If a query that may fail does not, its rows must be right.
const (
	MustSucceed Outcome = iota
	MayFail
	MustFail
)

// Answer is what a query should give.
type Answer struct {
	Outcome Outcome
	Count   int  // of rows
	Vague   bool // the manual does not settle the rows, so any will do

	columns []field
	rows    [][]any // unless they are ordered, any Count of them will do
	ordered bool
}

// Arguments are values for a query's parameters.
type Arguments map[string]any

// Answer evaluates a query on the graph as it is now. It reports false if that
// takes too long.
func (w *World) Answer(q *Query, args Arguments) (a Answer, ok bool) {
	defer func() {
		if r := recover(); r != nil && r != (tooMuchWork{}) {
			panic(r)
		}
	}()
	v := &evaluator{World: w, args: args, reached: map[walk][]*row{}, finders: map[walk]*pathFinder{}, computed: map[*expr]map[*row]any{}}
	v.foreseeSearches(q)
	out, results := v.query(q)
	for _, c := range out.columns {
		a.columns = append(a.columns, field{c.title, c.t})
	}
	from, to := v.window(out, len(results))
	a.Count, a.ordered = to-from, len(out.order) > 0
	mustFail := false
	if a.ordered {
		var sure bool
		if results, sure = v.cut(out, results); !sure {
			a.ordered, v.vague = false, v.vague || a.Count < len(results)
		}
	}
	for _, r := range results {
		if r.doubtful || failed(whole(r.cells)) {
			v.mayFail = true
		} else {
			a.rows = append(a.rows, each(r.cells, returned))
		}
	}
	if len(a.rows) < a.Count {
		mustFail = true
	}
	if a.Vague = v.vague; mustFail && !v.vague {
		a.Outcome = MustFail
	} else if v.mayFail {
		a.Outcome = MayFail
	}
	return a, true
}

// result is a row of a with or a return.
type result struct {
	cells    []any
	keys     []any // the sort keys, and then what breaks ties
	doubtful bool
}

// query returns the rows to which the last order, offset and limit apply.
func (v *evaluator) query(q *Query) (*output, []result) {
	if q.last == nil {
		stages := q.parts[0].stages
		return &stages[len(stages)-1].output, v.part(q.parts[0], q.slots)
	}
	var all []result
	for i, p := range q.parts {
		for _, r := range v.part(p, q.slots) {
			for j, c := range q.last.columns {
				r.cells[j] = widen(returned(r.cells[j]), c.t)
			}
			r.keys = each(q.last.order, func(k sortKey) any { return r.cells[k.slot] })
			all = append(all, r)
		}
		if i > 0 && !p.all {
			all = each(partition(all, func(r result) []any { return r.cells }), func(same []result) result {
				same[0].doubtful = v.doubt(each(same, func(r result) bool { return r.doubtful })) || failed(whole(same[0].cells))
				v.mayFail = v.mayFail || same[0].doubtful
				return same[0]
			})
		}
	}
	return q.last, all
}

// doubt says whether a row that several others give is doubtful. If one of them is
// sure, the errors of the others may count or not.
func (v *evaluator) doubt(doubts []bool) bool {
	v.mayFail = v.mayFail || slices.Contains(doubts, true)
	return len(doubts) > 0 && !slices.Contains(doubts, false)
}

func (v *evaluator) part(p *part, slots int) (results []result) {
	matches := []match{{values: make([]any, slots)}}
	for i, s := range p.stages {
		for j, b := range s.matches {
			var further []match
			for _, m := range matches {
				// The manual does not say whether a later match can excuse an error.
				v.values, v.mayFail = slices.Clone(m.values), v.mayFail || m.doubtful && j > 0
				for _, n := range v.matchesOf(b) {
					further = append(further, match{n.values, m.doubtful || n.doubtful})
				}
			}
			matches = further
		}
		if results = v.project(&s.output, matches); i == len(p.stages)-1 {
			break
		}
		if s.limit != nil || s.offset != nil {
			var sure bool
			results, sure = v.cut(&s.output, results)
			v.vague = v.vague || !sure
		} else {
			v.mayFail = v.mayFail || slices.ContainsFunc(results, func(r result) bool { return failed(whole(r.keys)) })
		}
		matches = each(results, func(r result) match {
			m := match{make([]any, slots), r.doubtful}
			for j, c := range s.columns {
				m.values[c.into] = r.cells[j]
			}
			v.mayFail = v.mayFail || r.doubtful || failed(whole(r.cells))
			return m
		})
	}
	return results
}

// project computes the columns and sort keys of each match or group.
func (v *evaluator) project(o *output, matches []match) (results []result) {
	v.matches = matches
	if len(o.order) > 0 && o.order[0].ranking() {
		matches = where(matches, func(m match) bool {
			v.values = m.values
			kept := found(o.order[0].expr, v.eval(o.order[0].expr))
			v.mayFail = v.mayFail || !kept && m.doubtful
			return kept
		})
	}
	merged := o.grouped() || o.distinct
	keys := where(o.columns, func(c *column) bool { return !c.grouping() })
	keyOf := func(m match) []any {
		v.values = m.values
		return each(keys, func(c *column) any { return v.eval(c.expr) })
	}
	groups := [][]match{matches}
	if !merged {
		groups = slices.Collect(slices.Chunk(matches, 1))
	} else if keys != nil {
		groups = partition(matches, keyOf)
	}
	for _, v.group = range groups {
		var r result
		var ties []any
		if !merged {
			v.values, r.doubtful = v.group[0].values, v.group[0].doubtful
			ties = each(o.ties, func(x variable) any { return v.values[x.slot] })
		} else if r.doubtful = v.doubt(each(v.group, func(m match) bool { return m.doubtful })); keys != nil {
			ties = keyOf(v.group[0])
			r.doubtful = r.doubtful || failed(whole(ties))
		}
		r.cells = each(o.columns, func(c *column) any { return v.eval(c.expr) })
		r.keys = append(each(o.order, func(k sortKey) any { return v.eval(k.expr) }), ties...)
		// Whether a group that is not returned is computed all the same is left open.
		v.mayFail = v.mayFail || merged && failed(whole(r.cells))
		results = append(results, r)
	}
	return results
}

// partition gathers the items that have equal keys.
func partition[T any](items []T, keyOf func(T) []any) (parts [][]T) {
	type keyed struct {
		item T
		key  []any
	}
	sorted := each(items, func(item T) keyed { return keyed{item, keyOf(item)} })
	slices.SortStableFunc(sorted, func(a, b keyed) int { return compare(a.key, b.key) })
	for i, k := range sorted {
		if i == 0 || !equal(k.key, sorted[i-1].key) {
			parts = append(parts, nil)
		}
		parts[len(parts)-1] = append(parts[len(parts)-1], k.item)
	}
	return parts
}

// window returns the positions among n rows that the offset and limit keep.
func (v *evaluator) window(o *output, n int) (from, to int) {
	if o.offset != nil {
		from = min(n, int(v.eval(o.offset).(int64)))
	}
	if o.limit != nil {
		return from, min(n, from+int(v.eval(o.limit).(int64)))
	}
	return from, n
}

// cut sorts the results and keeps the window. If rounding could change their order,
// it returns them all and reports false.
func (v *evaluator) cut(o *output, results []result) (kept []result, sure bool) {
	slices.SortStableFunc(results, func(a, b result) int { return compareKeys(o.order, a.keys, b.keys) })
	from, to := v.window(o, len(results))
	shifted := false // an error decides which rows the window holds
	for i, r := range results {
		v.mayFail = v.mayFail || r.doubtful || failed(whole(r.keys))
		if failed(r.keys[0]) && len(results) > 1 && from < to || r.doubtful && i < from {
			shifted = true
		} else if failed(whole(r.keys)) {
			v.vague = true
		}
	}
	for i := 1; i < min(to+1, len(results)) && !shifted; i++ {
		if nearTie(o.order, results[i-1].keys, results[i].keys) {
			return results, false
		}
	}
	for i := from; i < to; i++ {
		results[i].doubtful = results[i].doubtful || shifted
	}
	return results[from:to], true
}

// nearTie reports whether the order of two rows rests on rounding, or on the types
// of equal IDs anywhere but in a node or an edge that breaks ties. Equal scores of
// a ranking are a true tie: such nodes have the same terms.
func nearTie(order []sortKey, a, b []any) bool {
	ids := func(x any) any {
		if p, ok := x.(*path); ok {
			return []any{returned(p.nodes), returned(p.edges)}
		}
		return returned(x)
	}
	for i := range a {
		x, isFloat := a[i].(float64)
		if y, both := b[i].(float64); isFloat && both && i < len(order) {
			if k := order[i]; k.t.slack > 0 && near(x, y, 2*k.t.slack) && (x != y || !k.ranking()) {
				return true
			}
		}
		if !equal(a[i], b[i]) {
			_, entity := a[i].(*row)
			return (!entity || i < len(order)) && compare(ids(a[i]), ids(b[i])) != compare(a[i], b[i])
		}
	}
	return false
}

func near(x, y, slack float64) bool {
	return math.Abs(x-y) <= 1e-12*math.Abs(x)+slack*max(1, math.Abs(x))
}
