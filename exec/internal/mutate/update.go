package mutate

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// update runs an update or a rekey.
func (w *write) update() error {
	all, err := w.targets()
	for i := 0; i < len(all) && err == nil; i++ {
		w.result.add(all[i].entity, len(all[i].ids))
		err = w.change(all[i])
	}
	return err
}

// change gives some entities the statement's values, and leaves alone those that have them.
func (w *write) change(t targets) (err error) {
	e := t.entity
	var rows *stage.Rows
	var changed []uint64
	var pacer access.Pacer
	for begin, size := 0, 0; begin < len(t.ids); begin += size {
		var batch arrow.RecordBatch
		var ids []uint64
		size, err = pacer.Next(w.ctx, min(access.ChunkRows(e), len(t.ids)-begin), func(ctx context.Context, n int) (err error) {
			batch, ids, err = w.changedRows(ctx, targets{e, t.ids[begin:][:n], t.rows[begin:][:n]})
			return err
		})
		if err == nil && len(ids) > 0 && rows == nil {
			rows, err = w.area.NewRows(w.ctx, e)
		}
		if err == nil && len(ids) > 0 {
			err = rows.Write(stage.Batch{Rows: batch})
		}
		if err != nil {
			return err
		}
		changed = append(changed, ids...)
	}
	if rows != nil && givesVector(w.s, e) {
		rows, err = w.renew(e, rows, changed)
	}
	switch {
	case rows == nil || err != nil:
		return err
	case w.s.Verb != ir.Rekey:
		return w.area.Replace(w.ctx, rows, changed)
	}
	moved, err := w.area.Rekey(w.ctx, rows, changed)
	w.result.Edges += moved
	return err
}

// changedRows returns the new form of those of some entities that change, and their row IDs.
func (w *write) changedRows(ctx context.Context, t targets) (arrow.RecordBatch, []uint64, error) {
	e := t.entity
	stored, err := w.area.View().Table(w.ctx, e)
	if err != nil {
		return nil, nil, err
	}
	d := stored.Dataset()
	old, err := d.Take(ctx, t.ids, access.ByReference(e))
	if err != nil {
		return nil, nil, err
	}
	columns := slices.Clone[[]arrow.Array](old.Columns())
	for _, a := range w.s.Set {
		values, err := w.values(e, a, t.rows)
		if err != nil {
			return nil, nil, err
		}
		// One large parameter may be given to every row.
		if allowance.Spend(ctx, int64(access.SizeOf(values))) < 0 {
			return nil, nil, lanceformat.ErrTooLarge
		}
		columns[e.Column(a.Name).Column] = column.Array(e.Column(a.Name).Type, values...)
	}
	if err := w.embedChanged(e, old, columns); err != nil {
		return nil, nil, err
	}
	differs, updated := make([]bool, len(t.ids)), access.Batch(e, columns)
	for c, values := range columns {
		for i := 0; values != old.Column(c) && i < len(differs); i++ {
			if same, err := diff.SameCell(w.ctx, diff.Row{Data: d, Batch: updated, Index: i}, c, diff.Row{Data: d, Batch: old, Index: i}, c); err != nil {
				return nil, nil, err
			} else if same {
				continue
			}
			if differs[i] = true; w.s.Verb == ir.Upsert && (e.Property(e.Columns[c].Name) == nil || slices.Contains(e.KeyProps, e.Columns[c])) {
				return nil, nil, fault.New(fault.Invalid, "upsert finds %s %q, whose %s is %s, and cannot make that %s: an ID, a key and an edge's ends stay as they are",
					e.Name, old.Column(catalog.IDColumn).ValueStr(i), e.Columns[c].Name, value.Describe(column.Value(old.Column(c), i)), value.Describe(column.Value(values, i)))
			}
		}
	}
	if slices.Contains(differs, false) {
		rest := targets{entity: e}
		for i, id := range t.ids {
			if differs[i] {
				rest.ids, rest.rows = append(rest.ids, id), append(rest.rows, t.rows[i])
			}
		}
		if rest.ids == nil {
			return nil, nil, nil
		}
		return w.changedRows(w.ctx, rest)
	}
	if w.s.Verb == ir.Rekey {
		columns[catalog.IDColumn] = stage.KeyIDs(e, columns)
	}
	return access.Batch(e, columns), t.ids, nil
}
