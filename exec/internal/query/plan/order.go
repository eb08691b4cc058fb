package plan

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// search looks for the cheapest order in which to bind the variables of a block. It
// goes depth first, the most promising variable first, so that its first
// complete plan is the greedy one, and drops what already costs more than the
// best so far.
type search struct {
	*planner
	*block

	needed ir.VarSet // the variables that are read afterwards
	enough uint64    // the weight past which nobody tells weights apart; 0 if rows cannot have weights
	nested bool      // rows come from outside, and must be kept apart
	counts bool      // they go to a tally, so the last step may count its rows instead of making them
	perRow float64   // what each row costs afterwards
	share  float64   // how much of its source the chain reads

	best     *Step
	bestCost float64
	began    int // planner.steps when the search began
}

// unit is the start of a chain that depends on nothing.
func unit() *Step { return &Step{Kind: Start, Rows: 1} }

func (s *Step) isUnit() bool { return s.Kind == Start && !s.asked }

// run returns the best chain that goes on from at and binds or counts left.
func (s *search) run(at *Step, left ir.VarSet) *Step {
	s.needed = s.withEnds(s.needed)
	s.began = s.steps
	s.extend(at, left)
	return s.best
}

// runAll is run for a chain that sees to the whole block.
func (s *search) runAll(at *Step, left ir.VarSet) *Step {
	if !at.isUnit() || left == 0 {
		at = s.settle(at, nil, nil)
	}
	return s.finish(at, left)
}

// finish is run, and then the report of any errors in the block's conditions.
func (s *search) finish(at *Step, left ir.VarSet) *Step {
	s.needed |= s.watched
	s.counts = s.counts && s.watched == 0 && s.fallible == nil
	if at = s.run(at, left); s.fallible != nil {
		at = s.after(at, Assert, ir.Reads(s.fallible...), 0)
		at.Conds, at.Subs = s.fallible, s.subsOf(at.Input, s.fallible...)
	}
	return at
}

func (s *search) extend(at *Step, left ir.VarSet) {
	at, left = s.fold(at, left)
	if left == 0 {
		if cost := at.Cost + at.Rows*s.perRow; s.best == nil || cost < s.bestCost {
			s.best, s.bestCost = at, cost
		}
		return
	}
	at = s.dedup(at, left)
	for i, next := range s.candidates(at, left) {
		if i > 0 && s.spent() {
			return
		}
		if s.best == nil || next.Cost < s.bestCost {
			s.extend(next, left&^next.Bound)
		}
	}
}

func (s *search) spent() bool {
	return s.dice != nil || s.steps > maxPlanSteps || float64(s.steps-s.began)*costPlanStep > s.bestCost
}

// candidates returns the ways of binding one more variable, the likeliest first.
func (s *search) candidates(at *Step, left ir.VarSet) []*Step {
	next := make([]*Step, 0, left.Len())
	free := left &^ (s.unbound &^ s.nodes)
	for i := range free.All() {
		v := s.vars[i]
		arms := s.armsTo(at, v)
		seekable, single := false, false
		for _, c := range s.condsOf(v) {
			seekable, single = seekable || c.index != Start, single || c.index == Lookup && isUnique(c.prop)
		}
		// To test for one known node is never dearer than to list a node's neighbours,
		// of which there may be any number.
		if arms == nil || !single || s.dice != nil {
			next = append(next, s.bind(at, v, arms, left))
		}
		// What an index finds may be fewer than what the arms would reach.
		if equal, _, _ := s.equality(at, v); arms != nil && (seekable || equal != nil) {
			next = append(next, s.bind(at, v, nil, left))
		}
	}
	if at.isUnit() {
		for _, l := range s.links {
			if l.mayStart(free) {
				next = append(next, s.bindEdge(l))
			}
		}
	}
	next = s.appendClauses(next, at, left)
	if s.dice != nil {
		s.dice.Shuffle(len(next), func(i, j int) { next[i], next[j] = next[j], next[i] })
		return next
	}
	const costOfMore = 100 // what a row is taken to cost in the steps to come
	slices.SortStableFunc(next, func(a, b *Step) int {
		return cmp.Compare(a.Cost+a.Rows*costOfMore, b.Cost+b.Rows*costOfMore)
	})
	return next
}

// fold turns each group of connected nodes that nobody reads into a weight.
func (s *search) fold(at *Step, left ir.VarSet) (*Step, ir.VarSet) {
	if s.enough == 0 {
		return at, left
	}
	for rest := left; rest != 0; {
		nodes, mentioned := s.component(rest)
		rest &^= nodes
		keys := mentioned & at.Bound
		switch {
		case nodes&s.needed != 0, at.isUnit():
		case nodes == left && at.Kind == Start: // what this very search is to count
		case s.choose(nodes != left || !s.nested || s.remembers(at, keys)):
			sub := s.sub(at, subKey{block: s.block, nodes: nodes, keys: keys, enough: s.enough})
			at = s.after(at, Weigh, keys, costEmit)
			at.Subs = []*Sub{sub}
			at.Cost += sub.cost
			at.Rows *= min(1, sub.matches)
			left &^= nodes
		}
	}
	return at, left
}

// dedup narrows a frontier to its distinct nodes, where only one variable
// matters from here on and the number of matches does not.
func (s *search) dedup(at *Step, left ir.VarSet) *Step {
	live := (s.touching(left) | s.needed) & at.Bound
	if s.enough != 1 || s.nested || live.Len() != 1 || !plain(s.vars[live.First()]) || !at.Repeats(live) || !s.choose(at.Rows > 16) {
		return at
	}
	v := s.vars[live.First()]
	at = s.after(at, Dedup, live, costHash/2)
	at.Var, at.Rows = v, distinct(at.Rows, s.size(v)) // not unique: each worker may pass a node
	return at
}
