package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// union checks one read, or several that are joined.
func (c *checker) union(reads []*syntax.Read) *ir.Stage {
	if len(reads) == 1 {
		return c.stages(reads[0].Stages, nil)
	}
	// The last order, offset and limit belong to the whole.
	stages := slices.Clone(reads[len(reads)-1].Stages)
	last := stages[len(stages)-1]
	whole, own := last.Output, *last.Output
	own.Order, own.Offset, own.Limit = nil, nil, nil
	stages[len(stages)-1] = &syntax.Stage{Match: last.Match, Output: &own}

	var parts []*ir.Stage
	for _, r := range reads[:len(reads)-1] {
		parts = append(parts, c.stages(r.Stages, nil))
	}
	parts = append(parts, c.stages(stages, nil))
	columns := c.likeColumns(parts, reads)

	sources, distinct := parts[:1:1], false
	for i, r := range reads[1:] {
		if r.All && distinct {
			sources = []*ir.Stage{c.join(r.Union.Span, sources, columns, true)}
		}
		sources, distinct = append(sources, parts[i+1]), !r.All
	}
	s := c.join(whole.Word.Span, sources, columns, distinct)
	c.orderUnion(whole, parts[len(parts)-1].Columns)
	return s
}

// likeColumns makes the columns of some stages of like types, and returns them with the
// names of the first.
func (c *checker) likeColumns(parts []*ir.Stage, reads []*syntax.Read) []ir.Column {
	columns := slices.Clone(parts[0].Columns)
	for i, part := range parts[1:] {
		at := reads[i+1].Union.Span
		if len(part.Columns) != len(columns) {
			c.Fail(at, "", "the first query has %d columns and the one after this union has %d", len(columns), len(part.Columns))
		}
		for k, column := range part.Columns {
			first := slices.IndexFunc(columns, func(other ir.Column) bool { return other.Name == column.Name })
			if first >= 0 && first != k {
				c.Fail(at, "", "%s is column %d of the first query and column %d after this union; columns are joined by position", column.Name, first+1, k+1)
			}
			t, ok := function.Unify(untyped(columns[k].Expr).Type(), untyped(column.Expr).Type())
			if !ok {
				c.Fail(at, "T7", "column %s is %s in the first query and %s after this union", columns[k].Name, columns[k].Expr.Type(), column.Expr.Type())
			}
			columns[k].Expr = &ir.Var{T: t}
			if t.Kind == catalog.Null {
				columns[k].Expr = column.Expr
			}
		}
	}
	for _, part := range parts {
		for k, column := range part.Columns {
			part.Columns[k].Expr = c.widen(untyped(column.Expr), columns[k].Expr.Type())
		}
	}
	return columns
}

// untyped undoes what settle did to the word null, which in a union takes the type of its column.
func untyped(e ir.Expr) ir.Expr {
	if literal, ok := e.(*ir.Literal); ok && literal.Value == nil {
		return &ir.Literal{T: catalog.Type{Kind: catalog.Null, Nullable: true}}
	}
	return e
}

// join begins the stage that gives all the rows of some others.
func (c *checker) join(at diag.Span, sources []*ir.Stage, columns []ir.Column, distinct bool) *ir.Stage {
	s := c.begin(at, columns, sources...)
	for i, v := range s.Inputs {
		s.Columns = append(s.Columns, ir.Column{Name: columns[i].Name, Expr: v})
		if s.Grouped = distinct; distinct {
			s.Keys = append(s.Keys, v)
		}
	}
	return s
}

// orderUnion checks the order, offset and limit of the current stage, a join. A sort key
// may also be written as the first or the last query wrote its column.
func (c *checker) orderUnion(w *syntax.Output, last []ir.Column) {
	s, renamed := c.stage, *w
	c.aliases, renamed.Order = map[string]ir.Expr{}, slices.Clone(w.Order)
	for _, columns := range [][]ir.Column{last, s.Columns} {
		for i, column := range columns {
			c.aliases[column.Name] = s.Inputs[i]
		}
	}
	for i, key := range w.Order {
		if name := c.columnName(key.Expr); c.aliases[name] != nil && is[*syntax.Access](key.Expr) {
			renamed.Order[i].Expr = &syntax.Name{Word: syntax.Word{Span: key.Expr.At(), Text: name}}
		}
	}
	c.arrange(&renamed, true)
	if s.Order != nil {
		s.TieBreak = convert(s.Inputs, func(v *ir.Var) ir.Expr { return v })
	}
}
