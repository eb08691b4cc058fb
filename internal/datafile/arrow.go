package datafile

import (
	"fmt"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// readBatch copies an Arrow batch, whose columns may be of any type that holds
// their properties' values. Like a table file, it names the same columns in every row.
func (r *valueReader) readBatch(t *valueTable, batch arrow.RecordBatch) bool {
	cols, cells := make([]int, batch.NumCols()), make([]cellReader, batch.NumCols())
	for i, a := range batch.Columns() {
		var err error
		if cols[i], err = r.column(t, batch.ColumnName(i)); err == nil && cols[i] != dropped {
			cells[i], err = cellsOf(a)
		}
		if err != nil {
			r.sink.fault(Fault{Type: t.entity.Name, Property: shorten(batch.ColumnName(i)), Message: err.Error()})
			return false
		}
	}
	t.header = cols
	defer func() { t.header = nil }()
	for row := 0; row < int(batch.NumRows()) && r.failure == nil && !r.sink.stopped; row++ {
		r.row++
		var f *Fault
		for i := 0; i < len(cols) && f == nil; i++ {
			if cells[i] == nil {
				continue
			}
			if v := cells[i](row); v != nil {
				f = r.add(t, cols[i], v)
			}
		}
		r.end(t, f)
	}
	return true
}

// A cellReader gives the cells of one array as Go values that value.Coerce takes.
type cellReader func(i int) any

func cellsOf(a arrow.Array) (cellReader, error) {
	read, err := validCellsOf(a)
	if err != nil || a.NullN() == 0 {
		return read, err
	}
	return func(i int) any {
		if a.IsNull(i) {
			return nil
		}
		return read(i)
	}, nil
}

func plainCells[T any](get func(int) T) (cellReader, error) {
	return func(i int) any { return get(i) }, nil
}

func validCellsOf(a arrow.Array) (cellReader, error) {
	switch a := a.(type) {
	case *array.Null:
		return func(int) any { return nil }, nil
	case array.ExtensionArray:
		return cellsOf(a.Storage())
	case interface{ Value(int) string }:
		return plainCells(a.Value)
	case interface{ Value(int) []byte }:
		return func(i int) any { return value.Blob{Data: a.Value(i)} }, nil
	case *array.Boolean:
		return plainCells(a.Value)
	case *array.Int8:
		return plainCells(a.Value)
	case *array.Int16:
		return plainCells(a.Value)
	case *array.Int32:
		return func(i int) any { return int64(a.Value(i)) }, nil
	case *array.Int64:
		return plainCells(a.Value)
	case *array.Uint8:
		return plainCells(a.Value)
	case *array.Uint16:
		return plainCells(a.Value)
	case *array.Uint32:
		return func(i int) any { return uint64(a.Value(i)) }, nil
	case *array.Uint64:
		return plainCells(a.Value)
	case *array.Float16:
		return func(i int) any { return a.Value(i).Float32() }, nil
	case *array.Float32:
		return func(i int) any { return float64(a.Value(i)) }, nil
	case *array.Float64:
		return plainCells(a.Value)
	case *array.Date32:
		return func(i int) any { return value.Date(a.Value(i)).Time() }, nil
	case *array.Date64:
		return func(i int) any { return time.UnixMilli(int64(a.Value(i))).UTC() }, nil
	case *array.Timestamp:
		unit := a.DataType().(*arrow.TimestampType).Unit
		return func(i int) any { return a.Value(i).ToTime(unit) }, nil
	case *array.Dictionary:
		words, err := cellsOf(a.Dictionary())
		return func(i int) any { return words(a.GetValueIndex(i)) }, err
	case array.ListLike:
		return listCells(a)
	case *array.Struct:
		return blobCells(a)
	}
	return nil, unreadableType(a)
}

func unreadableType(a arrow.Array) error {
	return fmt.Errorf("no property holds the Arrow type %s; cast the column", a.DataType())
}

func listCells(a array.ListLike) (cellReader, error) {
	if floats, ok := a.ListValues().(*array.Float32); ok && floats.NullN() == 0 {
		return func(i int) any {
			start, end := a.ValueOffsets(i)
			if start == end {
				return []any{}
			}
			return floats.Float32Values()[start:end]
		}, nil
	}
	item, err := cellsOf(a.ListValues())
	return func(i int) any {
		start, end := a.ValueOffsets(i)
		items := make([]any, end-start)
		for k := range items {
			items[k] = item(int(start) + k)
		}
		return items
	}, err
}

// blobCells reads Lance's form of a blob: a struct of data and uri, of which one is set.
func blobCells(a *array.Struct) (cellReader, error) {
	fields := a.DataType().(*arrow.StructType).Fields()
	if len(fields) != 2 || fields[0].Name != "data" || fields[1].Name != "uri" {
		return nil, unreadableType(a)
	}
	data, err := cellsOf(a.Field(0))
	if err != nil {
		return nil, err
	}
	uri, err := cellsOf(a.Field(1))
	return func(i int) any {
		if v := uri(i); v != nil {
			return v
		}
		return data(i)
	}, err
}
