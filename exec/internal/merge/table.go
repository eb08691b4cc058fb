package merge

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// rowState is what a three-way operation keeps about rows from one table to the next.
type rowState struct {
	inputs
	counts Counts
	// paired has the IDs of the equal edges that it has taken for one.
	paired [][2]string
}

// sides is one table in the three snapshots. Rows read through any of them have
// the columns of the entity that is being merged.
type sides struct {
	baseSide, ourSide, theirSide diff.Side
	*reshaping                   // nil if all three have one schema
}

// versions is one node or edge in the three snapshots. Its rows have one ID, unless
// it is an edge that an earlier merge has paired.
type versions struct {
	base, ours, theirs diff.Row
	// changed says that theirs is known to differ from base.
	changed bool
	// split says that the edge has aliases, but stands for itself since a snapshot has two of them.
	split bool
}

// tableMerge replays the source's changes to one table.
type tableMerge struct {
	*merger
	sides
	entity *catalog.Entity
	// compared has the columns but for the ID, those that are cheap to compare first.
	compared []int

	// aside has the IDs that are settled after the source's other changes: those of
	// paired edges, and those that a choice imposes a side on.
	aside   map[string]bool
	imposed map[string]Side
	aliases aliases
	twins   twins // made when first needed
	pacer   access.Pacer

	rows    *stage.Rows
	targets []uint64 // beside rows
	deletes []uint64
}

