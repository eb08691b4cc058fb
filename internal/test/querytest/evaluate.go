package querytest

import (
	"math"
	"math/big"
	"slices"
)

// evaluator answers one query.
type evaluator struct {
	*World
	args Arguments

	values  []any   // of the variables, by slot
	matches []match // of the stage
	group   []match // what an aggregate ranges over

	mayFail bool // an error was met that may count or not
	vague   bool // the manual does not settle the rows
	steps   int

	reached  map[walk][]*row
	finders  map[walk]*pathFinder
	computed map[*expr]map[*row]any
}

// tooMuchWork is what the evaluator panics with to give up on a query.
type tooMuchWork struct{}

func (v *evaluator) work(steps int) {
	if v.steps += steps; v.steps > 60_000 {
		panic(tooMuchWork{})
	}
}

func (v *evaluator) eval(e *expr) any {
	v.work(1)
	switch e.op {
	case "literal":
		return e.value
	case "parameter":
		return v.args[e.name]
	case "variable":
		return v.values[e.slot]
	case "alias", "weighted":
		return v.eval(e.args[0])
	case "if":
		condition := v.eval(e.args[0])
		if failed(condition) {
			return condition
		} else if condition == true {
			return widen(v.eval(e.args[1]), e.t)
		}
		return widen(v.eval(e.args[2]), e.t)
	case "coalesce":
		for _, arg := range e.args {
			if x := v.eval(arg); x != nil {
				return widen(x, e.t)
			}
		}
		return nil
	case "exists", "block":
		matches := v.matchesOf(e.block)
		if len(matches) > 0 && !slices.ContainsFunc(matches, func(m match) bool { return !m.doubtful }) {
			return failure{}
		}
		return len(matches) > 0 == (e.op == "exists")
	case "rrf":
		node, _ := v.values[e.uses()[0]].(*row)
		score, _ := v.fusion(e)[node].(float64)
		return score
	}
	if e.block != nil {
		return v.aggregate(e, v.matchesOf(e.block))
	} else if slices.Contains(aggregates, e.op) {
		return v.aggregate(e, v.group)
	}
	return v.apply(e, each(e.args, v.eval))
}

// apply evaluates an expression that takes the values of all its arguments.
func (v *evaluator) apply(e *expr, x []any) any {
	unknown := slices.ContainsFunc(x, null)
	switch {
	case e.op == "and" && slices.Contains(x, any(false)):
		return false
	case e.op == "or" && slices.Contains(x, any(true)):
		return true
	case slices.ContainsFunc(x, failed):
		// The result would be null whatever the value that failed, so its error may not count.
		if unknown && e.op != "and" && e.op != "or" && e.op != "list" {
			v.mayFail = true
			return nil
		}
		return failure{}
	}
	switch e.op {
	case "is null", "is not null":
		return unknown == (e.op == "is null")
	case "list":
		return whole(each(x, func(item any) any { return widen(item, *e.t.item) }))
	case "search", "match_text", "fuzzy", "websearch", "bm25", "nearest":
		return v.search(e, x)
	case "component", "strong_component", "pagerank":
		node, _ := x[0].(*row)
		return v.algorithm(e)[node]
	}
	if unknown {
		return nil
	}
	return call(e, x)
}

// whole fails a list of which an item failed.
func whole(items []any) any {
	if slices.ContainsFunc(items, failed) {
		return failure{}
	}
	return items
}

func (v *evaluator) matchesOf(b *block) (matches []match) {
	v.each(b.clauses, false, func(doubtful bool) {
		v.work(10)
		matches = append(matches, match{slices.Clone(v.values), doubtful})
	})
	return matches
}

func (v *evaluator) aggregate(e *expr, matches []match) any {
	defer func(values []any) { v.values = values }(v.values)
	var items [][]any // the sort keys and then the value
	for _, m := range matches {
		var x any = true
		if v.values = m.values; len(e.args) > 0 {
			x = v.eval(e.args[0])
		}
		item := append(each(e.keys, func(k sortKey) any { return v.eval(k.expr) }), x)
		if x == nil {
			v.mayFail = v.mayFail || m.doubtful || failed(whole(item))
		} else if m.doubtful || failed(whole(item)) {
			return failure{}
		} else {
			items = append(items, item)
		}
	}
	slices.SortFunc(items, func(a, b []any) int { return compareKeys(e.keys, a, b) })
	values := each(items, func(item []any) any { return item[len(e.keys)] })
	if e.distinct {
		values = slices.CompactFunc(values, equal)
	}
	n := len(values)
	switch {
	case e.op == "count":
		return int64(n)
	case e.op == "collect":
		return values
	case n == 0, n == 1 && e.op == "stddev":
		return nil
	case e.op == "min":
		return returned(values[0])
	case e.op == "max":
		return returned(values[n-1])
	case e.op == "percentile":
		place := floatOf(v.eval(e.args[1])) * float64(n-1)
		below, above := ratOf(values[int(place)]), ratOf(values[int(math.Ceil(place))])
		above.Sub(above, below).Mul(above, ratOf(place-math.Floor(place)))
		return nearestFloat(above.Add(above, below))
	}
	var sum, squares big.Rat
	size := 0.0
	for _, x := range values {
		term := ratOf(x)
		sum.Add(&sum, term)
		squares.Add(&squares, term.Mul(term, term))
		size = max(size, math.Abs(floatOf(x)))
	}
	result := nearestFloat(&sum)
	switch e.op {
	case "exact_sum":
		return fit(sum.Num(), kI64)
	case "avg":
		result /= float64(n)
	case "stddev":
		sum.Mul(&sum, &sum).Quo(&sum, ratOf(int64(n)))
		result = math.Sqrt(nearestFloat(squares.Sub(&squares, &sum)) / float64(n-1))
	}
	// Where large terms cancel, rounding may leave anything.
	v.vague = v.vague || e.t.slack > 0 && size > 1e5*max(1, math.Abs(result))
	return finite(result)
}

func nearestFloat(r *big.Rat) float64 {
	f, _ := r.Float64()
	return f
}

// compareKeys compares by the keys, and then by any further values, ascending.
func compareKeys(keys []sortKey, a, b []any) int {
	for i := range a {
		if order := compare(a[i], b[i]); order != 0 && i < len(keys) && keys[i].descending() {
			return -order
		} else if order != 0 {
			return order
		}
	}
	return 0
}
