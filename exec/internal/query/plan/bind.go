package plan

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// bind goes on from at by binding the node v, along arms if there are any, and
// then makes every test that this makes possible.
func (s *search) bind(at *Step, v *ir.Var, arms []Arm, left VarSet) *Step {
	own := s.condsOf(v)
	var step *Step
	switch {
	case at.isUnit():
		return s.settle(s.rowsOf(v, own, s.share), nil, own)
	case arms == nil:
		step, own = s.join(at, v, own)
	default:
		step = s.follow(at, v, arms)
		step.Set, own = s.mask(step, v, own)
	}
	settled := s.settle(step, at, own)
	if settled == step && s.nested && left == Of(v) && step.countable() && s.choose(true) {
		s.count(step)
	}
	return settled
}

// condsOf returns the conditions that read v alone.
func (b *block) condsOf(v *ir.Var) (own []*cond) {
	for _, c := range b.conds {
		if c.reads == Of(v) {
			own = append(own, c)
		}
	}
	return own
}

// armsTo returns the traversals by which to come to v: all that are plain single
// hops, to be intersected, or else the one that reaches the fewest nodes.
func (s *search) armsTo(at *Step, v *ir.Var) (arms []Arm) {
	var other Arm
	for _, l := range s.links {
		if l.Src == l.Dst || l.ends&^at.Bound != Of(v) {
			continue
		}
		a := l.towards(v)
		switch {
		case a.OneHop() && a.Var == nil && (arms == nil || s.choose(true)):
			arms = append(arms, a)
		case other.Traversal == nil || a.Max < other.Max:
			other = a
		}
	}
	if other.Traversal != nil && (arms == nil || s.choose(false)) {
		return []Arm{other}
	}
	return arms
}

func (l link) towards(v *ir.Var) Arm {
	if l.Dst == v {
		return Arm{l.Traversal, topology.Out}
	}
	return Arm{l.Traversal, topology.In}
}

func (s *search) follow(at *Step, v *ir.Var, arms []Arm) *Step {
	kind, uses := Expand, VarSet(0)
	nodes, cost := s.size(v), 0.0
	for _, a := range arms {
		uses |= Of(a.From())
		reached, price := s.reach(at, a)
		if a.OneHop() {
			reached = s.degree(at, a)
		} else {
			kind = Reach
		}
		nodes *= reached / s.size(v)
		cost += price
	}
	step := s.after(at, kind, uses, cost).fanOut(Of(v, arms[0].Var), nodes)
	step.Var, step.Arms = v, arms
	return step
}

// mask returns the set of the rows of v that pass its conditions, and those
// conditions, if working it out once costs less than testing each row of step.
// It then narrows the step's estimates.
func (s *search) mask(step *Step, v *ir.Var, own []*cond) (*Set, []*cond) {
	if own == nil {
		return nil, nil
	}
	testing := 0.0
	for _, c := range own {
		testing += step.Rows * (c.cost(costFetch) + costEmit)
	}
	if testing < costSetup && s.dice == nil {
		return nil, nil
	}
	root := s.rowsOf(v, own, 1)
	building := costSetup + root.Cost + root.Rows*costNeighbor + s.size(v)/64
	if !s.choose(building < testing) {
		return nil, nil
	}
	kept := step.Rows * root.Rows / s.size(v)
	step.Cost += building - (step.Rows-kept)*costEmit
	step.Rows = kept
	return &Set{v, root}, own
}

func (s *Step) countable() bool { return s.Kind == Expand || s.Kind == Reach || s.Kind == Cross }

// count makes the last step of a Sub count its rows instead of making them.
func (s *search) count(step *Step) {
	step.Counted = true
	step.Cost -= step.Rows * costEmit
	if step.isDegree() {
		step.Cost = step.Input.Cost + step.Input.Rows*costVisit
	}
}

// isDegree reports whether the step looks at no edge, only at how many there are.
func (s *Step) isDegree() bool {
	return s.Counted && s.Kind == Expand && s.Set == nil && len(s.Arms) == 1 && !s.Arms[0].Undirected
}

// bindEdge starts a chain at the edges that pass their conditions.
func (s *search) bindEdge(l link) *Step {
	own := s.condsOf(l.Var)
	step := s.after(s.rowsOf(l.Var, own, s.share), Ends, Of(l.Var), 2*costLookup)
	step.Bound |= l.ends
	step.Arms = []Arm{l.towards(l.Dst)}
	if l.Src == l.Dst {
		step.Rows /= s.size(l.Src)
	}
	return s.settle(step, nil, own)
}

