package arrowgen

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

// Diff describes the first difference between two sequences of rows, however
// they are cut into batches, or returns nil. It compares the names and types of
// columns and the bits of values, but not what lies under nulls or how a
// dictionary is arranged.
func Diff(want, got []arrow.RecordBatch) error {
	if a, b := CountRows(want), CountRows(got); a != b {
		return fmt.Errorf("got %d rows, want %d", b, a)
	}
	var a, b cursor
	var x, y []byte
	for row := range CountRows(want) {
		a.advance(want)
		b.advance(got)
		w, g := want[a.batch], got[b.batch]
		if a.row == 1 || b.row == 1 {
			if err := diffSchemas(w.Schema(), g.Schema()); err != nil {
				return err
			}
		}
		for i, column := range w.Columns() {
			x, y = AppendCell(x[:0], column, a.row-1), AppendCell(y[:0], g.Column(i), b.row-1)
			if !bytes.Equal(x, y) {
				return fmt.Errorf("row %d of column %q (%s): got %.300s, want %.300s", row, w.ColumnName(i), column.DataType(), y, x)
			}
		}
	}
	return nil
}

// cursor is just past a row.
type cursor struct{ batch, row int }

func (c *cursor) advance(batches []arrow.RecordBatch) {
	for c.row == int(batches[c.batch].NumRows()) {
		c.batch, c.row = c.batch+1, 0
	}
	c.row++
}

func diffSchemas(want, got *arrow.Schema) error {
	if want.NumFields() != got.NumFields() {
		return fmt.Errorf("got %d columns, want %d", got.NumFields(), want.NumFields())
	}
	for i, w := range want.Fields() {
		if g := got.Field(i); w.Name != g.Name || !arrow.TypeEqual(w.Type, g.Type) {
			return fmt.Errorf("column %d: got %s %s, want %s %s", i, g.Name, g.Type, w.Name, w.Type)
		}
	}
	return nil
}

// CountRows sums the rows of batches.
func CountRows(batches []arrow.RecordBatch) int64 {
	var n int64
	for _, b := range batches {
		n += b.NumRows()
	}
	return n
}

// Pick returns the given rows of a sequence of batches, one a batch.
func Pick(batches []arrow.RecordBatch, rows []uint64) []arrow.RecordBatch {
	picked := make([]arrow.RecordBatch, len(rows))
	for i, row := range rows {
		at, b := int64(row), 0
		for ; at >= batches[b].NumRows(); b++ {
			at -= batches[b].NumRows()
		}
		picked[i] = batches[b].NewSlice(at, at+1)
	}
	return picked
}

// AppendCell appends a text that two values of a type share only if they are equal.
func AppendCell(dst []byte, a arrow.Array, i int) []byte {
	if a.DataType().ID() == arrow.NULL || a.IsNull(i) {
		return append(dst, "null"...)
	}
	switch a := a.(type) {
	case array.ExtensionArray:
		return AppendCell(dst, a.Storage(), i)
	case *array.Dictionary:
		return AppendCell(dst, a.Dictionary(), a.GetValueIndex(i))
	case *array.Struct:
		dst = append(dst, '{')
		for f := range a.NumField() {
			dst = append(AppendCell(dst, a.Field(f), i), ' ')
		}
		return append(dst, '}')
	case array.ListLike:
		dst = append(dst, '[')
		lo, hi := a.ValueOffsets(i)
		for item := lo; item < hi; item++ {
			dst = append(AppendCell(dst, a.ListValues(), int(item)), ' ')
		}
		return append(dst, ']')
	case *array.Boolean:
		return strconv.AppendBool(dst, a.Value(i))
	case interface{ Value(int) string }:
		return append(append(strconv.AppendInt(dst, int64(len(a.Value(i))), 10), ':'), a.Value(i)...)
	case interface{ Value(int) []byte }:
		return hex.AppendEncode(append(dst, 'x'), a.Value(i))
	}
	width := a.DataType().(arrow.FixedWidthDataType).BitWidth() / 8
	return hex.AppendEncode(append(dst, 'x'), a.Data().Buffers()[1].Bytes()[(a.Data().Offset()+i)*width:][:width])
}
