// Package lancemodel is a plain in-memory model of a Lance dataset, and random
// changes to make to both. It serves tests.
//
// Every row has a unique number in the column [Key], by which the model knows it.
package lancemodel

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
)

// Key is the name of the first column.
const Key = "k"

// Table is what one version should hold.
type Table struct {
	Fields []arrow.Field
	Rows   map[int64]Row
	// floor is above every row ID seen so far.
	floor uint64
}

// Row is one row. Its maps are shared between tables.
type Row struct {
	Cells map[string]string // by column; a missing one is null
	// ID and the versions count only where Known says so. Check learns the others.
	ID, Created, Updated uint64
	Known                Known
}

// Known says which of a row's numbers the model can tell.
type Known struct{ ID, Lineage bool }

// Clone returns a table that can change on its own.
func (t *Table) Clone() *Table { return &Table{slices.Clone(t.Fields), maps.Clone(t.Rows), t.floor} }

// Schema returns the table's columns.
func (t *Table) Schema() *arrow.Schema { return arrow.NewSchema(t.Fields, nil) }

// Keys returns the rows' keys in order.
func (t *Table) Keys() []int64 { return slices.Sorted(maps.Keys(t.Rows)) }

func keyAt(batch arrow.RecordBatch, i int) int64 {
	return batch.Column(batch.Schema().FieldIndices(Key)[0]).(*array.Int64).Value(i)
}

// Put adds or replaces row i of a batch, as written by a version.
func (t *Table) Put(batch arrow.RecordBatch, i int, version uint64) {
	row, ok := t.Rows[keyAt(batch, i)]
	if !ok {
		row = Row{Created: version, Known: Known{Lineage: true}}
	}
	row.Cells, row.Updated = map[string]string{}, version
	for c, column := range batch.Columns() {
		row.Cells[batch.ColumnName(c)] = string(arrowgen.AppendCell(nil, column, i))
	}
	t.Rows[keyAt(batch, i)] = row
}

// PutAll puts every row of a batch.
func (t *Table) PutAll(batch arrow.RecordBatch, version uint64) {
	for i := range int(batch.NumRows()) {
		t.Put(batch, i, version)
	}
}

// Edit changes every row. The edit gets a copy of the cells.
func (t *Table) Edit(edit func(key int64, row *Row)) {
	for key, row := range t.Rows {
		row.Cells = maps.Clone(row.Cells)
		edit(key, &row)
		t.Rows[key] = row
	}
}

// Rename renames a column, or drops it if to is empty.
func (t *Table) Rename(from, to string) {
	i := slices.IndexFunc(t.Fields, func(f arrow.Field) bool { return f.Name == from })
	if t.Fields[i].Name = to; to == "" {
		t.Fields = slices.Delete(t.Fields, i, i+1)
	}
	t.Edit(func(_ int64, row *Row) {
		if cell, ok := row.Cells[from]; ok && to != "" {
			row.Cells[to] = cell
		}
		delete(row.Cells, from)
	})
}

// Check compares a version with the table, by a scan and by a take of some rows,
// and learns the numbers that it did not know.
func (t *Table) Check(ctx context.Context, d *dataset.Dataset) error {
	if got := d.Schema().NumFields(); got != len(t.Fields) || d.NumRows() != int64(len(t.Rows)) {
		return fmt.Errorf("%d rows of %d columns, want %d of %d", d.NumRows(), got, len(t.Rows), len(t.Fields))
	}
	for i, want := range t.Fields {
		if got := d.Schema().Field(i); got.Name != want.Name || got.Type.ID() != want.Type.ID() {
			return fmt.Errorf("column %d is %s, want %s", i, got, want)
		}
	}
	opts := &dataset.ReadOptions{WithRowID: true, WithLineage: d.StableRowIDs(), BlobValues: true}
	keyOf := map[uint64]int64{}
	var sample []uint64
	for batch, err := range d.Scan(ctx, opts) {
		if err != nil {
			return err
		}
		for i := range int(batch.NumRows()) {
			id, err := t.checkRow(batch, i)
			if _, twice := keyOf[id]; err != nil || twice {
				return fmt.Errorf("scan of row ID %d (seen before: %v): %w", id, twice, err)
			}
			if keyOf[id] = keyAt(batch, i); id*0x9e3779b97f4a7c15>>32%uint64(len(t.Rows)) < 20 {
				sample = append([]uint64{id}, append(sample, id)...)
			}
		}
	}
	if distinct := len(slices.Compact(slices.Sorted(maps.Values(keyOf)))); distinct != len(t.Rows) {
		return fmt.Errorf("the scan gave %d distinct keys, want %d", distinct, len(t.Rows))
	}
	t.floor = max(t.floor, d.NextRowID())
	batch, err := d.Take(ctx, sample, opts)
	if err != nil {
		return err
	}
	for i, want := range sample {
		if id, err := t.checkRow(batch, i); err != nil || id != want {
			return fmt.Errorf("take of row ID %d gave %d: %w", want, id, err)
		}
	}
	return nil
}

// Digest sums up rows, however they are cut into batches.
func Digest(batches []arrow.RecordBatch) string {
	sum := sha256.New()
	var cell []byte
	for _, batch := range batches {
		for i := range int(batch.NumRows()) {
			for c, column := range batch.Columns() {
				cell = arrowgen.AppendCell(append(cell[:0], " "+batch.ColumnName(c)+"="...), column, i)
				sum.Write(cell)
			}
		}
	}
	return fmt.Sprintf("%d rows %.8x", arrowgen.CountRows(batches), sum.Sum(nil))
}

func (t *Table) checkRow(batch arrow.RecordBatch, i int) (uint64, error) {
	number := func(c int) uint64 { return batch.Column(len(t.Fields) + c).(*array.Uint64).Value(i) }
	key, id, stable := keyAt(batch, i), number(0), int(batch.NumCols()) > len(t.Fields)+1
	row, ok := t.Rows[key]
	switch {
	case !ok:
		return id, fmt.Errorf("key %d should not be there", key)
	case !stable:
	case row.Known.ID && id != row.ID:
		return id, fmt.Errorf("key %d had row ID %d", key, row.ID)
	case !row.Known.ID && id < t.floor:
		return id, fmt.Errorf("key %d has a row ID that was used before", key)
	case row.Known.Lineage && (number(1) != row.Created || number(2) != row.Updated):
		return id, fmt.Errorf("key %d was created at %d and updated at %d, want %d and %d", key, number(1), number(2), row.Created, row.Updated)
	}
	var cell []byte
	for c, field := range t.Fields {
		want, ok := row.Cells[field.Name]
		if !ok {
			want = "null"
		}
		if cell = arrowgen.AppendCell(cell[:0], batch.Column(c), i); string(cell) != want {
			return id, fmt.Errorf("key %d, column %s: got %.200s, want %.200s", key, field, cell, want)
		}
	}
	if row.ID, row.Known = id, (Known{true, true}); stable {
		row.Created, row.Updated = number(1), number(2)
	}
	t.Rows[key] = row
	return id, nil
}
