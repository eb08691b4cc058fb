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
)

var kindNames = [...]string{"invalid", "String", "Bool", "I32", "I64", "U32", "U64", "F32", "F64", "Date", "DateTime", "Vector", "Blob"}

// KindNames returns the names of the kinds as source code spells them.
func KindNames() []string { return slices.Clone(kindNames[1:]) }

// KindNamed returns the kind that source code spells name.
func KindNamed(name string) (Kind, bool) {
	i := slices.Index(kindNames[1:], name)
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
	List     bool     // a list of Kind, which is then neither Vector nor Blob
	Nullable bool     // of the whole value; the items of a list may always be null
	Dim      int      // the length of a Vector
	Enum     []string // sorted; when set, Kind is String and List is false
}

// Scalar reports whether t holds one comparable value: it is no list, vector or blob.
func (t Type) Scalar() bool { return !t.List && t.Kind != Vector && t.Kind != Blob }

// Text reports whether t holds one string, free or from an enum.
func (t Type) Text() bool { return !t.List && t.Kind == String }

// Item returns the type of the items of a list.
func (t Type) Item() Type { return Type{Kind: t.Kind, Nullable: true} }

// Equal reports whether t and u are the same in every respect.
func (t Type) Equal(u Type) bool {
	return t.Kind == u.Kind && t.List == u.List && t.Nullable == u.Nullable && t.Dim == u.Dim && slices.Equal(t.Enum, u.Enum)
}

// String spells t as a schema does.
func (t Type) String() string {
	s := t.Kind.String()
	switch {
	case t.Enum != nil:
		s = "enum(" + strings.Join(t.Enum, ", ") + ")"
	case t.Kind == Vector:
		s += "(" + strconv.Itoa(t.Dim) + ")"
	case t.List:
		s = "[" + s + "]"
	}
	if t.Nullable {
		s += "?"
	}
	return s
}
