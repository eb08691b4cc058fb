package compiler

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// pattern checks a block in the current scope. The order of its clauses does
// not matter: all its variables are known before any condition is read.
func (c *checker) pattern(b *syntax.Block) *ir.Pattern {
	s := c.scope
	if b.Through != nil {
		c.Fail(b.Through[0].Span, "", "'through' names the inner nodes of a path, and belongs in a block such as shortest { }")
	}
	s.pending, s.routes = map[string]*syntax.Definition{}, map[*syntax.Definition]*ir.Traversal{}
	for _, d := range b.Definitions {
		if c.refuseTaken(d.Var); d.Var.Text != blank {
			s.pending[d.Var.Text] = d
		}
	}
	bound := make([]*ir.Var, len(b.Bindings))
	for i, binding := range b.Bindings {
		if s.pending[binding.Var.Text] == nil {
			bound[i] = c.bind(binding, true)
		}
	}
	c.links(b)
	for _, optional := range b.Optionals {
		c.optional(optional)
	}
	for _, d := range b.Definitions {
		if d.Var.Text == blank {
			c.define(s, d)
		}
		c.lookup(d.Var)
	}
	for i, binding := range b.Bindings {
		if bound[i] == nil {
			bound[i] = c.bind(binding, false)
		}
		for _, field := range binding.Fields {
			c.require(c.fieldMatch(bound[i], field))
		}
	}
	for _, x := range b.Conditions {
		c.require(c.condition(x))
	}
	return s.pattern
}

// require adds a condition to the current block.
func (c *checker) require(e ir.Expr) {
	c.scope.pattern.Conditions = appendConjuncts(c.scope.pattern.Conditions, e)
}

func appendConjuncts(terms []ir.Expr, e ir.Expr) []ir.Expr {
	if and, ok := e.(*ir.And); ok {
		return append(terms, and.Terms...)
	}
	return append(terms, e)
}

// links checks the traversals of a block, those of its paths too. The type of a known
// end decides which way an edge is read, so the traversals that have one go first. Those
// that start from a let or a for go last, since its value may use the others' variables.
func (c *checker) links(b *syntax.Block) {
	type link struct {
		*syntax.Traversal
		path *syntax.Definition
	}
	var waiting []link
	for _, t := range b.Traversals {
		waiting = append(waiting, link{t, nil})
	}
	for _, d := range b.Definitions {
		if d.Block != nil {
			waiting = append(waiting, link{c.pathTraversal(d), d})
		}
	}
	s := c.scope
	s.inferred = c.infer(convert(waiting, func(l link) *syntax.Traversal { return l.Traversal }))
	rank := func(l link) int {
		switch {
		case s.pending[l.Left.Text] != nil || s.pending[l.Right.Text] != nil:
			return 3
		case s.owner(l.Left.Text) == nil && s.owner(l.Right.Text) == nil:
			return 2
		case !l.Plain:
			return 1
		}
		return 0
	}
	for len(waiting) > 0 {
		next := slices.MinFunc(waiting, func(a, b link) int { return rank(a) - rank(b) })
		waiting = slices.DeleteFunc(waiting, func(l link) bool { return l == next })
		if next.path != nil {
			c.pathRoute(next.path)
		} else {
			s.pattern.Traversals = append(s.pattern.Traversals, c.traversal(next.Traversal))
		}
	}
}

// nested checks a block in a scope of its own, and calls then while that is still open.
func (c *checker) nested(b *syntax.Block, then func()) *scope {
	inner := newScope(c.scope)
	defer c.at(place{scope: inner})()
	c.pattern(b)
	if then != nil {
		then()
	}
	inner.outer.closed = append(inner.outer.closed, inner)
	return inner
}

func (c *checker) exists(x *syntax.Exists) ir.Expr {
	inner := c.nested(x.Block, nil)
	if !inner.correlated && c.aliases == nil && !c.mutating {
		c.Fail(x.Span, "T9", "this block must use a variable that is bound outside it")
	}
	return &ir.Exists{Pattern: inner.pattern}
}

