package compiler

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// search checks a call of search, match_text, fuzzy, bm25 or nearest.
func (c *checker) search(x *syntax.Call) ir.Expr {
	name, code := x.Func.Text, "T19"
	switch name {
	case "nearest":
		return c.nearest(x)
	case "fuzzy":
		c.arity(x, 2, 3, code, "fuzzy($x.property, text) or fuzzy($x.property, text, edits)")
	case "match_text", "bm25":
		code = "T20"
		fallthrough
	default:
		c.arity(x, 2, 2, code, name+"($x.property, text)")
	}
	field, query := c.searched(x, code), c.expr(x.Args[1])
	if !field.Type().Text() {
		c.Fail(x.Args[0].At(), code, "%s searches a String, not %s", name, field.Type())
	}
	if !ir.Constant(query) || !query.Type().Text() {
		c.Fail(x.Args[1].At(), code, "what %s looks for must be a string or a String parameter", name)
	}
	switch {
	case name == "bm25":
		return &ir.BM25{Field: field, Query: query}
	case name != "fuzzy":
		return &ir.Search{Field: field, Query: query}
	case len(x.Args) == 2:
		return &ir.Search{Field: field, Query: query, Edits: integerLiteral(ir.MaxEdits)}
	}
	return &ir.Search{Field: field, Query: query, Edits: c.integer(x.Args[2], code, "the edits of fuzzy", 0, ir.MaxEdits)}
}

func integerLiteral(n int64) *ir.Literal {
	return &ir.Literal{Value: n, T: catalog.Type{Kind: catalog.I64}}
}

// searched checks the first argument of a search function.
func (c *checker) searched(x *syntax.Call, code string) *ir.Prop {
	field, ok := c.expr(x.Args[0]).(*ir.Prop)
	if ok && field.Var.Entity.IsEdge() {
		c.Fail(x.Args[0].At(), "T23", "%s searches the properties of nodes, and %s is an edge", x.Func.Text, field.Var)
	}
	if !ok || field.Property.Column == catalog.IDColumn {
		c.Fail(x.Args[0].At(), code, "%s searches a property, such as $x.title", x.Func.Text)
	}
	return field
}

func (c *checker) nearest(x *syntax.Call) ir.Expr {
	c.arity(x, 2, 2, "T15", "nearest($x.property, vector or text)")
	field, query := c.searched(x, "T15"), c.expr(x.Args[1])
	want, got := catalog.Type{Kind: catalog.Vector, Dim: field.Type().Dim}, query.Type()
	if field.Type().Kind != catalog.Vector {
		c.Fail(x.Args[0].At(), "T15", "nearest searches a Vector, not %s", field.Type())
	}
	if literal, ok := query.(*ir.Literal); ok && got.List {
		vector, err := value.Coerce(literal.Value, want)
		if err != nil {
			c.Fail(x.Args[1].At(), "T15", "%v", err)
		}
		query = &ir.Literal{Value: vector, T: want}
	} else if !ir.Constant(query) || !got.Text() && got.Dim != want.Dim {
		c.Fail(x.Args[1].At(), "T15", "what nearest looks for must be a literal or a parameter of type %s or String", want)
	}
	return &ir.Nearest{Field: field, Query: query}
}

func (c *checker) fusion(x *syntax.Call) ir.Expr {
	c.arity(x, 2, 3, "T21", "rrf(ranking, ranking) or rrf(ranking, ranking, k)")
	e := &ir.RRF{K: integerLiteral(ir.DefaultK)}
	for i := range e.Rankings {
		e.Rankings[i] = c.expr(x.Args[i])
		if !is[*ir.Nearest](e.Rankings[i]) && !is[*ir.BM25](e.Rankings[i]) {
			c.Fail(x.Args[i].At(), "T21", "rrf fuses rankings by nearest(...) and bm25(...)")
		}
	}
	if second := ir.Vars(e.Rankings[1])[0]; second != e.Var() {
		c.Fail(x.Args[1].At(), "T21", "rrf fuses two rankings of one variable, not of %s and %s", e.Var(), second)
	}
	if len(x.Args) == 3 {
		e.K = c.integer(x.Args[2], "T21", "the k of rrf", 1, math.MaxInt64)
	}
	return e
}
