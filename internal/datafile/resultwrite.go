package datafile

import (
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// NewResultWriter returns a writer of a query's rows as Parquet. A column that no property
// could hold, such as an object or a list of lists, is written as JSON text.
func NewResultWriter(w io.Writer, schema *arrow.Schema) (Writer, error) {
	r := &resultWriter{}
	var columns []*catalog.Property
	for i, field := range schema.Fields() {
		t, ok := propertyType(field.Type)
		if !ok {
			t, r.asJSON = catalog.Type{Kind: catalog.String}, append(r.asJSON, i)
		}
		columns = append(columns, &catalog.Property{Name: field.Name, Type: t, Column: i})
		r.fields = append(r.fields, column.Field(field.Name, t.OrNull(true)))
	}
	var err error
	r.parquetWriter, err = startParquet(w, columns, propertyName)
	return r, err
}

// propertyType is the inverse of column.Type.
func propertyType(t arrow.DataType) (catalog.Type, bool) {
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		return catalog.Type{Kind: catalog.Vector, Dim: int(t.Len())}, t.Elem().ID() == arrow.FLOAT32
	case *arrow.ListType:
		item, ok := propertyType(t.Elem())
		ok, item.List = ok && !item.List && item.Kind != catalog.Vector && item.Kind != catalog.Blob, true
		return item, ok
	}
	for _, kind := range preference {
		if arrow.TypeEqual(t, column.Type(catalog.Type{Kind: kind})) {
			return catalog.Type{Kind: kind}, true
		}
	}
	return catalog.Type{}, false
}

type resultWriter struct {
	*parquetWriter
	fields []arrow.Field
	asJSON []int
}

func (r *resultWriter) Write(rows arrow.RecordBatch) error {
	columns, fields := slices.Clone(rows.Columns()), slices.Clone(r.fields)
	for _, i := range r.asJSON {
		texts := array.NewStringBuilder(memory.DefaultAllocator)
		for row := range columns[i].Len() {
			if columns[i].DataType().ID() == arrow.NULL || columns[i].IsNull(row) {
				texts.AppendNull()
			} else {
				texts.Append(string(column.AppendJSON(nil, columns[i], row)))
			}
		}
		columns[i] = texts.NewArray()
	}
	for i := range fields {
		fields[i].Type = columns[i].DataType()
	}
	return r.parquetWriter.Write(array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, rows.NumRows()))
}
