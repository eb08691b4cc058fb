// Package stage is the staging area and the validator that every write goes
// through: mutations, loads, merges and schema changes alike.
//
// Changes collect in one uncommitted transaction a table, and [Area.View] reads
// them back. Inserts, replacements and deletes may come in any order, and may
// concern rows that the area itself added. A row keeps its row ID until it is
// deleted, so what was read from one view can be used after later changes.
//
// The rules judge only the final state. [Area.Validate] looks only at what has
// changed, and tells the attempt which tables the write relied on.
package stage

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Area holds the changes of one attempt. It is for one goroutine, though its
// views are safe for any number.
type Area struct {
	ctx     context.Context // the attempt's
	attempt *recovery.Attempt
	cat     *catalog.Catalog
	tables  map[*catalog.Entity]*changes
	buffers map[*catalog.Entity]*buffer
	failed  error // of a flush
	edits   int   // counts the changes
	view    *table.View
	stale   bool     // view lacks a change
	read    sync.Map // the entities whose tables were opened through View
	found   Violations
	dryRun  bool
	aliases map[alias]string // to the stored IDs
	// required has the edge types for which every source node is to be checked.
	required []*catalog.Entity
	kept     int64 // edges whose ends wait for Maintain
}

// changes is what has happened to one table.
type changes struct {
	tx *dataset.Tx
	// altered says that the table may have changed in more than its rows.
	altered bool
	added   int         // counts the sets of rows
	ends    *table.Ends // of the edges that were validated, or nil
	// pending is nil while the validator has seen every change.
	pending *pending
}

// pending is the changes to a table that have not been validated.
type pending struct {
	// since is the table before them, and deleted and replaced are rows of it.
	since             *dataset.Dataset
	deleted, replaced []uint64
	overwritten       bool
	checkAll          bool
	// suspect says that a row broke a rule on values when it was added.
	suspect bool
}

// had returns those of some live rows that were there before the changes.
func (p *pending) had(rows []uint64) []uint64 {
	return slices.DeleteFunc(slices.Clone(rows), func(row uint64) bool { return row >= p.since.NextRowID() })
}

// Options adjusts an [Area].
type Options struct {
	// Catalog is the schema after the write, if the write changes it.
	Catalog *catalog.Catalog
	// AllViolations lifts the limit on how many are reported.
	AllViolations bool
	// DryRun validates the changes and hands none to the attempt.
	DryRun bool
}

// New returns an empty area on an attempt's snapshot.
func New(ctx context.Context, attempt *recovery.Attempt, opts Options) (*Area, error) {
	view, err := access.View(ctx, attempt.Base)
	if err != nil {
		return nil, err
	}
	a := &Area{ctx: ctx, buffers: map[*catalog.Entity]*buffer{}, attempt: attempt, cat: view.Catalog(), tables: map[*catalog.Entity]*changes{}, view: view, dryRun: opts.DryRun}
	a.found.All = opts.AllViolations
	if opts.Catalog != nil {
		a.cat, a.stale = opts.Catalog, true
	}
	return a, nil
}

// Catalog returns the schema that the area's entities belong to.
func (a *Area) Catalog() *catalog.Catalog { return a.cat }

// View returns the graph with the changes so far, and does not show later ones.
// Every table that is opened through it joins the publish check.
func (a *Area) View() *table.View {
	return a.current().Watch(func(e *catalog.Entity) {
		if _, known := a.read.Load(e); !known {
			a.read.Store(e, nil)
		}
	})
}

// current is View for the area's own work, which says itself what it relies on.
func (a *Area) current() *table.View {
	if a.flush(); a.failed == nil {
		return a.stored()
	}
	failed := a.failed
	return table.NewView(nil, a.cat, func(context.Context, *catalog.Entity) (*dataset.Dataset, error) { return nil, failed })
}

// stored is current without the rows that are buffered.
func (a *Area) stored() *table.View {
	if !a.stale {
		return a.view
	}
	previews := make(map[*catalog.Entity]*dataset.Dataset, len(a.tables))
	for e, c := range a.tables {
		previews[e] = c.tx.Preview()
	}
	base := a.attempt.Base
	a.view, a.stale = a.view.Next(a.cat, func(ctx context.Context, e *catalog.Entity) (*dataset.Dataset, error) {
		if preview := previews[e]; preview != nil {
			return preview, nil
		}
		return base.Table(ctx, e.Key())
	}), false
	return a.view
}

