package plan

import (
	"cmp"
	"slices"
)

// search looks for the cheapest order in which to bind the nodes of a block. It
// goes depth first, the most promising variable first, so that its first
// complete plan is the greedy one, and drops what already costs more than the
// best so far.
type search struct {
	*planner
	*block

	needed VarSet  // the variables that are read afterwards
	enough uint64  // the weight past which nobody tells weights apart; 0 if rows cannot have weights
	nested bool    // rows come from outside, and must be kept apart
	perRow float64 // what each row costs afterwards
	share  float64 // how much of its source the chain reads

	best     *Step
	bestCost float64
	began    int // planner.steps when the search began
}

// unit is the start of a chain that depends on nothing.
func unit() *Step { return &Step{Kind: Start, Rows: 1} }

func (s *Step) isUnit() bool { return s.Kind == Start && s.Bound == 0 }

// run returns the best chain that goes on from at and binds or counts left.
func (s *search) run(at *Step, left VarSet) *Step {
	s.needed = s.withEnds(s.needed)
	s.began = s.steps
	s.extend(at, left)
	return s.best
}

// runAll is run for a chain that sees to the whole block.
func (s *search) runAll(at *Step, left VarSet) *Step {
	if !at.isUnit() || left == 0 {
		at = s.settle(at, nil, nil)
	}
	return s.run(at, left)
}

func (s *search) extend(at *Step, left VarSet) {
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

// candidates returns the ways of binding one more node, the likeliest first.
func (s *search) candidates(at *Step, left VarSet) []*Step {
	next := make([]*Step, 0, left.Len())
	for i := range left.All() {
		v := s.Vars[i]
		arms := s.armsTo(at, v)
		next = append(next, s.bind(at, v, arms, left))
		// What an index finds may be fewer than what the arms would reach.
		if arms != nil && slices.ContainsFunc(s.conds, func(c *cond) bool { return c.reads == Of(v) && c.index != Start }) {
			next = append(next, s.bind(at, v, nil, left))
		}
	}
	if at.isUnit() {
		for _, l := range s.links {
			if l.Var != nil && !l.Undirected && left.Covers(l.ends) {
				next = append(next, s.bindEdge(l))
			}
		}
	}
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
func (s *search) fold(at *Step, left VarSet) (*Step, VarSet) {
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
			sub := s.sub(s.block, nodes, keys, at, s.enough, false)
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
func (s *search) dedup(at *Step, left VarSet) *Step {
	live := (s.touching(left) | s.needed) & at.Bound
	if s.enough != 1 || s.nested || live.Len() != 1 || !at.Repeats(live) || !s.choose(at.Rows > 16) {
		return at
	}
	v := s.Vars[live.First()]
	at = s.after(at, Dedup, live, costHash/2)
	at.Var, at.Rows = v, distinct(at.Rows, s.size(v)) // not unique: each worker may pass a node
	return at
}
