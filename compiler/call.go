package compiler

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// specialForms are the functions that are not in the table of package function,
// because they take more than values or do not evaluate all their arguments.
var specialForms = []string{
	"now", "date", "datetime", "if", "coalesce", "cast", "properties", "embed",
	"search", "match_text", "fuzzy", "websearch", "highlight", "bm25", "nearest", "rrf",
}

func (c *checker) call(x *syntax.Call) ir.Expr {
	name := x.Func.Text
	if f := slices.Index(ir.FuncNames, name); f >= 0 {
		return c.aggregation(ir.Func(f), x)
	}
	switch {
	case x.Block != nil:
		c.Fail(x.Block.Span, "", "only an aggregate takes a block")
	case x.Order != nil:
		c.Fail(x.Span, "", "only collect takes an order")
	case slices.Contains(ir.AlgorithmNames, name):
		return c.algorithm(x)
	case function.Known(name) && !x.Distinct && !x.Star:
		return c.function(name, x.Span, x.Args)
	}
	switch name {
	case "now":
		c.arity(x, 0, 0, "", "now()")
		return &ir.Now{}
	case "if":
		c.arity(x, 3, 3, "", "if(condition, then, else)")
		cond, branches := c.condition(x.Args[0]), convert(x.Args[1:], c.expr)
		t := c.unify(branches, x.Args[1:], "the branches of if")
		return &ir.If{Cond: cond, Then: branches[0], Else: branches[1], T: t}
	case "coalesce":
		c.arity(x, 1, math.MaxInt, "", "coalesce(a, b, ...)")
		args := convert(x.Args, c.expr)
		t := c.unify(args, x.Args, "the arguments of coalesce")
		t.Nullable = !slices.ContainsFunc(args, func(e ir.Expr) bool { return !e.Type().Nullable })
		return c.derive(&ir.Coalesce{Args: args, T: t})
	case "cast":
		return c.cast(x)
	case "properties":
		return c.properties(x)
	case "embed":
		return c.embed(x, nil)
	case "search", "match_text", "fuzzy", "websearch", "highlight", "bm25", "nearest":
		return c.search(x)
	case "rrf":
		return c.fusion(x)
	}
	if function.Known(name) {
		c.Fail(x.Span, "", "%s is not an aggregate, so it takes neither distinct nor *", name)
	}
	c.FailNear(x.Func.Span, slices.Concat(ir.FuncNames, specialForms, ir.AlgorithmNames, function.Names()), "", "unknown function %s", name)
	return nil
}

func (c *checker) arity(x *syntax.Call, least, most int, code, usage string) {
	if x.Distinct || x.Star || len(x.Args) < least || len(x.Args) > most {
		c.Fail(x.Span, code, "the form of this function is %s", usage)
	}
}

func (c *checker) operator(x *syntax.Operator) ir.Expr {
	name := x.Op.Text
	if name == "[" {
		name = function.Index
	} else if len(x.Args) == 1 {
		name = function.Negate
	}
	return c.function(name, x.Span, x.Args)
}

// function checks a call of an entry of the table.
func (c *checker) function(name string, at diag.Span, written []syntax.Expr) ir.Expr {
	return c.resolve(name, at, written, convert(written, c.expr))
}

func (c *checker) resolve(name string, at diag.Span, written []syntax.Expr, args []ir.Expr) ir.Expr {
	known := make([]function.Arg, len(args))
	for i, e := range args {
		if e.Type().List {
			args[i] = settle(e)
		}
		known[i].Type = args[i].Type()
		if literal, ok := e.(*ir.Literal); ok {
			known[i].Literal = literal.Value
		}
	}
	f, err := function.Resolve(name, known)
	if fault, ok := errors.AsType[*function.ArgError](err); ok {
		c.Fail(written[fault.Index].At(), "T7", "%v%s", err, argumentHint(name, args[fault.Index]))
	} else if err != nil {
		c.Fail(at, "", "%v", err)
	}
	for i, e := range args {
		args[i] = c.widen(e, known[i].Type)
	}
	return c.apply(f, args...)
}

func argumentHint(name string, arg ir.Expr) string {
	switch t := arg.Type(); {
	case t.Ref():
		return "; use one of its properties, or " + ir.Format(arg) + ".@id"
	case name == "+" && t.Text():
		return "; join text with concat(a, b)"
	case (name == "+" || name == "-") && (t.Kind == catalog.Date || t.Kind == catalog.DateTime):
		return "; see date_add and date_diff"
	}
	return ""
}

func (c *checker) cast(x *syntax.Call) ir.Expr {
	const usage = "cast(x, Type)"
	if c.arity(x, 1, 1, "", usage); x.Type == nil {
		c.Fail(x.Span, "", "the form of this function is %s", usage)
	}
	e, to := c.value(x.Args[0]), resolveType(c.Source, *x.Type, catalog.MaxVectorDim)
	if !to.Scalar() || to.Enum != nil {
		c.Fail(x.Type.Span, "T7", "cast gives a single value of a plain type, such as String or I64")
	}
	f, err := function.Cast(e.Type(), to.Kind)
	if err != nil {
		c.Fail(x.Span, "T7", "%v", err)
	}
	return c.apply(f, e)
}

