package compiler

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

func (c *checker) mutation(written []*syntax.Statement) (statements []*ir.Statement) {
	c.mutating = true
	var columns []ir.Column // of the mutation's rows
	for _, w := range written {
		s := &ir.Statement{Verb: ir.Verb(slices.Index(ir.VerbNames, w.Verb.Text)), Message: w.Message.Text}
		statements = append(statements, s)
		if w.Stages != nil {
			if w.Stages[0].Match != nil {
				columns = nil
			}
			s.Rows = c.stages(w.Stages, columns)
			s.Afresh, columns = w.Stages[0].Match != nil, s.Rows.Columns
			continue
		}
		s.Rows = c.begin(w.Verb.Span, columns)
		c.statement(s, w)
		if s.Named = w.As.Text != "" && w.As.Text != blank; s.Named {
			c.refuseTaken(w.As)
			columns = append(slices.Clip(columns), ir.Column{Name: w.As.Text[1:], Expr: &ir.Var{T: catalog.RefTo(s.Types...)}})
		}
		if s.Verb == ir.Delete { // which makes a null of whatever names a deleted entity
			columns = convert(columns, func(column ir.Column) ir.Column {
				t := column.Expr.Type()
				return ir.Column{Name: column.Name, Expr: &ir.Var{T: t.OrNull(t.Ref())}}
			})
		}
	}
	return statements
}

// statement checks a write or a require, in a stage of its own.
func (c *checker) statement(s *ir.Statement, w *syntax.Statement) {
	var target ir.Expr
	switch {
	case s.Verb == ir.Require:
		s.Rows.Columns = []ir.Column{{Name: "required", Expr: c.condition(w.Where)}}
		return
	case w.Target.Text != "":
		if target = c.variable(w.Target, true); !target.Type().Ref() {
			c.Fail(w.Target.Span, "T7", "%s applies to a node or an edge, and %s is %s", w.Verb.Text, w.Target.Text, target.Type())
		}
		s.Types = target.Type().Entities()
	default:
		s.Types = []*catalog.Entity{c.entity(w.Type)}
		if w.Where != nil {
			c.row = c.declare(syntax.Word{Span: w.Type.Span, Text: blank}, catalog.RefTo(s.Types...))
			c.row.Name, target = "row", c.row
		}
	}
	for _, f := range w.Fields {
		c.assign(s, f)
	}
	if w.Where != nil {
		c.require(c.condition(w.Where))
	}
	if target != nil {
		s.Rows.Columns = append(s.Rows.Columns, ir.Column{Name: "target", Expr: target})
	}
	switch s.Verb {
	case ir.Insert:
		c.requireComplete(s, w.Type)
	case ir.Upsert:
		s.Finder = c.finder(s, w.Type)
	}
	if w.As.Text != "" {
		c.use(s.Types...)
	}
}

func (c *checker) entity(name syntax.Word) *catalog.Entity {
	e := cmp.Or(c.cat.Table("node:"+name.Text), c.cat.Table("edge:"+name.Text))
	if e == nil && slices.ContainsFunc(c.cat.Nodes, func(node *catalog.Entity) bool { return slices.Contains(node.Implements, name.Text) }) {
		c.Fail(name.Span, "T10", "%s is an interface; name a node type, or match { $x: %[1]s } and change $x", name.Text)
	}
	if e == nil {
		c.FailNear(name.Span, entityNames(c.cat.Entities()), "T10", "unknown node or edge type %s", name.Text)
	}
	return e
}

// columnWord translates the names that only a mutation has: an edge's ends are from and to.
func columnWord(e *catalog.Entity, name syntax.Word) syntax.Word {
	switch {
	case e.IsEdge() && name.Text == "from":
		name.Text = "@src"
	case e.IsEdge() && name.Text == "to":
		name.Text = "@dst"
	}
	return name
}

