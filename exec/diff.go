package exec

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Change is the difference in one node or edge. Its fields are those of omnigraph.Change.
type Change struct {
	Table, ID      string
	Before, After  Row
	Commit, Cursor string
}

// Diff yields what differs between two snapshots in some types, or in all if none is named.
func (e *Engine) Diff(ctx context.Context, from, to *manifest.Snapshot, types []string) iter.Seq2[Change, error] {
	return sequence(func(yield func(Change) bool) error { return diffSnapshots(ctx, from, to, types, yield) })
}

var errStopped = errors.New("the caller has left the loop")

// sequence turns a walk, which returns errStopped once yield has returned false, into an iterator.
func sequence(walk func(yield func(Change) bool) error) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		if err := walk(func(c Change) bool { return yield(c, nil) }); err != nil && !errors.Is(err, errStopped) {
			yield(Change{}, err)
		}
	}
}

func diffSnapshots(ctx context.Context, from, to *manifest.Snapshot, types []string, yield func(Change) bool) error {
	before, err := access.View(ctx, from)
	if err != nil {
		return err
	}
	after, err := access.View(ctx, to)
	if err != nil {
		return err
	}
	entities, err := selectTypes(types, after.Catalog(), before.Catalog())
	if err != nil {
		return err
	}
	sameGraph := from.Manifest().Store().URI() == to.Manifest().Store().URI()
	for _, e := range entities {
		was, _ := from.Pin(e.Key())
		if is, _ := to.Pin(e.Key()); is == was && sameGraph {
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
			was, err := c.Before.Values(ctx)
			if err != nil {
				return err
			}
			is, err := c.After.Values(ctx)
			if err != nil {
				return err
			}
			if !yield(Change{Table: e.Key(), ID: strings.Clone(c.ID), Before: Row{from.Entity, was}, After: Row{to.Entity, is}}) {
				return errStopped
			}
		}
	}
	return nil
}

// Changes yields the changes of each commit in a snapshot's log that come after a cursor.
func (e *Engine) Changes(ctx context.Context, s *manifest.Snapshot, cursor string) iter.Seq2[Change, error] {
	return sequence(func(yield func(Change) bool) error { return e.changes(ctx, s, cursor, yield) })
}

func (e *Engine) changes(ctx context.Context, s *manifest.Snapshot, cursor string, yield func(Change) bool) error {
	if cursor == s.Head().ID {
		return nil
	}
	h, err := s.History(ctx)
	if err != nil {
		return err
	}
	start, skip, err := parseCursor(cursor, h.Commits)
	if err != nil {
		return err
	}
	var parent *manifest.Snapshot
	for _, commit := range h.Commits[start:] {
		current, err := e.m.AtCommit(ctx, commit)
		if err != nil {
			return err
		}
		if parent != nil {
			if err := numberChanges(ctx, parent, current, skip, yield); err != nil {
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
func numberChanges(ctx context.Context, parent, s *manifest.Snapshot, skip int, yield func(Change) bool) error {
	var last Change
	n, id := 0, s.Head().ID
	err := diffSnapshots(ctx, parent, s, nil, func(c Change) bool {
		more := n <= skip || yield(last)
		n++
		last = c
		last.Commit, last.Cursor = id, fmt.Sprintf("%s.%d", id, n)
		return more
	})
	if last.Cursor = id; err == nil && n > skip && !yield(last) {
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
