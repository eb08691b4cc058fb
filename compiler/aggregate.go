package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// aggregation checks an aggregate of the stage, or one over a block.
func (c *checker) aggregation(f ir.Func, x *syntax.Call) ir.Expr {
	if x.Block != nil {
		fold := &ir.Fold{}
		fold.Pattern = c.nested(x.Block, func() { fold.Aggregate = c.aggregate(f, x) }).pattern
		if a := fold.Aggregate; f == ir.CountOf && !a.Distinct && is[*ir.Var](a.Arg) && !a.Arg.Type().Nullable {
			a.Arg = nil
		}
		return fold
	}
	switch {
	case c.aliases == nil:
		c.Fail(x.Span, "T7", "an aggregate goes in the return clause; to test a number of matches write count { ... } > 2")
	case !c.grouping:
		c.Fail(x.Span, "T8", "an aggregate cannot be an argument of another; compute it in an earlier stage with 'with'")
	}
	inside := c.place
	inside.grouping = false
	defer c.at(inside)()
	a := c.aggregate(f, x)
	for _, other := range c.stage.Aggregates {
		if other.Func == f && ir.Format(other) == ir.Format(a) {
			return other
		}
	}
	c.stage.Aggregates = append(c.stage.Aggregates, a)
	return a
}

func (c *checker) aggregate(f ir.Func, x *syntax.Call) *ir.Aggregate {
	a := &ir.Aggregate{Func: f, Distinct: x.Distinct}
	switch {
	case x.Order != nil && f != ir.Collect:
		c.Fail(x.Span, "T8", "only collect takes an order")
	case x.Star && f == ir.CountOf && !x.Distinct && x.Args == nil:
		return a
	case f == ir.Percentile && (x.Star || len(x.Args) != 2):
		c.Fail(x.Span, "T8", "percentile takes a number and a fraction, such as percentile($x.age, 0.9)")
	case f != ir.Percentile && (x.Star || len(x.Args) != 1):
		c.Fail(x.Span, "T8", "%s takes one argument, such as %[1]s($x.name)", f)
	}
	a.Arg = c.value(x.Args[0])
	switch t, at := a.Arg.Type(), x.Args[0].At(); f {
	case ir.CountOf:
	case ir.Collect:
		c.collectOrder(a, x)
	case ir.Min, ir.Max:
		if a.Arg = identify(a.Arg); !a.Arg.Type().Scalar() {
			c.Fail(at, "T8", "%s needs a single value that can be ordered, not %s", f, t)
		}
	default:
		if !t.Number() {
			c.Fail(at, "T8", "%s needs a number, not %s", f, t)
		}
		if f == ir.ExactSum && !t.Kind.Integer() {
			c.Fail(at, "T8", "exact_sum needs an integer, not %s; use sum", t)
		}
	}
	if f == ir.Percentile {
		a.Fraction = c.expr(x.Args[1])
		if t := a.Fraction.Type(); !ir.Constant(a.Fraction) || !t.Number() || t.Nullable {
			c.Fail(x.Args[1].At(), "T8", "the fraction is a number from 0 to 1, or a parameter that is not optional")
		}
		c.bound(a.Fraction, x.Args[1].At(), "T8", ir.Within("the fraction", 0, 1))
	}
	return a
}

func (c *checker) collectOrder(a *ir.Aggregate, x *syntax.Call) {
	values := newSettled([]ir.Expr{a.Arg})
	for _, key := range x.Order {
		e := c.value(key.Expr)
		if a.Distinct && !values.settle(e) {
			c.Fail(key.Expr.At(), "T8", "distinct values can be ordered only by themselves or by their properties")
		}
		a.Order = append(a.Order, sortKeys(e, descending(key, e))...)
	}
	a.Order = append(a.Order, sortKeys(a.Arg, false)...)
}

// settled is what is the same in all the rows of a group.
type settled struct {
	keys map[string]bool // by ir.Format
	vars ir.VarSet
}

func newSettled(keys []ir.Expr) settled {
	s := settled{keys: map[string]bool{}}
	for _, key := range keys {
		s.keys[ir.Format(key)] = true
		if v, ok := key.(*ir.Var); ok {
			s.vars |= ir.SetOf(v)
		}
	}
	return s
}

// settle reports whether e has one value for a group.
func (s settled) settle(e ir.Expr) bool {
	if s.vars.Covers(ir.Reads(e)) || s.keys[ir.Format(e)] {
		return true
	}
	operands := ir.Operands(e)
	return operands != nil && !slices.ContainsFunc(operands, func(e ir.Expr) bool { return !s.settle(e) })
}
