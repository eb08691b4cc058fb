package stage

import (
	"context"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Insert adds rows, and refuses an ID that the table or an earlier row has.
func (a *Area) Insert(ctx context.Context, rows *Rows) error {
	rows, targets, err := a.place(ctx, rows, false)
	if err != nil {
		return err
	}
	return a.Replace(ctx, rows, targets)
}

// Upsert adds rows, each in place of any row with its ID unless that is just the same.
// The last of several with one ID wins. A replaced row keeps its row ID, and so its edges.
// It returns the rows under the IDs that they are stored with.
func (a *Area) Upsert(ctx context.Context, rows *Rows) (*Rows, error) {
	rows, targets, err := a.Match(ctx, rows)
	if err == nil && slices.ContainsFunc(targets, isStored) {
		err = a.skipUnchanged(ctx, rows, targets)
	}
	if err != nil || targets != nil && !slices.ContainsFunc(targets, func(target uint64) bool { return target != dataset.SkipRow }) {
		return rows, err
	}
	return rows, a.Replace(ctx, rows, targets)
}

func isStored(target uint64) bool { return target != dataset.NewRow && target != dataset.SkipRow }

// skipUnchanged marks as skipped each row that equals its target.
func (a *Area) skipUnchanged(ctx context.Context, rows *Rows, targets []uint64) error {
	e := a.own(rows)
	t, err := a.current().Table(ctx, e)
	if err != nil {
		return err
	}
	a.Reads(e)
	d, same := t.Dataset(), diff.Equality(e)
	return rows.each(ctx, access.ByReference(e), func(start int, batch arrow.RecordBatch) error {
		var places []int // in the batch, of the rows that have a target
		var stored []uint64
		for i, target := range targets[start:][:batch.NumRows()] {
			if isStored(target) {
				places, stored = append(places, i), append(stored, target)
			}
		}
		return access.TakeParts(ctx, d, stored, len(stored), access.ByReference(e), func(first int, old arrow.RecordBatch) error {
			for k, i := range places[first:][:old.NumRows()] {
				if unchanged, err := same(ctx, diff.Row{Data: d, Batch: old, Index: k}, diff.Row{Data: d, Batch: batch, Index: i}); err != nil {
					return err
				} else if unchanged {
					targets[start+i] = dataset.SkipRow
				}
			}
			return nil
		})
	})
}

// Match is the first half of [Area.Upsert], for a caller that looks at the rows
// which would be replaced. It returns the arguments of [Area.Replace]: the same rows
// in the same order, perhaps under other IDs, and their targets, or nil if all are new.
func (a *Area) Match(ctx context.Context, rows *Rows) (*Rows, []uint64, error) {
	return a.place(ctx, rows, true)
}

func (a *Area) place(ctx context.Context, rows *Rows, replace bool) (_ *Rows, targets []uint64, _ error) {
	a.flush()
	staged, err := rows.Staged()
	if err != nil || staged.Len() == 0 {
		return rows, nil, err
	}
	if rows, err = a.withStoredIDs(ctx, rows); err == nil && rows.given {
		targets, err = a.match(ctx, rows, replace)
	}
	return rows, targets, err
}

// Replace adds rows, each as its target says: see [dataset.Tx.Merge]. A row must
// have the ID of the one that it replaces; [Area.Rekey] is for those that do not.
// With no targets, all are new.
func (a *Area) Replace(ctx context.Context, rows *Rows, targets []uint64) error {
	staged, err := rows.Staged()
	if err != nil || staged.Len() == 0 || len(a.found.List) > 0 {
		return err
	}
	c, err := a.change(ctx, a.own(rows))
	if err != nil {
		return err
	}
	// Only the cardinality of an edge's former source needs these.
	if rows.entity.Card.Min > 0 {
		c.pending.replaced = append(c.pending.replaced, c.pending.had(targets)...)
	}
	if rows.ulids {
		c.tx.SetConfig(givenULIDs, "true")
	}
	c.pending.suspect = c.pending.suspect || rows.suspect
	if targets == nil {
		err = c.tx.Append(ctx, staged)
	} else {
		err = c.tx.Merge(ctx, staged, targets)
	}
	if err != nil {
		return err
	}
	return c.foldShort(ctx, rows.entity)
}

// match returns the target of each row.
func (a *Area) match(ctx context.Context, rows *Rows, replace bool) ([]uint64, error) {
	e, view, seed := a.own(rows), a.current(), maphash.MakeSeed()
	targets := make([]uint64, 0, rows.staged.Len())
	hashes := make([]uint64, 0, rows.staged.Len())
	err := rows.EachID(ctx, func(ids *array.String) error {
		existing, err := access.RowsOf(ctx, view, e, ids)
		for i, row := range existing {
			hashes = append(hashes, maphash.String(seed, ids.Value(i)))
			if row == access.NoRow {
				rows.noteGiven(e, ids.Value(i))
			} else if !replace {
				a.found.Add(rows.duplicate(ids.Value(i), "already exists: load with --mode merge to replace it"))
			}
		}
		targets = append(targets, existing...)
		return err
	})
	suspects := repeated(hashes)
	if err != nil || len(suspects) == 0 {
		return targets, err
	}

	position, last := 0, map[string]int{}
	return targets, rows.EachID(ctx, func(ids *array.String) error {
		for i := range ids.Len() {
			if suspects[hashes[position]] {
				id := strings.Clone(ids.Value(i))
				if earlier, seen := last[id]; seen && replace {
					targets[earlier] = dataset.SkipRow
				} else if seen {
					a.found.Add(rows.duplicate(id, "is given more than once"))
				}
				last[id] = position
			}
			position++
		}
		return nil
	})
}

func (r *Rows) duplicate(id, why string) Violation {
	v := Violation{Rule: Key, Entity: r.entity, ID: strings.Clone(id), Property: "id", Message: fmt.Sprintf("%q %s", id, why)}
	if key := r.entity.KeyProps; len(key) > 0 {
		v.Property = strings.Join(access.Names(key), ", ")
	}
	return v
}

// EachID visits the IDs of rows that have been staged, in order.
func (r *Rows) EachID(ctx context.Context, visit func(ids *array.String) error) error {
	return r.each(ctx, &dataset.ReadOptions{Columns: []string{"id"}}, func(_ int, batch arrow.RecordBatch) error {
		return visit(batch.Column(0).(*array.String))
	})
}

// repeated returns the hashes that occur more than once. Holding hashes rather
// than IDs keeps a large load's memory to a few words a row.
func repeated(hashes []uint64) map[uint64]bool {
	found := map[uint64]bool{}
	if len(hashes) < 2 {
		return found
	}
	// An open-addressed table of positions, at most three quarters full.
	slots := slices.Repeat([]int32{-1}, 1<<bits.Len(uint(len(hashes)+len(hashes)/3)))
	mask := uint64(len(slots) - 1)
	for position, hash := range hashes {
		slot := hash & mask
		for slots[slot] >= 0 && hashes[slots[slot]] != hash {
			slot = (slot + 1) & mask
		}
		if slots[slot] >= 0 {
			found[hash] = true
		}
		slots[slot] = int32(position)
	}
	return found
}

// own returns the rows' entity in the area's catalog, which may be another
// compilation of the same schema.
func (a *Area) own(rows *Rows) *catalog.Entity { return a.cat.Table(rows.entity.Key()) }