// optional checks a block whose names stay in use after it, where they may be null.
func (c *checker) optional(b *syntax.Block) {
	var witness *ir.Var // null exactly where the block has no match
	inner := c.nested(b, func() {
		p := c.scope.pattern
		if i := slices.IndexFunc(p.Vars, func(v *ir.Var) bool { return !v.T.Nullable }); i >= 0 {
			witness = p.Vars[i]
		} else if len(c.scope.named) > 0 || len(p.Vars) == 0 {
			witness = c.declare(syntax.Word{Span: b.Span, Text: blank}, catalog.Type{Kind: catalog.Bool})
			p.Clauses = append(p.Clauses, &ir.Let{Var: witness, X: &ir.Literal{Value: true, T: witness.T}})
		}
	})
	for _, v := range inner.pattern.Vars {
		v.T.Nullable = true
	}
	for name, e := range inner.named {
		if v, ok := e.(*ir.Var); !ok || !slices.Contains(inner.pattern.Vars, v) {
			t := e.Type().OrNull(true)
			e = &ir.If{Cond: &ir.IsNull{X: witness}, Then: &ir.Literal{T: t}, Else: e, T: t}
		}
		c.scope.named[name] = e
	}
	p := c.scope.pattern
	p.Vars, p.Clauses = append(p.Vars, inner.pattern.Vars...), append(p.Clauses, &ir.Optional{Pattern: inner.pattern})
}

// define checks a let, a for or a path, in the scope of the block that has it.
func (c *checker) define(s *scope, d *syntax.Definition) {
	defer c.at(place{scope: s})()
	s.pending[d.Var.Text] = nil
	defer delete(s.pending, d.Var.Text)
	var clause ir.Clause
	switch d.Word.Text {
	case "let":
		x := c.value(d.X)
		if !x.Type().Ref() {
			if c.limitSize(d.Var, x); d.Var.Text != blank {
				s.named[d.Var.Text] = x
			}
			return
		}
		clause = &ir.Let{Var: c.declare(d.Var, x.Type()), X: x}
	case "for":
		list := c.value(d.X)
		if !list.Type().List {
			c.Fail(d.X.At(), "T7", "for takes a list, not %s", list.Type())
		}
		clause = &ir.For{Var: c.declare(d.Var, list.Type().Item()), List: list}
	default:
		clause = c.path(d)
	}
	s.pattern.Clauses = append(s.pattern.Clauses, clause)
}

// node returns the node variable of a name, or nil if the name is new. No traversal
// or binding holds of a null, so it adds that condition where one may be.
func (c *checker) node(name syntax.Word, role string) *ir.Var {
	e := c.lookup(name)
	if e == nil {
		return nil
	}
	v, ok := e.(*ir.Var)
	switch {
	case e.Type().Kind == catalog.Edge:
		c.Fail(name.Span, "T23", "%s is an edge, and %s", name.Text, role)
	case !ok || v.T.Kind != catalog.Node:
		c.Fail(name.Span, "T5", "%s is of type %s, and %s", name.Text, e.Type(), role)
	case v.T.Nullable && !slices.ContainsFunc(c.scope.pattern.Conditions, func(e ir.Expr) bool { return ir.NotNull(e) == v }):
		c.require(&ir.Not{X: &ir.IsNull{X: v}})
	}
	return v
}

