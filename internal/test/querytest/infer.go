package querytest

import "slices"

// This file works out which types the variables of a pattern can have, so that
// the generator draws only what type-checks. Answers do not depend on it: the
// evaluator tries nodes of every type.

func common(a, b []*table) []*table {
	return where(a, func(t *table) bool { return slices.Contains(b, t) })
}

func typeIn(scope []variable, x variable) *typ {
	return &scope[slices.IndexFunc(scope, func(y variable) bool { return y.slot == x.slot })].t
}

func (s step) reverse() step {
	return step{each(s.arms, func(a arm) arm { return arm{a.edge, a.backwards, a.forwards} }), s.wildcard}
}

// image returns the types that the step leads to from some.
func (s step) image(from []*table) (to []*table) {
	for _, a := range s.arms {
		if a.forwards && slices.Contains(from, a.edge.from) {
			to = include(to, a.edge.to)
		}
		if a.backwards && slices.Contains(from, a.edge.to) {
			to = include(to, a.edge.from)
		}
	}
	return to
}

// along returns the traversal as seen from its left end, or from its right.
func (t *traversal) along(leftwards bool) *traversal {
	if !leftwards {
		return t
	}
	turned := *t
	turned.steps = each(t.steps, step.reverse)
	slices.Reverse(turned.steps)
	return &turned
}

func through(steps []step, at []*table) []*table {
	for _, s := range steps {
		at = s.image(at)
	}
	return at
}

// starts returns those of some types from which one hop can be made.
func (t *traversal) starts(among []*table) []*table {
	return where(among, func(from *table) bool { return through(t.steps, []*table{from}) != nil })
}

// image returns the types that the traversal leads to from some, ignoring a lower bound above one.
func (t *traversal) image(from []*table) (to []*table) {
	if t.least == 0 {
		to = from
	}
	for range min(t.most, 4) {
		from = through(t.steps, from)
		to = include(to, from...)
	}
	return to
}

// usable returns the edge types of step i that lie on one hop between the ends' types.
func (t *traversal) usable(i int, left, right []*table) (edges []*table) {
	before, after := through(t.steps[:i], left), through(t.along(true).steps[:len(t.steps)-1-i], right)
	for _, a := range t.steps[i].arms {
		if common(step{arms: []arm{a}}.image(before), after) != nil {
			edges = append(edges, a.edge)
		}
	}
	return edges
}

func (p *pattern) edgesOf(c *clause, scope []variable) typ {
	all := each(c.steps[0].arms, func(a arm) *table { return a.edge })
	return typ{kind: kEdge, tables: c.usable(0, typeIn(scope, c.left).tables, typeIn(scope, c.right).tables), widest: all}
}

// accept adds a clause to the block and takes the scope that comes with it, if
// every traversal can still be read as it was meant.
func (p *pattern) accept(added *clause, scope []variable) bool {
	traversals := where(append(slices.Clip(p.b.clauses), added), func(c *clause) bool { return c.traversal != nil })
	for range 2 * len(scope) {
		for _, c := range traversals {
			left, right := typeIn(scope, c.left), typeIn(scope, c.right)
			right.tables = common(right.tables, c.image(left.tables))
			left.tables = common(left.tables, c.along(true).image(right.tables))
		}
	}
	for _, c := range traversals {
		left, right := typeIn(scope, c.left), typeIn(scope, c.right)
		// With more hops than one required, the types might be fewer than image says.
		if c.least > 1 && len(c.steps)+len(c.steps[0].arms) > 2 && len(include(left.tables, right.tables...)) > 1 {
			return false
		}
		for i, s := range c.steps {
			if usable := c.usable(i, left.tables, right.tables); usable == nil || !s.wildcard && len(usable) < len(s.arms) {
				return false
			}
		}
		if c.edge != nil && c.form == "traversal" {
			*typeIn(scope, *c.edge) = p.edgesOf(c, scope)
		}
	}
	// Whichever traversal is written first may be the one that gives an end its types.
	untyped := func(x variable) bool {
		return slices.ContainsFunc(traversals, func(c *clause) bool { return slices.Contains(c.fresh, x.slot) })
	}
	for _, c := range traversals {
		for i, ends := range [][2]variable{{c.left, c.right}, {c.right, c.left}} {
			from := typeIn(scope, ends[0]).widest
			if untyped(ends[0]) {
				from = c.along(i == 1).starts(p.nodes)
			}
			if t := typeIn(scope, ends[1]); untyped(ends[1]) {
				t.widest = include(t.widest, c.along(i == 1).image(from)...)
			}
		}
	}
	for _, x := range p.scope {
		if t := typeIn(scope, x); p.frozen && (len(t.tables) != len(x.t.tables) || len(t.widest) != len(x.t.widest)) {
			return false
		}
	}
	p.scope = scope
	p.add(added)
	return true
}

// propertiesOf returns the properties of a node or an edge whose types are beyond
// doubt, or the fields of an object.
func propertiesOf(t typ) []field {
	if t.kind == kObject {
		return t.fields
	}
	merge := func(tables []*table) map[string]typ {
		types := map[string]typ{}
		for _, table := range tables {
			for _, f := range table.properties {
				if other, ok := types[f.name]; ok {
					f.t = unify(f.t, other)
				}
				f.t.nullable = false
				types[f.name] = f.t
			}
		}
		return types
	}
	var fields []field
	narrow, wide := merge(t.tables), merge(t.widest)
	for _, name := range sortedKeys(narrow) {
		if narrow[name].kind == wide[name].kind {
			fields = append(fields, field{name, narrow[name]})
		}
	}
	return fields
}
