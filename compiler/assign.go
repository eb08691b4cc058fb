package compiler

import (
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// assignable checks what is to be a value of a property of a type. A literal comes back
// in the property's type, and a node that is given for an edge's end as its ID.
func (c *checker) assignable(owner *catalog.Entity, p *catalog.Property, x syntax.Expr) ir.Expr {
	var e ir.Expr
	// A word that is the whole value has always been the literal, whatever the properties are called.
	switch x := x.(type) {
	case *syntax.Name:
		if x.Text == "null" {
			e = &ir.Literal{T: p.Type}
		}
	case *syntax.Bool:
		e = c.literal(x)
	case *syntax.List:
		if isLiteral(x) {
			e = beside(c.list(x), p.Type)
		}
	case *syntax.Call:
		if x.Func.Text == "embed" && p.Type.Kind == catalog.Vector {
			e = c.embed(x, p)
		}
	}
	if e == nil {
		if e = settle(c.anyExpr(x)); e.Type().Kind == catalog.Blob && readsStoredBlob(e) {
			c.Fail(x.At(), "T24", "%s is a stored Blob, which a query cannot read", ir.Format(e))
		}
	}
	if end := endAt(owner, p); end != nil && slices.Equal(e.Type().Entities(), []*catalog.Entity{end}) {
		e = identify(e)
	}
	if !fits(e, p.Type) {
		c.Fail(x.At(), mismatchCode(e), "%s.%s is %s, not %s%s", owner.Name, p.Name, p.Type, e.Type(), assignmentHint(p, e))
	}
	literal, ok := e.(*ir.Literal)
	if !ok {
		if ir.Constant(e) && c.mutating {
			c.bound(e, x.At(), "T3", func(v any) error {
				if _, err := value.Coerce(v, p.Type); err != nil {
					return fmt.Errorf("%s.%s: %w", owner.Name, p.Name, err)
				}
				return nil
			})
		}
		return e
	}
	v, err := value.Coerce(literal.Value, p.Type)
	if err != nil {
		c.Fail(x.At(), "T3", "%s.%s: %v", owner.Name, p.Name, err)
	}
	return &ir.Literal{Value: v, T: p.Type}
}

// endAt returns the node type whose IDs a column holds, or nil if it is no edge's end.
func endAt(e *catalog.Entity, p *catalog.Property) *catalog.Entity {
	switch p.Column {
	case catalog.SrcColumn:
		return e.From
	case catalog.DstColumn:
		return e.To
	}
	return nil
}

func readsStoredBlob(e ir.Expr) bool {
	prop, ok := e.(*ir.Prop)
	return ok && prop.Of.Type().Ref()
}

func assignmentHint(p *catalog.Property, e ir.Expr) string {
	if !e.Type().Ref() {
		return timeHint(p.Type, e.Type())
	}
	return "; only an edge's end takes a node, of just that end's type, and anything else takes " + ir.Format(e) + ".@id"
}

// fits reports whether some values of e could be values of type want.
func fits(e ir.Expr, want catalog.Type) bool {
	switch got := e.Type(); {
	case want.Kind == catalog.Blob && got.Text():
		return true
	case want.Kind == catalog.Vector && got.List:
		return is[*ir.Literal](e) || got.Kind.Numeric() && !is[*ir.Param](e)
	default:
		return got.List == want.List && got.Dim == want.Dim && (got.Kind == want.Kind || got.Kind.Numeric() && want.Kind.Numeric())
	}
}
