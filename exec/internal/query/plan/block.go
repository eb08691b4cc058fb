package plan

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// block is a pattern with what is known of it whatever the plan.
type block struct {
	pattern *ir.Pattern
	nodes   ir.VarSet // its variables that range over tables: the nodes that no clause gives, and the row of a where
	unbound ir.VarSet // those and what its clauses give; an edge comes with its ends
	keys    ir.VarSet // the variables from outside that it reads
	links   []link
	clauses []*clause
	conds   []*cond

	fallible []ir.Expr // the conditions that may fail
	watched  ir.VarSet // the variables of those, and of the clauses that may

	members *Set // see planner.members
}

type link struct {
	*ir.Traversal
	ends ir.VarSet
}

type clause struct {
	ir.Clause
	needs, gives ir.VarSet
	// after, for a clause that may fail, holds the variables that must be bound first,
	// so that it meets only the rows that pass their conditions.
	after ir.VarSet
}

func (p *planner) block(pattern *ir.Pattern) *block {
	for _, b := range p.blocks {
		if b.pattern == pattern {
			return b
		}
	}
	b := &block{pattern: pattern, keys: pattern.Reads()}
	p.blocks = append(p.blocks, b)
	for _, t := range pattern.Traversals {
		p.cross(t)
		b.links = append(b.links, link{t, ir.SetOf(t.Src, t.Dst)})
	}
	for _, c := range pattern.Clauses {
		if path, ok := c.(*ir.Path); ok {
			p.cross(path.Traversal)
		}
		needs, gives := ir.Flow(c)
		b.clauses, b.unbound = append(b.clauses, &clause{Clause: c, needs: needs, gives: gives}), b.unbound|gives
	}
	for _, v := range pattern.Vars {
		crossed := slices.ContainsFunc(b.links, func(l link) bool { return l.Var == v })
		if !crossed && !b.unbound.Covers(ir.SetOf(v)) {
			b.nodes |= ir.SetOf(v)
		}
	}
	b.unbound |= b.nodes
	for _, e := range pattern.Conditions {
		c := p.cond(e)
		if b.conds = append(b.conds, c); c.fallible {
			b.fallible, b.watched = append(b.fallible, e), b.watched|c.reads
		}
	}
	for _, c := range b.clauses {
		if p.args.FallibleClause(c.Clause) {
			b.watched |= c.needs | c.gives
			c.after = b.around(c)
		}
	}
	return b
}

// around returns the nodes that traversals and conditions connect to what a clause needs,
// other than through what it gives. The ends of a path are the path's to bind.
func (b *block) around(c *clause) ir.VarSet {
	if _, isPath := c.Clause.(*ir.Path); isPath {
		return 0
	}
	found := b.withEnds(c.needs)
	join := func(vars ir.VarSet) {
		if vars&found != 0 && (b.nodes | b.keys).Covers(vars&(b.unbound|b.keys)) {
			found |= vars
		}
	}
	for before := ir.VarSet(0); before != found; {
		before = found
		for _, l := range b.links {
			join(l.ends)
		}
		for _, other := range b.conds {
			join(b.withEnds(other.reads))
		}
	}
	return found & b.nodes
}

// withEnds adds to vars the ends of the edges that it holds, since an edge
// variable is bound when the later of them is.
func (b *block) withEnds(vars ir.VarSet) ir.VarSet {
	for _, l := range b.links {
		if vars&ir.SetOf(l.Var) != 0 {
			vars |= l.ends
		}
	}
	return vars
}

// component returns the variables of left that the parts of the block connect to
// the first of them, and the other variables that those mention.
func (b *block) component(left ir.VarSet) (nodes, mentioned ir.VarSet) {
	nodes = left & -left
	for before := ir.VarSet(0); before != nodes; {
		before = nodes
		mentioned = b.touching(nodes)
		nodes |= b.withEnds(mentioned) & left
	}
	return nodes, mentioned &^ nodes
}

// touching returns the variables of the traversals, clauses and conditions that wait
// for one of nodes to be bound.
func (b *block) touching(nodes ir.VarSet) (vars ir.VarSet) {
	for _, l := range b.links {
		if l.ends&nodes != 0 {
			vars |= l.ends
		}
	}
	for _, c := range b.conds {
		if b.withEnds(c.reads)&nodes != 0 {
			vars |= c.reads
		}
	}
	for _, c := range b.clauses {
		if (b.withEnds(c.needs)|c.gives)&nodes != 0 {
			vars |= c.needs | c.gives
		}
	}
	return vars
}

// without returns a copy of b that lacks some conditions.
func (b *block) without(drop func(*cond) bool) *block {
	rest := *b
	rest.conds = slices.DeleteFunc(slices.Clone(b.conds), drop)
	return &rest
}

// plain reports whether v always holds a row of one table, so that sets and tables
// can be indexed by it.
func plain(v *ir.Var) bool { return v.Entity != nil && !v.T.Nullable }
