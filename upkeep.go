package omnigraph

import (
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// OptimizeOptions describes a run of [Graph.Optimize].
type OptimizeOptions struct {
	Branch, Actor string
	// Message is recorded in each commit.
	Message string
	// IndexesOnly brings the indexes up to every row and compacts nothing large.
	IndexesOnly bool
	// Progress, if set, is called before each table.
	Progress func(table string, done, total int)
}

// Optimized is what [Graph.Optimize] did to one table.
type Optimized struct {
	// Table is a table's key, or "__manifest".
	Table                            string
	FragmentsRemoved, FragmentsAdded int
	// Committed is false if there was nothing to do.
	Committed bool
	// Drifted says that the table was skipped because another program has written
	// it, up to HeadVersion. See [Graph.Repair].
	Drifted                    bool
	PinnedVersion, HeadVersion uint64
}

// Optimize compacts a branch's tables and merges their indexes, one commit a
// table. It changes no answer and deletes nothing. Writes keep tables and indexes
// in shape as they go, so it is worth running only after many deletes or updates.
func (g *Graph) Optimize(ctx context.Context, opts *OptimizeOptions) ([]Optimized, error) {
	o := orZero(opts)
	if err := g.writable(); err != nil {
		return nil, err
	}
	done, err := g.engine.Optimize(ctx, exec.Write{Branch: o.Branch, Actor: o.Actor, Message: o.Message}, exec.OptimizeOptions{IndexesOnly: o.IndexesOnly, Progress: o.Progress})
	return convert(done, func(t exec.Optimized) Optimized {
		return Optimized{t.Key, t.FragmentsRemoved, t.FragmentsAdded, t.Committed, t.Drifted, t.Pinned, t.Head}
	}), public(err)
}

// Index is how much of a table one of its indexes covers. The rest is searched
// without it, so coverage changes speed and not answers.
type Index struct {
	Table string
	// Kind is "btree", "text", "vector" or "topology", or "other" for an index
	// that another program built, which is kept and not used.
	Kind string
	// Column is the indexed column, or the name of an index of another program.
	Column   string
	Segments int
	// Covered counts the rows that the segments hold, of the table's Rows.
	Covered, Rows int64
	Bytes         int64
	// Stale says that some of its segments no longer apply.
	Stale bool
}

// Indexes lists the indexes of every table.
func (s *Snapshot) Indexes(ctx context.Context) ([]Index, error) {
	var all []Index
	err := s.g.engine.Indexes(ctx, s.s, func(e *catalog.Entity, status table.Status) {
		for _, ix := range status.Indexes {
			all = append(all, Index{e.Key(), string(ix.Kind), ix.Column, ix.Segments, ix.Covered, status.Rows, ix.Bytes, ix.Stale})
		}
		for _, name := range status.Others {
			all = append(all, Index{Table: e.Key(), Kind: "other", Column: name, Rows: status.Rows})
		}
	})
	if err != nil {
		return nil, s.readError(err)
	}
	return all, nil
}

// CleanupOptions says what history to let go of. At least one of Keep and
// OlderThan must be set, and a commit goes only if both allow it.
type CleanupOptions struct {
	// Keep is how many of each branch's newest commits stay readable.
	Keep int
	// OlderThan spares the commits made within so long.
	OlderThan time.Duration
	// Grace is the age at which a file that no commit refers to is taken for a
	// dead writer's. A write that has run for longer may be refused. Zero means a day.
	Grace time.Duration
	// DryRun only reports, and works on a read-only handle.
	DryRun bool

	_ growable
}

// Cleaned is what [Graph.Cleanup] removed from one dataset.
type Cleaned struct {
	// Table is a table's key, or "__manifest".
	Table           string
	Versions, Files int
	Bytes           int64
	// Spared says what damage made cleanup leave files of this dataset, or old
	// commits, that would otherwise have gone. It is "" if there is none.
	Spared string
}

// Cleanup frees the storage of old commits, for good. Heads, the commits that
// branches start from or will be merged from, and writes in flight are spared.
// Reading what it removed fails with [ErrGone].
//
// It removes nothing on the word of a file that is damaged or missing: see
// [Cleaned.Spared]. If it cannot tell what the branches need, it fails with [ErrDamaged].
func (g *Graph) Cleanup(ctx context.Context, opts CleanupOptions) ([]Cleaned, error) {
	if opts.Keep < 0 || opts.OlderThan < 0 || opts.Grace < 0 || opts.Keep == 0 && opts.OlderThan == 0 {
		return nil, invalid("say what to keep: a number of commits, an age, or both, each above zero")
	}
	if err := g.writable(); err != nil && !opts.DryRun {
		return nil, err
	}
	done, err := g.engine.Cleanup(ctx, exec.CleanupOptions{Keep: opts.Keep, OlderThan: opts.OlderThan, Grace: opts.Grace, DryRun: opts.DryRun})
	return convert(done, func(c exec.Cleaned) Cleaned { return Cleaned{c.Key, c.Versions, c.Files, c.Bytes, c.Spared} }), public(err)
}

// Recover finishes or undoes every write in flight, without waiting to see
// whether its writer is alive, and returns how many there were. It is safe at any
// time: a live writer runs again, or finds its commit published. Opening and
// writing do the same for writers that are known or presumed to be dead.
func (g *Graph) Recover(ctx context.Context) (int, error) {
	if err := g.writable(); err != nil {
		return 0, err
	}
	n, err := g.engine.Recover(ctx, true)
	return n, public(err)
}

// RepairOptions says how far [Graph.Repair] may go. The zero value only reports.
type RepairOptions struct {
	Branch string
	// Confirm accepts the outside versions that change no row, such as a compaction.
	Confirm bool
	// Force, with Confirm, also accepts those that may, if the schema's constraints then hold.
	Force bool
	// Discard, with Confirm, instead puts the graph's own rows back on top of those.
	Discard bool
	// Message is recorded in the commit, if the repair makes one.
	Message string

	_ growable
}

// Repaired is what [Graph.Repair] found in one table.
type Repaired struct {
	Table                      string
	PinnedVersion, HeadVersion uint64
	// Classification is "no_drift", "abandoned" (ours, never published),
	// "verified_maintenance", "suspicious" or "unverifiable".
	Classification string
	// Action is "no_op", "preview", "healed", "forced", "discarded" or "refused".
	Action string
	// Operations are Lance's names for the versions above the pin.
	Operations []string
	// Err is why the table is unverifiable.
	Err error
}

// Repair deals with tables that another program has written. Until then the
// graph does not show that change, and refuses to write those tables with [ErrDrift].
// It begins with [Graph.Recover], so it may write even when it only reports.
func (g *Graph) Repair(ctx context.Context, opts *RepairOptions) ([]Repaired, error) {
	o := orZero(opts)
	if o.Force && o.Discard || (o.Force || o.Discard) && !o.Confirm {
		return nil, invalid("force and discard each need confirm, and exclude one another")
	}
	if err := g.writable(); err != nil {
		return nil, err
	}
	done, err := g.engine.Repair(ctx, exec.RepairOptions{Branch: manifest.Lineage(o.Branch), Confirm: o.Confirm, Force: o.Force, Discard: o.Discard, Message: o.Message})
	return convert(done, func(r exec.Repaired) Repaired {
		return Repaired{r.Key, r.Pinned, r.Head, r.Classification, r.Action, r.Operations, r.Err}
	}), public(err)
}

func convert[From, To any](all []From, one func(From) To) []To {
	var converted []To
	for _, from := range all {
		converted = append(converted, one(from))
	}
	return converted
}