func (c *checker) assign(s *ir.Statement, f syntax.Field) {
	a := ir.Assignment{Column: -1}
	for i, e := range s.Types {
		p := c.settable(s.Verb, e, f.Name)
		if sets(s, p) {
			c.Fail(f.Name.Span, "T13", "%s is set twice", f.Name.Text)
		}
		if i > 0 && !p.Type.OrNull(true).Equal(s.Types[0].Column(a.Name).Type.OrNull(true)) {
			c.Fail(f.Name.Span, "T7", "%s is of different types in %s and %s; bind the variable to one type", p.Name, s.Types[0].Name, e.Name)
		}
		if i == 0 {
			a.Name, a.Value = p.Name, c.assignable(e, p, f.Value)
		}
	}
	if !ir.Constant(a.Value) {
		a.Column = len(s.Rows.Columns)
		s.Rows.Columns = append(s.Rows.Columns, ir.Column{Name: a.Name, Expr: a.Value})
	}
	s.Set = append(s.Set, a)
}

func sets(s *ir.Statement, p *catalog.Property) bool {
	return slices.ContainsFunc(s.Set, func(a ir.Assignment) bool { return a.Name == p.Name })
}

func (c *checker) settable(verb ir.Verb, e *catalog.Entity, name syntax.Word) *catalog.Property {
	p := columnNamed(e, columnWord(e, name).Text)
	if p == nil {
		c.refuseColumn([]*catalog.Entity{e}, name, "T11")
	}
	switch isKey := slices.Contains(e.KeyProps, p); {
	case p.Column == catalog.IDColumn && verb != ir.Upsert:
		c.Fail(name.Span, "T11", "an ID comes from the key or is generated, and cannot be set")
	case verb == ir.Rekey && e.IsEdge():
		c.Fail(name.Span, "T16", "rekey applies to nodes; insert a new edge and delete this one")
	case verb == ir.Rekey && !isKey:
		c.Fail(name.Span, "", "%s.%s is not part of a @key; set it with update", e.Name, p.Name)
	case verb == ir.Update && e.Property(p.Name) == nil:
		c.Fail(name.Span, "T16", "an edge's ends cannot be updated; insert a new edge and delete this one")
	case verb == ir.Update && isKey && e.IsEdge():
		c.Fail(name.Span, "", "%s.%s is part of the @key and cannot be updated; insert a new edge and delete this one", e.Name, p.Name)
	case verb == ir.Update && isKey:
		c.Fail(name.Span, "", "%s.%s is part of the @key and cannot be updated; change it with rekey", e.Name, p.Name)
	}
	return p
}

func (c *checker) requireComplete(s *ir.Statement, at syntax.Word) {
	e := s.Types[0]
	if e.IsEdge() && (!sets(s, e.Columns[catalog.SrcColumn]) || !sets(s, e.Columns[catalog.DstColumn])) {
		c.Fail(at.Span, "T12", "an insert of edge %s must set both from and to", e.Name)
	}
	for _, p := range e.Properties {
		switch {
		case sets(s, p) || p.Type.Nullable || p.Default != nil:
		case p.Embed == nil:
			c.Fail(at.Span, "T12", "an insert of %s must set %s, which is required", e.Name, p.Name)
		case !sets(s, p.Embed.Source):
			c.Fail(at.Span, "T12", "an insert of %s must set %s, or %s to embed it from", e.Name, p.Name, p.Embed.Source.Name)
		}
	}
}

// finder returns the columns by which an upsert finds its entity.
func (c *checker) finder(s *ir.Statement, at syntax.Word) []string {
	e := s.Types[0]
	given := func(group []*catalog.Property) bool {
		return len(group) > 0 && !slices.ContainsFunc(group, func(p *catalog.Property) bool { return !sets(s, p) })
	}
	unique := slices.DeleteFunc(slices.Clone(e.Unique), func(group []*catalog.Property) bool { return !given(group) })
	var by []*catalog.Property
	switch {
	case given(e.Columns[:1]):
		by = e.Columns[:1]
	case given(e.KeyProps):
		by = e.KeyProps
	case len(unique) > 1:
		c.Fail(at.Span, "T12", "this upsert sets more than one @unique of %s, and they may find different rows; give @id, or set one of them with update", e.Name)
	case len(unique) == 1:
		by = unique[0]
	case e.IsEdge() && given(e.Columns[catalog.SrcColumn:catalog.DstColumn+1]):
		by = e.Columns[catalog.SrcColumn : catalog.DstColumn+1]
	default:
		c.Fail(at.Span, "T12", "an upsert of %s must set what finds the row: @id, the whole @key, a whole @unique, or an edge's from and to", e.Name)
	}
	return convert(by, func(p *catalog.Property) string { return p.Name })
}
