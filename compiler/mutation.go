package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func (c *checker) mutation(written []*syntax.Statement) []*ir.Statement {
	refuseMixed(c.Source, written)
	statements := make([]*ir.Statement, len(written))
	for i, w := range written {
		statements[i] = c.statement(w)
	}
	return statements
}

func refuseMixed(src *diag.Source, statements []*syntax.Statement) {
	for _, s := range statements {
		if (s.Verb.Text == "delete") != (statements[0].Verb.Text == "delete") {
			src.Fail(s.Verb.Span, "", "a mutation cannot mix deletes with inserts or updates; split it in two, and run them on a branch if they must land together")
		}
	}
}

func (c *checker) statement(w *syntax.Statement) *ir.Statement {
	e := c.cat.Table("node:" + w.Type.Text)
	if e == nil {
		e = c.cat.Table("edge:" + w.Type.Text)
	}
	if e == nil {
		c.FailNear(w.Type.Span, entityNames(c.cat.Entities()), "T10", "unknown node or edge type %s", w.Type.Text)
	}
	s := &ir.Statement{Entity: e, Verb: ir.Insert}
	switch w.Verb.Text {
	case "update":
		s.Verb = ir.Update
	case "delete":
		s.Verb = ir.Delete
	}
	assigned := map[*catalog.Property]bool{}
	for _, f := range w.Fields {
		p := c.settable(s, f.Name)
		if assigned[p] {
			c.Fail(f.Name.Span, "T13", "%s is set twice", f.Name.Text)
		}
		assigned[p] = true
		s.Set = append(s.Set, ir.Assignment{Property: p, Value: c.assignable(e, p, f.Value)})
	}
	if s.Verb == ir.Insert {
		c.requireComplete(e, assigned, w.Type)
		return s
	}
	s.Var = &ir.Var{Name: "row", Entity: e}
	c.row = s.Var
	s.Where = c.condition(w.Where)
	c.row = nil
	return s
}

// target finds a column as a mutation names it: an edge's ends are from and to.
func (c *checker) target(e *catalog.Entity, name syntax.Word) *catalog.Property {
	switch {
	case e.IsEdge() && name.Text == "from":
		return e.Columns[catalog.SrcColumn]
	case e.IsEdge() && name.Text == "to":
		return e.Columns[catalog.DstColumn]
	}
	return c.column(e, name, "T11")
}

func (c *checker) settable(s *ir.Statement, name syntax.Word) *catalog.Property {
	e := s.Entity
	p := c.target(e, name)
	switch {
	case p.Column == catalog.IDColumn:
		c.Fail(name.Span, "T11", "an ID comes from the key or is generated, and cannot be set")
	case s.Verb == ir.Update && slices.Contains(e.KeyProps, p):
		c.Fail(name.Span, "", "%s.%s is part of the @key and cannot be updated; insert a new node and delete this one", e.Name, p.Name)
	case s.Verb == ir.Update && e.Property(p.Name) == nil:
		c.Fail(name.Span, "T16", "an edge's ends cannot be updated; insert a new edge and delete this one")
	}
	return p
}

func (c *checker) requireComplete(e *catalog.Entity, assigned map[*catalog.Property]bool, at syntax.Word) {
	if e.IsEdge() && (!assigned[e.Columns[catalog.SrcColumn]] || !assigned[e.Columns[catalog.DstColumn]]) {
		c.Fail(at.Span, "T12", "an insert of edge %s must set both from and to", e.Name)
	}
	for _, p := range e.Properties {
		switch {
		case assigned[p] || p.Type.Nullable:
		case p.Embed == nil:
			c.Fail(at.Span, "T12", "an insert of %s must set %s, which is required", e.Name, p.Name)
		case !assigned[p.Embed.Source]:
			c.Fail(at.Span, "T12", "an insert of %s must set %s, or %s to embed it from", e.Name, p.Name, p.Embed.Source.Name)
		}
	}
}

// assignable checks a constant that is to be a value of a property. A literal
// comes back in the property's type.
func (c *checker) assignable(owner *catalog.Entity, p *catalog.Property, x syntax.Expr) ir.Expr {
	var e ir.Expr
	switch x := x.(type) {
	case *syntax.Name:
		if x.Text == "null" {
			e = &ir.Literal{T: p.Type}
		}
	case *syntax.Variable:
		if param := c.params[x.Text]; param != nil { // may be a Blob, unlike anywhere else
			e = param
		}
	case *syntax.List:
		e = beside(c.list(x), p.Type)
	}
	if e == nil {
		e = c.expr(x)
	}
	if !ir.Constant(e) {
		c.Fail(x.At(), "", "%s.%s takes a literal, a parameter or now()", owner.Name, p.Name)
	}
	if !fits(e, p.Type) {
		c.Fail(x.At(), mismatchCode(e), "%s.%s is %s, not %s%s", owner.Name, p.Name, p.Type, e.Type(), timeHint(p.Type, e.Type()))
	}
	literal, ok := e.(*ir.Literal)
	if !ok {
		return e
	}
	v, err := value.Coerce(literal.Value, p.Type)
	if err != nil {
		c.Fail(x.At(), "T3", "%s.%s: %v", owner.Name, p.Name, err)
	}
	return &ir.Literal{Value: v, T: p.Type}
}

// fits reports whether some values of e could be values of type want.
func fits(e ir.Expr, want catalog.Type) bool {
	switch got := e.Type(); {
	case want.Kind == catalog.Blob && got.Text():
		return true
	case want.Kind == catalog.Vector && got.List:
		return is[*ir.Literal](e)
	default:
		return got.List == want.List && got.Dim == want.Dim && (got.Kind == want.Kind || got.Kind.Numeric() && want.Kind.Numeric())
	}
}
