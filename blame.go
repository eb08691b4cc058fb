package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Origin is the commit that gave a property of a node or edge its value.
type Origin struct {
	// Property is a property's name, or "id" for the insert of the entity. An edge
	// also has "src" and "dst", for its ends.
	Property string
	Commit   Commit
	// Merge is the merge in the snapshot's log that brought Commit in from another
	// branch. It is zero if Commit is itself in that log.
	Merge Commit
	// AtOrBefore says that a cleanup or an erasure has removed what lies before Commit.
	// The value was there by then, and may be older.
	AtOrBefore bool
}

// Blame returns the origin of each property of a node or edge, or fails with [ErrNotFound].
//
// A value's origin is the newest commit that has it and whose parents do not. So a write
// of the same value counts for nothing, and one that changes a value back does count.
// Blame follows renames, and follows merges into their sources, even deleted ones until
// a cleanup. Its cost follows the entity's own history, and hardly grows with the graph's.
func (s *Snapshot) Blame(ctx context.Context, typeName, id string) ([]Origin, error) {
	origins, err := s.g.engine.Blame(ctx, s.s, typeName, id)
	if err != nil {
		return nil, s.readError(err)
	}
	return convert(origins, func(o exec.Origin) Origin {
		origin := Origin{Property: o.Property, Commit: commitOf(o.Commit), AtOrBefore: o.AtOrBefore}
		if o.Merge.ID != "" {
			origin.Merge = commitOf(o.Merge)
		}
		return origin
	}), nil
}

// EntityLog returns the commits that inserted, changed or deleted a node or edge, oldest
// first. With a merge that changed it come the commits of the source that did.
//
// whole is false if a cleanup or an erasure has removed history in which there may have
// been more. If there is surely none, it fails with [ErrNotFound].
func (s *Snapshot) EntityLog(ctx context.Context, typeName, id string) (log []Commit, whole bool, _ error) {
	commits, whole, err := s.g.engine.EntityLog(ctx, s.s, typeName, id)
	if err != nil {
		return nil, false, s.readError(err)
	}
	return convert(commits, commitOf), whole, nil
}
