// Package column maps the catalog's types and values to Arrow and back: the
// schema of each table, single cells, their JSON, and the IDs of keyed nodes.
//
// All of these are part of the format on disk or on the wire, and are the same
// as in the Rust implementation.
package column

import (
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// The children of a Blob column, of which a value that is not null sets one.
const (
	blobData = 0
	blobURI  = 1
)

// Type returns the Arrow type that stores t.
func Type(t catalog.Type) arrow.DataType {
	if t.List {
		return arrow.ListOf(Type(t.Item()))
	}
	switch t.Kind {
	case catalog.Bool:
		return arrow.FixedWidthTypes.Boolean
	case catalog.I32:
		return arrow.PrimitiveTypes.Int32
	case catalog.I64:
		return arrow.PrimitiveTypes.Int64
	case catalog.U32:
		return arrow.PrimitiveTypes.Uint32
	case catalog.U64:
		return arrow.PrimitiveTypes.Uint64
	case catalog.F32:
		return arrow.PrimitiveTypes.Float32
	case catalog.F64:
		return arrow.PrimitiveTypes.Float64
	case catalog.Date:
		return arrow.FixedWidthTypes.Date32
	case catalog.DateTime:
		// Arrow means Date64 for whole days; here it holds any millisecond.
		return arrow.FixedWidthTypes.Date64
	case catalog.Vector:
		return arrow.FixedSizeListOf(int32(t.Dim), arrow.PrimitiveTypes.Float32)
	case catalog.Object:
		fields := make([]arrow.Field, len(t.Fields()))
		for i, f := range t.Fields() {
			fields[i] = Field(f.Name, f.Type.OrNull(true))
		}
		return arrow.StructOf(fields...)
	case catalog.Blob:
		return arrow.StructOf(
			arrow.Field{Name: "data", Type: arrow.BinaryTypes.LargeBinary, Nullable: true},
			arrow.Field{Name: "uri", Type: arrow.BinaryTypes.String, Nullable: true},
		)
	}
	return arrow.BinaryTypes.String
}

// Field returns the Arrow field that stores t. That of a Blob is in the form in
// which Lance takes its blob v2 values.
func Field(name string, t catalog.Type) arrow.Field {
	f := arrow.Field{Name: name, Type: Type(t), Nullable: t.Nullable}
	if t.Kind == catalog.Blob {
		f.Metadata = arrow.NewMetadata([]string{"ARROW:extension:name"}, []string{"lance.blob.v2"})
	}
	return f
}

// Schema returns the schema of an entity's table. Field i stores e.Columns[i].
func Schema(e *catalog.Entity) *arrow.Schema {
	fields := make([]arrow.Field, len(e.Columns))
	for i, p := range e.Columns {
		fields[i] = Field(p.Name, p.Type)
	}
	return arrow.NewSchema(fields, nil)
}
