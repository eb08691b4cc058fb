package merge

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/evolve"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
)

// reshaping is how one table of the merged schema follows from those of the three snapshots.
type reshaping struct {
	// plans has no Old for a side that lacks the type.
	plans [3]migrate.Table
	// owners has, for each column, the side that alone has values for it, or "".
	owners []Side
	// emptied says that the target's rows are yet to be copied into the table.
	emptied bool
}

// reshapingOf returns nil if all three snapshots have one schema.
func (m *merger) reshapingOf(e *catalog.Entity) *reshaping {
	if m.schemas == nil {
		return nil
	}
	r := &reshaping{owners: make([]Side, len(e.Columns))}
	for side, plan := range m.schemas.plans {
		r.plans[side] = plan.Table(e)
	}
	ours, theirs := r.plans[migrate.Ours], r.plans[migrate.Theirs]
	if ours.Old == nil || theirs.Old == nil {
		// If the base has it, a choice has kept it from being dropped, whole.
		r.plans[migrate.Base] = migrate.Table{New: e}
		return r
	}
	ourValues, theirValues := ours.Values(), theirs.Values()
	for c := range r.owners {
		if ourValues[c] != nil && theirValues[c] == nil {
			r.owners[c] = Ours
		} else if ourValues[c] == nil && theirValues[c] != nil {
			r.owners[c] = Theirs
		}
	}
	return r
}

// sidesOf returns the table of one of the area's entities in each of the three snapshots.
func (m *merger) sidesOf(ctx context.Context, e *catalog.Entity) (_ sides, err error) {
	var all [3]diff.Side
	r := m.reshapingOf(e)
	for side, view := range m.views() {
		if r == nil {
			all[side], err = diff.SideOf(ctx, view, e.Key())
		} else if plan := r.plans[side]; plan.Old != nil {
			sources := plan.Values()
			for c, owner := range r.owners {
				// To a property that one side has dropped and a choice has kept, the other's values are all new.
				if owner != "" && migrate.Side(side) == migrate.Base {
					sources[c] = nil
				}
			}
			all[side], err = diff.SideOf(ctx, view, plan.Old.Key())
			all[side] = all[side].As(access.Shape{Entity: e, Sources: sources})
		}
		if err != nil {
			return sides{}, err
		}
	}
	return sides{baseSide: all[migrate.Base], ourSide: all[migrate.Ours], theirSide: all[migrate.Theirs], reshaping: r}, nil
}

// sourceIsBase reports whether the source is known, without its table being read, to bring no row.
func (m *merger) sourceIsBase(e *catalog.Entity) bool {
	baseKey, theirKey := e.Key(), e.Key()
	if r := m.reshapingOf(e); r != nil {
		if baseKey, theirKey = r.keyIn(migrate.Base), r.keyIn(migrate.Theirs); slices.Contains(r.owners, Theirs) {
			return false
		}
	}
	before, _ := m.Base.Pin(baseKey)
	after, _ := m.Source.Pin(theirKey)
	return before == after
}

// rekeyed reports whether some side knows the edges by other IDs than their merged key gives.
func (r *reshaping) rekeyed() bool {
	return r != nil && slices.ContainsFunc(r.plans[:], func(t migrate.Table) bool { return t.Rekey })
}

// fit readies merged rows for the table.
func (t *tableMerge) fit(ctx context.Context, batch arrow.RecordBatch) (arrow.RecordBatch, error) {
	if t.reshaping == nil {
		return batch, nil
	}
	var embed []*catalog.Property
	for _, p := range t.entity.Properties {
		if slices.Contains(t.plans[migrate.Ours].Embed, p) || slices.Contains(t.plans[migrate.Theirs].Embed, p) || p.Embed != nil && t.owners[p.Column] != "" {
			embed = append(embed, p)
		}
	}
	return t.evolver().Fit(ctx, t.entity, batch, embed, t.rekeyed())
}

// evolver computes no vector if our table is the base's, as the source's is then the result as it stands.
func (t *tableMerge) evolver() *evolve.Tables {
	tables := t.tables
	before, _ := t.Base.Pin(t.keyIn(migrate.Base))
	if ours, _ := t.Target.Pin(t.keyIn(migrate.Ours)); ours == before {
		tables.Embedder = nil
	}
	return &tables
}

// keyIn returns the table's key on a side, or "" if that lacks it.
func (r *reshaping) keyIn(side migrate.Side) string {
	if old := r.plans[side].Old; old != nil {
		return old.Key()
	}
	return ""
}

// store hands the table's changes to the staging area.
func (t *tableMerge) store(ctx context.Context) error {
	t.counts.Deleted += int64(len(t.deletes))
	if t.reshaping != nil && t.emptied {
		if err := t.evolver().Copy(ctx, t.plans[migrate.Ours], t.targets, t.deletes); err != nil {
			return err
		}
		t.targets, t.deletes = nil, nil
	}
	if t.rows != nil {
		if err := t.area.Replace(ctx, t.rows, t.targets); err != nil {
			return err
		}
	}
	return t.area.Delete(ctx, t.entity, t.deletes)
}

// decideAcrossSchemas is [tableMerge.decide], except that where both sides keep a row, a
// property that only one of them has takes no part in the decision, and comes from that one.
func (t *tableMerge) decideAcrossSchemas(ctx context.Context, v versions) (Side, []access.Cell, error) {
	if t.reshaping == nil || !v.ours.Exists() || !v.theirs.Exists() || !slices.ContainsFunc(t.owners, func(s Side) bool { return s != "" }) {
		return t.decide(ctx, v)
	}
	all := t.compared
	t.compared = slices.DeleteFunc(slices.Clone(all), func(c int) bool { return t.owners[c] != "" })
	v.changed = false
	side, cells, err := t.decide(ctx, v)
	if t.compared = all; err != nil {
		return side, cells, err
	}
	rows := map[Side]diff.Row{Ours: v.ours, Theirs: v.theirs}
	for c := len(cells); c < len(t.entity.Columns); c++ {
		cells = append(cells, cellOf(rows[side], c))
	}
	for c, owner := range t.owners {
		if owner == "" {
			continue
		}
		cells[c] = cellOf(rows[owner], c)
		if embed := t.entity.Columns[c].Embed; embed != nil {
			text, embedded := cells[embed.Source.Column], cellOf(rows[owner], embed.Source.Column)
			if t.owners[embed.Source.Column] == "" && !diff.SameValue(text.Values, text.At, embedded.Values, embedded.At) {
				cells[c] = access.Cell{} // it is the vector of another text
			}
		}
	}
	// A row that comes out as one side has it is kept or copied, which costs less than putting it together.
	for _, side := range []Side{Ours, Theirs} {
		if !slices.ContainsFunc(t.compared, func(c int) bool { return !sameCell(cells[c], cellOf(rows[side], c)) }) {
			return side, nil, nil
		}
	}
	return "", cells, nil
}

// sameCell reports whether two cells are known to be equal without a blob being read.
func sameCell(a, b access.Cell) bool {
	if a.Values == nil {
		return b.Values.IsNull(b.At)
	}
	return a == b || diff.SameValue(a.Values, a.At, b.Values, b.At)
}
