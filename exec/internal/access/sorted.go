package access

import (
	"bytes"
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// ByID yields an entity's whole rows in order of ID. It holds the IDs in memory
// only if the table is not stored in that order, as generated IDs are.
func ByID(ctx context.Context, view *table.View, e *catalog.Entity) dataset.Batches {
	return func(yield func(arrow.RecordBatch, error) bool) {
		t, err := view.Table(ctx, e)
		var rows []uint64
		if err == nil {
			rows, err = sortedRows(ctx, t.Dataset())
		}
		switch {
		case err != nil:
			yield(nil, err)
		case rows == nil:
			t.Dataset().Scan(ctx, WholeRows(e))(yield)
		default:
			var pacer Pacer
			wide := isWide(t.Dataset(), ChunkRows(e))
			for len(rows) > 0 {
				var batch arrow.RecordBatch
				n, err := pacer.Next(ctx, min(len(rows), ChunkRows(e)), func(ctx context.Context, n int) (err error) {
					if wide || pacer.Narrowed() {
						batch, err = t.Dataset().Take(ctx, rows[:n], WholeRows(e))
					} else {
						batch, err = gather(ctx, t, rows[:n])
					}
					return err
				})
				if rows = rows[n:]; !yield(batch, err) || err != nil {
					return
				}
			}
		}
	}
}

// isWide reports whether some rows of a table are too many bytes to go through the cache of decoded chunks.
func isWide(d *dataset.Dataset, rows int) bool {
	return slices.ContainsFunc(d.Fragments(), func(f *dataset.Fragment) bool {
		return f.Size()/int64(f.Len())*int64(min(rows, f.Len())) > partBytes
	})
}

// sortedRows returns the row IDs in order of ID, or nil if they are stored so.
func sortedRows(ctx context.Context, d *dataset.Dataset) ([]uint64, error) {
	var last string
	inOrder := true
	err := eachID(ctx, d, func(id string, _ uint64) bool {
		inOrder, last = last <= id, id
		return inOrder
	})
	if err != nil || inOrder {
		return nil, err
	}
	type entry struct {
		start, end int
		row        uint64
	}
	var text []byte
	entries := make([]entry, 0, d.NumRows())
	err = eachID(ctx, d, func(id string, row uint64) bool {
		entries, text = append(entries, entry{len(text), len(text) + len(id), row}), append(text, id...)
		return true
	})
	slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(text[a.start:a.end], text[b.start:b.end]) })
	rows := make([]uint64, len(entries))
	for i, e := range entries {
		rows[i] = e.row
	}
	return rows, err
}

func eachID(ctx context.Context, d *dataset.Dataset, visit func(id string, row uint64) bool) error {
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: []string{"id"}, WithRowID: true}) {
		if err != nil {
			return err
		}
		ids, rows := batch.Column(0).(*array.String), batch.Column(1).(*array.Uint64)
		for i := range ids.Len() {
			if !visit(ids.Value(i), rows.Value(i)) {
				return nil
			}
		}
	}
	return nil
}

// gather reads scattered rows through the cache of decoded chunks, which later
// calls will land in again.
func gather(ctx context.Context, t *table.Table, rows []uint64) (arrow.RecordBatch, error) {
	e := t.Entity()
	columns := make([]arrow.Array, len(e.Columns))
	for i, p := range e.Columns {
		if p.Type.Kind == catalog.Blob {
			blobs, err := t.Dataset().Take(ctx, rows, &dataset.ReadOptions{Columns: []string{p.Name}, BlobValues: true})
			if err != nil {
				return nil, err
			}
			columns[i] = blobs.Column(0)
			continue
		}
		c, err := t.Column(p.Name)
		if err == nil {
			// Scattered rows decode far more than themselves, which the cache keeps for later parts.
			columns[i], err = c.Take(allowance.With(ctx, 4*partBytes), rows)
		}
		if err != nil {
			return nil, err
		}
	}
	return Batch(e, columns), nil
}
