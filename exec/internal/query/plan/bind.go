package plan

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// bind goes on from at by binding the node v, along arms if there are any, and
// then makes every test that this makes possible.
func (s *search) bind(at *Step, v *ir.Var, arms []Arm, left ir.VarSet) *Step {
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
	if settled == step && s.counts && left == ir.SetOf(v) && step.countable() && s.choose(true) {
		s.count(step)
	}
	return settled
}

// condsOf returns the conditions that read v alone.
func (b *block) condsOf(v *ir.Var) (own []*cond) {
	for _, c := range b.conds {
		if c.reads == ir.SetOf(v) {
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
		if l.Src == l.Dst || l.ends&^at.Bound != ir.SetOf(v) {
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
	kind, uses := Expand, ir.VarSet(0)
	nodes, cost := s.size(v), 0.0
	for _, a := range arms {
		uses |= ir.SetOf(a.From())
		reached, price := s.reach(at, a)
		switch {
		case a.OneHop():
			reached = s.degree(at, a)
		case a.Edge != nil:
			kind = Reach
		default:
			kind, price = Walk, price*costLabel
		}
		nodes *= reached / s.size(v)
		cost += price
	}
	step := s.after(at, kind, uses, cost).fanOut(ir.SetOf(v, arms[0].Var), nodes)
	step.Var, step.Arms = v, arms
	return step
}

// mask returns the set of the rows of v that pass its conditions, and those
// conditions, if working it out once costs less than testing each row of step.
// It then narrows the step's estimates.
func (s *search) mask(step *Step, v *ir.Var, own []*cond) (*Set, []*cond) {
	if own == nil || v.Entity == nil {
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

func (s *Step) countable() bool {
	return s.Kind == Expand || s.Kind == Reach || s.Kind == Walk || s.Kind == Cross
}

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
	return s.settle(s.ends(s.rowsOf(l.Var, own, s.share), l), nil, own)
}

// ends goes on from a step that binds the edge of l to the nodes at its ends.
func (p *planner) ends(at *Step, l link) *Step {
	step := p.after(at, Ends, ir.SetOf(l.Var), 2*costLookup)
	step.Bound |= l.ends
	step.Arms = []Arm{l.towards(l.Dst)}
	if l.Src == l.Dst {
		step.Rows /= p.size(l.Src)
	}
	return step
}

// mayStart reports whether a chain can begin at the edge of l, if its ends are among free.
func (l link) mayStart(free ir.VarSet) bool {
	return l.Var != nil && l.Edge != nil && !l.Undirected && free.Covers(l.ends)
}

// settle follows step with each traversal and condition that can be tested after
// it but could not after before, the cheap ones first. With no before, the
// chain has tested nothing yet. The conditions in done are seen to already.
func (s *search) settle(step, before *Step, done []*cond) *Step {
	at := step
	due := func(reads ir.VarSet) bool {
		return at.Bound.Covers(reads) && (before == nil || !before.Bound.Covers(reads))
	}
	filter := func(nested bool) {
		for _, fallible := range [...]bool{false, true} {
			for _, c := range s.conds {
				if c.nested == nested && c.fallible == fallible && due(c.reads) && !slices.Contains(done, c) {
					at = s.filter(at, c, costFetch)
					done = append(slices.Clip(done), c)
				}
			}
		}
	}
	maskEdge := func(v *ir.Var) {
		if v == nil {
			return
		}
		masked := s.after(at, Mask, ir.SetOf(v), costNeighbor)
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
	for step := at; step != nil; step = step.earlier() {
		if step.Bound&l.ends == ir.SetOf(l.Dst) {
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
		cost = meeting(cost)
	}
	step := s.after(at, Check, l.ends, cost)
	step.Var, step.Arms = to, []Arm{arm}
	step.Rows *= min(1, reached/s.size(to))
	if l.Var != nil {
		step.fanOut(ir.SetOf(l.Var), 1)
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
		step := s.after(at, Cross, 0, 0).fanOut(ir.SetOf(v), root.Rows)
		step.Var, step.Set = v, set
		step.Cost += building
		return step, own
	}
	step := s.after(at, HashJoin, ir.Reads(key), costFetch+costHash).fanOut(ir.SetOf(v), root.Rows*c.share)
	step.Set = set
	step.Cost += building + root.Rows*(costScanCell+costHash)
	if s.indexed(prop) {
		probing := s.after(at, IndexJoin, ir.Reads(key), costLookup).fanOut(ir.SetOf(v), s.size(v)*c.share)
		if c.fallible { // a row whose key fails is paired with all
			probing.Set = set
		}
		if s.choose(probing.Cost+probing.Rows*costFetch*float64(len(own)) < step.Cost) {
			step, own = probing, nil
		}
	}
	step.Var, step.Prop, step.Key, step.Conds = v, prop, key, []ir.Expr{c.expr}
	return step, append(slices.Clip(own), c)
}

// equality finds the most selective condition that makes a property of v equal
// to a value that is computed from variables that are bound.
func (s *search) equality(at *Step, v *ir.Var) (best *cond, prop *ir.Prop, key ir.Expr) {
	for _, c := range s.conds {
		e, ok := c.expr.(*ir.Compare)
		if !ok || e.Op != value.Eq || c.nested || c.reads&^at.Bound != ir.SetOf(v) || c.reads == ir.SetOf(v) || best != nil && best.share <= c.share {
			continue
		}
		for _, sides := range [...][2]ir.Expr{{e.Left, e.Right}, {e.Right, e.Left}} {
			if near, _ := sides[0].(*ir.Prop); seekable(near) && near.Var == v && at.Bound.Covers(ir.Reads(sides[1])) {
				best, prop, key = c, near, sides[1]
			}
		}
	}
	return best, prop, key
}
