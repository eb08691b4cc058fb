// Package merge replays the changes between two snapshots onto a third.
//
// A merge, a revert, a cherry-pick and a restore are all this one three-way
// operation, and differ only in the snapshots that they choose. The changes go
// through the same staging area and validator as any write. Rows are copied, so
// the target never depends on the source's files.
package merge

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/evolve"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// merger is one attempt at a three-way operation.
type merger struct {
	rowState
	opts               Options
	base, ours, theirs *table.View
	area               *stage.Area
	conflicts          []Conflict
	schemas            *schemas // nil if all three snapshots have one schema
	tables             evolve.Tables
}

// threeWay stages and validates, on the target, what the source has changed since
// the base: first in the schema, and then in the rows, which it reads as the merged
// schema has them. It fails with a [*ConflictError] if the two sides disagree.
func threeWay(ctx context.Context, attempt *recovery.Attempt, in inputs, opts Options) (*merger, error) {
	m := &merger{rowState: rowState{inputs: in}, opts: opts}
	if err := m.open(ctx, attempt); err != nil {
		return nil, err
	}
	return m, m.run(ctx)
}

func (m *merger) open(ctx context.Context, attempt *recovery.Attempt) (err error) {
	if m.base, err = access.View(ctx, m.Base); err != nil {
		return err
	}
	if m.ours, err = access.View(ctx, m.Target); err != nil {
		return err
	}
	if m.theirs, err = access.View(ctx, m.Source); err != nil {
		return err
	}
	if err := m.mergeSchemas(ctx); err != nil {
		return err
	}
	opts := stage.Options{AllViolations: true, DryRun: m.opts.DryRun}
	if m.changesSchema() {
		opts.Catalog = m.schemas.merged.Catalog
		attempt.SetSchema(m.schemas.merged, evolve.Dropped(m.schemas.plans[migrate.Ours], opts.Catalog))
	}
	if m.area, err = stage.New(ctx, attempt, opts); err != nil {
		return err
	}
	if m.schemas == nil {
		m.ours = m.area.View()
	} else {
		attempt.ReadsAll()
	}
	m.tables = evolve.Tables{Area: m.area, Base: m.Target, Embedder: m.opts.Embedder, DryRun: m.opts.DryRun, AllViolations: true}
	return nil
}

// mergeType brings one table under the merged schema, and replays the source's changes to it.
func (m *merger) mergeType(ctx context.Context, e *catalog.Entity) (err error) {
	emptied := false
	if m.changesSchema() {
		if emptied, err = m.tables.Begin(ctx, m.schemas.plans[migrate.Ours].Table(e)); err != nil {
			return err
		}
	}
	if !emptied && m.sourceIsBase(e) && !m.imposesOn(e) {
		return nil
	}
	sides, err := m.sidesOf(ctx, e)
	if err != nil {
		return err
	}
	if emptied {
		sides.emptied = true
	}
	return m.mergeTable(ctx, e, sides)
}

func (m *merger) run(ctx context.Context) error {
	for _, e := range m.area.Catalog().Entities() {
		if err := m.mergeType(ctx, e); err != nil {
			return err
		}
	}
	// The constraints judge the rest with our side of each conflict in place, so
	// that one run lists everything.
	err := m.area.Validate(ctx)
	if refused, ok := errors.AsType[*stage.ViolationError](err); ok {
		err = m.addViolations(ctx, refused.Violations)
	}
	if err == nil {
		err = m.verdict()
	}
	if err != nil {
		return err
	}
	return m.area.Maintain(ctx, table.Load)
}
