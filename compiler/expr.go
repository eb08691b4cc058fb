package compiler

import (
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// expr checks an expression that gives one value for each match.
func (c *checker) expr(x syntax.Expr) ir.Expr {
	if isLiteral(x) {
		return c.literal(x)
	}
	switch x := x.(type) {
	case *syntax.Variable:
		return c.variable(x.Word)
	case *syntax.Access:
		return c.access(x)
	case *syntax.Name:
		return c.name(x.Word)
	case *syntax.Call:
		return c.call(x)
	case *syntax.Nested:
		return c.nested(x)
	case *syntax.Binary:
		return c.binary(x)
	case *syntax.IsNull:
		return &ir.IsNull{X: c.operand(x.X)}
	case *syntax.Not:
		return &ir.Not{X: c.condition(x.X)}
	}
	return c.logical(x.(*syntax.Logical))
}

func (c *checker) variable(name syntax.Word) ir.Expr {
	if p := c.params[name.Text]; p != nil {
		if p.T.Kind == catalog.Blob {
			c.Fail(name.Span, "T24", "%s is a Blob, which can only be assigned to a property", name.Text)
		}
		return p
	}
	v := c.bound(name, "")
	if v.Entity.IsEdge() {
		c.Fail(name.Span, "T23", "%s is an edge; use one of its properties, or %[1]s.@id", name.Text)
	}
	return &ir.Prop{Var: v, Property: v.Entity.Columns[catalog.IDColumn]}
}

// bound returns the node or edge variable of that name.
func (c *checker) bound(name syntax.Word, code string) *ir.Var {
	if v := c.scope.lookup(name.Text); v != nil {
		return v
	}
	params := slices.Sorted(maps.Keys(c.params))
	switch {
	case c.params[name.Text] != nil:
		c.Fail(name.Span, code, "%s is a parameter, which has no properties", name.Text)
	case c.scope == nil:
		c.FailNear(name.Span, params, "T14", "%s is not a declared parameter", name.Text)
	case name.Text == blank:
		c.Fail(name.Span, code, "every $_ is a new variable; give this one a name to refer to it")
	case c.scope.hides(name.Text):
		c.Fail(name.Span, code, "%s is bound only inside a nested block, and cannot be used outside it", name.Text)
	}
	c.FailNear(name.Span, append(c.scope.names(), params...), code, "%s is neither a bound variable nor a declared parameter", name.Text)
	return nil
}

func (c *checker) access(x *syntax.Access) *ir.Prop {
	v := c.bound(x.Var, "T6")
	p := c.column(v.Entity, x.Property, "T6")
	if p.Type.Kind == catalog.Blob {
		c.Fail(x.Span, "T24", "%s.%s is a Blob, which a query cannot read; fetch it as a blob or export it", v.Entity.Name, p.Name)
	}
	return &ir.Prop{Var: v, Property: p}
}

// column finds a declared property, or a system column by its @name.
func (c *checker) column(e *catalog.Entity, name syntax.Word, code string) *catalog.Property {
	if p := e.Property(name.Text); p != nil {
		return p
	}
	known := propertyNames(e)
	for _, p := range e.Columns[:len(e.Columns)-len(e.Properties)] {
		if name.Text == "@"+p.Name {
			return p
		}
		if name.Text == p.Name {
			c.Fail(name.Span, code, "%s has no property %s; its own column of that name is @%[2]s", e.Name, p.Name)
		}
		known = append(known, "@"+p.Name)
	}
	c.FailNear(name.Span, known, code, "%s has no property %s", e.Name, name.Text)
	return nil
}

// name resolves a bare word: in a where a property, and after match an alias.
func (c *checker) name(w syntax.Word) ir.Expr {
	e := c.aliases[w.Text]
	switch {
	case is[*ir.Aggregate](e), is[*ir.RRF](e):
		c.Fail(w.Span, "T8", "%s is computed from many rows, and cannot be an argument", w.Text)
	case e != nil:
	case w.Text == "null" && (c.row == nil || c.row.Entity.Property("null") == nil):
		c.Fail(w.Span, "", "null can only be assigned; test for it with 'is null' or 'is not null'")
	case c.row != nil:
		p := c.target(c.row.Entity, w)
		if p.Type.Kind == catalog.Blob {
			c.Fail(w.Span, "T11", "%s.%s is a Blob, which a where cannot test", c.row.Entity.Name, p.Name)
		}
		return &ir.Prop{Var: c.row, Property: p}
	case c.aliases != nil:
		c.FailNear(w.Span, slices.Sorted(maps.Keys(c.aliases)), "", "no result column so far has the alias %s", w.Text)
	default:
		c.Fail(w.Span, "", `%s is not a value; write "%[1]s" for a string or $%s for a variable`, w.Text, strings.TrimPrefix(w.Text, "@"))
	}
	return e
}

func (c *checker) call(x *syntax.Call) ir.Expr {
	name := x.Func.Text
	if aggregateNamed(name) != 0 && c.aliases == nil {
		c.Fail(x.Span, "T7", "an aggregate goes in the return clause; to test a number of matches write count { ... } > 2")
	}
	if aggregateNamed(name) != 0 {
		c.Fail(x.Span, "T8", "an aggregate cannot be an argument")
	}
	switch name {
	case "now":
		c.arity(x, 0, 0, "", "now()")
		return &ir.Now{}
	case "search", "match_text", "fuzzy", "bm25", "nearest":
		if c.scope == nil {
			c.Fail(x.Func.Span, "", "a mutation cannot use %s", name)
		}
		return c.search(x)
	case "rrf":
		c.Fail(x.Func.Span, "T21", "rrf ranks the finished matches, so it can only be a result column or a sort key")
	}
	known := []string{"count", "sum", "avg", "min", "max", "now", "date", "datetime", "search", "match_text", "fuzzy", "bm25", "nearest", "rrf"}
	c.FailNear(x.Func.Span, known, "", "unknown function %s", name)
	return nil
}

func (c *checker) arity(x *syntax.Call, least, most int, code, usage string) {
	if x.Distinct || len(x.Args) < least || len(x.Args) > most {
		c.Fail(x.Span, code, "the form of this function is %s", usage)
	}
}

// integer checks a constant integer within bounds; those of a parameter are
// checked when it is bound.
func (c *checker) integer(x syntax.Expr, code, role string, lo, hi int64) ir.Expr {
	e := c.expr(x)
	if t := e.Type(); !ir.Constant(e) || t.List || !t.Kind.Integer() {
		c.Fail(x.At(), code, "%s must be an integer or an integer parameter", role)
	}
	if literal, ok := e.(*ir.Literal); ok {
		if err := ir.CheckBounds(literal.Value, role, lo, hi); err != nil {
			c.Fail(x.At(), code, "%v", err)
		}
	}
	return e
}
