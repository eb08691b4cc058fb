// Package stage is the staging area and the validator that every write goes
// through: mutations, loads, merges and schema changes alike.
//
// Changes collect in one uncommitted transaction a table, and [Area.View] reads
// them back. Rules on one row are checked as rows enter, by [Rows.Write]. Rules
// across rows are checked once, on the final state, by [Area.Finish], which looks
// only at what changed and tells the attempt which tables it relied on.
package stage

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Area holds the changes of one attempt. It is for one goroutine.
type Area struct {
	attempt *recovery.Attempt
	cat     *catalog.Catalog
	tables  map[*catalog.Entity]*changes
	view    *table.View
	stale   bool // view lacks a change
	found   Violations
	dryRun  bool
	aliases map[alias]string // to the stored IDs
	kept    int64            // edges whose ends wait for Maintain
}

// changes is what has happened to one table.
type changes struct {
	tx      *dataset.Tx
	preview *dataset.Dataset // nil after a change
	// deleted and replaced are rows of the table as it was.
	deleted, replaced []uint64
	overwritten       bool
	checkAll          bool
	ends              *table.Ends // of the edges that were validated, or nil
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
	a := &Area{attempt: attempt, cat: view.Catalog(), tables: map[*catalog.Entity]*changes{}, view: view, dryRun: opts.DryRun}
	a.found.All = opts.AllViolations
	if opts.Catalog != nil {
		a.cat, a.stale = opts.Catalog, true
	}
	return a, nil
}

// Catalog returns the schema that the area's entities belong to.
func (a *Area) Catalog() *catalog.Catalog { return a.cat }

// View returns the graph with the changes so far.
func (a *Area) View() *table.View {
	if !a.stale {
		return a.view
	}
	previews := make(map[*catalog.Entity]*dataset.Dataset, len(a.tables))
	for e, c := range a.tables {
		if c.preview == nil {
			c.preview = c.tx.Preview()
		}
		previews[e] = c.preview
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
	c := a.tables[e]
	if c == nil {
		tx, err := a.begin(ctx, e)
		if err != nil {
			return nil, err
		}
		c = &changes{tx: tx}
		a.tables[e] = c
	}
	c.preview, a.stale = nil, true
	return c, nil
}

func (a *Area) begin(ctx context.Context, e *catalog.Entity) (*dataset.Tx, error) {
	if _, exists := a.attempt.Base.Pin(e.Key()); !exists {
		return a.attempt.Create(ctx, e)
	}
	if !a.dryRun {
		return a.attempt.Begin(ctx, e.Key())
	}
	d, err := a.attempt.Base.Table(ctx, e.Key())
	if err != nil {
		return nil, err
	}
	tx := d.Begin()
	a.attempt.AtEnd(func() { _ = tx.Abort(ctx) }) // cleanup gets what this misses
	return tx, nil
}

// NewRows returns an empty set of rows for one of the area's tables. They
// last as long as the attempt.
func (a *Area) NewRows(ctx context.Context, e *catalog.Entity) (*Rows, error) {
	var rows *Rows
	var err error
	if c := a.tables[e]; c != nil {
		rows = &Rows{entity: e, stager: c.tx.Preview().Stage(ctx, nil), found: &a.found}
	} else if rows, err = NewRows(ctx, a.attempt.Base, e, a.dryRun, &a.found); err != nil {
		return nil, err
	}
	a.attempt.AtEnd(func() { rows.Discard(ctx) })
	return rows, nil
}

// Alter returns the transaction on a table, for changes that add and remove no rows.
func (a *Area) Alter(ctx context.Context, e *catalog.Entity) (*dataset.Tx, error) {
	c, err := a.change(ctx, e)
	if err != nil {
		return nil, err
	}
	return c.tx, nil
}

// CheckAll makes Finish validate every row of a table, changed or not.
func (a *Area) CheckAll(ctx context.Context, e *catalog.Entity) error {
	c, err := a.change(ctx, e)
	if err == nil {
		c.checkAll = true
	}
	return err
}

// Overwrite empties a table, and gives it another schema unless that is nil.
func (a *Area) Overwrite(ctx context.Context, e *catalog.Entity, schema *arrow.Schema) error {
	c, err := a.change(ctx, e)
	if err != nil {
		return err
	}
	c.overwritten = true
	a.shrinks(e)
	return c.tx.Overwrite(schema)
}

func (a *Area) shrinks(e *catalog.Entity) {
	if !a.dryRun {
		a.attempt.Shrinks(e.Key())
	}
}

// Delete removes rows that the table had before this write. Edges that touch a
// deleted node must be deleted too: see [Area.EdgesOf].
func (a *Area) Delete(ctx context.Context, e *catalog.Entity, rows []uint64) error {
	if len(rows) == 0 {
		return nil
	}
	c, err := a.change(ctx, e)
	if err != nil {
		return err
	}
	c.deleted = append(c.deleted, rows...)
	a.shrinks(e)
	return c.tx.Delete(ctx, rows)
}

// EdgesOf returns, once each, the edges of one type that touch the given nodes.
func (a *Area) EdgesOf(ctx context.Context, edge, node *catalog.Entity, nodes []uint64) ([]uint64, error) {
	view := a.View()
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

// Finish is [Area.Validate] and then [Area.Maintain].
func (a *Area) Finish(ctx context.Context, effort table.Effort) error {
	if err := a.Validate(ctx); err != nil {
		return err
	}
	return a.Maintain(ctx, effort)
}

// Validate returns a [*ViolationError] if the changes would break a rule.
func (a *Area) Validate(ctx context.Context) error {
	// A row that was refused is missing, and would only bring on false faults.
	if err := a.found.Err(); err != nil {
		return err
	}
	if err := a.validate(ctx); err != nil {
		return err
	}
	return a.found.Err()
}

// Maintain brings the indexes up to the changes: nodes before edges, whose
// topology is in terms of node rows. No row may have changed since Validate.
func (a *Area) Maintain(ctx context.Context, effort table.Effort) error {
	if a.dryRun {
		return nil
	}
	renumbered := func(node *catalog.Entity) bool { return a.tables[node] != nil && a.tables[node].overwritten }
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
		view := a.View()
		c, err := a.change(ctx, e)
		if err == nil {
			_, err = c.ends.Maintain(ctx, c.tx, view, e, effort)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
