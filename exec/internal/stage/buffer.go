package stage

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// A shared commit or a transaction may bring thousands of tiny upserts. Each would
// make a fragment and a view, and every later look-up would go through them all. So
// they wait in a buffer, and reach their table as one batch when anything else
// happens to the area.

const (
	// An upsert of at most this many rows, each of at most this many bytes, is buffered.
	tinyRows, tinyBytes = 16, 16 << 10
	// maxBuffered bounds a buffer's rows, and with tinyBytes its memory.
	maxBuffered = 1024
	// After every maxShort additions to a table, the area folds those of its own
	// fragments that have fewer than shortRows.
	maxShort, shortRows = 24, 256
)

// buffer is the rows that wait for one table. Their values break no rule.
type buffer struct {
	rows    [][]any
	given   bool // some row's ID was not generated
	checked int  // how many of them Validate has passed
	// ids has the IDs of the rows before indexed. It is made when first needed.
	ids     map[any]struct{}
	indexed int
}

func (b *buffer) has(id any) bool {
	if b == nil {
		return false
	}
	if b.ids == nil {
		b.ids = map[any]struct{}{}
	}
	for ; b.indexed < len(b.rows); b.indexed++ {
		b.ids[b.rows[b.indexed][catalog.IDColumn]] = struct{}{}
	}
	_, found := b.ids[id]
	return found
}

// Buffer is [Area.Upsert] for a few small rows whose values break no rule. It reports
// false, and does nothing, for any others. The rows are as value.Coerce returns them, with
// the IDs that their keys give. given says that some ID was not generated.
func (a *Area) Buffer(e *catalog.Entity, rows [][]any, given bool) bool {
	if len(rows) == 0 || len(rows) > tinyRows || slices.ContainsFunc(rows, func(row []any) bool { return access.SizeOf(row) > tinyBytes || !fits(e, row) }) {
		return false
	}
	if b := a.buffers[e]; b != nil && len(b.rows) >= maxBuffered {
		a.flush()
	}
	b := a.buffers[e]
	if b == nil {
		b = &buffer{}
		a.buffers[e] = b
	}
	for _, row := range rows {
		b.rows = append(b.rows, detached(row).([]any))
	}
	b.given = b.given || given
	a.edits++
	return true
}

// detached copies the slices in a value, which may be a caller's to reuse once its call has returned.
func detached(v any) any {
	switch v := v.(type) {
	case []float32:
		return slices.Clone(v)
	case value.Blob:
		return value.Blob{Data: slices.Clone(v.Data), URI: v.URI}
	case []any:
		items := make([]any, len(v))
		for i, item := range v {
			items[i] = detached(item)
		}
		return items
	}
	return v
}

// fits is [CheckValues] for one row of values, which are of their properties' types.
func fits(e *catalog.Entity, row []any) bool {
	missing := func(p *catalog.Property) bool { return row[p.Column] == nil && !p.Type.Nullable }
	outside := func(r catalog.Range) bool { return !value.InRange(row[r.Property.Column], r) }
	unmatched := func(c catalog.Check) bool {
		items, isList := row[c.Property.Column].([]any)
		if !isList {
			items = row[c.Property.Column : c.Property.Column+1]
		}
		return slices.ContainsFunc(items, func(item any) bool { return item != nil && !c.Pattern.MatchString(item.(string)) })
	}
	return !slices.ContainsFunc(e.Properties, missing) && !slices.ContainsFunc(e.Ranges, outside) && !slices.ContainsFunc(e.Checks, unmatched)
}

// flush empties the buffers, nodes first. It works under the attempt's context, since
// the rows may be several callers', and leaves its error in a.failed.
func (a *Area) flush() {
	if len(a.buffers) == 0 {
		return
	}
	buffers, edits := a.buffers, a.edits
	a.buffers = map[*catalog.Entity]*buffer{}
	for _, e := range a.cat.Entities() {
		if b := buffers[e]; b != nil && a.failed == nil {
			a.failed = a.store(e, b)
		}
	}
	a.edits = edits
}

func (a *Area) store(e *catalog.Entity, b *buffer) error {
	rows, err := a.NewRows(a.ctx, e)
	if err == nil {
		err = rows.Write(Batch{Rows: access.BatchOf(e, b.rows), NewIDs: !b.given})
	}
	if err == nil {
		_, err = a.Upsert(a.ctx, rows)
	}
	return err
}

// buffersPass reports whether all that waits to be validated is buffered, and surely
// valid. If it is not sure, the validator decides. The rows go through that too once
// they are flushed, so nothing is committed on the word of this shortcut.
func (a *Area) buffersPass(ctx context.Context) bool {
	for _, c := range a.tables {
		if c.pending != nil {
			return false
		}
	}
	for e, b := range a.buffers {
		if b.checked < len(b.rows) && (!a.plain(e) || e.IsEdge() && !a.joined(ctx, e, b.rows[b.checked:])) {
			return false
		}
	}
	for _, b := range a.buffers {
		b.checked = len(b.rows)
	}
	return len(a.buffers) > 0 && a.failed == nil && a.required == nil
}

// plain reports whether an upsert into a table can break no rule across rows, but
// for an edge's need of its nodes.
func (a *Area) plain(e *catalog.Entity) bool {
	if e.IsEdge() {
		return e.Unique == nil && e.Card == catalog.Cardinality{} && a.aliases == nil
	}
	return e.Unique == nil && len(e.KeyProps) < 2 && !hasSpellings(e) &&
		!slices.ContainsFunc(a.cat.Edges, func(edge *catalog.Entity) bool { return edge.Required && edge.From == e })
}

// joined reports whether it finds the nodes of some edges, in the buffers or in the tables.
func (a *Area) joined(ctx context.Context, edge *catalog.Entity, rows [][]any) bool {
	for _, end := range access.Ends(edge) {
		if len(end.Node.KeyProps) > 1 {
			return false // a buffered node may be stored under another ID
		}
		for _, row := range rows {
			if id := row[end.Column.Column]; !a.buffers[end.Node].has(id) && !stores(ctx, a.stored(), end.Node, id) {
				return false
			}
		}
	}
	return true
}

// stores takes an error for a no, which the validator then reports.
func stores(ctx context.Context, view *table.View, node *catalog.Entity, id any) bool {
	t, err := view.Table(ctx, node)
	if err != nil {
		return false
	}
	ids, err := t.Column("id")
	if err != nil {
		return false
	}
	rows, err := ids.Lookup(ctx, id, nil)
	return err == nil && len(rows) > 0
}

// foldShort keeps a long series of changes that cannot be buffered from making
// each slower than the last.
func (c *changes) foldShort(ctx context.Context, e *catalog.Entity) error {
	if c.added++; c.added%maxShort != 0 || slices.ContainsFunc(e.Columns, func(p *catalog.Property) bool { return p.Type.Kind == catalog.Blob }) {
		return nil
	}
	var short []uint32
	old := c.tx.Base().Fragments()
	for _, f := range c.tx.Preview().Fragments() {
		if f.Len() < shortRows && (len(old) == 0 || f.ID() > old[len(old)-1].ID()) {
			short = append(short, f.ID())
		}
	}
	if len(short) < maxShort/2 {
		return nil
	}
	return c.tx.Fold(ctx, short, nil)
}
