package omnigraph

import (
	"context"
	"iter"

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

// Changes yields the changes of each commit in the snapshot's log that come after
// a cursor, in order. A cursor is the Cursor of a change, to resume after it; the
// ID of a commit, to start after all of it; or empty, to start at the beginning.
// When the sequence ends without error, the ID of the snapshot's commit is the
// cursor to poll a later snapshot with.
func (s *Snapshot) Changes(ctx context.Context, cursor string) iter.Seq2[Change, error] {
	return s.changes(s.g.engine.Changes(ctx, s.s, cursor))
}

func (s *Snapshot) changes(all iter.Seq2[exec.Change, error]) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for c, err := range all {
			if !yield(Change{c.Table, c.ID, entityOf(c.Before.Type, c.Before.Values), entityOf(c.After.Type, c.After.Values), c.Commit, c.Cursor}, s.readError(err)) {
				return
			}
		}
	}
}
