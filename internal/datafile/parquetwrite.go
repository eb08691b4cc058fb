package datafile

import (
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/omnigraph-go/omnigraph/internal/column"
	"github.com/omnigraph-go/omnigraph/internal/compiler/catalog"
)

// A row group is held in memory until it reaches either of these.
const (
	rowGroupRows  = 128 << 10
	rowGroupBytes = 64 << 20
)

type parquetWriter struct {
	columns []*catalog.Property
	schema  *arrow.Schema
	file    *pqarrow.FileWriter
}

func newParquetWriter(w io.Writer, e *catalog.Entity) (_ Writer, err error) {
	defer catchPanic(&err) // how the library reports a failed first write
	p := &parquetWriter{columns: tableColumns(e)}
	var fields []arrow.Field
	for _, c := range p.columns {
		fields = append(fields, arrow.Field{Name: header(e, c.Column), Type: parquetType(c.Type), Nullable: !required(c)})
	}
	p.schema = arrow.NewSchema(fields, nil)
	props := parquet.NewWriterProperties(parquet.WithCompression(compress.Codecs.Snappy), parquet.WithMaxRowGroupLength(rowGroupRows))
	// The library closes a writer that can be closed.
	p.file, err = pqarrow.NewFileWriter(p.schema, struct{ io.Writer }{w}, props, pqarrow.DefaultWriterProps())
	return p, err
}

// parquetType departs from the table's type where other programs would misread
// it: to them a Date64 is a day, and a fixed-size list cannot be null.
func parquetType(t catalog.Type) arrow.DataType {
	switch {
	case t.List:
		return arrow.ListOf(parquetType(t.Item()))
	case t.Kind == catalog.Vector:
		return arrow.ListOf(arrow.PrimitiveTypes.Float32)
	case t.Kind == catalog.DateTime:
		return arrow.FixedWidthTypes.Timestamp_ms
	}
	return column.Type(t)
}

// Write hands rows on a few megabytes at a time, because the library may make
// one page of all that it gets at once.
func (p *parquetWriter) Write(rows arrow.RecordBatch) error {
	var varying []interface{ ValueLen(int) int }
	fixed := 0
	for _, c := range p.columns {
		switch a := rows.Column(c.Column).(type) {
		case *array.String:
			varying = append(varying, a)
		case *array.Struct:
			varying = append(varying, a.Field(0).(*array.LargeBinary))
		}
		fixed += 8 + 4*c.Type.Dim
	}
	for start, end := 0, 0; end < int(rows.NumRows()); start = end {
		for size := 0; end < int(rows.NumRows()) && size < batchBytes; end++ {
			size += fixed
			for _, a := range varying {
				size += a.ValueLen(end)
			}
		}
		if err := p.write(rows.NewSlice(int64(start), int64(end))); err != nil {
			return err
		}
	}
	return nil
}

func (p *parquetWriter) write(rows arrow.RecordBatch) error {
	if p.file.RowGroupTotalBytesWritten()+p.file.RowGroupTotalCompressedBytes() >= rowGroupBytes {
		p.file.NewBufferedRowGroup()
	}
	arrays := make([]arrow.Array, len(p.columns))
	for i, c := range p.columns {
		a, t := rows.Column(c.Column), p.schema.Field(i).Type
		if vectors, ok := a.(*array.FixedSizeList); ok {
			arrays[i] = vectorsAsLists(vectors)
		} else {
			arrays[i] = array.MakeFromData(relabel(a.Data(), t))
		}
	}
	return p.file.WriteBuffered(array.NewRecordBatch(p.schema, arrays, rows.NumRows()))
}

func (p *parquetWriter) Close() error { return p.file.Close() }

// relabel gives data another type of the same layout.
func relabel(data arrow.ArrayData, t arrow.DataType) arrow.ArrayData {
	var children []arrow.ArrayData
	for i, child := range data.Children() {
		children = append(children, relabel(child, t.(arrow.NestedType).Fields()[i].Type))
	}
	return array.NewData(t, data.Len(), data.Buffers(), children, data.NullN(), data.Offset())
}

func vectorsAsLists(vectors *array.FixedSizeList) arrow.Array {
	lists := array.NewListBuilder(memory.DefaultAllocator, arrow.PrimitiveTypes.Float32)
	items := lists.ValueBuilder().(*array.Float32Builder)
	for i := range vectors.Len() {
		if lists.Append(vectors.IsValid(i)); vectors.IsValid(i) {
			items.AppendValues(column.Vector(vectors, i), nil)
		}
	}
	return lists.NewArray()
}
