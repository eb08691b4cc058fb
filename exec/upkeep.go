package exec

import (
	"cmp"
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/upkeep"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/objstore"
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
	VerifyOptions  = upkeep.VerifyOptions
	SalvageOptions = upkeep.SalvageOptions
	Cloned         = upkeep.Cloned
	PurgeOptions   = upkeep.PurgeOptions
	Purged         = upkeep.Purged
	Used           = upkeep.Used
	Salvaged       = upkeep.Salvaged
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
	return upkeep.Optimize(ctx, e.writes, upkeep.Options{Branch: req.Branch, Actor: req.Actor, Message: req.Message, Effort: effort, Progress: o.Progress})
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
	if err := (Write{Message: o.Message}).check(); err != nil {
		return nil, err
	}
	if _, err := e.Recover(ctx, true); err != nil {
		return nil, err
	}
	return upkeep.Repair(ctx, e.writes, o)
}

// Verify reads the graph from end to end and reports its damage.
func (e *Engine) Verify(ctx context.Context, o VerifyOptions) (Verified, error) {
	return upkeep.Verify(ctx, e.writes, o)
}

// Salvage mends damaged files, or takes a branch back to its last whole commit.
func (e *Engine) Salvage(ctx context.Context, o SalvageOptions) (Salvaged, error) {
	return upkeep.Salvage(ctx, e.writes, o)
}

// CloneTo copies the graph to another store, or brings an earlier copy up to date.
func (e *Engine) CloneTo(ctx context.Context, target objstore.Store, progress func(done, total int64)) (Cloned, error) {
	return upkeep.Clone(ctx, e.m, target, progress)
}

// Purge erases a type's deleted rows and old values.
func (e *Engine) Purge(ctx context.Context, o PurgeOptions) ([]Purged, error) {
	if err := (Write{Actor: o.Actor, Message: o.Message}).check(); err != nil {
		return nil, err
	}
	return upkeep.Purge(ctx, e.writes, o)
}

// Usage adds up the graph's files.
func (e *Engine) Usage(ctx context.Context) ([]Used, error) { return upkeep.Usage(ctx, e.m) }
