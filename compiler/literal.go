package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func isLiteral(x syntax.Expr) bool {
	switch x := x.(type) {
	case *syntax.Number, *syntax.String, *syntax.Bool:
		return true
	case *syntax.List:
		return !slices.ContainsFunc(x.Items, func(item syntax.Expr) bool { return !isLiteral(item) || is[*syntax.List](item) })
	case *syntax.Call:
		return x.Func.Text == "date" || x.Func.Text == "datetime"
	}
	return false
}

func (c *checker) literal(x syntax.Expr) *ir.Literal {
	of := func(v any, kind catalog.Kind) *ir.Literal { return &ir.Literal{Value: v, T: catalog.Type{Kind: kind}} }
	switch x := x.(type) {
	case *syntax.String:
		return of(x.Text, catalog.String)
	case *syntax.Bool:
		return of(x.Text == "true", catalog.Bool)
	case *syntax.Number:
		n := parseNumber(c.Source, x.Word)
		switch n.(type) {
		case int64:
			return of(n, catalog.I64)
		case uint64:
			return of(n, catalog.U64)
		}
		return of(n, catalog.F64)
	case *syntax.List:
		list := c.list(x)
		if len(x.Items) == 0 {
			return list
		}
		if v, err := value.Coerce(list.Value, list.T); err == nil {
			return &ir.Literal{Value: v, T: list.T}
		}
		list.T.Kind = catalog.F64 // negative integers beside ones too large for I64
		list.Value, _ = value.Coerce(list.Value, list.T)
		return list
	}
	call := x.(*syntax.Call)
	t := catalog.Type{Kind: catalog.DateTime}
	if call.Func.Text == "date" {
		t.Kind = catalog.Date
	}
	if call.Distinct || call.Star || call.Block != nil || call.Order != nil || len(call.Args) != 1 || !is[*syntax.String](call.Args[0]) {
		c.Fail(call.Span, "", "%s takes one string; a parameter is declared as %s and used as it is", call.Func.Text, t)
	}
	v, err := value.Coerce(call.Args[0].(*syntax.String).Text, t)
	if err != nil {
		c.Fail(call.Args[0].At(), "", "%v", err)
	}
	if c.mutating && value.CutsTime(call.Args[0].(*syntax.String).Text, t) {
		c.warn(call.Span, "L302", "%s %s", c.written(call.Span), value.CutTimeWarning)
	}
	return &ir.Literal{Value: v, T: t}
}

// list reads a list literal, leaving each number in its own type. The list's
// type is the widest of them.
func (c *checker) list(x *syntax.List) *ir.Literal {
	items := make([]any, len(x.Items))
	t := catalog.Type{Kind: catalog.Null, List: true}
	for i, written := range x.Items {
		item := c.expr(written).(*ir.Literal)
		if i > 0 && !canCompare(t.Item(), item.T) {
			c.Fail(written.At(), "", "the items of a list are of one type, and this %s follows %s", item.T, t.Kind)
		}
		if items[i] = item.Value; i == 0 || item.T.Kind > t.Kind {
			t.Kind = item.T.Kind
		}
	}
	return &ir.Literal{Value: items, T: t}
}

// beside returns what e means next to an operand of type other. Only literals
// adapt: decimals to an F32 (see value.Written), and an empty list to any kind.
func beside(e ir.Expr, other catalog.Type) ir.Expr {
	literal, ok := e.(*ir.Literal)
	if !ok {
		return e
	}
	items, ok := literal.Value.([]any)
	if !ok {
		return &ir.Literal{Value: value.Written(literal.Value, other.Kind), T: literal.T}
	}
	adapted := &ir.Literal{T: literal.T}
	if len(items) == 0 && other.List {
		adapted.T = catalog.ListOf(other.Item())
	} else if len(items) == 0 {
		adapted.T = catalog.ListOf(other)
	}
	written := make([]any, len(items))
	for i, item := range items {
		written[i] = value.Written(item, other.Kind)
	}
	adapted.Value = written
	return adapted
}
