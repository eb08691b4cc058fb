package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// checker checks one query and builds its IR as it goes. Its error codes are
// those of the Rust implementation.
type checker struct {
	*diag.Source
	cat    *catalog.Catalog
	query  *ir.Query
	params map[string]*ir.Param // by name with the $

	mutating bool
	stage    *ir.Stage
	place
}

// place is where in its stage the expression being checked stands.
type place struct {
	scope *scope
	// aliases are the names of the result columns so far, or nil outside with, return and order.
	aliases map[string]ir.Expr
	// grouping says that an aggregate of the stage may stand here.
	grouping bool
	// row is the entity whose properties the bare words of a mutation name.
	row *ir.Var
}

// at moves the checker to a place until its result is called.
func (c *checker) at(p place) func() {
	was := c.place
	c.place = p
	return func() { c.place = was }
}

func check(cat *catalog.Catalog, src *diag.Source, d *syntax.Query) (_ *ir.Query, err error) {
	defer diag.Catch(&err)
	q := &ir.Query{Name: d.Name.Text, Description: d.Description, Instruction: d.Instruction}
	c := checker{Source: src, cat: cat, query: q, params: map[string]*ir.Param{}}
	for i, p := range d.Params {
		if c.params[p.Name.Text] != nil {
			c.Fail(p.Name.Span, "", "parameter %s is declared twice", p.Name.Text)
		}
		param := &ir.Param{Name: p.Name.Text[1:], Index: i, T: c.paramType(p.Type)}
		c.params[p.Name.Text] = param
		q.Params = append(q.Params, param)
	}
	if d.Reads != nil {
		q.Read = c.union(d.Reads)
	} else {
		q.Mutation = c.mutation(d.Statements)
	}
	if len(q.Types) > ir.MaxTypes {
		c.Fail(d.Name.Span, "", "a query may use at most %d types", ir.MaxTypes)
	}
	return q, nil
}

func (c *checker) paramType(written syntax.Type) catalog.Type {
	if written.Fields == nil {
		return resolveType(c.Source, written, catalog.MaxVectorDim)
	}
	var fields []catalog.Field
	for _, f := range written.Fields {
		if slices.ContainsFunc(fields, func(other catalog.Field) bool { return other.Name == f.Name.Text }) {
			c.Fail(f.Name.Span, "", "the field %s is declared twice", f.Name.Text)
		}
		fields = append(fields, catalog.Field{Name: f.Name.Text, Type: c.paramType(f.Type)})
	}
	t := catalog.ObjectOf(fields...)
	if written.List {
		t = catalog.ListOf(t)
	}
	return t.OrNull(written.Nullable)
}

// use adds to the types that the query names.
func (c *checker) use(entities ...*catalog.Entity) {
	for _, e := range entities {
		if !slices.Contains(c.query.Types, e) {
			c.query.Types = append(c.query.Types, e)
		}
	}
}

func (c *checker) warn(at diag.Span, code, format string, args ...any) {
	w := c.Errorf(at, code, format, args...)
	if !slices.ContainsFunc(c.query.Warnings, func(other *diag.Error) bool { return other.Summary() == w.Summary() }) {
		c.query.Warnings = append(c.query.Warnings, w)
	}
}

// bound holds a constant to a rule: now if it is a literal, and otherwise when the
// parameters are given.
func (c *checker) bound(e ir.Expr, at diag.Span, code string, check func(any) error) {
	literal, ok := e.(*ir.Literal)
	if !ok {
		c.query.Bounds = append(c.query.Bounds, ir.Bound{X: e, Check: check})
	} else if err := check(literal.Value); err != nil {
		c.Fail(at, code, "%v", err)
	}
}

func is[T any](node any) bool {
	_, ok := node.(T)
	return ok
}
