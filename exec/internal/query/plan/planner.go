package plan

import (
	"context"
	"math/rand/v2"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

type planner struct {
	*Plan
	Inputs
	ctx  context.Context
	view *table.View
	args ir.Args
	dice *rand.Rand

	blocks []*block
	subs   map[subKey]*Sub
	steps  int   // considered so far
	err    error // the first; planning goes on with guesses, and its result is dropped
}

// block is a pattern with what is known of it whatever the plan.
type block struct {
	pattern *ir.Pattern
	nodes   VarSet // the node variables that it introduces
	keys    VarSet // the variables of outer patterns that it reads
	links   []link
	conds   []*cond
	members *Set // see planner.members
}

type link struct {
	*ir.Traversal
	ends VarSet
}

// New plans a read. If dice is not nil, every choice is left to it and not to
// cost, so that tests meet every kind of plan.
func New(ctx context.Context, view *table.View, read *ir.Read, args ir.Args, dice *rand.Rand) (*Plan, Inputs, error) {
	p, err := newPlanner(ctx, view, read.Vars, args, dice)
	if err != nil {
		return nil, Inputs{}, err
	}
	p.Root = p.read(read)
	return p.Plan, p.Inputs, p.err
}

// Where plans the search for the rows of v that satisfy a condition.
func Where(ctx context.Context, view *table.View, v *ir.Var, where ir.Expr, args ir.Args, dice *rand.Rand) (*Plan, Inputs, error) {
	p, err := newPlanner(ctx, view, []*ir.Var{v}, args, dice)
	if err != nil {
		return nil, Inputs{}, err
	}
	terms := []ir.Expr{where}
	if and, ok := where.(*ir.And); ok {
		terms = and.Terms
	}
	conds := make([]*cond, len(terms))
	for i, e := range terms {
		conds[i] = p.cond(e)
	}
	p.Root = p.rowsOf(v, conds, 1)
	return p.Plan, p.Inputs, p.err
}

func newPlanner(ctx context.Context, view *table.View, vars []*ir.Var, args ir.Args, dice *rand.Rand) (*planner, error) {
	if len(vars) > MaxVars {
		return nil, fault.New(fault.Invalid, "the query has %d variables, counting each $_, and at most %d can be matched; split it into several", len(vars), MaxVars)
	}
	p := &planner{Plan: &Plan{Vars: vars}, ctx: ctx, view: view, args: args, dice: dice}
	var err error
	if p.Inputs, err = p.Open(ctx, view); err != nil {
		return nil, err
	}
	p.assumeSizes()
	return p, nil
}

// choose settles a choice between two ways that give the same answer.
func (p *planner) choose(cheaper bool) bool {
	if p.dice != nil {
		return p.dice.IntN(2) == 0
	}
	return cheaper
}

func (p *planner) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *planner) block(pattern *ir.Pattern) *block {
	for _, b := range p.blocks {
		if b.pattern == pattern {
			return b
		}
	}
	b := &block{pattern: pattern}
	p.blocks = append(p.blocks, b)
	for _, v := range pattern.Vars {
		if !v.Entity.IsEdge() {
			b.nodes |= Of(v)
		}
	}
	for _, t := range pattern.Traversals {
		p.cross(t.Edge)
		b.links = append(b.links, link{t, Of(t.Src, t.Dst)})
		b.keys |= Of(t.Src, t.Dst)
	}
	for _, e := range pattern.Conditions {
		c := p.cond(e)
		b.conds = append(b.conds, c)
		b.keys |= c.reads
	}
	b.keys &^= Of(pattern.Vars...)
	return b
}

// withEnds adds to vars the ends of the edges that it holds, since an edge
// variable is bound when the later of them is.
func (b *block) withEnds(vars VarSet) VarSet {
	for _, l := range b.links {
		if vars&Of(l.Var) != 0 {
			vars |= l.ends
		}
	}
	return vars
}

// component returns the nodes of left that traversals and conditions connect to
// the first of them, and the other variables that those mention.
func (b *block) component(left VarSet) (nodes, mentioned VarSet) {
	nodes = left & -left
	for before := VarSet(0); before != nodes; {
		before = nodes
		mentioned = b.touching(nodes)
		nodes |= b.withEnds(mentioned) & left
	}
	return nodes, mentioned &^ nodes
}

// touching returns the variables of the traversals and conditions that wait for
// one of nodes to be bound.
func (b *block) touching(nodes VarSet) (vars VarSet) {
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
	return vars
}

// after starts a step that follows at, passes on all its rows and costs so much for each.
func (p *planner) after(at *Step, kind Kind, uses VarSet, perRow float64) *Step {
	p.steps++
	return &Step{
		Kind: kind, Input: at, Bound: at.Bound, Uses: uses,
		Rows: at.Rows, Cost: at.Cost + at.Rows*perRow, unique: at.unique,
	}
}

// fanOut makes s bind vars, with so many rows for each of its input's.
func (s *Step) fanOut(vars VarSet, perRow float64) *Step {
	s.Bound |= vars
	s.Rows *= perRow
	s.Cost += s.Rows * costEmit
	s.unique = 0
	return s
}
