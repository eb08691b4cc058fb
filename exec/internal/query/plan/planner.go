package plan

import (
	"context"
	"math/rand/v2"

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

	vars   []*ir.Var // of the stage being planned
	given  int       // the number of a mutation's rows, or NotGiven
	blocks []*block
	subs   map[subKey]*Sub
	steps  int   // considered so far
	err    error // the first; planning goes on with guesses, and its result is dropped
}

// Request is what to plan.
type Request struct {
	Query *ir.Query
	Stage *ir.Stage
	Args  ir.Args
	// Given is the number of rows that the first stage starts from, or NotGiven.
	Given int
	// Dice, if not nil, makes every choice in place of cost, so that tests meet every kind of plan.
	Dice *rand.Rand
}

// NotGiven says that the first stage starts from one empty row.
const NotGiven = -1

// New plans a stage and those before it.
func New(ctx context.Context, view *table.View, r Request) (_ *Plan, _ Inputs, err error) {
	p := &planner{Plan: &Plan{types: r.Query.Types}, ctx: ctx, view: view, args: r.Args, dice: r.Dice, given: r.Given}
	if p.Inputs, err = p.Open(ctx, view); err != nil {
		return nil, nil, err
	}
	p.assumeSizes()
	p.Root = p.stage(r.Stage, nil)
	return p.Plan, p.Inputs, p.err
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

// after starts a step that follows at, passes on all its rows and costs so much for each.
func (p *planner) after(at *Step, kind Kind, uses ir.VarSet, perRow float64) *Step {
	p.steps++
	return &Step{
		Kind: kind, Input: at, Bound: at.Bound, Uses: uses,
		Rows: at.Rows, Cost: at.Cost + at.Rows*perRow, unique: at.unique,
	}
}

// fanOut makes s bind vars, with so many rows for each of its input's.
func (s *Step) fanOut(vars ir.VarSet, perRow float64) *Step {
	s.Bound |= vars
	s.Rows *= perRow
	s.Cost += s.Rows * costEmit
	s.unique = 0
	return s
}

// earlier returns the step before s in its stage, or nil.
func (s *Step) earlier() *Step {
	if s.Kind == Carry {
		return nil
	}
	return s.Input
}
