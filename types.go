package omnigraph

import (
	"context"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Type is a node type or an edge type of a schema. It is the caller's own copy.
type Type struct {
	Name string
	// From and To name the node types at an edge's ends, and are empty for a node.
	From, To string
	// Implements names a node type's interfaces.
	Implements []string
	// Properties are in the order of their names, the inherited ones among them.
	Properties []Property
	// Key names the columns that make up an ID, in that order. Here and in Unique and
	// Indexes, an edge's ends are "src" and "dst".
	Key             []string
	Unique, Indexes [][]string
	// MinEdges and MaxEdges bound how many edges of the type leave a node, as @card
	// does. MaxEdges is -1 for no bound, and both are 0 for a node type.
	MinEdges, MaxEdges int64
	// Required says that MinEdges holds for nodes that have no such edge too.
	Required    bool
	Annotations []Annotation

	_ growable
}

// IsEdge reports whether t is an edge type.
func (t Type) IsEdge() bool { return t.From != "" }

// Property is one property of a [Type].
type Property struct {
	Name string
	// Type is as a schema spells it, such as "[String]?". The fields below take it apart.
	Type string
	// Kind is "String", "Bool", "I32", "I64", "U32", "U64", "F32", "F64", "Date",
	// "DateTime", "Vector" or "Blob". That of a list is that of its items.
	Kind           string
	List, Optional bool
	// Dim is the length of a Vector.
	Dim int
	// Enum lists the words that a String may be, or is nil if it may be any text.
	Enum []string
	// Default fills the property when a write leaves it out. It is a value as
	// [Rows.Values] gives them, or nil if there is no @default that has an effect.
	Default any
	// Ranges and Patterns are those of its @range and @check constraints. A bound is
	// an int64, a uint64 or a float64, or nil where it is open.
	Ranges      [][2]any
	Patterns    []string
	Annotations []Annotation

	_ growable
}

// Annotation is an @name, @name(value) or @name(value, option=value), as written.
type Annotation struct {
	Name, Value string
	Options     map[string]string

	_ growable
}

// Types returns the snapshot's schema as values: its node types and then its edge
// types, each in the order of their names.
func (s *Snapshot) Types(ctx context.Context) ([]Type, error) {
	cat, err := s.s.Catalog(ctx)
	if err != nil {
		return nil, s.readError(err)
	}
	return convert(cat.Entities(), typeOf), nil
}

// ParseSchema checks the text of a schema, and returns it as [Snapshot.Types] does.
func ParseSchema(schema string) ([]Type, error) {
	cat, err := compiler.Schema("", schema)
	if err != nil {
		return nil, public(err)
	}
	return convert(cat.Entities(), typeOf), nil
}

func typeOf(e *catalog.Entity) Type {
	names := func(group []*catalog.Property) []string {
		return convert(group, func(p *catalog.Property) string { return p.Name })
	}
	t := Type{
		Name: e.Name, Implements: slices.Clone(e.Implements), Annotations: convert(e.Annotations, annotationOf),
		Properties: convert(e.Properties, func(p *catalog.Property) Property { return propertyOf(e, p) }),
		Key:        names(e.KeyProps), Unique: convert(e.Unique, names), Indexes: convert(e.Indexes, names),
	}
	if e.IsEdge() {
		t.From, t.To, t.Required = e.From.Name, e.To.Name, e.Required
		if t.MinEdges, t.MaxEdges = int64(e.Card.Min), -1; e.Card.Bounded {
			t.MaxEdges = int64(e.Card.Max)
		}
	}
	return t
}

func propertyOf(e *catalog.Entity, p *catalog.Property) Property {
	t := p.Type
	property := Property{
		Name: p.Name, Type: t.String(), Kind: t.Kind.String(), List: t.List, Optional: t.Nullable, Dim: t.Dim,
		Enum: slices.Clone(t.Enum), Default: goValue(p.Default), Annotations: convert(p.Annotations, annotationOf),
	}
	switch shared := property.Default.(type) {
	case []float32:
		property.Default = slices.Clone(shared)
	case []byte:
		property.Default = slices.Clone(shared)
	}
	for _, r := range e.Ranges {
		if r.Property == p {
			property.Ranges = append(property.Ranges, [2]any{r.Min, r.Max})
		}
	}
	for _, c := range e.Checks {
		if c.Property == p {
			property.Patterns = append(property.Patterns, c.Pattern.String())
		}
	}
	return property
}

func annotationOf(a catalog.Annotation) Annotation {
	return Annotation{Name: a.Name, Value: a.Value, Options: maps.Clone(a.Options)}
}
