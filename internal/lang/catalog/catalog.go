// Package catalog describes a compiled schema: its node and edge types, their
// properties and their constraints.
//
// A Catalog is immutable once built and safe to share. Every list in it is in
// a canonical order, by name, so that two schemas which differ only in the
// order of their declarations give the same tables and the same node IDs.
// Within one catalog, entities and properties compare by pointer.
package catalog

import (
	"regexp"
	"slices"
	"strings"
)

// Catalog is a compiled schema.
type Catalog struct {
	Source     string // the .pg text it was compiled from
	Interfaces []*Interface
	Nodes      []*Entity
	Edges      []*Entity
}

// Node returns the node type of exactly that name, or nil.
func (c *Catalog) Node(name string) *Entity { return entityNamed(c.Nodes, name) }

// Edge returns the edge type of that name, in any letter case, or nil.
func (c *Catalog) Edge(name string) *Entity {
	if e := entityNamed(c.Edges, name); e != nil {
		return e
	}
	for _, e := range c.Edges {
		if strings.EqualFold(e.Name, name) {
			return e
		}
	}
	return nil
}

// Table returns the entity whose Key is key, or nil.
func (c *Catalog) Table(key string) *Entity {
	switch kind, name, _ := strings.Cut(key, ":"); kind {
	case "node":
		return entityNamed(c.Nodes, name)
	case "edge":
		return entityNamed(c.Edges, name)
	}
	return nil
}

// Entities returns the node types followed by the edge types.
func (c *Catalog) Entities() []*Entity { return slices.Concat(c.Nodes, c.Edges) }

// Incident returns the edge types that start or end at a node type.
func (c *Catalog) Incident(node *Entity) []*Entity {
	var edges []*Entity
	for _, e := range c.Edges {
		if e.From == node || e.To == node {
			edges = append(edges, e)
		}
	}
	return edges
}

func entityNamed(sorted []*Entity, name string) *Entity {
	i, ok := slices.BinarySearchFunc(sorted, name, func(e *Entity, name string) int { return strings.Compare(e.Name, name) })
	if !ok {
		return nil
	}
	return sorted[i]
}

// Interface is a named set of properties. Node types that implement it hold
// their own copies, so nothing at run time needs to look here.
type Interface struct {
	Name       string
	Properties []*Property
}

// The positions in Entity.Columns of the columns that no schema declares.
const (
	IDColumn  = 0
	SrcColumn = 1 // edges only: the ID of the node the edge leaves
	DstColumn = 2 // edges only: the ID of the node the edge enters
)

// Entity is a node type or an edge type, stored as one table. A node type and
// an edge type may share a name.
type Entity struct {
	Name string

	// Columns are the table's columns in stored order: "id", for an edge "src"
	// and "dst", and then Properties. The first are required Strings.
	Columns    []*Property
	Properties []*Property // the declared ones, inherited included; the tail of Columns

	// KeyProps make up a row's ID (see column.NodeID), and are in the order of
	// Columns. On an edge they may be src and dst. Without them, an ID is given by
	// the writer or generated.
	KeyProps []*Property
	Unique   [][]*Property // a tuple holding a null never collides; on edges may name src and dst
	Indexes  [][]*Property // @index only; see Indexed
	Ranges   []Range
	Checks   []Check

	From, To *Entity // the endpoints of an edge type; nil on a node type
	Card     Cardinality
	// Required, from @required, holds nodes that have no such edge to Card.Min too.
	Required bool

	Implements  []string
	Annotations Annotations
	Constraints []Constraint // KeyProps, Unique, Indexes, Ranges and Checks as written
}

// IsEdge reports whether e is an edge type.
func (e *Entity) IsEdge() bool { return e.From != nil }

// Kind returns "node" or "edge".
func (e *Entity) Kind() string {
	if e.IsEdge() {
		return "edge"
	}
	return "node"
}

// Key returns the table key: "node:Name" or "edge:Name".
func (e *Entity) Key() string { return e.Kind() + ":" + e.Name }

// TraversalName returns an edge type's name as a traversal usually spells it.
func (e *Entity) TraversalName() string { return strings.ToLower(e.Name[:1]) + e.Name[1:] }

// Property returns the declared property of that name, or nil.
func (e *Entity) Property(name string) *Property {
	i, ok := slices.BinarySearchFunc(e.Properties, name, func(p *Property, name string) int { return strings.Compare(p.Name, name) })
	if !ok {
		return nil
	}
	return e.Properties[i]
}

// Column is like Property, but also finds "id", "src" and "dst".
func (e *Entity) Column(name string) *Property {
	for _, p := range e.Columns[:len(e.Columns)-len(e.Properties)] {
		if p.Name == name {
			return p
		}
	}
	return e.Property(name)
}

// Indexed reports whether p is an ID or an endpoint, or takes part in a @key,
// @unique or @index.
func (e *Entity) Indexed(p *Property) bool {
	has := func(group []*Property) bool { return slices.Contains(group, p) }
	return p.Column < len(e.Columns)-len(e.Properties) ||
		has(e.KeyProps) || slices.ContainsFunc(e.Unique, has) || slices.ContainsFunc(e.Indexes, has)
}

// Property is one column of an entity.
type Property struct {
	Name     string
	Type     Type
	Column   int    // its position in Entity.Columns
	Embed    *Embed // on a Vector with @embed
	Metric   Metric // on a Vector; Cosine unless @metric says otherwise
	Analyzer string // on a String with @analyzer; "" means the default
	// Default, from @default, fills a required property that a write leaves out.
	// It is as value.Coerce returns it, and nil wherever the annotation has no effect.
	Default     any
	Annotations Annotations
}

// Analyzers returns the names that @analyzer takes, the default first.
func Analyzers() []string {
	return strings.Fields("en standard code cjk ar ckb da de es fa fi fr hi hu it nl no pt ro ru sv tr")
}

// Embed says that a vector is the embedding of another property's text.
type Embed struct {
	Source *Property
	Model  string // "" when the schema names none
}

// Metric is the distance by which nearest ranks a vector property.
type Metric string

// The metrics. Under each, smaller is nearer.
const (
	Cosine Metric = "cosine" // 1 - cos(a, b)
	L2     Metric = "l2"     // the squared Euclidean distance
	Dot    Metric = "dot"    // 1 - a·b
)

// Range bounds a numeric property, or each item of a numeric list. Both bounds
// are inclusive, and nulls pass. value.InRange applies it.
type Range struct {
	Property *Property
	Min, Max any // int64, uint64 or float64; nil when open
}

// Check requires a String property, or each item of a String list, to contain
// a match of Pattern. Nulls pass.
type Check struct {
	Property *Property
	Pattern  *regexp.Regexp
}

// Cardinality bounds how many edges of one type leave a node. The zero value
// allows any number.
type Cardinality struct {
	Min, Max uint32
	Bounded  bool // whether Max applies
}

// Allows reports whether a node may have n outgoing edges.
func (c Cardinality) Allows(n int64) bool {
	return n >= int64(c.Min) && (!c.Bounded || n <= int64(c.Max))
}