// Reads records that the write depends on all of a table.
func (a *Area) Reads(e *catalog.Entity) { a.attempt.Reads(e.Key()) }

// change returns the record of a table that the caller is about to change.
func (a *Area) change(ctx context.Context, e *catalog.Entity) (*changes, error) {
	if a.flush(); a.failed != nil {
		return nil, a.failed
	}
	a.edits++
	c := a.tables[e]
	if c == nil {
		tx, err := a.begin(ctx, e)
		if err != nil {
			return nil, err
		}
		if !e.IsEdge() {
			table.StampEpoch(tx)
		}
		c = &changes{tx: tx, pending: &pending{since: tx.Base()}}
		a.tables[e] = c
	}
	if c.pending == nil {
		c.pending = &pending{since: c.tx.Preview()}
	}
	a.stale = true
	return c, nil
}

func (a *Area) begin(ctx context.Context, e *catalog.Entity) (*dataset.Tx, error) {
	_, exists := a.attempt.Base.Pin(e.Key())
	if !a.dryRun && exists {
		return a.attempt.Begin(ctx, e.Key())
	} else if !a.dryRun {
		return a.attempt.Create(ctx, e)
	}
	// A dry run makes no folder for a new table. That is overwritten first, so any dataset will do.
	d := a.attempt.Base.Dataset()
	if exists {
		var err error
		if d, err = a.attempt.Base.Table(ctx, e.Key()); err != nil {
			return nil, err
		}
	}
	tx := d.Begin()
	a.attempt.AtEnd(func() { _ = tx.Abort(ctx) }) // cleanup gets what this misses
	return tx, nil
}

// NewRows returns an empty set of rows for one of the area's tables. They last as
// long as the attempt. Their values are judged only if they are still there at the end.
func (a *Area) NewRows(ctx context.Context, e *catalog.Entity) (*Rows, error) {
	var rows *Rows
	var err error
	if c := a.tables[e]; c != nil {
		rows = &Rows{entity: e, stager: c.tx.Preview().Stage(ctx, nil), found: &a.found}
	} else if rows, err = NewRows(ctx, a.attempt.Base, e, a.dryRun, &a.found); err != nil {
		return nil, err
	}
	rows.Provisional()
	a.attempt.AtEnd(func() { rows.Discard(ctx) })
	return rows, nil
}

// Alter returns the transaction on a table, for changes that add and remove no rows.
func (a *Area) Alter(ctx context.Context, e *catalog.Entity) (*dataset.Tx, error) {
	c, err := a.change(ctx, e)
	if err != nil {
		return nil, err
	}
	c.altered = true
	return c.tx, nil
}

// CheckAll makes Finish validate every row of a table, changed or not.
func (a *Area) CheckAll(ctx context.Context, e *catalog.Entity) error {
	c, err := a.change(ctx, e)
	if err == nil {
		c.altered, c.pending.checkAll = true, true
	}
	return err
}

// CheckRequired makes Finish hold every source node to a @required edge type, and
// not only those that the write adds.
func (a *Area) CheckRequired(edge *catalog.Entity) { a.required = append(a.required, edge) }

// Overwrite empties a table, and gives it another schema unless that is nil.
func (a *Area) Overwrite(ctx context.Context, e *catalog.Entity, schema *arrow.Schema) error {
	c, err := a.change(ctx, e)
	if err != nil {
		return err
	}
	if err := c.tx.Overwrite(schema); err != nil {
		return err
	}
	c.altered, c.pending.overwritten = true, true
	a.shrinks(e)
	if !e.IsEdge() {
		table.StampEpoch(c.tx)
	}
	return nil
}

func (a *Area) shrinks(e *catalog.Entity) {
	if !a.dryRun {
		a.attempt.Shrinks(e.Key())
	}
}

// Delete removes live rows, which may repeat. Edges that touch a deleted node must
// be deleted too, even if its ID is added again: see [Area.EdgesOf].
func (a *Area) Delete(ctx context.Context, e *catalog.Entity, rows []uint64) error {
	if len(rows) == 0 {
		return nil
	}
	c, err := a.change(ctx, e)
	if err != nil {
		return err
	}
	if err := c.tx.Delete(ctx, rows); err != nil {
		return err
	}
	return a.removed(ctx, e, rows)
}

