package omnigraph

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/exec"
	"github.com/omnigraph-go/omnigraph/internal/exec/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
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
	types := orZero(opts).Types
	return func(yield func(Change, error) bool) {
		if err := s.diff(ctx, from, types, func(c Change) bool { return yield(c, nil) }); err != nil && !errors.Is(err, errStopped) {
			yield(Change{}, s.readError(err))
		}
	}
}

var errStopped = errors.New("the caller has left the loop")

func (s *Snapshot) diff(ctx context.Context, from *Snapshot, types []string, yield func(Change) bool) error {
	before, err := exec.View(ctx, from.s)
	if err != nil {
		return err
	}
	after, err := exec.View(ctx, s.s)
	if err != nil {
		return err
	}
	entities, err := selectTypes(types, after.Catalog(), before.Catalog())
	if err != nil {
		return err
	}
	for _, e := range entities {
		was, _ := from.s.Pin(e.Key())
		if is, _ := s.s.Pin(e.Key()); is == was && s.g.URI() == from.g.URI() {
			continue
		}
		if err := diffTable(ctx, before, after, e, yield); err != nil {
			return err
		}
	}
	return nil
}

func diffTable(ctx context.Context, before, after *table.View, e *catalog.Entity, yield func(Change) bool) error {
	from, err := diff.SideOf(ctx, before, e.Key())
	if err != nil {
		return err
	}
	to, err := diff.SideOf(ctx, after, e.Key())
	if err != nil {
		return err
	}
	for changes, err := range diff.Changes(ctx, from, to) {
		if err != nil {
			return err
		}
		for _, c := range changes {
			if !yield(Change{Table: e.Key(), ID: strings.Clone(c.ID), Before: entityOf(from.Entity, c.Before.Values()), After: entityOf(to.Entity, c.After.Values())}) {
				return errStopped
			}
		}
	}
	return nil
}

// Changes yields the changes of each commit in the snapshot's log that come after
// a cursor, in order. A cursor is the Cursor of a change, to resume after it; the
// ID of a commit, to start after all of it; or empty, to start at the beginning.
// When the sequence ends without error, the ID of the snapshot's commit is the
// cursor to poll a later snapshot with.
func (s *Snapshot) Changes(ctx context.Context, cursor string) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		if err := s.changes(ctx, cursor, yield); err != nil && !errors.Is(err, errStopped) {
			yield(Change{}, s.readError(err))
		}
	}
}

func (s *Snapshot) changes(ctx context.Context, cursor string, yield func(Change, error) bool) error {
	if cursor == s.s.Head().ID {
		return nil
	}
	h, err := s.s.History(ctx)
	if err != nil {
		return err
	}
	start, skip, err := parseCursor(cursor, h.Commits)
	if err != nil {
		return err
	}
	var parent *Snapshot
	for _, commit := range h.Commits[start:] {
		at, err := s.g.m.AtCommit(ctx, commit)
		if err != nil {
			return err
		}
		current := &Snapshot{s.g, at}
		if parent != nil {
			if err := current.numberChanges(ctx, parent, skip, yield); err != nil {
				return err
			}
			skip = 0
		}
		parent = current
	}
	return nil
}

// numberChanges yields a commit's changes after the first skip. It runs one
// behind, so that the last can have the commit itself as its cursor, which needs
// no older snapshot to resume from.
func (s *Snapshot) numberChanges(ctx context.Context, parent *Snapshot, skip int, yield func(Change, error) bool) error {
	var last Change
	n, id := 0, s.s.Head().ID
	err := s.diff(ctx, parent, nil, func(c Change) bool {
		more := n <= skip || yield(last, nil)
		n++
		last = c
		last.Commit, last.Cursor = id, fmt.Sprintf("%s.%d", id, n)
		return more
	})
	if last.Cursor = id; err == nil && n > skip && !yield(last, nil) {
		return errStopped
	}
	return err
}

// parseCursor returns the commit that the first diff starts from, and how many
// of that diff's changes have been seen.
func parseCursor(cursor string, log []commitgraph.Commit) (start, skip int, err error) {
	if cursor == "" {
		return 0, 0, nil
	}
	id, seen, partial := strings.Cut(cursor, ".")
	start = slices.IndexFunc(log, func(c commitgraph.Commit) bool { return c.ID == id })
	if start < 0 {
		return 0, 0, fault.New(fault.NotFound, "the cursor %q names no commit of this branch", cursor)
	}
	if !partial {
		return start, 0, nil
	}
	if skip, err = strconv.Atoi(seen); err != nil || skip < 0 || start == 0 {
		return 0, 0, invalid("%q is not a cursor", cursor)
	}
	return start - 1, skip, nil
}
