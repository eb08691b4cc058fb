package compiler

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func (c *checker) condition(x syntax.Expr) ir.Expr {
	e := c.tested(x)
	if e.Type().Kind == catalog.Null && !e.Type().List {
		e = c.widen(e, catalog.Type{Kind: catalog.Bool})
	}
	if t := e.Type(); t.Kind != catalog.Bool || t.List {
		c.Fail(x.At(), "T7", "a condition is true or false, and this is %s; compare it with something", t)
	}
	return e
}

func (c *checker) logical(x *syntax.Logical) ir.Expr {
	var terms []ir.Expr
	if x.Op == "or" {
		for _, term := range x.Terms {
			terms = append(terms, c.condition(term))
		}
		return &ir.Or{Terms: terms}
	}
	for _, term := range x.Terms {
		terms = appendConjuncts(terms, c.condition(term))
	}
	return &ir.And{Terms: terms}
}

// comparand checks one side of a comparison.
func (c *checker) comparand(x syntax.Expr) ir.Expr {
	e := c.tested(x)
	if t := e.Type(); t.Kind == catalog.Null && !t.List {
		c.Fail(x.At(), "", "nothing equals null; test for it with 'is null' or 'is not null'")
	}
	return e
}

func (c *checker) binary(x *syntax.Binary) ir.Expr {
	op := value.Eq
	for op <= value.Ge && op.String() != x.Op.Text {
		op++
	}
	left, right := c.comparand(x.Left), c.comparand(x.Right)
	lt, rt := left.Type(), right.Type()
	switch word := x.Op.Text; {
	case word == "in":
		return c.membership(x, left, right)
	case word == "contains" && lt.List:
		return c.membership(x, right, left)
	case op > value.Ge && lt.Text() && rt.Text():
		return c.resolve(word, x.Span, []syntax.Expr{x.Left, x.Right}, []ir.Expr{left, right})
	case (op == value.Eq || op == value.Ne) && sameRefs(lt, rt):
		return &ir.Compare{Op: op, Left: left, Right: right}
	case lt.Ref():
		c.refuseRef(x.Left, left)
	case rt.Ref():
		c.refuseRef(x.Right, right)
	case word == "contains":
		c.Fail(x.Span, "T7", "contains takes a list and an item, or two Strings, not %s and %s", lt, rt)
	case op > value.Ge:
		c.Fail(x.Span, "T7", "%s takes two Strings, not %s and %s", word, lt, rt)
	case lt.List || rt.List:
		c.Fail(x.Span, "T7", "lists are not compared whole; test for an item with 'in' or 'contains'")
	case lt.Kind == catalog.Vector || rt.Kind == catalog.Vector:
		c.Fail(x.Span, "T7", "vectors are not compared whole; measure their distance with nearest")
	case !canCompare(lt, rt):
		code := "T7"
		if c.row != nil {
			code = mismatchCode(right)
		}
		c.Fail(x.Span, code, "cannot compare %s with %s%s", lt, rt, timeHint(lt, rt)+timeHint(rt, lt))
	}
	if prop, ok := left.(*ir.Prop); ok && (op == value.Eq || op == value.Ne) {
		if c.row != nil {
			c.checkEnum(prop, right, x.Right)
		} else if outsideEnum(prop, right) {
			c.warn(x.Right.At(), "L303", "%s is one of %s, and never this", ir.Format(prop), strings.Join(prop.Type().Enum, ", "))
		}
	}
	left, right = beside(left, rt), beside(right, lt)
	if ir.Constant(left) && !ir.Constant(right) {
		return &ir.Compare{Op: op.Flip(), Left: right, Right: left}
	}
	return &ir.Compare{Op: op, Left: left, Right: right}
}

// sameRefs reports whether a value of a and one of b can be the same node or edge.
func sameRefs(a, b catalog.Type) bool { return common(a.Entities(), b.Entities()) != nil }

func (c *checker) refuseRef(x syntax.Expr, e ir.Expr) {
	if e.Type().Kind == catalog.Edge {
		c.Fail(x.At(), "T23", "%s is an edge; use one of its properties, or %[1]s.@id", ir.Format(e))
	}
	c.Fail(x.At(), "T7", "%s is a node; use one of its properties, or %[1]s.@id", ir.Format(e))
}

func (c *checker) membership(x *syntax.Binary, item, list ir.Expr) ir.Expr {
	if !list.Type().List {
		c.Fail(x.Right.At(), "T7", "'in' takes a list on its right, not %s", list.Type())
	}
	if literal, ok := list.(*ir.Literal); ok && literal.Value != nil {
		written := x.Right
		if x.Op.Text == "contains" {
			written = x.Left
		}
		if items, ok := written.(*syntax.List); ok { // each number as written, not widened
			literal = c.list(items)
		}
		list = beside(literal, item.Type())
	}
	switch {
	case canCompare(item.Type(), list.Type().Item()), sameRefs(item.Type(), list.Type().Item()):
	case item.Type().Ref() && !list.Type().HoldsRefs():
		c.refuseRef(x.Left, item)
	default:
		c.Fail(x.Span, "T7", "cannot look for %s in %s", item.Type(), list.Type())
	}
	return &ir.In{Item: beside(item, list.Type()), List: list}
}

func canCompare(a, b catalog.Type) bool {
	return a.Scalar() && b.Scalar() && (a.Kind == b.Kind || a.Kind.Numeric() && b.Kind.Numeric())
}

// timeHint helps with the commonest mismatch: a string meant as a date.
func timeHint(want, got catalog.Type) string {
	if (want.Kind == catalog.Date || want.Kind == catalog.DateTime) && got.Kind == catalog.String {
		return `; a literal is written ` + strings.ToLower(want.Kind.String()) + `("...")`
	}
	if want.Kind == catalog.DateTime && got.Kind == catalog.Date {
		return "; convert the Date with cast(x, DateTime)"
	}
	return ""
}

func mismatchCode(e ir.Expr) string {
	if is[*ir.Literal](e) {
		return "T3"
	}
	return "T7"
}

// checkEnum refuses a literal that an enum property can never hold.
func (c *checker) checkEnum(prop *ir.Prop, e ir.Expr, x syntax.Expr) {
	if !outsideEnum(prop, e) {
		return
	}
	allowed := prop.Type().Enum
	at := diag.Span{Start: x.At().Start + 1, End: x.At().End - 1}
	c.FailNear(at, allowed, "T3", "%s.%s is one of %s", prop.Var.Entity.Name, prop.Property.Name, strings.Join(allowed, ", "))
}

func outsideEnum(prop *ir.Prop, e ir.Expr) bool {
	literal, ok := e.(*ir.Literal)
	allowed := prop.Type().Enum
	return ok && allowed != nil && prop.Property != nil && literal.Value != nil && !slices.Contains(allowed, literal.Value.(string))
}
