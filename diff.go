package omnigraph

import (
	"context"
	"iter"
	"time"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Change is the difference in one node or edge: an insert if Before is nil, a
// delete if After is, and otherwise an update.
type Change struct {
	Table         string // "node:Name" or "edge:Name"
	ID            string
	Before, After *Entity
	// Commit and Cursor are set by [Snapshot.Changes]: the commit that made the
	// change, and the place just after the change.
	Commit, Cursor string
	// Actor, Message and Time are those of Commit.
	Actor, Message string
	Time           time.Time
	// Baseline marks a row that Commit did not insert, but holds. See [Snapshot.Changes].
	Baseline bool
}

// DiffOptions narrows a diff.
type DiffOptions struct {
	// Types lists the types to compare, by name or table key. Empty means all.
	Types []string

	_ growable
}

// Diff yields what differs in the snapshot from an earlier one, which may be on
// any branch: by table, inserts and updates before deletes. Its cost follows the
// change, not the graph.
func (s *Snapshot) Diff(ctx context.Context, from *Snapshot, opts *DiffOptions) iter.Seq2[Change, error] {
	return s.changes(s.g.engine.Diff(ctx, from.s, s.s, orZero(opts).Types))
}

func (s *Snapshot) changes(all iter.Seq2[exec.Change, error]) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for c, err := range all {
			change := Change{Table: c.Table, ID: c.ID, Before: entityOf(c.Before.Type, c.Before.Values), After: entityOf(c.After.Type, c.After.Values)}
			if !yield(change.inFeed(c), s.feedError(err)) {
				return
			}
		}
	}
}
