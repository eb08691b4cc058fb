package compiler

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// owner checks what stands before the dot of an access.
func (c *checker) owner(x *syntax.Access) ir.Expr {
	if v, ok := x.Of.(*syntax.Variable); ok {
		return c.variable(v.Word, true)
	}
	return c.value(x.Of)
}

// property checks `of.name`: a column of a node or an edge, a field of an object, or
// one of those for each item of a list.
func (c *checker) property(of ir.Expr, name syntax.Word, code string) *ir.Prop {
	if name.Text == "*" {
		c.Fail(name.Span, code, "$x.* stands for several columns, and belongs in a return; properties($x) is one value")
	}
	prop := &ir.Prop{Of: of, Name: name.Text}
	if name.Text != ir.TypeName {
		prop.Name = strings.TrimPrefix(name.Text, "@")
	}
	prop.T = c.propertyType(of, of.Type(), name, code)
	if v, ok := of.(*ir.Var); ok && v.T.Ref() {
		if prop.Var = v; v.Entity != nil {
			prop.Property = v.Entity.Column(prop.Name)
		}
	}
	return prop
}

func (c *checker) propertyType(of ir.Expr, t catalog.Type, name syntax.Word, code string) catalog.Type {
	switch {
	case t.Kind == catalog.Nested:
		item := c.propertyType(of, t.Item(), name, code)
		if item.Kind == catalog.Blob {
			c.Fail(name.Span, "T24", "%s is a Blob, which a query cannot read", name.Text)
		}
		return catalog.ListOf(item).OrNull(t.Nullable)
	case t.Ref() && name.Text == ir.TypeName:
		return stringType.OrNull(t.Nullable)
	case t.Ref():
		return c.columnType(t.Entities(), name, code).OrNull(t.Nullable)
	case t.Kind == catalog.Object && t.FieldIndex(name.Text) >= 0:
		return t.Fields()[t.FieldIndex(name.Text)].Type.OrNull(t.Nullable)
	case t.Kind == catalog.Object:
		c.FailNear(name.Span, value.FieldNames(t), code, "%s has no field %s", ir.Format(of), name.Text)
	case t.Kind == catalog.Path:
		c.Fail(name.Span, code, "%s is a path; write nodes(%[1]s).%s or edges(%[1]s).%[2]s", ir.Format(of), name.Text)
	case is[*ir.Param](of):
		c.Fail(name.Span, code, "%s is a parameter of type %s, which has no properties", ir.Format(of), t)
	}
	c.Fail(name.Span, code, "%s is of type %s, which has no properties", ir.Format(of), of.Type())
	return t
}

// columnType returns the type that holds a column of any of some entities.
func (c *checker) columnType(entities []*catalog.Entity, name syntax.Word, code string) catalog.Type {
	t, found := catalog.Type{Kind: catalog.Null}, false
	for _, e := range entities {
		p := columnNamed(e, name.Text)
		if p == nil {
			t.Nullable = true
			continue
		}
		both, ok := function.Unify(t, p.Type)
		if !ok {
			c.Fail(name.Span, code, "%s is %s in %s and %s in another of the types; bind the variable to one type", name.Text, p.Type, e.Name, t)
		}
		t, found = both, true
	}
	if !found {
		c.refuseColumn(entities, name, code)
	}
	return t
}

// columnNamed finds a declared property, or a system column by its @name.
func columnNamed(e *catalog.Entity, name string) *catalog.Property {
	system, ok := strings.CutPrefix(name, "@")
	if !ok {
		return e.Property(name)
	}
	if p := e.Column(system); p != e.Property(system) {
		return p
	}
	return nil
}

func (c *checker) refuseColumn(entities []*catalog.Entity, name syntax.Word, code string) {
	owner, known := catalog.RefTo(entities...), []string{ir.TypeName}
	for _, e := range entities {
		known = append(known, propertyNames(e)...)
		for _, p := range e.Columns[:len(e.Columns)-len(e.Properties)] {
			if name.Text == p.Name {
				c.Fail(name.Span, code, "%s has no property %s; its own column of that name is @%[2]s", owner, p.Name)
			}
			known = append(known, "@"+p.Name)
		}
	}
	c.FailNear(name.Span, known, code, "%s has no property %s", owner, name.Text)
}

// allProperties returns, by name, each property of a node or an edge that is not a blob or a
// vector, or each field of an object.
func (c *checker) allProperties(of ir.Expr, at diag.Span) []*ir.Prop {
	t := of.Type()
	if !t.Ref() && t.Kind != catalog.Object {
		c.Fail(at, "T7", "only a node, an edge or an object has properties, and this is %s", t)
	}
	names := value.FieldNames(t)
	for _, e := range t.Entities() {
		for _, p := range e.Properties {
			if p.Type.Kind != catalog.Blob && p.Type.Kind != catalog.Vector {
				names = append(names, p.Name)
			}
		}
	}
	slices.Sort(names)
	return convert(slices.Compact(names), func(name string) *ir.Prop { return c.property(of, syntax.Word{Span: at, Text: name}, "T6") })
}

func (c *checker) properties(x *syntax.Call) ir.Expr {
	c.arity(x, 1, 1, "", "properties($x)")
	of := c.value(x.Args[0])
	props := c.allProperties(of, x.Args[0].At())
	fields := convert(props, func(p *ir.Prop) catalog.Field { return catalog.Field{Name: p.Name, Type: p.T} })
	object := &ir.Call{Func: function.Object(fields), Args: convert(props, func(p *ir.Prop) ir.Expr { return p })}
	if !of.Type().Nullable {
		return object
	}
	t := object.Type().OrNull(true)
	return &ir.If{Cond: &ir.IsNull{X: of}, Then: &ir.Literal{T: t}, Else: object, T: t}
}

// typeOf returns the expression for the name of the type of a node or an edge.
func typeOf(e ir.Expr) *ir.Prop {
	v, _ := e.(*ir.Var)
	return &ir.Prop{Of: e, Var: v, Name: ir.TypeName, T: stringType.OrNull(e.Type().Nullable)}
}

// identify returns e with an ID in place of each node and edge in it.
func identify(e ir.Expr) ir.Expr {
	if v, ok := e.(*ir.Var); ok && v.T.Ref() {
		return ir.IDOf(v)
	}
	if !e.Type().HoldsRefs() {
		return e
	}
	return &ir.Identify{X: e, T: identified(e.Type())}
}

func identified(t catalog.Type) catalog.Type {
	switch {
	case t.Ref():
		return stringType.OrNull(t.Nullable)
	case t.Kind == catalog.Nested:
		return catalog.ListOf(identified(t.Item())).OrNull(t.Nullable)
	case t.Fields() != nil:
		fields := convert(t.Fields(), func(f catalog.Field) catalog.Field { return catalog.Field{Name: f.Name, Type: identified(f.Type)} })
		return catalog.ObjectOf(fields...).OrNull(t.Nullable)
	}
	return t
}

// sortKeys returns the keys that sort by e. Nodes and edges go by ID, and then by type.
func sortKeys(e ir.Expr, desc bool) []ir.Order {
	keys := []ir.Order{{Expr: identify(e), Desc: desc}}
	if len(e.Type().Entities()) > 1 {
		keys = append(keys, ir.Order{Expr: typeOf(e), Desc: desc})
	}
	return keys
}
