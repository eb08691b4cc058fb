package plan

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// appendClauses appends the steps of the clauses that can follow at. An optional block
// drops no row, so it waits until nothing else can be done.
func (s *search) appendClauses(next []*Step, at *Step, left ir.VarSet) []*Step {
	var optional *clause
	for _, c := range s.clauses {
		if c.gives&left == 0 || c.after&left != 0 {
			continue
		}
		missing := c.needs &^ at.Bound
		switch kind := c.Clause.(type) {
		case *ir.Optional:
			if missing == 0 && optional == nil {
				optional = c
			}
		case *ir.Path:
			if step := s.path(at, c, kind, missing); step != nil {
				next = append(next, s.settleClause(step, at, step.Set))
			}
		default:
			if missing == 0 {
				next = append(next, s.settleClause(s.valueClause(at, c), at, nil))
			}
		}
	}
	if len(next) == 0 {
		next = append(next, s.settleClause(s.optional(at, optional), at, nil))
	}
	return next
}

// settleClause is settle for the step of a clause. If masked is not nil, the step sees to
// the conditions on its variable.
func (s *search) settleClause(step, at *Step, masked *Set) *Step {
	var done []*cond
	if masked != nil {
		done = s.condsOf(masked.Var)
	}
	if at.isUnit() {
		at = nil
	}
	return s.settle(step, at, done)
}

// valueClause returns the step of a let or a for.
func (s *search) valueClause(at *Step, c *clause) *Step {
	exprs := ir.ExprsOf(c.Clause)
	step := s.after(at, Let, c.needs, costFetch)
	step.Clause, step.Subs = c.Clause, s.subsOf(at, exprs...)
	step.Bound |= c.gives
	if _, isFor := c.Clause.(*ir.For); isFor {
		const typical = 4
		items, known := s.length(exprs[0])
		if !known {
			items = typical
		}
		step.Kind = For
		if equal := s.itemEqualities(at, c); known && equal != nil && s.choose(items > 16 && at.Rows > 4) {
			step.Conds, step.Cost = equal, step.Cost+costHash*(at.Rows+float64(items))
			for _, e := range equal {
				step.Uses |= ir.Reads(e) &^ c.gives
			}
			items = 2
		}
		step.fanOut(c.gives, float64(items))
	}
	return step
}

// itemEqualities returns the conditions by which the items of a for can be looked up: each
// has something of the item alone on its left, and on its right something of the rows of at.
func (s *search) itemEqualities(at *Step, c *clause) (equal []ir.Expr) {
	for _, other := range s.conds {
		e, ok := other.expr.(*ir.Compare)
		if !ok || e.Op != value.Eq || other.nested || other.fallible {
			continue
		}
		if a, b := e.Left.Type(), e.Right.Type(); !a.Scalar() || !b.Scalar() || !vec.SameWords(a.Kind, b.Kind) {
			continue
		}
		for _, sides := range [...][2]ir.Expr{{e.Left, e.Right}, {e.Right, e.Left}} {
			if row := ir.Reads(sides[1]); ir.Reads(sides[0]) == c.gives && row != 0 && at.Bound.Covers(row) {
				equal = append(equal, &ir.Compare{Op: value.Eq, Left: sides[0], Right: sides[1]})
			}
		}
	}
	return equal
}

func (s *search) optional(at *Step, c *clause) *Step {
	read := s.needed
	for _, other := range s.clauses {
		read |= other.needs
	}
	for _, other := range s.conds {
		read |= other.reads
	}
	for _, l := range s.links {
		read |= l.ends
	}
	b := s.planner.block(c.Clause.(*ir.Optional).Pattern)
	sub := s.sub(at, subKey{block: b, nodes: b.unbound, keys: b.keys, enough: s.enough, use: forOptional, needed: read & c.gives})
	step := s.after(at, Optional, c.needs, costEmit).fanOut(c.gives, max(1, sub.matches))
	step.Clause, step.Subs = c.Clause, []*Sub{sub}
	step.Cost += sub.cost
	return step
}

// path returns the step that finds paths between two bound ends, or from one, or nil if
// more than an end is missing.
func (s *search) path(at *Step, c *clause, path *ir.Path, missing ir.VarSet) *Step {
	l := link{path.Traversal, ir.SetOf(path.Traversal.Src, path.Traversal.Dst)}
	if missing&^(l.ends&s.nodes) != 0 || missing == l.ends || missing&ir.Reads(path.Exprs()...) != 0 {
		return nil
	}
	arm := l.towards(l.Dst)
	if missing != 0 {
		arm = l.towards(s.vars[missing.First()])
	}
	reached, cost := s.reach(at, arm)
	cost *= costLabel
	if missing == 0 {
		reached = min(1, reached/s.size(arm.To()))
		if path.Mode != ir.Cheapest {
			cost = meeting(cost)
		}
	}
	step := s.after(at, Paths, c.needs&^missing, cost+reached*costTrace).fanOut(c.gives|missing, reached)
	step.Clause, step.Arms = path, []Arm{arm}
	inside := &Step{Rows: at.Rows * cost / costLabel / costVisit}
	step.Subs = s.subsOf(inside, path.Exprs()...)
	if missing == 0 {
		return step
	}
	step.Var = arm.To()
	own := s.condsOf(step.Var)
	// Costs are judged only on the routes to the ends that match.
	if step.Set, _ = s.mask(step, step.Var, own); step.Set == nil && own != nil && path.Mode == ir.Cheapest {
		if step.Var.Entity == nil {
			return nil
		}
		step.Set = &Set{step.Var, s.rowsOf(step.Var, own, 1)}
	}
	return step
}
