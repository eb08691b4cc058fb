package exec

import (
	"cmp"
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/upkeep"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// The options and results of maintenance.
type (
	Optimized      = upkeep.Optimized
	CleanupOptions = upkeep.CleanupOptions
	Cleaned        = upkeep.Cleaned
	RepairOptions  = upkeep.RepairOptions
	Repaired       = upkeep.Repaired
	Verified       = upkeep.Verified
	Problem        = upkeep.Problem
)

// OptimizeOptions adjusts [Engine.Optimize]. The fields mean what those of
// omnigraph.OptimizeOptions do.
type OptimizeOptions struct {
	IndexesOnly bool
	Progress    func(table string, done, total int)
}

// Optimize compacts a branch's tables and merges their indexes, one commit a table.
func (e *Engine) Optimize(ctx context.Context, w Write, o OptimizeOptions) ([]Optimized, error) {
	req, err := w.request(recovery.Optimize)
	if err != nil {
		return nil, err
	}
	effort := table.Optimize
	if o.IndexesOnly {
		effort = table.Build
	}
	return upkeep.Optimize(ctx, e.writes, upkeep.Options{Branch: req.Branch, Actor: req.Actor, Effort: effort, Progress: o.Progress})
}

const defaultGrace = 24 * time.Hour

// Cleanup frees the storage of old commits. A Grace of zero means a day.
func (e *Engine) Cleanup(ctx context.Context, o CleanupOptions) ([]Cleaned, error) {
	o.Grace = cmp.Or(o.Grace, defaultGrace)
	return upkeep.Cleanup(ctx, e.writes, o)
}

// Recover finishes or undoes the writes of dead writers or, with all, every write
// in flight. It returns how many there were.
func (e *Engine) Recover(ctx context.Context, all bool) (int, error) { return e.writes.Sweep(ctx, all) }

// Repair deals with tables that another program has written, after recovering every write in flight.
func (e *Engine) Repair(ctx context.Context, o RepairOptions) ([]Repaired, error) {
	if _, err := e.Recover(ctx, true); err != nil {
		return nil, err
	}
	return upkeep.Repair(ctx, e.writes, o)
}

// Verify reads the heads of some branches, or of all if none is named, from end to end.
func (e *Engine) Verify(ctx context.Context, branches []string) (_ Verified, err error) {
	heads := make([]*manifest.Snapshot, len(branches))
	for i := 0; i < len(branches) && err == nil; i++ {
		heads[i], err = e.m.Head(ctx, manifest.Lineage(branches[i]))
	}
	if len(branches) == 0 {
		heads, err = e.m.Heads(ctx)
	}
	if err != nil {
		return Verified{}, err
	}
	return upkeep.Verify(ctx, e.writes, heads)
}
