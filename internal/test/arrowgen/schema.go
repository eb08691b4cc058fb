// Package arrowgen makes random Arrow schemas and data from a seed, and
// compares batches by their values. It serves tests.
//
// The data is meant to be awkward: every column has a style that favours some
// encoding, arrays start at an offset, and there is garbage under nulls. A seed
// gives the same data on every machine.
package arrowgen

import (
	"fmt"
	"math/rand/v2"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Gen is a source of schemas and data.
type Gen struct{ *rand.Rand }

// New returns the generator of a seed.
func New(seed uint64) *Gen { return &Gen{rand.New(rand.NewPCG(seed, 0x1a9ce))} }

func pick[T any](g *Gen, choices ...T) T { return choices[g.IntN(len(choices))] }

// Options bounds a random schema.
type Options struct {
	// Columns is the number of top-level fields, named c0, c1 and so on.
	Columns int
	// Minor limits the types to those that Lance can write in format 2.Minor.
	Minor int
	// Hints adds metadata that asks a writer for particular encodings.
	Hints bool
}

// Scalars returns one type of each kind that has no children.
func Scalars() []arrow.DataType {
	p, f, b := arrow.PrimitiveTypes, arrow.FixedWidthTypes, arrow.BinaryTypes
	return []arrow.DataType{
		f.Boolean, p.Int8, p.Int16, p.Int32, p.Int64, p.Uint8, p.Uint16, p.Uint32, p.Uint64,
		f.Float16, p.Float32, p.Float64, f.Date32, f.Date64, f.Time32s, f.Time32ms, f.Time64us, f.Time64ns,
		f.Duration_ms, &arrow.TimestampType{Unit: arrow.Microsecond}, &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "UTC"},
		&arrow.Decimal128Type{Precision: 30, Scale: 4}, &arrow.Decimal256Type{Precision: 50, Scale: 10},
		&arrow.FixedSizeBinaryType{ByteWidth: 5}, &arrow.FixedSizeBinaryType{ByteWidth: 300},
		b.String, b.LargeString, b.Binary, b.LargeBinary,
	}
}

// Schema returns a random schema.
func (g *Gen) Schema(o Options) *arrow.Schema {
	fields := make([]arrow.Field, o.Columns)
	for i := range fields {
		fields[i] = g.Field(fmt.Sprint("c", i), o)
	}
	return arrow.NewSchema(fields, nil)
}

// Field returns a random top-level field.
func (g *Gen) Field(name string, o Options) arrow.Field {
	if o.Minor == 2 && g.IntN(25) == 0 {
		item := arrow.StructOf(g.scalar("x", o), g.scalar("y", o))
		return arrow.Field{Name: name, Type: arrow.FixedSizeListOf(pick[int32](g, 1, 3), item), Nullable: true}
	}
	return g.field(name, o, 0)
}

func (g *Gen) field(name string, o Options, depth int) arrow.Field {
	f := arrow.Field{Name: name, Nullable: g.IntN(5) > 0}
	switch kind := g.IntN(20 + 20*depth); {
	case depth > 3 || kind > 10:
		return g.scalar(name, o)
	case kind < 3:
		f.Type = arrow.ListOfField(g.field("item", o, depth+1))
	case kind == 3:
		f.Type = arrow.LargeListOfField(g.field("item", o, depth+1))
	case kind < 6:
		children := make([]arrow.Field, 1+g.IntN(3))
		for i := range children {
			children[i] = g.field(fmt.Sprint("f", i), o, depth+1)
		}
		f.Type, f.Nullable = arrow.StructOf(children...), f.Nullable && o.Minor > 0
	case kind == 6 && o.Minor == 2:
		key := arrow.Field{Type: pick[arrow.DataType](g, arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int32)}
		f.Type = arrow.MapOfFields(key, g.field("value", o, depth+1))
	case kind < 9:
		item := pick[arrow.DataType](g, arrow.PrimitiveTypes.Float32, arrow.PrimitiveTypes.Uint8, arrow.PrimitiveTypes.Float64,
			arrow.FixedWidthTypes.Boolean, arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Int16))
		f.Type = arrow.FixedSizeListOf(pick[int32](g, 1, 3, 8, 100), item)
	case kind == 9:
		index := pick[arrow.DataType](g, arrow.PrimitiveTypes.Int16, arrow.PrimitiveTypes.Int32, arrow.PrimitiveTypes.Uint32)
		f.Type = &arrow.DictionaryType{IndexType: index, ValueType: pick[arrow.DataType](g, arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int64)}
	default:
		return g.packed(name, o)
	}
	return f
}

func (g *Gen) packed(name string, o Options) arrow.Field {
	children := []arrow.Field{{Name: "a", Type: arrow.PrimitiveTypes.Int64}, {Name: "b", Type: arrow.PrimitiveTypes.Float32}}
	if o.Minor == 2 && g.IntN(2) == 0 {
		children = append(children, arrow.Field{Name: "c", Type: pick[arrow.DataType](g, arrow.BinaryTypes.String, arrow.BinaryTypes.LargeBinary)})
	}
	return With(arrow.Field{Name: name, Type: arrow.StructOf(children...), Nullable: o.Minor > 0}, lanceschema.PackedKey, "true")
}

func (g *Gen) scalar(name string, o Options) arrow.Field {
	f := arrow.Field{Name: name, Type: pick(g, Scalars()...), Nullable: g.IntN(5) > 0}
	switch g.IntN(40) {
	case 0:
		return arrow.Field{Name: name, Type: arrow.Null, Nullable: true}
	case 1, 2, 3, 4, 5, 6:
		f.Type = arrow.BinaryTypes.String
	}
	if o.Hints && g.IntN(3) == 0 {
		return With(f, "lance-encoding:compression", pick(g, "zstd", "lz4", "none"))
	}
	return f
}

// With returns f with more metadata, given as keys and values in turn.
func With(f arrow.Field, pairs ...string) arrow.Field {
	m := f.Metadata.ToMap()
	for i := 0; i < len(pairs); i += 2 {
		m[pairs[i]] = pairs[i+1]
	}
	f.Metadata = arrow.MetadataFrom(m)
	return f
}
