package compiler

import (
	"cmp"
	"math"
	"slices"
	"strings"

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
	params map[string]*ir.Param // by name with the $

	vars    []*ir.Var
	scope   *scope
	aliases map[string]ir.Expr // nil until the return clause
	row     *ir.Var            // what a mutation's where tests
}

func check(cat *catalog.Catalog, src *diag.Source, d *syntax.Query) (_ *ir.Query, err error) {
	defer diag.Catch(&err)
	c := checker{Source: src, cat: cat, params: map[string]*ir.Param{}}
	q := &ir.Query{Name: d.Name.Text, Description: d.Description, Instruction: d.Instruction}
	for i, p := range d.Params {
		if c.params[p.Name.Text] != nil {
			c.Fail(p.Name.Span, "", "parameter %s is declared twice", p.Name.Text)
		}
		param := &ir.Param{Name: p.Name.Text[1:], Index: i, T: resolveType(src, p.Type, catalog.MaxVectorDim)}
		c.params[p.Name.Text] = param
		q.Params = append(q.Params, param)
	}
	if d.Match != nil {
		q.Read = c.read(d)
	} else {
		q.Mutation = c.mutation(d.Statements)
	}
	return q, nil
}

func (c *checker) read(d *syntax.Query) *ir.Read {
	c.scope = newScope(nil)
	r := &ir.Read{Match: c.pattern(d.Match)}
	r.Vars = c.vars
	c.project(r, d.Return)
	r.Distinct = d.Distinct && !r.Grouped
	if d.Limit != nil {
		r.Limit = c.integer(d.Limit, "", "the limit", 0, math.MaxInt64)
		if r.Limit.Type().Nullable {
			c.Fail(d.Limit.At(), "", "the parameter of a limit cannot be optional; remove the ? from its type")
		}
	}
	columns := map[string]int{}
	for i, column := range slices.Backward(r.Columns) {
		columns[ir.Format(column.Expr)] = i
	}
	for _, key := range d.Order {
		r.Order = append(r.Order, c.sortKey(r, columns, key))
	}
	if r.Order != nil && !r.Grouped && !r.Distinct {
		r.TieBreak = slices.SortedFunc(slices.Values(r.Match.Vars), func(a, b *ir.Var) int {
			return cmp.Or(strings.Compare(a.Name, b.Name), a.Index-b.Index)
		})
	}
	return r
}

func (c *checker) project(r *ir.Read, projections []syntax.Projection) {
	c.aliases = map[string]ir.Expr{}
	taken := map[string]bool{}
	for _, p := range projections {
		e := c.result(p.Expr)
		name := p.Alias
		if name.Text == "" {
			name = syntax.Word{Span: p.Expr.At(), Text: columnName(p.Expr)}
		} else {
			c.aliases[name.Text] = e
		}
		if taken[name.Text] {
			c.Fail(name.Span, "", "two result columns are named %s; give one another name with 'as'", name.Text)
		}
		taken[name.Text] = true
		r.Columns = append(r.Columns, ir.Column{Name: name.Text, Expr: e})
		r.Grouped = r.Grouped || is[*ir.Aggregate](e)
	}
	for i, column := range r.Columns {
		if e := column.Expr; r.Grouped && !is[*ir.Aggregate](e) && !is[*ir.Prop](e) && !ir.Constant(e) {
			c.Fail(projections[i].Expr.At(), "T9", "beside an aggregate, rows are grouped by properties and variables, not by a search function")
		}
	}
}

func is[T any](node any) bool {
	_, ok := node.(T)
	return ok
}

// result checks a whole result column or sort key, the only places where an
// aggregate or a fusion may stand.
func (c *checker) result(x syntax.Expr) ir.Expr {
	switch x := x.(type) {
	case *syntax.Name:
		if e := c.aliases[x.Text]; e != nil {
			return e
		}
	case *syntax.Call:
		if f := aggregateNamed(x.Func.Text); f != 0 {
			return c.aggregate(f, x)
		}
		if x.Func.Text == "rrf" {
			return c.fusion(x)
		}
	}
	return c.expr(x)
}

func columnName(x syntax.Expr) string {
	switch x := x.(type) {
	case *syntax.Access:
		return x.Var.Text[1:] + "." + x.Property.Text
	case *syntax.Variable:
		return x.Text[1:]
	case *syntax.Name:
		return x.Text
	case *syntax.Call:
		if aggregateNamed(x.Func.Text) != 0 {
			return columnName(x.Args[0])
		}
		if !isLiteral(x) {
			return x.Func.Text
		}
	}
	return "literal"
}

func aggregateNamed(name string) ir.Func {
	for f := ir.CountOf; f <= ir.Max; f++ {
		if f.String() == name {
			return f
		}
	}
	return 0
}

func (c *checker) aggregate(f ir.Func, call *syntax.Call) ir.Expr {
	if len(call.Args) != 1 {
		c.Fail(call.Span, "T8", "%s takes one argument, such as %[1]s($x.name)", f)
	}
	arg := c.expr(call.Args[0])
	switch t := arg.Type(); {
	case (f == ir.Sum || f == ir.Avg) && (t.List || !t.Kind.Numeric()):
		c.Fail(call.Args[0].At(), "T8", "%s needs a number, not %s", f, t)
	case (f == ir.Min || f == ir.Max) && !t.Scalar():
		c.Fail(call.Args[0].At(), "T8", "%s needs a single value that can be ordered, not %s", f, t)
	}
	return &ir.Aggregate{Func: f, Arg: arg, Distinct: call.Distinct}
}

// sortKey checks a key of the order clause; columns finds a result column by
// its formatted expression.
func (c *checker) sortKey(r *ir.Read, columns map[string]int, key syntax.Ordering) ir.Order {
	e := c.result(key.Expr)
	o := ir.Order{Expr: e, Column: -1, Desc: key.Direction == "desc"}
	if key.Direction == "" {
		o.Desc = is[*ir.BM25](e) || is[*ir.RRF](e)
	}
	if i, ok := columns[ir.Format(e)]; ok {
		o.Expr, o.Column = r.Columns[i].Expr, i
	}
	switch at := key.Expr.At(); {
	case o.Column < 0 && (r.Grouped || is[*ir.Aggregate](e)):
		c.Fail(at, "", "a query with aggregates can be ordered only by what it returns; add this to the return clause")
	case o.Column < 0 && r.Distinct:
		c.Fail(at, "", "distinct rows can be ordered only by what they hold; add this to the return clause")
	case r.Limit == nil && is[*ir.Nearest](e):
		c.Fail(at, "T17", "ordering by nearest needs a limit")
	case r.Limit == nil && is[*ir.RRF](e):
		c.Fail(at, "T21", "ordering by rrf needs a limit")
	}
	return o
}
