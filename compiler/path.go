package compiler

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// pathTraversal returns the one traversal of a path's block.
func (c *checker) pathTraversal(d *syntax.Definition) *syntax.Traversal {
	switch b := d.Block; {
	case len(b.Traversals) != 1:
		c.Fail(b.Span, "", "%s { } holds exactly one traversal; write a sequence as $a (first second) $b", d.Word.Text)
	case len(b.Through) > 1:
		c.Fail(b.Through[1].Span, "", "a path has one 'through', whose variable stands for all its inner nodes")
	case b.Optionals != nil || slices.ContainsFunc(b.Definitions, func(d *syntax.Definition) bool { return d.Word.Text != "let" }):
		c.Fail(b.Span, "", "%s { } holds a traversal and conditions; put this clause outside it, or in an exists { }", d.Word.Text)
	}
	return d.Block.Traversals[0]
}

// pathRoute checks the traversal of a path, whose ends belong to the block around it.
// A binding of an end may stand in the path's block too.
func (c *checker) pathRoute(d *syntax.Definition) *ir.Traversal {
	if c.scope.routes[d] == nil {
		for _, b := range d.Block.Bindings {
			if !bindsInner(d, b) {
				c.bind(b, false)
			}
		}
		c.scope.routes[d] = c.route(c.pathTraversal(d))
	}
	return c.scope.routes[d]
}

func bindsInner(d *syntax.Definition, b *syntax.Binding) bool {
	return d.Block.Through != nil && d.Block.Through[0].Text == b.Var.Text
}

func (c *checker) path(d *syntax.Definition) *ir.Path {
	w, t := c.pathTraversal(d), c.pathRoute(d)
	p := &ir.Path{Mode: ir.PathMode(slices.Index(ir.PathModes, d.Word.Text)), Traversal: t}
	switch {
	case p.Mode == ir.AllPaths && t.Max == ir.Unbounded:
		c.Fail(w.Hops.Span, "T15", "paths { } needs an upper bound, such as {%d,%d}", t.Min, int64(t.Min)+5)
	case p.Mode == ir.Cheapest && t.Min > 1:
		c.Fail(w.Hops.Span, "T15", "the lower bound of cheapest is 0 or 1")
	}
	nodes := slices.Concat(t.Src.T.Entities(), t.Dst.T.Entities())
	var inner []*catalog.Entity
	for _, arc := range slices.Concat(t.Route...) {
		_, to := arc.Ends()
		inner = append(inner, to)
	}
	outer := c.scope
	tests := c.pathTests(p, d, w.Var, catalog.RefTo(inner...))
	var onEdges, onNodes []ir.Expr
	for _, test := range tests {
		switch reads := ir.Reads(test); {
		case reads&ir.SetOf(p.Edge) != 0 && reads&ir.SetOf(p.Inner) != 0:
			c.Fail(d.Block.Span, "", "the condition %s is about both %s and %s; test edges and nodes apart", ir.Format(test), p.Edge, p.Inner)
		case reads&ir.SetOf(p.Edge) != 0:
			onEdges = append(onEdges, test)
		case reads&ir.SetOf(p.Inner) != 0:
			onNodes = append(onNodes, test)
		default:
			outer.pattern.Conditions = append(outer.pattern.Conditions, test)
		}
	}
	p.EdgeTest, p.NodeTest = allOf(onEdges), allOf(onNodes)
	cost := catalog.I64
	if p.Cost != nil && !p.Cost.Type().Kind.Integer() {
		cost = catalog.F64
	}
	p.Var = c.declare(d.Var, catalog.PathOf(catalog.RefTo(append(nodes, inner...)...), edgeType(t), cost))
	return p
}

// pathTests introduces the variables that only a path's block sees, sets its cost, and
// returns its conditions.
func (c *checker) pathTests(p *ir.Path, d *syntax.Definition, edge syntax.Word, inner catalog.Type) []ir.Expr {
	s := newScope(c.scope)
	defer c.at(place{scope: s})()
	s.outer.closed = append(s.outer.closed, s)
	if edge.Text != "" {
		c.refuseBoundEdge(edge)
		p.Edge = c.slot(edge, edgeType(p.Traversal))
	}
	if d.Block.Through != nil {
		c.refuseTaken(d.Block.Through[0])
		p.Inner = c.slot(d.Block.Through[0], inner)
	}
	tests := c.pattern(&syntax.Block{Bindings: d.Block.Bindings, Definitions: d.Block.Definitions, Conditions: d.Block.Conditions})
	if tests.Vars != nil {
		c.Fail(d.Block.Span, "", "%s is a node or an edge, which a path's block cannot name; put it outside", tests.Vars[0])
	}
	if d.X != nil {
		p.Cost = c.value(d.X)
		if !p.Cost.Type().Number() || ir.Reads(p.Cost)&ir.SetOf(p.Inner) != 0 {
			c.Fail(d.X.At(), "T7", "the cost is a number for each edge, such as $e.km in cheapest($e.km) { $a $e:road{1,} $b }")
		}
	}
	return tests.Conditions
}

// allOf joins conditions with and. Of none it is nil.
func allOf(terms []ir.Expr) ir.Expr {
	switch len(terms) {
	case 0:
		return nil
	case 1:
		return terms[0]
	}
	return &ir.And{Terms: terms}
}
