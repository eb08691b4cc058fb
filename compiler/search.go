package compiler

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// search checks a call of search, match_text, fuzzy, websearch, highlight, bm25 or nearest.
func (c *checker) search(x *syntax.Call) ir.Expr {
	name, code := x.Func.Text, "T19"
	switch name {
	case "nearest":
		return c.nearest(x)
	case "fuzzy":
		c.arity(x, 2, 3, code, "fuzzy($x.property, text) or fuzzy($x.property, text, edits)")
	case "highlight":
		const usage = `highlight($x.property, text) or highlight($x.property, text, "before", "after")`
		if c.arity(x, 2, 4, code, usage); len(x.Args) == 3 {
			c.arity(x, 4, 4, code, usage)
		}
	case "match_text", "bm25":
		code = "T20"
		fallthrough
	default:
		c.arity(x, 2, 2, code, name+"($x.property, text)")
	}
	field, query := c.searched(x, code), c.value(x.Args[1])
	if !field.Type().Text() {
		c.Fail(x.Args[0].At(), code, "%s searches a String, not %s", name, field.Type())
	}
	if !query.Type().Text() {
		c.Fail(x.Args[1].At(), code, "what %s looks for must be a String, not %s", name, query.Type())
	}
	switch {
	case name == "bm25":
		return &ir.BM25{Field: field, Query: query}
	case name == "highlight":
		return &ir.Highlight{Field: field, Query: query, Before: c.mark(x, 2, "<b>"), After: c.mark(x, 3, "</b>")}
	case name != "fuzzy":
		return &ir.Search{Field: field, Query: query, Web: name == "websearch"}
	case len(x.Args) == 2:
		return &ir.Search{Field: field, Query: query, Edits: integerLiteral(ir.MaxEdits)}
	}
	return &ir.Search{Field: field, Query: query, Edits: c.integer(x.Args[2], code, "the edits of fuzzy", 0, ir.MaxEdits)}
}

// mark checks an argument of highlight that may be left out. Its bound keeps a snippet small.
func (c *checker) mark(x *syntax.Call, i int, usual string) *ir.Literal {
	if i >= len(x.Args) {
		return &ir.Literal{Value: usual, T: catalog.Type{Kind: catalog.String}}
	}
	const maxBytes = 100
	if literal, ok := c.value(x.Args[i]).(*ir.Literal); ok {
		if text, ok := literal.Value.(string); ok && len(text) <= maxBytes {
			return literal
		}
	}
	c.Fail(x.Args[i].At(), "T19", `a mark of highlight is a text in quotes, of at most %d bytes, such as "**"`, maxBytes)
	return nil
}

// scoreAsWebsearch makes each bm25 of a stage read its query as a websearch does, if the
// match requires a websearch of the same property for the same query. Otherwise ordering
// by it would leave out the rows that only a prefix finds.
func scoreAsWebsearch(s *ir.Stage) {
	exprs := s.Match.Exprs()
	for _, column := range s.Columns {
		exprs = append(exprs, column.Expr)
	}
	for _, key := range s.Order {
		exprs = append(exprs, key.Expr)
	}
	for _, condition := range s.Match.Conditions {
		search, ok := condition.(*ir.Search)
		if !ok || !search.Web || !ir.Constant(search.Query) {
			continue
		}
		for _, e := range exprs {
			ir.Any(e, func(e ir.Expr) bool {
				if score, ok := e.(*ir.BM25); ok && score.Field.Var == search.Field.Var && score.Field.Name == search.Field.Name {
					score.Web = score.Web || ir.Format(score.Query) == ir.Format(search.Query)
				}
				return false
			})
		}
	}
}

func integerLiteral(n int64) *ir.Literal {
	return &ir.Literal{Value: n, T: catalog.Type{Kind: catalog.I64}}
}

// searched checks the first argument of a search function.
func (c *checker) searched(x *syntax.Call, code string) *ir.Prop {
	field, ok := c.expr(x.Args[0]).(*ir.Prop)
	ok = ok && field.Var != nil
	isEnd := ok && field.Var.T.Kind == catalog.Edge && (field.Name == "src" || field.Name == "dst")
	if !ok || isEnd || field.Name == "id" || field.Name == ir.TypeName {
		c.Fail(x.Args[0].At(), code, "%s searches a property, such as $x.title", x.Func.Text)
	}
	return field
}

func (c *checker) nearest(x *syntax.Call) ir.Expr {
	c.arity(x, 2, 2, "T15", "nearest($x.property, vector or text)")
	written := x.Args[1]
	if call, ok := written.(*syntax.Call); ok && call.Func.Text == "embed" && len(call.Args) == 1 && !call.Distinct && call.Block == nil {
		written = call.Args[0] // nearest embeds a text itself, for its own property
	}
	field, query := c.searched(x, "T15"), c.value(written)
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
	} else if !got.Text() && got.Dim != want.Dim {
		c.Fail(x.Args[1].At(), "T15", "what nearest looks for must be of type %s or String, not %s", want, got)
	}
	return &ir.Nearest{Field: field, Query: query}
}

func (c *checker) fusion(x *syntax.Call) ir.Expr {
	if !c.grouping {
		c.Fail(x.Func.Span, "T21", "rrf ranks the finished matches, so it can only be in a result column or a sort key")
	}
	c.arity(x, 2, math.MaxInt, "T21", "rrf(ranking, ranking, ...) or rrf(ranking, ranking, ..., k)")
	inside := c.place
	inside.grouping = false
	defer c.at(inside)()
	e := &ir.RRF{K: integerLiteral(ir.DefaultK)}
	for i, arg := range x.Args {
		ranking := c.expr(arg)
		v := ir.Ranked(ranking)
		switch {
		case v == nil && i >= 2 && i == len(x.Args)-1:
			e.K = c.integer(arg, "T21", "the k of rrf", 1, math.MaxInt64)
			continue
		case v == nil:
			c.Fail(arg.At(), "T21", "rrf fuses rankings by nearest(...) and bm25(...)")
		case i > 0 && v != ir.Ranked(e):
			c.Fail(arg.At(), "T21", "rrf fuses rankings of one variable, not of %s and %s", ir.Ranked(e), v)
		case !ir.Steady(ranking):
			c.Fail(arg.At(), "T21", "what a ranking in rrf looks for is computed from literals and parameters alone")
		}
		e.Rankings = append(e.Rankings, ranking)
	}
	return e
}