// removed notes that some rows no longer have the IDs that they had.
func (a *Area) removed(ctx context.Context, e *catalog.Entity, rows []uint64) error {
	c := a.tables[e]
	c.pending.deleted = append(c.pending.deleted, c.pending.had(rows)...)
	if slices.Min(rows) < c.tx.Base().NextRowID() {
		a.shrinks(e)
	}
	return a.dropAliases(ctx, e)
}

// EdgesOf returns, once each, the edges of one type that touch the given nodes.
func (a *Area) EdgesOf(ctx context.Context, edge, node *catalog.Entity, nodes []uint64) ([]uint64, error) {
	view := a.current()
	t, err := view.Table(ctx, node)
	if err != nil {
		return nil, err
	}
	var edges []uint64
	err = eachChunk(ctx, t.Dataset(), nodes, node.Columns[catalog.IDColumn], func(ids arrow.Array) error {
		return touching(ctx, view, edge, node, ids, func(row uint64) { edges = append(edges, row) })
	})
	a.Reads(edge)
	slices.Sort(edges)
	return slices.Compact(edges), err
}

// Refuse records a violation that the caller has found.
func (a *Area) Refuse(v Violation) { a.found.Add(v) }

// Err returns a [*ViolationError] if a row has been refused already, or the error that
// has kept buffered rows from their table. No later change can cure either.
func (a *Area) Err() error { return cmp.Or(a.failed, a.found.Err()) }

// Finish is [Area.Validate] and then [Area.Maintain].
func (a *Area) Finish(ctx context.Context, effort table.Effort) error {
	a.flush()
	if err := a.Validate(ctx); err != nil {
		return err
	}
	return a.Maintain(ctx, effort)
}

// Validate returns a [*ViolationError] if the changes would break a rule. After
// it has succeeded more changes may follow, and the next call looks only at those.
func (a *Area) Validate(ctx context.Context) error {
	for e := range a.read.Range {
		a.Reads(e.(*catalog.Entity))
	}
	if a.Err() == nil && a.buffersPass(ctx) {
		return nil
	}
	a.flush()
	for _, step := range []func(context.Context) error{a.validateValues, a.validate} {
		// A row that was refused is missing, and would only bring on false faults.
		if err := a.Err(); err != nil {
			return err
		}
		if err := step(ctx); err != nil {
			return err
		}
	}
	if err := a.found.Err(); err != nil {
		return err
	}
	for _, c := range a.tables {
		c.pending = nil
	}
	return nil
}

// Maintain brings the indexes up to the changes: nodes before edges, whose
// topology is in terms of node rows. No row may have changed since Validate.
func (a *Area) Maintain(ctx context.Context, effort table.Effort) error {
	if len(a.buffers) > 0 {
		return a.Finish(ctx, effort)
	}
	if a.dryRun {
		return nil
	}
	for e, c := range a.tables {
		if !c.altered && sameRows(c.tx.Base(), c.tx.Preview()) {
			a.attempt.Cancel(ctx, e.Key())
			delete(a.tables, e)
			a.stale = true
		}
	}
	renumbered := func(node *catalog.Entity) bool { return a.tables[node] != nil && a.tables[node].tx.Overwrites() }
	for _, e := range a.cat.Entities() {
		if a.tables[e] == nil {
			if !e.IsEdge() || !renumbered(e.From) && !renumbered(e.To) {
				continue
			}
			// So few edges are indexed in memory like any tail, which saves a version that changes no row.
			if pin, _ := a.attempt.Base.Pin(e.Key()); pin.Rows < table.TailRows {
				continue
			}
			if _, err := a.change(ctx, e); err != nil {
				return err
			}
		}
		c := a.tables[e]
		_, err := c.ends.Maintain(ctx, c.tx, a.current(), e, effort)
		if a.stale = true; err != nil {
			return err
		}
	}
	return nil
}

// sameRows reports whether two states of a table have the very same rows, as when
// all that was added between them has been deleted.
func sameRows(a, b *dataset.Dataset) bool {
	return slices.EqualFunc(a.Fragments(), b.Fragments(), func(a, b *dataset.Fragment) bool {
		return a == b || a.Key() == b.Key() && a.DeletedKey() == b.DeletedKey()
	})
}
