package merge

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// rowState is what a three-way operation keeps about rows from one table to the next.
type rowState struct {
	inputs
	counts Counts
}

// sides is one table in the three snapshots. Rows read through any of them have
// the columns of the entity that is being merged.
type sides struct{ baseSide, ourSide, theirSide diff.Side }

// tableMerge replays the source's changes to one table.
type tableMerge struct {
	*merger
	entity *catalog.Entity
	sides
	equal func(ctx context.Context, x, y diff.Row) (bool, error)
	twins *twins // made when first needed

	rows    *stage.Rows
	targets []uint64 // beside rows
	deletes []uint64
}

func (m *merger) mergeTable(ctx context.Context, e *catalog.Entity, s sides) error {
	t := &tableMerge{merger: m, entity: e, sides: s, equal: diff.Equality(e, e)}
	for changes, err := range diff.Changes(ctx, t.baseSide, t.theirSide) {
		if err == nil {
			err = t.apply(ctx, changes)
		}
		if err != nil {
			return err
		}
	}
	if t.rows != nil {
		if err := m.area.Replace(ctx, t.rows, t.targets); err != nil {
			return err
		}
	}
	m.counts.Deleted += int64(len(t.deletes))
	return m.area.Delete(ctx, e, t.deletes)
}

// apply decides on some of the source's changes, whose new rows are all of one batch.
func (t *tableMerge) apply(ctx context.Context, changes []diff.Change) error {
	ours, err := t.ourRows(ctx, changes)
	if err != nil {
		return err
	}
	var copied []diff.Row
	var copiedOver, combinedOver []uint64
	var combined [][]access.Cell
	for i, c := range changes {
		target := dataset.NewRow
		if ours[i].Exists() {
			target = ours[i].RowID
		}
		var values []access.Cell
		verdict, err := t.decideByContent(ctx, c, ours[i])
		if verdict == "" && err == nil {
			verdict, values, err = t.decide(ctx, c, ours[i])
		}
		switch {
		case err != nil:
			return err
		case values != nil:
			combined, combinedOver = append(combined, values), append(combinedOver, target)
		case verdict == Ours:
		case c.After.Exists():
			copied, copiedOver = append(copied, c.After), append(copiedOver, target)
		default:
			t.deletes = append(t.deletes, target)
		}
	}
	if len(combined) > 0 {
		if err := t.writeCombined(ctx, combined, combinedOver); err != nil {
			return err
		}
	}
	if len(copied) == 0 {
		return nil
	}
	batch := copied[0].Batch
	if int(batch.NumRows()) != len(copied) {
		rowIDs := make([]uint64, len(copied))
		for i, row := range copied {
			rowIDs[i] = row.RowID
		}
		if batch, err = t.theirSide.Take(ctx, rowIDs); err != nil {
			return err
		}
	}
	return t.write(ctx, batch, copiedOver)
}

func (t *tableMerge) ourRows(ctx context.Context, changes []diff.Change) ([]diff.Row, error) {
	if t.ourSide.Data != t.baseSide.Data {
		return t.ourSide.Rows(ctx, idsOf(changes))
	}
	rows := make([]diff.Row, len(changes))
	for i, c := range changes {
		rows[i] = c.Before
	}
	return rows, nil
}

func idsOf(changes []diff.Change) arrow.Array {
	ids := array.NewStringBuilder(memory.DefaultAllocator)
	for _, c := range changes {
		ids.Append(c.ID)
	}
	return ids.NewArray()
}

func (t *tableMerge) writeCombined(ctx context.Context, rows [][]access.Cell, targets []uint64) (err error) {
	columns, cells := make([]arrow.Array, len(t.entity.Columns)), make([]access.Cell, len(rows))
	for c := range columns {
		for i, row := range rows {
			cells[i] = row[c]
		}
		if columns[c], err = access.Pick(cells[0].Values.DataType(), cells); err != nil {
			return err
		}
	}
	return t.write(ctx, access.Batch(t.entity, columns), targets)
}

func (t *tableMerge) write(ctx context.Context, batch arrow.RecordBatch, targets []uint64) (err error) {
	if t.rows == nil {
		if t.rows, err = t.area.NewRows(ctx, t.entity); err != nil {
			return err
		}
	}
	for _, target := range targets {
		if target == dataset.NewRow {
			t.counts.Inserted++
		} else {
			t.counts.Updated++
		}
	}
	t.targets = append(t.targets, targets...)
	return t.rows.Write(stage.Batch{Rows: batch})
}

// decide returns the side whose row stays, or else a row combined from both.
// A conflict is recorded, and leaves ours.
func (t *tableMerge) decide(ctx context.Context, c diff.Change, ours diff.Row) (Side, []access.Cell, error) {
	base, theirs := c.Before, c.After
	if ours == base {
		return Theirs, nil, nil
	}
	if same, err := t.equal(ctx, ours, base); same || err != nil {
		return Theirs, nil, err
	}
	if same, err := t.equal(ctx, ours, theirs); same || err != nil {
		return Ours, nil, err
	}
	conflict := Conflict{Kind: DivergentUpdate, Entity: t.entity, ID: strings.Clone(c.ID)}
	switch {
	case !base.Exists():
		conflict.Kind, conflict.Message = DivergentInsert, "both sides inserted it, with different values"
	case !ours.Exists():
		conflict.Kind, conflict.Message = DeleteVsUpdate, "the target deleted it and the source updated it"
	case !theirs.Exists():
		conflict.Kind, conflict.Message = DeleteVsUpdate, "the source deleted it and the target updated it"
	default:
		values, contested, err := t.combine(ctx, base, ours, theirs)
		if err != nil || t.opts.ByProperty && (len(contested) == 0 || t.opts.Prefer != "") {
			return "", values, err
		}
		conflict.Message = "both sides changed " + strings.Join(contested, ", ")
		if len(contested) == 0 {
			conflict.Message = "the sides changed different properties, which --by-property combines"
		}
	}
	if t.opts.Prefer != "" {
		return t.opts.Prefer, nil, nil
	}
	conflict.Message = fmt.Sprintf("%s %q: %s", t.entity.Name, c.ID, conflict.Message)
	var failures [3]error
	conflict.Base, failures[0] = base.Values(ctx)
	conflict.Ours, failures[1] = ours.Values(ctx)
	conflict.Theirs, failures[2] = theirs.Values(ctx)
	t.conflicts = append(t.conflicts, conflict)
	return Ours, nil, cmp.Or(failures[:]...)
}

// combine takes each property from the side that changed it, and names those
// that both changed differently, which go to the preferred side.
func (t *tableMerge) combine(ctx context.Context, base, ours, theirs diff.Row) (cells []access.Cell, contested []string, err error) {
	for c, p := range t.entity.Columns {
		same := func(x, y diff.Row) (equal bool) {
			if err == nil {
				equal, err = diff.SameCell(ctx, x, c, y, c)
			}
			return equal
		}
		from := theirs
		if same(theirs, base) || same(theirs, ours) {
			from = ours
		} else if !same(ours, base) {
			if contested = append(contested, p.Name); t.opts.Prefer != Theirs {
				from = ours
			}
		}
		cells = append(cells, access.Cell{Values: from.Batch.Column(c), At: from.Index})
	}
	return cells, contested, err
}