// settle follows step with each traversal and condition that can be tested after
// it but could not after before, the cheap ones first. With no before, the
// chain has tested nothing yet. The conditions in done are seen to already.
func (s *search) settle(step, before *Step, done []*cond) *Step {
	at := step
	due := func(reads VarSet) bool {
		return at.Bound.Covers(reads) && (before == nil || !before.Bound.Covers(reads))
	}
	filter := func(nested bool) {
		for _, c := range s.conds {
			if (c.patterns != nil) == nested && due(c.reads) && !slices.Contains(done, c) {
				at = s.filter(at, c, costFetch)
				done = append(slices.Clip(done), c)
			}
		}
	}
	maskEdge := func(v *ir.Var) {
		if v == nil {
			return
		}
		masked := s.after(at, Mask, Of(v), costNeighbor)
		if set, own := s.mask(masked, v, s.condsOf(v)); set != nil {
			masked.Var, masked.Set = v, set
			at, done = masked, slices.Concat(done, own)
		}
	}
	if step.Kind == Expand {
		maskEdge(step.Arms[0].Var)
	}
	filter(false)
	for _, l := range s.links {
		if due(l.ends) && !slices.ContainsFunc(step.Arms, func(a Arm) bool { return a.Traversal == l.Traversal }) {
			at = s.check(at, l)
			maskEdge(l.Var)
			filter(false)
		}
	}
	filter(true)
	return at
}

// check tests a traversal between two bound nodes, from the end that was bound
// first, since that one stays the same over runs of rows.
func (s *search) check(at *Step, l link) *Step {
	to := l.Dst
	for step := at; step != nil; step = step.Input {
		if step.Bound&l.ends == Of(l.Dst) {
			to = l.Src
		}
	}
	if s.choose(false) {
		to = l.Src
	}
	arm := l.towards(to)
	reached, cost := s.reach(at, arm)
	if arm.OneHop() {
		cost = costVisit * 2
	} else {
		// Searches from both ends meet when each has seen about the root of what one would.
		cost = min(cost, 8*math.Sqrt(cost*costVisit))
	}
	step := s.after(at, Check, l.ends, cost)
	step.Var, step.Arms = to, []Arm{arm}
	step.Rows *= min(1, reached/s.size(to))
	if l.Var != nil {
		step.fanOut(Of(l.Var), 1)
	}
	return step
}

// join binds a node without following an edge, and returns the conditions that
// it sees to.
func (s *search) join(at *Step, v *ir.Var, own []*cond) (*Step, []*cond) {
	root := s.rowsOf(v, own, 1)
	set := &Set{v, root}
	building := root.Cost
	if root.Kind != Lookup {
		building += costSetup
	}
	c, prop, key := s.equality(at, v)
	if c == nil || !s.choose(true) {
		step := s.after(at, Cross, 0, 0).fanOut(Of(v), root.Rows)
		step.Var, step.Set = v, set
		step.Cost += building
		return step, own
	}
	step := s.after(at, HashJoin, Reads(key), costFetch+costHash).fanOut(Of(v), root.Rows*c.share)
	step.Set = set
	step.Cost += building + root.Rows*(costScanCell+costHash)
	if s.indexed(prop) {
		probing := s.after(at, IndexJoin, Reads(key), costLookup).fanOut(Of(v), s.size(v)*c.share)
		if s.choose(probing.Cost+probing.Rows*costFetch*float64(len(own)) < step.Cost) {
			step, own = probing, nil
		}
	}
	step.Var, step.Prop, step.Key, step.Conds = v, prop, key, []ir.Expr{c.expr}
	return step, append(slices.Clip(own), c)
}

// equality finds the most selective condition that makes a property of v equal
// to one of a variable that is bound.
func (s *search) equality(at *Step, v *ir.Var) (best *cond, prop *ir.Prop, key ir.Expr) {
	for _, c := range s.conds {
		e, ok := c.expr.(*ir.Compare)
		if !ok || e.Op != ir.Eq || c.reads&^at.Bound != Of(v) || c.reads == Of(v) || best != nil && best.share <= c.share {
			continue
		}
		near, _ := e.Left.(*ir.Prop)
		far, _ := e.Right.(*ir.Prop)
		if near == nil || far == nil || !near.Type().Scalar() {
			continue
		}
		if far.Var == v {
			near, far = far, near
		}
		best, prop, key = c, near, far
	}
	return best, prop, key
}
