package datafile

import (
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A row group is held in memory until it reaches either of these.
const (
	rowGroupRows  = 128 << 10
	rowGroupBytes = 64 << 20
)

// The definition levels of a column in which every node is optional.
const (
	nullLevel      = 0
	valueLevel     = 1 // a scalar, an empty list, or a blob's unused field
	blobFieldLevel = 2
	nullItemLevel  = 2
	itemLevel      = 3
)

type parquetWriter struct {
	columns     []*catalog.Property
	file        *file.Writer
	group       file.BufferedRowGroupWriter // nil until there are rows for it
	rows, bytes int                         // in that group
}

func newParquetWriter(w io.Writer, e *catalog.Entity) (Writer, error) {
	return startParquet(w, tableColumns(e), func(c *catalog.Property) string { return header(e, c.Column) })
}

func startParquet(w io.Writer, columns []*catalog.Property, nameOf func(*catalog.Property) string) (*parquetWriter, error) {
	p := &parquetWriter{columns: columns}
	var fields schema.FieldList
	for _, c := range p.columns {
		fields = append(fields, parquetNode(nameOf(c), c.Type))
	}
	root := schema.MustGroup(schema.NewGroupNode("schema", parquet.Repetitions.Required, fields, -1))
	props := parquet.NewWriterProperties(parquet.WithCompression(compress.Codecs.Snappy))
	var err error
	// The library closes a writer that can be closed.
	p.file, err = file.NewParquetWriterWithError(struct{ io.Writer }{w}, root, file.WithWriterProps(props))
	return p, err
}

func parquetNode(name string, t catalog.Type) schema.Node {
	optional, types := parquet.Repetitions.Optional, parquet.Types
	primitive := func(name string, physical parquet.Type, logical schema.LogicalType) schema.Node {
		return schema.MustPrimitive(schema.NewPrimitiveNodeLogical(name, optional, logical, physical, -1, -1))
	}
	listOf := func(kind catalog.Kind) schema.Node {
		return schema.MustGroup(schema.ListOfWithName(name, parquetNode("element", catalog.Type{Kind: kind}), optional, -1))
	}
	if t.List {
		return listOf(t.Kind)
	}
	switch plain := (schema.NoLogicalType{}); t.Kind {
	case catalog.Bool:
		return primitive(name, types.Boolean, plain)
	case catalog.I32, catalog.U32:
		return primitive(name, types.Int32, schema.NewIntLogicalType(32, t.Kind == catalog.I32))
	case catalog.I64, catalog.U64:
		return primitive(name, types.Int64, schema.NewIntLogicalType(64, t.Kind == catalog.I64))
	case catalog.F32:
		return primitive(name, types.Float, plain)
	case catalog.F64:
		return primitive(name, types.Double, plain)
	case catalog.Date:
		return primitive(name, types.Int32, schema.DateLogicalType{})
	case catalog.DateTime:
		return primitive(name, types.Int64, schema.NewTimestampLogicalType(true, schema.TimeUnitMillis))
	case catalog.Vector:
		return listOf(catalog.F32)
	case catalog.Blob:
		fields := schema.FieldList{primitive("data", types.ByteArray, plain), primitive("uri", types.ByteArray, schema.StringLogicalType{})}
		return schema.MustGroup(schema.NewGroupNode(name, optional, fields, -1))
	}
	return primitive(name, types.ByteArray, schema.StringLogicalType{})
}

// Write hands rows on a few megabytes at a time, because the library may make
// one page of all that it gets at once.
func (p *parquetWriter) Write(rows arrow.RecordBatch) (err error) {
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
		if p.group == nil || p.rows >= rowGroupRows || p.bytes >= rowGroupBytes {
			if p.group, err = p.file.AppendBufferedRowGroupChecked(); err != nil {
				return err
			}
			p.rows, p.bytes = 0, 0
		}
		for full := p.bytes + batchBytes; end < int(rows.NumRows()) && p.bytes < full && p.rows < rowGroupRows; end++ {
			p.rows, p.bytes = p.rows+1, p.bytes+fixed
			for _, a := range varying {
				p.bytes += a.ValueLen(end)
			}
		}
		if err := p.write(rows, start, end); err != nil {
			return err
		}
	}
	return nil
}

