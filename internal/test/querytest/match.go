package querytest

import "slices"

// match gives a value to each variable, by slot.
type match struct {
	values []any
	// doubtful says that it is a match only if a condition that failed is true.
	doubtful bool
}

// each visits every way to satisfy the clauses, filling v.values as it goes.
func (v *evaluator) each(clauses []*clause, doubtful bool, visit func(doubtful bool)) {
	v.work(1)
	if len(clauses) == 0 {
		visit(doubtful)
		return
	}
	c := clauses[0]
	next := func(doubt bool) { v.each(clauses[1:], doubtful || doubt, visit) }
	switch c.form {
	case "condition":
		if holds := v.holds(c.e); holds != false {
			next(failed(holds))
		}
	case "binding":
		v.nodesFor(c, c.v, func(n *row) {
			if !slices.Contains(c.tables, n.table) {
				return
			}
			if holds := v.holds(c.inline...); holds != false {
				next(failed(holds))
			}
		})
	case "let":
		v.values[c.v.slot] = v.eval(c.e)
		next(false)
	case "for":
		list := v.eval(c.e)
		if failed(list) {
			// A clause that needs an item cannot be relied on to excuse the error.
			v.values[c.v.slot], v.mayFail = list, v.mayFail || slices.Contains((&block{clauses[1:]}).uses(), c.v.slot)
			next(true)
		}
		items, _ := list.([]any)
		for _, v.values[c.v.slot] = range items {
			next(false)
		}
	case "optional":
		sure, unsure := false, false
		v.each(c.block.clauses, false, func(doubt bool) {
			sure, unsure = sure || !doubt, unsure || doubt
			next(doubt)
		})
		// The manual does not say whether a condition outside the block can excuse an error in it.
		v.mayFail = v.mayFail || unsure && !doubtful && slices.ContainsFunc(clauses[1:], func(c *clause) bool { return c.form != "let" })
		if !sure {
			for _, slot := range c.fresh {
				v.values[slot] = nil
			}
			next(unsure)
		}
	case "traversal":
		v.nodesFor(c, c.left, func(from *row) { v.traverse(c, from, next) })
	case "path":
		v.nodesFor(c, c.left, func(from *row) { v.findPaths(c, from, next) })
	}
}

// holds returns true, false or a failure, for conditions that must all be true.
func (v *evaluator) holds(conditions ...*expr) any {
	var result any = true
	for _, e := range conditions {
		var x any
		if e.op == "and" {
			x = v.holds(e.args...)
		} else {
			x = v.eval(e)
		}
		if failed(x) {
			result = x
		} else if x != true {
			return false
		}
	}
	return result
}

// nodesFor visits the node that x holds, or gives it every node in turn.
func (v *evaluator) nodesFor(c *clause, x variable, visit func(*row)) {
	if slices.Contains(c.fresh, x.slot) {
		for _, t := range v.nodes {
			for _, n := range t.rows {
				v.values[x.slot] = n
				visit(n)
			}
		}
	} else if n, ok := v.values[x.slot].(*row); ok {
		visit(n)
	} else if failed(v.values[x.slot]) {
		v.mayFail, v.vague = true, true
	}
}

// arrive reports whether the right end of c can be n, and makes it so.
func (v *evaluator) arrive(c *clause, n *row) bool {
	if slices.Contains(c.fresh, c.right.slot) {
		v.values[c.right.slot] = n
	} else if failed(v.values[c.right.slot]) {
		v.mayFail, v.vague = true, true
	}
	return v.values[c.right.slot] == n
}

func (v *evaluator) traverse(c *clause, from *row, next func(bool)) {
	if c.edge != nil {
		for _, m := range v.moves(c.steps[0], from) {
			if v.values[c.edge.slot] = m.edge; v.arrive(c, m.to) {
				next(false)
			}
		}
		return
	}
	for _, n := range v.reach(c.traversal, from) {
		if v.arrive(c, n) {
			next(false)
		}
	}
}

// move is an edge, and the node that it leads to.
type move struct{ edge, to *row }

func (v *evaluator) moves(s step, from *row) (moves []move) {
	v.work(1)
	for _, a := range s.arms {
		for _, e := range a.edge.rows {
			if a.forwards && e.src == from {
				moves = append(moves, move{e, e.dst})
			} else if a.backwards && e.dst == from {
				moves = append(moves, move{e, e.src})
			}
		}
	}
	return moves
}

// hop returns the nodes that one pass through all the steps leads to.
func (v *evaluator) hop(t *traversal, from *row) []*row {
	nodes := []*row{from}
	for _, s := range t.steps {
		var further []*row
		for _, n := range nodes {
			for _, m := range v.moves(s, n) {
				further = include(further, m.to)
			}
		}
		nodes = further
	}
	return nodes
}

type walk struct {
	*traversal
	from *row
}

// reach returns the nodes whose distance lies within the bounds. A self-loop at
// the end may add one hop.
func (v *evaluator) reach(t *traversal, from *row) []*row {
	nodes, known := v.reached[walk{t, from}]
	if known {
		return nodes
	}
	within := func(hops int) bool { return t.least <= hops && hops <= t.most }
	distance := map[*row]int{from: 0}
	for queue := []*row{from}; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		further := v.hop(t, n)
		if within(distance[n]) || within(distance[n]+1) && slices.Contains(further, n) {
			nodes = append(nodes, n)
		}
		for _, m := range further {
			if _, seen := distance[m]; !seen && distance[n] < t.most {
				distance[m], queue = distance[n]+1, append(queue, m)
			}
		}
	}
	v.reached[walk{t, from}] = nodes
	return nodes
}

func include[T comparable](set []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(set, item) {
			set = append(slices.Clip(set), item)
		}
	}
	return set
}