// nodeTypes returns the node type of a name, or those that implement the interface of that name.
func (c *checker) nodeTypes(b *syntax.Binding) (types []*catalog.Entity) {
	if node := c.cat.Node(b.Type.Text); node != nil {
		return []*catalog.Entity{node}
	}
	for _, node := range c.cat.Nodes {
		if slices.Contains(node.Implements, b.Type.Text) {
			types = append(types, node)
		}
	}
	known := entityNames(c.cat.Nodes)
	for _, i := range c.cat.Interfaces {
		known = append(known, i.Name)
	}
	switch edge := c.cat.Edge(b.Type.Text); {
	case types != nil:
	case slices.Contains(known, b.Type.Text):
		c.Fail(b.Type.Span, "T1", "no node type implements the interface %s", b.Type.Text)
	case edge != nil:
		c.Fail(b.Type.Span, "T1", "%s is an edge type; bind it in a traversal: $a %s:%s $b", edge.Name, b.Var.Text, edge.TraversalName())
	default:
		c.FailNear(b.Type.Span, known, "T1", "unknown node type %s", b.Type.Text)
	}
	return types
}

// bind checks `$x: Type`. If unused, nothing has read the block's own variables yet,
// so their types can still be narrowed.
func (c *checker) bind(b *syntax.Binding, unused bool) *ir.Var {
	types := c.nodeTypes(b)
	v := c.node(b.Var, "cannot also be a node")
	if v == nil {
		return c.declare(b.Var, catalog.RefTo(types...))
	}
	switch both := common(v.T.Entities(), types); {
	case both == nil:
		c.Fail(b.Type.Span, "", "%s is already of type %s, and cannot also be of type %s", b.Var.Text, v.T, b.Type.Text)
	case len(both) == len(v.T.Entities()):
	case unused && slices.Contains(c.scope.pattern.Vars, v):
		*v = *ir.NewVar(v.Name, v.Index, catalog.RefTo(both...))
	default:
		names := &ir.Literal{Value: convert(both, func(e *catalog.Entity) any { return e.Name }), T: catalog.ListOf(stringType)}
		c.require(&ir.In{Item: typeOf(v), List: names})
	}
	return v
}

// common returns the types that are in both a and b, or nil.
func common(a, b []*catalog.Entity) (both []*catalog.Entity) {
	for _, e := range a {
		if slices.Contains(b, e) {
			both = append(both, e)
		}
	}
	return both
}

func convert[From, To any](all []From, one func(From) To) []To {
	converted := make([]To, len(all))
	for i, from := range all {
		converted[i] = one(from)
	}
	return converted
}

// fieldMatch checks `name: value` in a binding: equality or, on a list, membership.
func (c *checker) fieldMatch(v *ir.Var, f syntax.Field) ir.Expr {
	prop := c.property(v, f.Name, "T2")
	t, owner := prop.Type(), strings.TrimSuffix(v.T.String(), "?")
	if t.Kind == catalog.Blob {
		c.Fail(f.Name.Span, "T3", "%s.%s is a Blob, which cannot be matched", owner, f.Name.Text)
	}
	if t.Kind == catalog.Vector {
		vector := c.assignable(v.T.Entities()[0], &catalog.Property{Name: prop.Name, Type: t}, f.Value)
		if vector.Type().Kind != catalog.Vector {
			c.Fail(f.Value.At(), "T7", "%s.%s is %s, and cannot equal %s", owner, f.Name.Text, t, vector.Type())
		}
		return &ir.Compare{Op: value.Eq, Left: prop, Right: vector}
	}
	e := c.comparand(f.Value)
	if e.Type().Kind == catalog.Node {
		e = identify(e)
	}
	switch {
	case t.List && e.Type().List:
		c.Fail(f.Value.At(), mismatchCode(e), "lists are not compared whole; give one item that %s.%s must hold", owner, f.Name.Text)
	case t.List && canCompare(t.Item(), e.Type()):
		return &ir.In{Item: beside(e, t), List: prop}
	case !canCompare(t, e.Type()):
		c.Fail(f.Value.At(), mismatchCode(e), "%s.%s is %s, and cannot equal %s", owner, f.Name.Text, t, e.Type())
	}
	c.checkEnum(prop, e, f.Value)
	return &ir.Compare{Op: value.Eq, Left: prop, Right: beside(e, t)}
}
