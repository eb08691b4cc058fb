package compiler

import (
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

const joinsNodes = "a traversal joins nodes"

func (c *checker) traversal(w *syntax.Traversal) *ir.Traversal {
	t := c.route(w)
	if t.Max > 1 && w.Left.Text == w.Right.Text && w.Left.Text != blank {
		c.warn(w.Hops.Span, "L303", "hop bounds measure the shortest way, so this finds no cycle; use paths { } or strong_component")
	}
	if w.Var.Text != "" && (t.Min != 1 || t.Max != 1 || len(t.Route) > 1) {
		c.Fail(w.Var.Span, "T23", "%s can name one edge, not a path of several; remove it or the hop bounds, or use a block such as shortest { }", w.Var.Text)
	}
	if w.Var.Text != "" && w.Var.Text != blank {
		c.refuseBoundEdge(w.Var)
		t.Var = c.declare(w.Var, edgeType(t))
	}
	simplify(t)
	return t
}

func (c *checker) refuseBoundEdge(name syntax.Word) {
	if c.scope.owner(name.Text) != nil {
		c.Fail(name.Span, "T23", "%s is already bound; an edge needs a name of its own", name.Text)
	}
}

// edgeType returns the type of a reference to any edge that t may cross.
func edgeType(t *ir.Traversal) catalog.Type {
	return catalog.RefTo(convert(slices.Concat(t.Route...), func(a ir.Arc) *catalog.Entity { return a.Edge })...)
}

// simplify sets t.Edge if t is of the common kind.
func simplify(t *ir.Traversal) {
	arcs := t.Route[0]
	edge := arcs[0].Edge
	from, to := arcs[0].Ends()
	switch {
	case len(t.Route) > 1 || t.Src.Entity != from || t.Dst.Entity != to:
	case edge.From == edge.To && len(edgeType(t).Entities()) == 1:
		t.Edge, t.Undirected = edge, len(arcs) > 1
	case len(arcs) == 1 && t.Min > 0:
		if arcs[0].Backward {
			t.Src, t.Dst = t.Dst, t.Src
		}
		t.Edge, t.Route, t.Max = edge, [][]ir.Arc{{{Edge: edge}}}, 1
	}
}

// route checks a traversal but for its edge variable, and introduces the ends that are new.
func (c *checker) route(w *syntax.Traversal) *ir.Traversal {
	t, choices := &ir.Traversal{}, c.choices(w)
	t.Min, t.Max = c.hops(w.Hops)
	t.Src, t.Dst = c.node(w.Left, joinsNodes), c.node(w.Right, joinsNodes)
	o, starts, ends := c.fit(w, c.typesNamed(w.Left.Text, c.scope.inferred), c.typesNamed(w.Right.Text, c.scope.inferred))
	if o.fitting == 0 {
		// The error is about the ends that have a type of their own, if it is one without the others.
		o, starts, ends = c.fit(w, c.typesNamed(w.Left.Text, nil), c.typesNamed(w.Right.Text, nil))
	}
	if o.fitting == 0 {
		c.refuseEnds(w, t, choices)
	}
	t.Route = o.route
	c.use(edgeType(t).Entities()...)
	for _, arc := range slices.Concat(t.Route...) {
		c.use(arc.Edge.From, arc.Edge.To)
	}
	if t.Max > 1 && !o.chains {
		c.warn(w.Hops.Span, "L301", "these hop bounds go past 1, but no such edge starts where another ends")
	}
	if t.Src == nil && w.Left.Text == w.Right.Text && w.Left.Text != blank {
		if common(starts, ends) == nil {
			c.Fail(w.Right.Span, "T5", "%s is of type %s, but %s", w.Right.Text, catalog.RefTo(starts...), describeEdges(choices))
		}
		t.Src = c.declare(w.Left, catalog.RefTo(common(starts, ends)...))
		t.Dst = t.Src
	}
	if t.Src == nil {
		t.Src = c.declare(w.Left, catalog.RefTo(starts...))
	}
	if t.Dst == nil {
		t.Dst = c.declare(w.Right, catalog.RefTo(ends...))
	}
	return t
}

// choice is one edge type that a part of a route may follow.
type choice struct {
	edge       *catalog.Entity
	part       int
	undirected bool
	named      bool // and not one of all that * stands for
}

func (c *checker) choices(w *syntax.Traversal) (all []choice) {
	for part, edges := range w.Route {
		all = append(all, c.edgeTypes(edges, part)...)
	}
	if first := all[0]; w.Plain && first.undirected && first.edge.From != first.edge.To {
		c.Fail(w.Route[0][0].Span, "T22", "only an edge within one node type can be followed both ways, and %s; remove the < >", describeEdges(all))
	}
	return all
}

func (c *checker) edgeTypes(written []syntax.Edge, part int) (all []choice) {
	for _, w := range written {
		edges := c.cat.Edges
		if w.Text != "*" {
			edges = []*catalog.Entity{c.cat.Edge(w.Text)}
		}
		if len(edges) == 0 || edges[0] == nil {
			c.FailNear(w.Span, convert(c.cat.Edges, (*catalog.Entity).TraversalName), "T4", "unknown edge type %s", w.Text)
		}
		for _, e := range edges {
			all = append(all, choice{e, part, w.Undirected, w.Text != "*"})
		}
	}
	return all
}

func (c *checker) refuseEnds(w *syntax.Traversal, t *ir.Traversal, choices []choice) {
	touches := func(v *ir.Var) bool {
		return slices.ContainsFunc(choices, func(ch choice) bool {
			return ch.part == 0 && common(v.T.Entities(), []*catalog.Entity{ch.edge.From, ch.edge.To}) != nil
		})
	}
	name, v := w.Right, t.Dst
	if t.Src != nil && (v == nil || !touches(t.Src)) {
		name, v = w.Left, t.Src
	}
	if v == nil {
		c.Fail(w.Route[0][0].Span, "T5", "these edges do not follow one another: %s", describeEdges(choices))
	}
	c.Fail(name.Span, "T5", "%s is of type %s, but %s", name.Text, v.T, describeEdges(choices))
}

func describeEdges(choices []choice) string {
	if !choices[0].named {
		return "no edge type fits there in that direction"
	}
	return strings.Join(convert(choices, func(ch choice) string {
		return ch.edge.Name + " goes from " + ch.edge.From.Name + " to " + ch.edge.To.Name
	}), ", and ")
}

func (c *checker) hops(b *syntax.Bounds) (least, most int) {
	if b == nil {
		return 1, 1
	}
	// No path is longer than the cap, so larger bounds mean the same as it.
	count := func(w syntax.Word) int {
		n, _ := strconv.ParseUint(w.Text, 10, 64)
		return int(min(n, ir.Unbounded))
	}
	least, most = count(b.Min), count(b.Max)
	switch {
	case b.Max.Text == "":
		most = ir.Unbounded
	case most < least:
		c.Fail(b.Span, "T15", "the least number of hops exceeds the greatest")
	}
	return least, most
}
