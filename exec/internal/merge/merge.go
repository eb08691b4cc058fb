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
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// merger is one attempt at a three-way operation.
type merger struct {
	rowState
	opts               Options
	base, ours, theirs *table.View
	area               *stage.Area
	conflicts          []Conflict
}

// threeWay stages and validates, on the target, what the source has changed since
// the base. It fails with a [*ConflictError] if the two sides disagree.
func threeWay(ctx context.Context, attempt *recovery.Attempt, in inputs, opts Options) (*merger, error) {
	m := &merger{rowState: rowState{inputs: in}, opts: opts}
	if err := m.open(ctx, attempt); err != nil {
		return nil, err
	}
	return m, m.run(ctx)
}

func (m *merger) open(ctx context.Context, attempt *recovery.Attempt) (err error) {
	if m.area, err = stage.New(ctx, attempt, stage.Options{AllViolations: true, DryRun: m.opts.DryRun}); err != nil {
		return err
	}
	m.ours = m.area.View()
	if m.base, err = access.View(ctx, m.Base); err != nil {
		return err
	}
	if m.theirs, err = access.View(ctx, m.Source); err != nil {
		return err
	}
	if !sameTables(m.ours, m.theirs) || !sameTables(m.ours, m.base) {
		return fault.New(fault.Conflict, "branch %s and branch %s lie on either side of a change to the schema's types or properties, and cannot be merged. "+
			"Carry the rows over with `omnigraph export` and `omnigraph load --mode merge`", manifest.BranchName(m.Source.Branch()), manifest.BranchName(m.Target.Branch()))
	}
	return nil
}

// sameTables reports whether two schemas differ at most in their constraints and annotations.
func sameTables(a, b *table.View) bool {
	if a.Catalog().Source == b.Catalog().Source {
		return true
	}
	reshapes := func(t migrate.Table) bool {
		return t.Old == nil || t.New == nil || t.Old.Key() != t.New.Key() || t.Reshaped() || t.Rekey || len(t.Old.KeyProps) != len(t.New.KeyProps)
	}
	for _, plan := range []*migrate.Plan{migrate.New(a.Catalog(), b.Catalog(), migrate.Options{}), migrate.New(b.Catalog(), a.Catalog(), migrate.Options{})} {
		if plan.Supported {
			return !slices.ContainsFunc(plan.Tables, reshapes)
		}
	}
	return false
}

func (m *merger) run(ctx context.Context) error {
	for _, e := range m.area.Catalog().Entities() {
		before, _ := m.Base.Pin(e.Key())
		if after, _ := m.Source.Pin(e.Key()); after == before && !m.imposesOn(e) {
			continue
		}
		sides, err := m.sidesOf(ctx, e)
		if err == nil {
			err = m.mergeTable(ctx, e, sides)
		}
		if err != nil {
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

// sidesOf returns the table of one of the area's entities in each of the three snapshots.
func (m *merger) sidesOf(ctx context.Context, e *catalog.Entity) (s sides, err error) {
	if s.baseSide, err = diff.SideOf(ctx, m.base, e.Key()); err != nil {
		return s, err
	}
	if s.ourSide, err = diff.SideOf(ctx, m.ours, e.Key()); err != nil {
		return s, err
	}
	s.theirSide, err = diff.SideOf(ctx, m.theirs, e.Key())
	return s, err
}
