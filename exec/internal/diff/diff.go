// Package diff finds the rows that differ between two snapshots, by ID.
//
// Versions of a table share most of their fragments, even across branches, and a
// row that is live in a shared fragment on both sides is the same row. So is one
// that compaction has only moved, which [dataset.Dataset.Origins] tells. Only the
// others are read, so the cost follows the change and not the table. Memory is bounded.
package diff

import (
	"context"
	"iter"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Side is one table in one snapshot. The zero value is a type that the snapshot lacks.
type Side struct {
	Entity *catalog.Entity // as View has it
	View   *table.View
	Data   *dataset.Dataset

	shape *access.Shape // if its rows are not read as Entity's
	// labels, if set, name the columns of its rows as the other side of a comparison does.
	labels []string
}

// Shape returns the form that the side's rows have.
func (s Side) Shape() access.Shape {
	if s.shape != nil {
		return *s.shape
	}
	return access.Shape{Entity: s.Entity, Sources: s.Entity.Columns}
}

// SideOf returns the table with a key.
func SideOf(ctx context.Context, view *table.View, key string) (Side, error) {
	e := view.Catalog().Table(key)
	if e == nil {
		return Side{}, nil
	}
	t, err := view.Table(ctx, e)
	if err != nil {
		return Side{}, err
	}
	return Side{Entity: e, View: view, Data: t.Dataset()}, nil
}

// Take reads whole rows, with large blobs by reference.
func (s Side) Take(ctx context.Context, rows []uint64) (arrow.RecordBatch, error) {
	batch, err := s.Data.Take(ctx, rows, s.Shape().Reads())
	if err != nil || s.shape == nil {
		return batch, err
	}
	return s.shape.Apply(batch), nil
}

// Row is one row of a batch that has its entity's columns, with large blobs by
// reference. The zero value is no row.
type Row struct {
	Data  *dataset.Dataset // that it was read from
	Batch arrow.RecordBatch
	Index int
	RowID uint64
}

// Exists reports whether there is a row.
func (r Row) Exists() bool { return r.Batch != nil }

// Values returns the row's values, or nil.
func (r Row) Values(ctx context.Context) ([]any, error) {
	if !r.Exists() {
		return nil, nil
	}
	return access.Resolve(ctx, r.Data, r.Batch, r.Index)
}

// Change is one ID's row on each side. They are not equal.
type Change struct {
	ID            string
	Before, After Row
}

// Changes yields the changes from one side to the other, a bounded number at a
// time: inserts and updates, then deletes. The order is the same on every run.
func Changes(ctx context.Context, from, to Side) iter.Seq2[[]Change, error] {
	return func(yield func([]Change, error) bool) {
		c := comparison{from: from, to: to, matched: roaring64.New()}
		for _, pass := range []struct {
			side, other Side
			compare     func(context.Context, []uint64) ([]Change, error)
		}{{to, from, c.written}, {from, to, c.deleted}} {
			var pacer access.Pacer
			for rows, err := range unshared(ctx, pass.side, pass.other) {
				for err == nil && len(rows) > 0 {
					var changes []Change
					var n int
					n, err = pacer.Next(ctx, len(rows), func(ctx context.Context, n int) (err error) {
						changes, err = pass.compare(ctx, rows[:n])
						return err
					})
					if rows = rows[n:]; err == nil && len(changes) > 0 && !yield(changes, nil) {
						return
					}
				}
				if err != nil {
					yield(nil, err)
					return
				}
			}
		}
	}
}

// comparison is one run of [Changes].
type comparison struct {
	from, to Side
	// matched has the rows of the earlier side that are known to have a namesake.
	matched *roaring64.Bitmap
}

// written compares rows of the later side with their namesakes.
func (c comparison) written(ctx context.Context, rows []uint64) ([]Change, error) {
	from, to := c.from, c.to
	batch, err := to.Take(ctx, rows)
	if err != nil {
		return nil, err
	}
	ids := batch.Column(catalog.IDColumn)
	before, err := from.Rows(ctx, ids)
	if err != nil {
		return nil, err
	}
	var changes []Change
	equal := Between(from, to)
	for i, row := range rows {
		if before[i].Exists() {
			c.matched.Add(before[i].RowID)
		}
		after := Row{to.Data, batch, i, row}
		if same, err := equal(ctx, before[i], after); err != nil {
			return nil, err
		} else if !same {
			changes = append(changes, Change{ids.ValueStr(i), before[i], after})
		}
	}
	return changes, nil
}

// deleted finds the rows of the earlier side that have no namesake.
func (c comparison) deleted(ctx context.Context, rows []uint64) ([]Change, error) {
	from, to := c.from, c.to
	if rows = slices.DeleteFunc(slices.Clone(rows), c.matched.Contains); len(rows) == 0 {
		return nil, nil
	}
	if to.Data != nil {
		ids, err := from.Data.Take(ctx, rows, &dataset.ReadOptions{Columns: []string{"id"}})
		if err != nil {
			return nil, err
		}
		kept, err := access.RowsOf(allowance.Without(ctx), to.View, to.Entity, ids.Column(0))
		if err != nil {
			return nil, err
		}
		var gone []uint64
		for i, row := range rows {
			if kept[i] == access.NoRow {
				gone = append(gone, row)
			}
		}
		if rows = gone; len(rows) == 0 {
			return nil, nil
		}
	}
	batch, err := from.Take(ctx, rows)
	if err != nil {
		return nil, err
	}
	changes := make([]Change, len(rows))
	for i, row := range rows {
		changes[i] = Change{ID: batch.Column(catalog.IDColumn).ValueStr(i), Before: Row{from.Data, batch, i, row}}
	}
	return changes, nil
}

// Rows returns the side's row for each ID.
func (s Side) Rows(ctx context.Context, ids arrow.Array) ([]Row, error) {
	found := make([]Row, ids.Len())
	if s.Data == nil {
		return found, nil
	}
	rows, err := access.RowsOf(allowance.Without(ctx), s.View, s.Entity, ids)
	present := slices.DeleteFunc(slices.Clone(rows), func(row uint64) bool { return row == access.NoRow })
	if err != nil || len(present) == 0 {
		return found, err
	}
	batch, err := s.Take(ctx, present)
	if err != nil {
		return nil, err
	}
	next := 0
	for i, row := range rows {
		if row != access.NoRow {
			found[i] = Row{s.Data, batch, next, row}
			next++
		}
	}
	return found, nil
}