func (p *parquetWriter) write(rows arrow.RecordBatch, start, end int) error {
	var leaves []leafRun
	for _, c := range p.columns {
		switch a := rows.Column(c.Column).(type) {
		case *array.Struct:
			leaves = append(leaves, blobRun(a, 0, start, end), blobRun(a, 1, start, end))
		case array.ListLike:
			leaves = append(leaves, listRun(a, start, end))
		default:
			run := leafRun{values: a}
			for i := start; i < end; i++ {
				run.add(i, valueLevel, nullLevel)
			}
			leaves = append(leaves, run)
		}
	}
	for i, run := range leaves {
		chunk, err := p.group.Column(i)
		if err != nil {
			return err
		}
		if err := run.write(chunk); err != nil {
			return err
		}
	}
	return nil
}

func (p *parquetWriter) Close() error { return p.file.Close() }

// A leafRun is some rows of one physical column.
type leafRun struct {
	values                   arrow.Array
	taken                    []int // the indexes in values of those to write
	definitions, repetitions []int16
}

func (r *leafRun) add(i int, defined, null int16) {
	if r.values.IsValid(i) {
		r.taken, r.definitions = append(r.taken, i), append(r.definitions, defined)
	} else {
		r.definitions = append(r.definitions, null)
	}
}

func blobRun(blobs *array.Struct, field, start, end int) leafRun {
	r := leafRun{values: blobs.Field(field)}
	for i := start; i < end; i++ {
		if blobs.IsValid(i) {
			r.add(i, blobFieldLevel, valueLevel)
		} else {
			r.definitions = append(r.definitions, nullLevel)
		}
	}
	return r
}

func listRun(lists array.ListLike, start, end int) leafRun {
	r := leafRun{values: lists.ListValues()}
	for i := start; i < end; i++ {
		r.repetitions = append(r.repetitions, 0)
		switch first, limit := lists.ValueOffsets(i); {
		case lists.IsNull(i):
			r.definitions = append(r.definitions, nullLevel)
		case first == limit:
			r.definitions = append(r.definitions, valueLevel)
		default:
			for j := first; j < limit; j++ {
				if r.add(int(j), itemLevel, nullItemLevel); j > first {
					r.repetitions = append(r.repetitions, 1)
				}
			}
		}
	}
	return r
}

func (r leafRun) write(chunk file.ColumnChunkWriter) error {
	switch a := r.values.(type) {
	case *array.Boolean:
		return writeRun(r, chunk, a.Value)
	case *array.Int32:
		return writeRun(r, chunk, a.Value)
	case *array.Uint32:
		return writeRun(r, chunk, func(i int) int32 { return int32(a.Value(i)) })
	case *array.Date32:
		return writeRun(r, chunk, func(i int) int32 { return int32(a.Value(i)) })
	case *array.Int64:
		return writeRun(r, chunk, a.Value)
	case *array.Uint64:
		return writeRun(r, chunk, func(i int) int64 { return int64(a.Value(i)) })
	case *array.Date64:
		return writeRun(r, chunk, func(i int) int64 { return int64(a.Value(i)) })
	case *array.Float32:
		return writeRun(r, chunk, a.Value)
	case *array.Float64:
		return writeRun(r, chunk, a.Value)
	case *array.LargeBinary:
		return writeRun(r, chunk, func(i int) parquet.ByteArray { return a.Value(i) })
	}
	texts, copied := r.values.(*array.String), []byte{}
	return writeRun(r, chunk, func(i int) parquet.ByteArray {
		start := len(copied)
		copied = append(copied, texts.Value(i)...)
		return copied[start:]
	})
}

func writeRun[T any](r leafRun, chunk file.ColumnChunkWriter, value func(int) T) error {
	values := make([]T, len(r.taken))
	for i, index := range r.taken {
		values[i] = value(index)
	}
	_, err := chunk.(interface {
		WriteBatch([]T, []int16, []int16) (int64, error)
	}).WriteBatch(values, r.definitions, r.repetitions)
	return err
}
