package omnigraph

import (
	"context"
	"errors"
	"iter"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Changes yields the changes of each commit in the snapshot's log that come after
// a cursor, in order. A cursor is the Cursor of a change, to resume after it; the
// name of a commit, to start after all of it; or empty, to start at the beginning.
// When the sequence ends without error, the ID of the snapshot's commit is the
// cursor to poll a later snapshot with.
//
// If old commits are gone, the beginning is the oldest one from which all can be read.
// Its rows come first, as inserts marked Baseline, so the changes always add up to the
// whole graph. A cursor that is older than that ends in a [*GapError].
func (s *Snapshot) Changes(ctx context.Context, cursor string) iter.Seq2[Change, error] {
	return s.Feed(ctx, cursor, nil)
}

// FeedOptions adjusts [Snapshot.Feed].
type FeedOptions struct {
	// Types lists the types to follow, by name or table key. Empty means all. A type is
	// followed through renames, whether it is given by an old name or a new one.
	Types []string
	// Schema adds a change for each commit that changes the schema, before its other changes.
	Schema bool

	_ growable
}

// Feed is [Snapshot.Changes] with options. A cursor means the same under any of them.
func (s *Snapshot) Feed(ctx context.Context, cursor string, opts *FeedOptions) iter.Seq2[Change, error] {
	o := orZero(opts)
	return s.changes(s.g.engine.Changes(ctx, s.s, cursor, o.Types, o.Schema))
}

// inFeed adds what only a feed knows of a change.
func (c Change) inFeed(from exec.Change) Change {
	if from.Cursor != "" {
		made := commitOf(from.Commit)
		c.Commit, c.Actor, c.Message, c.Time = made.ID, made.Actor, made.Message, made.Time
		c.Cursor, c.Baseline = from.Cursor, from.Baseline
	}
	return c
}

// GapError stops [Snapshot.Changes] at a commit whose changes a cleanup or an
// erasure has made unreadable. It is an [ErrGone].
type GapError struct {
	// Resume is the earliest cursor from which the rest can be read. A follower that
	// goes on from there misses the changes up to it.
	Resume string

	reason string
}

// Error names the commit and the ways to go on.
func (e *GapError) Error() string { return e.reason }

// Unwrap returns [ErrGone].
func (e *GapError) Unwrap() error { return ErrGone }

func (s *Snapshot) feedError(err error) error {
	if gap, ok := errors.AsType[*exec.GapError](err); ok {
		return &GapError{gap.Resume, gap.Error()}
	}
	return s.readError(err)
}