// embed checks embed(text), which is meant for a property unless that is nil.
func (c *checker) embed(x *syntax.Call, target *catalog.Property) *ir.Embed {
	c.arity(x, 1, 2, "", "embed(text) or embed(text, dimensions)")
	e := &ir.Embed{Text: c.value(x.Args[0]), For: target, Stored: target != nil}
	if !e.Text.Type().Text() {
		c.Fail(x.Args[0].At(), "T7", "embed takes a String, not %s", e.Text.Type())
	}
	dims := map[int]bool{}
	if len(x.Args) == 2 {
		literal, ok := c.integer(x.Args[1], "T7", "the number of dimensions", 1, catalog.MaxVectorDim).(*ir.Literal)
		if !ok {
			c.Fail(x.Args[1].At(), "T7", "the number of dimensions must be written out")
		}
		dims[int(literal.Value.(int64))] = true
	} else if target != nil {
		return e
	} else {
		for _, entity := range c.cat.Entities() {
			for _, p := range entity.Properties {
				dims[p.Type.Dim] = true
			}
		}
		delete(dims, 0)
	}
	if len(dims) != 1 {
		c.Fail(x.Span, "T7", "the schema does not settle the size of this vector; write embed(text, dimensions)")
	}
	for dim := range dims {
		if target == nil || target.Type.Dim != dim {
			e.For = &catalog.Property{Name: "embed", Type: catalog.Type{Kind: catalog.Vector, Dim: dim}}
		}
	}
	return e
}

func (c *checker) algorithm(x *syntax.Call) ir.Expr {
	name := x.Func.Text
	if c.arity(x, 1, 1, "", name+"($node, edges)"); x.Edges == nil {
		c.Fail(x.Span, "", "%s needs the edges to follow, as in %[1]s($node, knows)", name)
	}
	e := &ir.Algorithm{Name: name, Of: c.value(x.Args[0]), T: stringType}
	if name == "pagerank" {
		e.T.Kind = catalog.F64
	}
	var edges, nodes []*catalog.Entity
	for _, ch := range c.edgeTypes(x.Edges, 0) {
		for _, arc := range []ir.Arc{{Edge: ch.edge}, {Edge: ch.edge, Backward: ch.undirected}} {
			if !slices.Contains(e.Arcs, arc) {
				e.Arcs = append(e.Arcs, arc)
			}
		}
		edges, nodes = append(edges, ch.edge), append(nodes, ch.edge.From, ch.edge.To)
	}
	c.use(append(nodes, edges...)...)
	of := e.Of.Type()
	inside := common(of.Entities(), nodes)
	if inside == nil {
		c.Fail(x.Args[0].At(), "T5", "%s takes a node at an end of those edges, such as a %s, not %s", name, nodes[0].Name, of)
	}
	e.T.Nullable = of.Nullable || len(inside) < len(of.Entities())
	for i, option := range x.Options {
		if slices.ContainsFunc(x.Options[:i], func(f syntax.Field) bool { return f.Name.Text == option.Name.Text }) {
			c.Fail(option.Name.Span, "", "the option %s is given twice", option.Name.Text)
		}
		c.algorithmOption(e, option, edges)
	}
	return e
}

var algorithmOptions = map[string][]string{"pagerank": {"weight", "from"}, "community": {"weight", "resolution"}}

func (c *checker) algorithmOption(e *ir.Algorithm, option syntax.Field, edges []*catalog.Entity) {
	at := option.Value.At()
	if known := algorithmOptions[e.Name]; !slices.Contains(known, option.Name.Text) {
		c.FailNear(option.Name.Span, known, "", "%s has no option %s", e.Name, option.Name.Text)
	}
	switch option.Name.Text {
	case "weight":
		switch written := option.Value.(type) {
		case *syntax.Name:
			e.Weight = written.Text
		case *syntax.String:
			e.Weight = written.Text
		}
		for _, edge := range edges {
			if p := edge.Property(e.Weight); p == nil || !p.Type.Number() {
				c.FailNear(at, propertyNames(edge), "T6", "the weight is the name of a numeric property of %s", edge.Name)
			}
		}
	case "from":
		e.From = c.value(option.Value)
		if t := e.From.Type(); !ir.Constant(e.From) || !t.List || t.Kind != catalog.String {
			c.Fail(at, "T7", "from takes a list of IDs, as a literal or a [String] parameter")
		}
	default:
		if e.Resolution = c.value(option.Value); !ir.Constant(e.Resolution) || !e.Resolution.Type().Number() {
			c.Fail(at, "T7", "the resolution is a number or a numeric parameter")
		}
		c.bound(e.Resolution, at, "T7", func(n any) error {
			if n != nil && value.Compare(n, 0.0) <= 0 {
				return fmt.Errorf("the resolution must be above 0, not %v", n)
			}
			return nil
		})
	}
	for _, constant := range []ir.Expr{e.From, e.Resolution} {
		if is[*ir.Derived](constant) {
			c.bound(constant, at, "T7", func(any) error { return nil }) // it must have a value
		}
	}
}