func (m *merger) mergeTable(ctx context.Context, e *catalog.Entity, s sides) error {
	t := &tableMerge{merger: m, entity: e, sides: s, compared: comparedColumns(e), aside: map[string]bool{}, aliases: aliases{}}
	steps := []func(context.Context) error{t.findImposed, t.applyChanges, t.applyAside, t.pairTwins, t.store}
	if t.rekeyed() {
		steps = []func(context.Context) error{t.mergeByKey, t.store}
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *tableMerge) applyChanges(ctx context.Context) error {
	for changes, err := range diff.Changes(ctx, t.baseSide, t.theirSide) {
		if err == nil {
			err = t.apply(ctx, changes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// apply settles some of the source's changes, whose new rows are all of one batch.
func (t *tableMerge) apply(ctx context.Context, changes []diff.Change) error {
	if err := t.learnAliases(ctx, idsOf(changes)); err != nil {
		return err
	}
	changes = slices.DeleteFunc(changes, func(c diff.Change) bool {
		if t.aliases[c.ID] != nil {
			t.aside[strings.Clone(c.ID)] = true
		}
		return t.aside[c.ID]
	})
	return inParts(ctx, t, changes, t.ourRows, func(changes []diff.Change, ours []diff.Row) error {
		all := make([]versions, len(changes))
		for i, c := range changes {
			all[i] = versions{base: c.Before, ours: ours[i], theirs: c.After, changed: true}
		}
		return t.settleAll(ctx, all)
	})
}

// settleAll takes versions whose rows from the source are all of one batch.
func (t *tableMerge) settleAll(ctx context.Context, all []versions) error {
	var out output
	for _, v := range all {
		if err := t.settle(ctx, v, &out); err != nil {
			return err
		}
	}
	return t.flush(ctx, &out)
}

// untouched reports whether our table is the base's.
func (t *tableMerge) untouched() bool { return t.ourSide.Same(t.baseSide) }

func (t *tableMerge) ourRows(ctx context.Context, changes []diff.Change) ([]diff.Row, error) {
	if !t.untouched() {
		return t.ourSide.Rows(ctx, idColumn(idsOf(changes)))
	}
	rows := make([]diff.Row, len(changes))
	for i, c := range changes {
		rows[i] = c.Before
	}
	return rows, nil
}

func idsOf(changes []diff.Change) []string {
	ids := make([]string, len(changes))
	for i, c := range changes {
		ids[i] = c.ID
	}
	return ids
}

func idColumn(ids []string) arrow.Array {
	b := array.NewStringBuilder(memory.DefaultAllocator)
	b.AppendValues(ids, nil)
	return b.NewArray()
}

// idOf returns the ID of a row, or "" if there is no row.
func idOf(r diff.Row) string {
	if !r.Exists() {
		return ""
	}
	return r.Batch.Column(catalog.IDColumn).ValueStr(r.Index)
}

// output is rows on their way to the staging area, each with the row that it replaces.
type output struct {
	copied                   []diff.Row // of the source
	combined                 [][]access.Cell
	copiedOver, combinedOver []uint64
}

// settle decides what becomes of one node or edge.
func (t *tableMerge) settle(ctx context.Context, v versions, out *output) error {
	if held, err := t.holdForTwin(ctx, v); held || err != nil {
		return err
	}
	side, cells, err := t.decideAcrossSchemas(ctx, v)
	if err != nil {
		return err
	}
	kept, named := v.ours, v.named()
	if side == Theirs {
		kept = v.theirs
	}
	target := dataset.NewRow
	switch {
	case !v.ours.Exists():
	case !kept.Exists() || idOf(named) != idOf(v.ours):
		t.deletes = append(t.deletes, v.ours.RowID)
	case side == Ours:
		return nil
	default:
		target = v.ours.RowID
	}
	switch {
	case !kept.Exists():
	case side == Theirs && idOf(kept) == idOf(named):
		out.copied, out.copiedOver = append(out.copied, kept), append(out.copiedOver, target)
	default:
		for c := len(cells); c < len(t.entity.Columns); c++ {
			cells = append(cells, cellOf(kept, c))
		}
		cells[catalog.IDColumn] = cellOf(named, catalog.IDColumn)
		out.combined, out.combinedOver = append(out.combined, cells), append(out.combinedOver, target)
	}
	return nil
}

func cellOf(r diff.Row, column int) access.Cell {
	return access.Cell{Values: r.Batch.Column(column), At: r.Index}
}

// named returns the row whose ID the merged one has. The ID of a paired edge merges
// like a value that cannot conflict, so branches that merge both ways come to agree on it.
func (v versions) named() diff.Row {
	if !v.ours.Exists() || v.base.Exists() && v.theirs.Exists() && idOf(v.ours) == idOf(v.base) {
		return v.theirs
	}
	return v.ours
}

func (t *tableMerge) flush(ctx context.Context, out *output) (err error) {
	if len(out.combined) > 0 {
		if err := t.writeCombined(ctx, out.combined, out.combinedOver); err != nil {
			return err
		}
	}
	if len(out.copied) == 0 {
		return nil
	}
	batch, rowIDs := out.copied[0].Batch, make([]uint64, len(out.copied))
	whole := int(batch.NumRows()) == len(out.copied)
	for i, row := range out.copied {
		rowIDs[i], whole = row.RowID, whole && row.Index == i
	}
	if !whole {
		if batch, err = t.theirSide.Take(ctx, rowIDs); err != nil {
			return err
		}
	}
	return t.write(ctx, batch, out.copiedOver)
}

func (t *tableMerge) writeCombined(ctx context.Context, rows [][]access.Cell, targets []uint64) (err error) {
	columns, cells := make([]arrow.Array, len(t.entity.Columns)), make([]access.Cell, len(rows))
	for c, p := range t.entity.Columns {
		var stored arrow.DataType
		for i, row := range rows {
			if cells[i] = row[c]; row[c].Values == nil || row[c].Values.IsNull(row[c].At) {
				cells[i] = access.Cell{}
			} else if stored == nil {
				stored = row[c].Values.DataType()
			} else if t.reshaping != nil && !arrow.TypeEqual(stored, row[c].Values.DataType()) {
				// Some are numbers that still have the type of one side's schema.
				return cmp.Or(t.writeCombined(ctx, rows[:i], targets[:i]), t.writeCombined(ctx, rows[i:], targets[i:]))
			}
		}
		if columns[c], err = access.Pick(cmp.Or(stored, column.Type(p.Type)), cells); err != nil {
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
		if t.theirSide.Data != nil {
			t.rows.CopiedFrom(t.theirSide.Data)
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
	if batch, err = t.fit(ctx, batch); err != nil {
		return err
	}
	return t.rows.Write(stage.Batch{Rows: batch})
}
