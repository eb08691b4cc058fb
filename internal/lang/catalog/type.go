package catalog

import (
	"slices"
	"strconv"
	"strings"
)

// MaxVectorDim is the largest dimension of a Vector type or vector literal.
const MaxVectorDim = 1 << 16

// Kind is a type without its list, enum and null modifiers.
type Kind uint8

// The kinds. The zero Kind is invalid.
const (
	String Kind = iota + 1
	Bool
	I32
	I64
	U32
	U64
	F32
	F64
	Date     // days since 1970-01-01
	DateTime // milliseconds since 1970-01-01T00:00:00Z
	Vector
	Blob

	// The kinds below are those of expressions. No property has one.

	Object // named fields
	Node   // a reference to a node
	Edge   // a reference to an edge
	Path   // an object with the fields nodes, edges and cost
	Nested // of a list whose items are not single values; see Type.Item
	Null   // of the word null, until its place gives it a type
)

var kindNames = [...]string{
	"invalid", "String", "Bool", "I32", "I64", "U32", "U64", "F32", "F64", "Date", "DateTime", "Vector", "Blob",
	"object", "node", "edge", "path", "list", "null",
}

// KindNames returns the names of the kinds that a schema can declare.
func KindNames() []string { return slices.Clone(kindNames[1:Object]) }

// KindNamed returns the kind that source code spells name.
func KindNamed(name string) (Kind, bool) {
	i := slices.Index(kindNames[1:Object], name)
	return Kind(i + 1), i >= 0
}

func (k Kind) String() string { return kindNames[k] }

// Integer reports whether k is I32, I64, U32 or U64.
func (k Kind) Integer() bool { return I32 <= k && k <= U64 }

// Numeric reports whether k is an integer or a float.
func (k Kind) Numeric() bool { return I32 <= k && k <= F64 }

// Type is the type of a property, a parameter or an expression.
type Type struct {
	Kind     Kind
	List     bool     // a list of Kind, which is then a single value or Nested
	Nullable bool     // of the whole value; the items of a list may always be null
	Dim      int      // the length of a Vector
	Enum     []string // sorted; when set, Kind is String and List is false

	parts *parts // nil in every type that a schema can declare
}

// parts describes what the values of a compound type are made of.
type parts struct {
	item     Type
	fields   []Field
	entities []*Entity
}

// Field is one part of an object.
type Field struct {
	Name string
	Type Type
}

// ListOf returns the type of a list that is not null itself.
func ListOf(item Type) Type {
	if item.Scalar() || item.Kind == Null && !item.List {
		return Type{Kind: item.Kind, List: true}
	}
	item.Nullable = true
	return Type{Kind: Nested, List: true, parts: &parts{item: item}}
}

// ObjectOf returns the type of an object.
func ObjectOf(fields ...Field) Type { return Type{Kind: Object, parts: &parts{fields: fields}} }

// RefTo returns the type of a reference to a row of any of some node types, or of
// some edge types. There must be at least one.
func RefTo(entities ...*Entity) Type {
	entities = slices.SortedFunc(slices.Values(entities), func(a, b *Entity) int { return strings.Compare(a.Name, b.Name) })
	t := Type{Kind: Node, parts: &parts{entities: slices.Compact(entities)}}
	if entities[0].IsEdge() {
		t.Kind = Edge
	}
	return t
}

// The positions of a path's fields.
const (
	PathNodes = iota
	PathEdges
	PathCost
)

// PathOf returns the type of a path, given those of its nodes, its edges and its cost.
func PathOf(node, edge Type, cost Kind) Type {
	return Type{Kind: Path, parts: &parts{fields: []Field{{"nodes", ListOf(node)}, {"edges", ListOf(edge)}, {"cost", Type{Kind: cost}}}}}
}

// Scalar reports whether t holds one comparable value: a string, a boolean, a number or a time.
func (t Type) Scalar() bool { return !t.List && t.Kind < Vector }

// Text reports whether t holds one string, free or from an enum.
func (t Type) Text() bool { return !t.List && t.Kind == String }

// Number reports whether t holds one number.
func (t Type) Number() bool { return !t.List && t.Kind.Numeric() }

// Ref reports whether t holds one node or one edge.
func (t Type) Ref() bool { return t.Kind == Node || t.Kind == Edge }

// HoldsRefs reports whether a value of t is, or has in it, a node or an edge.
func (t Type) HoldsRefs() bool {
	return t.Ref() || t.Kind == Nested && t.Item().HoldsRefs() ||
		slices.ContainsFunc(t.Fields(), func(f Field) bool { return f.Type.HoldsRefs() })
}

// Item returns the type of the items of a list.
func (t Type) Item() Type {
	if t.Kind == Nested {
		return t.parts.item
	}
	return Type{Kind: t.Kind, Nullable: true}
}

// Fields returns those of an object or a path.
func (t Type) Fields() []Field {
	if t.parts == nil {
		return nil
	}
	return t.parts.fields
}

// FieldIndex returns the position of a field, or -1.
func (t Type) FieldIndex(name string) int {
	return slices.IndexFunc(t.Fields(), func(f Field) bool { return f.Name == name })
}

// Entities returns, in order of name, the types that a reference may have.
func (t Type) Entities() []*Entity {
	if t.parts == nil {
		return nil
	}
	return t.parts.entities
}

// OrNull returns t, made nullable if null is true.
func (t Type) OrNull(null bool) Type {
	t.Nullable = t.Nullable || null
	return t
}

// Equal reports whether t and u are the same in every respect.
func (t Type) Equal(u Type) bool {
	return t.Kind == u.Kind && t.List == u.List && t.Nullable == u.Nullable && t.Dim == u.Dim && slices.Equal(t.Enum, u.Enum) &&
		slices.Equal(t.Entities(), u.Entities()) && (t.Kind != Nested || t.Item().Equal(u.Item())) &&
		slices.EqualFunc(t.Fields(), u.Fields(), func(a, b Field) bool { return a.Name == b.Name && a.Type.Equal(b.Type) })
}

// String spells t as a schema or a list of parameters does. A reference is spelled as its types.
func (t Type) String() string {
	s := t.Kind.String()
	var names []string
	switch {
	case t.Enum != nil:
		s = "enum(" + strings.Join(t.Enum, ", ") + ")"
	case t.Kind == Vector:
		s += "(" + strconv.Itoa(t.Dim) + ")"
	case t.List:
		s = "[" + strings.TrimSuffix(t.Item().String(), "?") + "]"
	case t.Kind == Object:
		for _, f := range t.Fields() {
			names = append(names, f.Name+": "+f.Type.String())
		}
		s = "{ " + strings.Join(names, ", ") + " }"
	case t.Ref():
		for _, e := range t.Entities() {
			names = append(names, e.Name)
		}
		s = strings.Join(names, " | ")
	}
	if t.Nullable && s != "null" {
		s += "?"
	}
	return s
}
