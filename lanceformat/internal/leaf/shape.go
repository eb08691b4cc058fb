// Package leaf holds one physical column in memory, between Arrow and pages.
//
// A [Column] is the values of one leaf of the schema, with repetition and
// definition levels for the lists and nulls above them. [Shredder] makes one
// from Arrow arrays, and [Assemble] makes Arrow arrays from several.
//
// Values are little-endian whatever the machine. Booleans, levels and null
// flags take a byte each, so that any range of them can be copied.
package leaf

import (
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Kind is how values are held.
type Kind uint8

// The kinds of values.
const (
	Fixed    Kind = iota // Width bytes an item
	Bool                 // a byte an item, 0 or 1
	Variable             // strings and bytes
	Struct               // a packed struct, field by field
	Null                 // the null type: nothing
)

// Shape is what the storage of a leaf needs to know of its type.
type Shape struct {
	Kind  Kind
	Width int   // bytes in an item of a Fixed or Bool shape
	Dims  []int // lengths of the fixed-size lists around the items, outermost first
	Items int   // items in a value: the product of Dims
	Large bool  // a Variable shape has 64-bit offsets in files

	Fields []*Shape

	// For an Arrow dictionary, which is held as its plain values: the bytes in
	// an index, and how many values the index type can tell apart.
	IndexWidth, MaxKeys int
}

var (
	integers = [...]Shape{1: {Width: 1, Items: 1}, 2: {Width: 2, Items: 1}, 4: {Width: 4, Items: 1}, 8: {Width: 8, Items: 1}}
	boolean  = Shape{Kind: Bool, Width: 1, Items: 1}
	// Bytes is the shape of strings and bytes.
	Bytes      = &Shape{Kind: Variable, Items: 1}
	largeBytes = Shape{Kind: Variable, Items: 1, Large: true}
	// Span is the shape of a position and a size.
	Span = &Shape{Kind: Struct, Items: 1, Fields: []*Shape{&integers[8], &integers[8]}}
)

// Integer returns the shape of numbers of the given bits, or nil if there are none.
func Integer(bits uint64) *Shape {
	switch bits {
	case 8, 16, 32, 64:
		return &integers[bits/8]
	}
	return nil
}

// Size returns the bytes in a value of a Fixed or Bool shape.
func (s *Shape) Size() int { return s.Width * s.Items }

// IsScalar reports whether a value is one item of a fixed number of bytes.
func (s *Shape) IsScalar() bool { return s.Kind == Fixed && len(s.Dims) == 0 }

// IsInteger reports whether a value can be taken as a machine integer.
func (s *Shape) IsInteger() bool { return s.IsScalar() && Integer(uint64(s.Width)*8) != nil }

// IsEmptyStruct reports whether the shape is a struct without fields.
func (s *Shape) IsEmptyStruct() bool { return s.Kind == Struct && len(s.Fields) == 0 }

// ItemsAt returns how many items a value has inside Dims[depth].
func (s *Shape) ItemsAt(depth int) int {
	n := 1
	for _, dim := range s.Dims[:depth+1] {
		n *= dim
	}
	return n
}

// Equal reports whether values of one shape can stand for values of the other.
func (s *Shape) Equal(t *Shape) bool {
	return s == t || s.Kind == t.Kind && s.Width == t.Width && slices.Equal(s.Dims, t.Dims) &&
		slices.EqualFunc(s.Fields, t.Fields, (*Shape).Equal)
}

// ShapeOf returns the shape of a leaf's type.
func ShapeOf(t arrow.DataType) (*Shape, error) {
	switch t := t.(type) {
	case arrow.ExtensionType:
		return ShapeOf(t.StorageType())
	case *arrow.NullType:
		return &Shape{Kind: Null, Items: 1}, nil
	case *arrow.BooleanType:
		return &boolean, nil
	case *arrow.StringType, *arrow.BinaryType:
		return Bytes, nil
	case *arrow.LargeStringType, *arrow.LargeBinaryType:
		return &largeBytes, nil
	case *arrow.DictionaryType:
		values, err := ShapeOf(t.ValueType)
		if err != nil {
			return nil, err
		}
		s, bits := *values, t.IndexType.(arrow.FixedWidthDataType).BitWidth()
		s.IndexWidth = bits / 8
		if arrow.IsSignedInteger(t.IndexType.ID()) {
			bits--
		}
		s.MaxKeys = 1 << min(bits, 30)
		return &s, nil
	case *arrow.FixedSizeListType:
		item, err := ShapeOf(t.Elem())
		if err == nil && item.Width > 0 && item.IndexWidth == 0 {
			n := int(t.Len())
			return &Shape{Kind: item.Kind, Width: item.Width, Dims: append([]int{n}, item.Dims...), Items: n * item.Items}, nil
		}
	case *arrow.StructType:
		return structShape(t)
	case arrow.FixedWidthDataType:
		if s := Integer(uint64(t.BitWidth())); s != nil {
			return s, nil
		}
		return &Shape{Width: t.BitWidth() / 8, Items: 1}, nil
	}
	return nil, fmt.Errorf("values of type %s cannot share one column", t)
}

func structShape(t *arrow.StructType) (*Shape, error) {
	s := &Shape{Kind: Struct, Items: 1}
	for _, f := range t.Fields() {
		field, err := ShapeOf(f.Type)
		if err != nil {
			return nil, err
		}
		if field.Kind != Fixed && field.Kind != Variable || field.IndexWidth > 0 {
			return nil, fmt.Errorf("a packed struct cannot have a field of type %s; remove the metadata %s", f.Type, lanceschema.PackedKey)
		}
		s.Fields = append(s.Fields, field)
	}
	return s, nil
}
