package compiler

import (
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

var stringType = catalog.Type{Kind: catalog.String}

// expr checks an expression that gives one value for each match. The word null and
// a list with no item but null come back with no type yet; see value.
func (c *checker) expr(x syntax.Expr) ir.Expr {
	e := c.anyExpr(x)
	if e.Type().Kind == catalog.Blob {
		name := ir.Format(e)
		if prop, ok := e.(*ir.Prop); ok && prop.Property != nil {
			c.Fail(x.At(), "T24", "%s.%s is a Blob, which a query cannot read; fetch it as a blob or export it", prop.Var.Entity.Name, prop.Name)
		}
		c.Fail(x.At(), "T24", "%s is a Blob, which can only be assigned to a property", name)
	}
	return e
}

// value is expr for a place that gives no type to a null.
func (c *checker) value(x syntax.Expr) ir.Expr { return settle(c.expr(x)) }

// anyExpr is expr for a value that may be a Blob.
func (c *checker) anyExpr(x syntax.Expr) ir.Expr {
	if b, ok := x.(*syntax.Bool); ok {
		c.refuseAmbiguous(b.Word)
	}
	if isLiteral(x) {
		return c.literal(x)
	}
	switch x := x.(type) {
	case *syntax.Variable:
		return c.variable(x.Word, false)
	case *syntax.Access:
		return c.derive(c.property(c.owner(x), x.Property, "T6"))
	case *syntax.Name:
		return c.name(x.Word)
	case *syntax.List:
		return c.makeList(x)
	case *syntax.Operator:
		return c.operator(x)
	case *syntax.Call:
		return c.call(x)
	case *syntax.Exists:
		return c.exists(x)
	case *syntax.Binary:
		return c.binary(x)
	case *syntax.IsNull:
		return &ir.IsNull{X: settle(c.tested(x.X))}
	case *syntax.Not:
		return &ir.Not{X: c.condition(x.X)}
	}
	return c.logical(x.(*syntax.Logical))
}

// refuseAmbiguous fails on true, false or null where it could as well be a property.
func (c *checker) refuseAmbiguous(w syntax.Word) {
	if c.row != nil && c.row.Entity.Property(w.Text) != nil {
		c.Fail(w.Span, "T11", "%s may be the property %s.%[1]s or the literal; match { $x: %[2]s } and write $x.%[1]s for the property", w.Text, c.row.Entity.Name)
	}
}

// name resolves a bare word: in a where a property, and after match an alias.
func (c *checker) name(w syntax.Word) ir.Expr {
	switch e := c.aliases[w.Text]; {
	case e != nil:
		return c.reuse(w, e)
	case w.Text == "null":
		c.refuseAmbiguous(w)
		return &ir.Literal{T: catalog.Type{Kind: catalog.Null, Nullable: true}}
	case c.row != nil:
		return c.rowProperty(w)
	case w.Text == "case":
		c.Fail(w.Span, "", "case is not a value; a choice is written if(condition, a, b)")
	case w.Text == "where":
		c.Fail(w.Span, "", "where is not a value; in a match, a condition stands by itself")
	case c.aliases != nil:
		c.FailNear(w.Span, slices.Sorted(maps.Keys(c.aliases)), "", "no result column so far has the alias %s", w.Text)
	}
	c.Fail(w.Span, "", `%s is not a value; write "%[1]s" for a string or $%s for a variable`, w.Text, strings.TrimPrefix(w.Text, "@"))
	return nil
}

func (c *checker) rowProperty(w syntax.Word) ir.Expr {
	prop := c.property(c.row, columnWord(c.row.Entity, w), "T11")
	if prop.T.Kind == catalog.Blob {
		c.Fail(w.Span, "T11", "%s.%s is a Blob, which a where cannot test", c.row.Entity.Name, prop.Name)
	}
	return prop
}

// tested is expr for what a condition tests. Nobody tests the literal null, so there the
// word can only be a property of that name, if there is one.
func (c *checker) tested(x syntax.Expr) ir.Expr {
	if name, ok := x.(*syntax.Name); ok && c.row != nil && c.row.Entity.Property(name.Text) != nil {
		return c.rowProperty(name.Word)
	}
	return c.expr(x)
}

// settle makes a null with no type a String, and such a list one of Strings.
func settle(e ir.Expr) ir.Expr {
	if t := e.Type(); t.Kind == catalog.Null {
		t.Kind = catalog.String
		return &ir.Literal{Value: e.(*ir.Literal).Value, T: t}
	}
	return e
}

// unify makes some values of one type. what names them in an error.
func (c *checker) unify(all []ir.Expr, written []syntax.Expr, what string) catalog.Type {
	t := catalog.Type{Kind: catalog.Null}
	for i, e := range all {
		both, ok := function.Unify(t, e.Type())
		if !ok {
			c.Fail(written[i].At(), "T7", "%s are of one type, and this %s follows %s", what, e.Type(), t)
		}
		t = both
	}
	if t.Kind == catalog.Null {
		t.Kind = catalog.String
	}
	for i, e := range all {
		all[i] = c.widen(e, t)
	}
	return t
}

// widen returns e held as values of t are, which must be a type that function.Unify gave for it.
func (c *checker) widen(e ir.Expr, t catalog.Type) ir.Expr {
	if e.Type().Kind == catalog.Null {
		t.Nullable = e.Type().Nullable
		return &ir.Literal{Value: e.(*ir.Literal).Value, T: t}
	}
	if f := function.Widen(e.Type(), t); f != nil {
		return c.apply(f, e)
	}
	return e
}

func (c *checker) apply(f *function.Func, args ...ir.Expr) ir.Expr {
	return c.derive(&ir.Call{Func: f, Args: args})
}

// derive makes a constant of e if its operands are all constants.
func (c *checker) derive(e ir.Expr) ir.Expr {
	if slices.ContainsFunc(ir.Operands(e), func(operand ir.Expr) bool { return !ir.Constant(operand) }) {
		return e
	}
	d := &ir.Derived{Index: len(c.query.Derived), X: e}
	c.query.Derived = append(c.query.Derived, d)
	return d
}

func (c *checker) makeList(x *syntax.List) ir.Expr {
	items := convert(x.Items, c.expr)
	return c.apply(function.List(c.unify(items, x.Items, "the items of a list")), items...)
}

// integer checks a constant integer within bounds.
func (c *checker) integer(x syntax.Expr, code, role string, lo, hi int64) ir.Expr {
	e := c.expr(x)
	if t := e.Type(); !ir.Constant(e) || t.List || !t.Kind.Integer() {
		c.Fail(x.At(), code, "%s must be an integer or an integer parameter", role)
	}
	c.bound(e, x.At(), code, ir.Within(role, lo, hi))
	return e
}
