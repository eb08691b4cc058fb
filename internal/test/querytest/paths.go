package querytest

import (
	"slices"
)

// pathFinder lists the paths of one path block that start at one node.
type pathFinder struct {
	*evaluator
	c     *clause
	from  *row
	open  map[*row]bool // the edges and inner nodes that the conditions allow
	costs map[*row]any  // by edge; a failure for one that is negative or null
	found map[*row][]*path
}

func (v *evaluator) findPaths(c *clause, from *row, next func(bool)) {
	if !slices.Contains(c.fresh, c.right.slot) && v.values[c.right.slot] == nil {
		return
	}
	f := v.finders[walk{c.traversal, from}]
	if f == nil {
		f = v.newFinder(c, from)
		f.explore()
		if !c.correlated {
			v.finders[walk{c.traversal, from}] = f
		}
	}
	for _, t := range v.nodes {
		for _, to := range t.rows {
			if !v.arrive(c, to) {
				continue
			}
			if c.e != nil && f.meetsBadCost(to) {
				v.values[c.v.slot] = failure{}
				next(true)
				continue
			}
			for _, v.values[c.v.slot] = range f.chosen(to) {
				next(false)
			}
		}
	}
}

func (v *evaluator) newFinder(c *clause, from *row) *pathFinder {
	f := &pathFinder{evaluator: v, c: c, from: from, open: map[*row]bool{}, costs: map[*row]any{}, found: map[*row][]*path{}}
	f.judge()
	return f
}

var fallible = []string{"+", "-", "*", "/", "%", "div", "negate", "abs", "sqrt", "power", "ln", "exp", "cast", "json", "exact_sum"}

// foreseeSearches allows for the errors of searches between ends that other
// clauses rule out, which a plan may run first.
func (v *evaluator) foreseeSearches(q *Query) {
	v.values = make([]any, q.slots)
	q.visit(visitor{output: func(*output) {}, expr: func(*expr) {}, block: func(b *block) {
		for _, c := range where(b.clauses, func(c *clause) bool { return c.form == "path" }) {
			f := v.newFinder(c, nil)
			if c.correlated { // its conditions may meet any values of the other variables
				visitor{block: func(*block) {}, expr: func(e *expr) {
					v.mayFail = v.mayFail || slices.Contains(fallible, e.op)
				}}.inExprs(slices.Concat(c.onEdge, c.onInner)...)
			}
			for e, cost := range f.costs {
				v.mayFail = v.mayFail || failed(cost) && (f.open[e] || c.correlated)
			}
		}
	}})
}

// judge evaluates the conditions and the cost for every edge and node.
func (f *pathFinder) judge() {
	allow := func(x *variable, r *row, conditions []*expr) {
		if f.work(3); x != nil {
			f.values[x.slot] = r
		}
		holds := f.holds(conditions...)
		if f.open[r] = holds == true; failed(holds) {
			f.mayFail, f.vague = true, true // it depends on what the search meets
		}
	}
	var ends []*table
	for _, a := range f.c.steps[0].arms {
		ends = include(ends, a.edge.from, a.edge.to)
		for _, e := range a.edge.rows {
			allow(f.c.edge, e, f.c.onEdge)
			if f.costs[e] = int64(1); f.c.e != nil {
				if f.costs[e] = f.eval(f.c.e); compare(f.costs[e], int64(0)) < 0 {
					f.costs[e] = failure{}
				}
			}
		}
	}
	for _, t := range ends {
		for _, n := range t.rows {
			allow(f.c.through, n, f.c.onInner)
		}
	}
}

func (f *pathFinder) onward(n *row) []move {
	return where(f.moves(f.c.steps[0], n), func(m move) bool { return f.open[m.edge] })
}

// explore extends paths an edge at a time. Unless all paths are wanted, it drops
// one that reaches a node at a greater cost than another that is no longer.
func (f *pathFinder) explore() {
	costType := f.c.v.t.fields[0].t
	layer := []*path{{nodes: []any{f.from}, edges: []any{}, cost: widen(int64(0), costType)}}
	f.found[f.from] = slices.Clone(layer)
	for length := 0; length < f.c.most && len(layer) > 0; length++ {
		var longer []*path
		for _, p := range layer {
			for _, m := range f.onward(p.nodes[length].(*row)) {
				f.work(5)
				if failed(f.costs[m.edge]) || slices.Contains(p.edges, any(m.edge)) || slices.Contains(p.nodes[1:], any(m.to)) || m.to == f.from && length > 0 && f.c.search != "paths" {
					continue
				}
				q := &path{
					nodes: append(slices.Clip(p.nodes), m.to),
					edges: append(slices.Clip(p.edges), m.edge),
					cost:  arithmetic("+", p.cost, f.costs[m.edge]),
				}
				if failed(q.cost) || floatOf(q.cost) >= 1<<52 {
					f.mayFail, f.vague = true, true // the total overflows or is rounded
					continue
				}
				cheaper := func(other *path) bool { return compare(other.cost, q.cost) < 0 }
				if f.c.search != "paths" && m.to != f.from && slices.ContainsFunc(f.found[m.to], cheaper) {
					continue
				}
				if f.found[m.to] = append(f.found[m.to], q); m.to != f.from && f.open[m.to] {
					longer = append(longer, q)
				}
			}
		}
		layer = longer
	}
}

func (f *pathFinder) chosen(to *row) []*path {
	paths := where(f.found[to], func(p *path) bool { return len(p.edges) >= f.c.least })
	if f.c.search == "paths" || paths == nil {
		return paths
	}
	best := slices.MinFunc(paths, func(a, b *path) int { return compare([]any{a.cost, a}, []any{b.cost, b}) })
	if f.c.search == "all_shortest" {
		return where(paths, func(p *path) bool { return equal(p.cost, best.cost) })
	}
	return []*path{best}
}

// meetsBadCost reports whether an edge with a negative or null cost lies on a route
// to a node that passes neither of its ends on the way.
func (f *pathFinder) meetsBadCost(to *row) bool {
	if to == f.from {
		return f.c.least > 0 && slices.ContainsFunc(f.onward(to), func(m move) bool { return m.to == to && failed(f.costs[m.edge]) })
	}
	type state struct {
		at  *row
		bad bool
	}
	states := []state{{f.from, false}}
	for i := 0; i < len(states); i++ {
		if at := states[i].at; i == 0 || at != f.from && at != to && f.open[at] {
			for _, m := range f.onward(at) {
				states = include(states, state{m.to, states[i].bad || failed(f.costs[m.edge])})
			}
		}
	}
	return slices.Contains(states, state{to, true})
}
