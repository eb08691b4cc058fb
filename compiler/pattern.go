package compiler

import (
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// blank is the variable that is a new one each time it is written.
const blank = "$_"

// scope holds the variables that one block introduces.
type scope struct {
	outer      *scope
	pattern    *ir.Pattern
	vars       map[string]*ir.Var // by name with the $
	correlated bool               // it uses a variable of an outer scope
	closed     []*scope           // the blocks in it that have ended
}

func newScope(outer *scope) *scope {
	return &scope{outer: outer, pattern: &ir.Pattern{}, vars: map[string]*ir.Var{}}
}

// lookup finds a variable in s or around it, and notes the dependence.
func (s *scope) lookup(name string) *ir.Var {
	if s == nil {
		return nil
	}
	if v := s.vars[name]; v != nil {
		return v
	}
	v := s.outer.lookup(name)
	s.correlated = s.correlated || v != nil
	return v
}

// hides reports whether a block inside s introduced the variable.
func (s *scope) hides(name string) bool {
	return s != nil && slices.ContainsFunc(s.closed, func(inner *scope) bool { return inner.vars[name] != nil || inner.hides(name) })
}

func (s *scope) names() []string {
	if s == nil {
		return nil
	}
	return append(slices.Sorted(maps.Keys(s.vars)), s.outer.names()...)
}

func (c *checker) declare(name syntax.Word, e *catalog.Entity) *ir.Var {
	v := &ir.Var{Name: name.Text[1:], Index: len(c.vars), Entity: e}
	c.vars = append(c.vars, v)
	c.scope.pattern.Vars = append(c.scope.pattern.Vars, v)
	if name.Text != blank {
		c.scope.vars[name.Text] = v
	}
	return v
}

// pattern checks a block in the current scope. The order of its clauses does
// not matter: all its variables are known before any condition is read.
func (c *checker) pattern(b *syntax.Block) *ir.Pattern {
	p := c.scope.pattern
	bound := make([]*ir.Var, len(b.Bindings))
	for i, binding := range b.Bindings {
		bound[i] = c.bind(binding)
	}
	// The type of a known end decides which way an edge is read, so those
	// traversals go first.
	for pending := slices.Clone(b.Traversals); len(pending) > 0; {
		i := max(0, slices.IndexFunc(pending, func(t *syntax.Traversal) bool {
			return c.scope.lookup(t.Left.Text) != nil || c.scope.lookup(t.Right.Text) != nil
		}))
		p.Traversals = append(p.Traversals, c.traversal(pending[i]))
		pending = slices.Delete(pending, i, i+1)
	}
	for i, binding := range b.Bindings {
		for _, field := range binding.Fields {
			p.Conditions = append(p.Conditions, c.fieldMatch(bound[i], field))
		}
	}
	for _, x := range b.Conditions {
		p.Conditions = appendConjuncts(p.Conditions, c.condition(x))
	}
	return p
}

func appendConjuncts(terms []ir.Expr, e ir.Expr) []ir.Expr {
	if and, ok := e.(*ir.And); ok {
		return append(terms, and.Terms...)
	}
	return append(terms, e)
}

func (c *checker) nested(x *syntax.Nested) ir.Expr {
	if c.row != nil || c.aliases != nil {
		c.Fail(x.Span, "", "a nested block goes in the conditions of a match")
	}
	inner := newScope(c.scope)
	c.scope = inner
	p := c.pattern(x.Block)
	c.scope = inner.outer
	c.scope.closed = append(c.scope.closed, inner)
	if !inner.correlated {
		c.Fail(x.Span, "T9", "this block must use a variable that is bound outside it")
	}
	if x.Count {
		return &ir.Count{Pattern: p}
	}
	return &ir.Exists{Pattern: p}
}

func (c *checker) bind(b *syntax.Binding) *ir.Var {
	node := c.cat.Node(b.Type.Text)
	if edge := c.cat.Edge(b.Type.Text); node == nil && edge != nil {
		c.Fail(b.Type.Span, "T1", "%s is an edge type; bind it in a traversal: $a %s:%s $b", edge.Name, b.Var.Text, edge.TraversalName())
	}
	if node == nil {
		c.FailNear(b.Type.Span, entityNames(c.cat.Nodes), "T1", "unknown node type %s", b.Type.Text)
	}
	v := c.scope.lookup(b.Var.Text)
	switch {
	case v == nil:
		return c.declare(b.Var, node)
	case v.Entity.IsEdge():
		c.Fail(b.Var.Span, "T23", "%s is an edge, and cannot also be a node", b.Var.Text)
	case v.Entity != node:
		c.Fail(b.Type.Span, "", "%s is already of type %s, and cannot also be of type %s", b.Var.Text, v.Entity.Name, node.Name)
	}
	return v
}

// fieldMatch checks `name: value` in a binding: equality or, on a list, membership.
func (c *checker) fieldMatch(v *ir.Var, f syntax.Field) ir.Expr {
	prop := &ir.Prop{Var: v, Property: c.column(v.Entity, f.Name, "T2")}
	t := prop.Type()
	if t.Kind == catalog.Blob {
		c.Fail(f.Name.Span, "T3", "%s.%s is a Blob, which cannot be matched", v.Entity.Name, f.Name.Text)
	}
	if t.Kind == catalog.Vector {
		return &ir.Compare{Op: ir.Eq, Left: prop, Right: c.assignable(v.Entity, prop.Property, f.Value)}
	}
	e := c.expr(f.Value)
	switch {
	case t.List && e.Type().List:
		c.Fail(f.Value.At(), mismatchCode(e), "lists are not compared whole; give one item that %s.%s must hold", v.Entity.Name, f.Name.Text)
	case t.List && canCompare(t.Item(), e.Type()):
		return &ir.In{Item: beside(e, t), List: prop}
	case !canCompare(t, e.Type()):
		c.Fail(f.Value.At(), mismatchCode(e), "%s.%s is %s, and cannot equal %s", v.Entity.Name, f.Name.Text, t, e.Type())
	}
	c.checkEnum(prop, e, f.Value)
	return &ir.Compare{Op: ir.Eq, Left: prop, Right: beside(e, t)}
}

func (c *checker) traversal(w *syntax.Traversal) *ir.Traversal {
	edge := c.cat.Edge(w.Edge.Text)
	if edge == nil {
		var known []string
		for _, e := range c.cat.Edges {
			known = append(known, e.TraversalName())
		}
		c.FailNear(w.Edge.Span, known, "T4", "unknown edge type %s", w.Edge.Text)
	}
	t := &ir.Traversal{Edge: edge, Undirected: w.Undirected, Min: 1, Max: 1}
	if w.Hops != nil {
		t.Min, t.Max = c.hops(w.Hops)
	}
	if w.Undirected && edge.From != edge.To {
		c.Fail(w.Edge.Span, "T22", "only an edge within one node type can be followed both ways, and %s; remove the < >", describeEdge(edge))
	}
	if w.Var.Text != "" && t.Max != 1 {
		c.Fail(w.Var.Span, "T23", "%s can name one edge, not a path of several; remove it or the hop bounds", w.Var.Text)
	}
	if edge.From != edge.To {
		t.Max = 1
	}

	left, right := c.scope.lookup(w.Left.Text), c.scope.lookup(w.Right.Text)
	backwards := left != nil && left.Entity == edge.To || left == nil && right != nil && right.Entity == edge.From
	if backwards && edge.From != edge.To {
		t.Dst, t.Src = c.end(w.Left, edge, edge.To), c.end(w.Right, edge, edge.From)
	} else {
		t.Src, t.Dst = c.end(w.Left, edge, edge.From), c.end(w.Right, edge, edge.To)
	}
	if w.Var.Text != "" && w.Var.Text != blank {
		if c.scope.lookup(w.Var.Text) != nil {
			c.Fail(w.Var.Span, "T23", "%s is already bound; an edge needs a name of its own", w.Var.Text)
		}
		t.Var = c.declare(w.Var, edge)
	}
	return t
}

func describeEdge(e *catalog.Entity) string {
	return e.Name + " goes from " + e.From.Name + " to " + e.To.Name
}

func (c *checker) hops(b *syntax.Bounds) (least, most int) {
	// No path is longer than the cap, so larger bounds mean the same as it.
	count := func(w syntax.Word) int {
		n, _ := strconv.ParseUint(w.Text, 10, 64)
		return int(min(n, math.MaxInt32))
	}
	least, most = count(b.Min), count(b.Max)
	switch {
	case least == 0:
		c.Fail(b.Min.Span, "T15", "a traversal takes at least 1 hop")
	case b.Max.Text == "":
		c.Fail(b.Span, "T15", "a traversal needs an upper bound, such as {%d,%d}", least, int64(least)+5)
	case most < least:
		c.Fail(b.Span, "T15", "the least number of hops exceeds the greatest")
	}
	return least, most
}

// end returns the variable at one end of an edge, introducing it if it is new.
func (c *checker) end(name syntax.Word, edge, node *catalog.Entity) *ir.Var {
	v := c.scope.lookup(name.Text)
	switch {
	case v == nil:
		return c.declare(name, node)
	case v.Entity.IsEdge():
		c.Fail(name.Span, "T23", "%s is an edge, and a traversal joins nodes", name.Text)
	case v.Entity != node:
		c.Fail(name.Span, "T5", "%s is of type %s, but %s", name.Text, v.Entity.Name, describeEdge(edge))
	}
	return v
}
