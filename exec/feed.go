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
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A feed's cursor has one of these forms:
//
//	COMMIT     after all of a commit, which may be named in any way
//	ID.N       after the first N changes of a commit to rows, and its change to the schema
//	ID.bN      after the first N rows of a baseline
//
// A baseline is where a feed begins once its first commits are gone: every row of
// the oldest commit that is left, as an insert. So a follower that starts from the
// beginning always ends up with the whole graph.

// GapError stops a feed at a commit whose changes can no longer be read.
type GapError struct {
	// Resume is the earliest cursor from which the feed can be read to its end.
	Resume string
	reason string
}

func (e *GapError) Error() string { return e.reason }

// Unwrap gives the error its kind.
func (e *GapError) Unwrap() error { return fault.Gone }

// Changes yields the changes of each commit in a snapshot's log that come after a
// cursor, in some types or in all. With schema, it yields the changes to that too.
func (e *Engine) Changes(ctx context.Context, s *manifest.Snapshot, cursor string, types []string, schema bool) iter.Seq2[Change, error] {
	return sequence(func(yield func(Change) bool) error {
		if cursor == s.Head().ID {
			return nil
		}
		h, err := s.History(ctx)
		if err != nil {
			return err
		}
		f := &feed{e: e, head: s, log: h.Commits, yield: yield, schema: schema}
		if len(types) > 0 {
			if f.only, err = follow(ctx, s, types); err != nil {
				return err
			}
			f.yield = func(c Change) bool { return c.Schema == nil && !f.only.keys[c.Table] || yield(c) }
		}
		return f.run(ctx, cursor)
	})
}

// feed is one reading of a branch's changes.
type feed struct {
	e      *Engine
	head   *manifest.Snapshot
	log    []commitgraph.Commit
	yield  func(Change) bool
	only   *followed // nil for all types
	schema bool
	// last is the snapshot that was opened last, which is the next commit's parent.
	last *manifest.Snapshot
}

// place is a cursor, parsed.
type place struct {
	// next is the index in the log of the commit to read, and seen counts the changes of it to leave out.
	next, seen int
	baseline   bool
	// begun says that the commit's change to the schema has been seen.
	begun bool
}

func (f *feed) run(ctx context.Context, cursor string) error {
	at, err := f.parse(ctx, cursor)
	for ; err == nil && at.next < len(f.log); at = (place{next: at.next + 1}) {
		if err = f.read(ctx, at); isGone(err) {
			return f.gap(ctx, at, err)
		}
	}
	return err
}

func isGone(err error) bool {
	return errors.Is(err, fault.Gone) || errors.Is(err, objstore.ErrNotExist)
}

func (f *feed) parse(ctx context.Context, cursor string) (at place, err error) {
	if cursor == "" {
		first, err := f.head.FirstWhole(ctx)
		// A graph's first commit holds no rows.
		return place{next: max(first, 1), baseline: first > 0}, err
	}
	index := func(id string) int {
		return slices.IndexFunc(f.log, func(c commitgraph.Commit) bool { return c.ID == id })
	}
	id, seen, partial := strings.Cut(cursor, ".")
	if at.next = index(id); at.next < 0 && (!partial || !manifest.IsCommitID(id)) {
		if id, err = f.e.commitID(ctx, cursor); err != nil && !errors.Is(err, fault.NotFound) {
			return at, err
		}
		at.next, partial = index(id), false
	}
	if at.next < 0 {
		return at, fault.New(fault.NotFound, "the cursor %q names no commit of this branch: start again from the beginning, or from now", cursor)
	}
	if !partial {
		return place{next: at.next + 1}, nil
	}
	at.begun = true
	seen, at.baseline = strings.CutPrefix(seen, "b")
	if at.seen, err = strconv.Atoi(seen); err != nil || at.seen < 0 || at.next == 0 {
		return at, invalid("%q is not a cursor", cursor)
	}
	return at, nil
}

func (f *feed) open(ctx context.Context, i int) (_ *manifest.Snapshot, err error) {
	if f.last == nil || f.last.Head().ID != f.log[i].ID {
		f.last, err = f.e.m.AtCommit(ctx, f.log[i])
	}
	// A branch keeps the version that it starts from, which may be a later one of the same commit.
	if isGone(err) && f.log[i].ID == f.head.Head().ID {
		f.last, err = f.head, nil
	}
	return f.last, err
}

// read yields the rest of one commit. It runs one change behind, so that the last
// can have the commit itself as its cursor, which needs no older snapshot to resume from.
func (f *feed) read(ctx context.Context, at place) error {
	commit, form, walk := f.log[at.next], "%s.%d", f.changesOf
	if at.baseline {
		form, walk = "%s.b%d", f.rowsOf
	}
	var last Change
	n, held := 0, false
	err := walk(ctx, &at, func(c Change) bool {
		more := !held || f.yield(last)
		if c.Schema == nil {
			n++
		}
		last, held = c, n > at.seen || !at.begun
		last.Commit, last.Cursor, last.Baseline = commit, fmt.Sprintf(form, commit.ID, n), at.baseline
		return more
	})
	if last.Cursor = commit.ID; err == nil && held && !f.yield(last) {
		return errStopped
	}
	return err
}

// enter begins the changes from a parent to a snapshot, or with no parent its baseline.
func (f *feed) enter(ctx context.Context, parent, s *manifest.Snapshot, yield func(Change) bool) (err error) {
	if f.only != nil {
		err = f.only.enter(ctx, parent, s)
	}
	if err != nil || !f.schema || parent == nil {
		return err
	}
	change, err := DiffSchemas(ctx, parent, s)
	if err == nil && change != nil && !yield(Change{Schema: change}) {
		return errStopped
	}
	return err
}

// changesOf yields what a commit of the log changed. Commits that only rewrite tables
// need none of their past versions, so a follower outlives a purge and a hard drop.
func (f *feed) changesOf(ctx context.Context, at *place, yield func(Change) bool) error {
	i := at.next
	if f.log[i].Rewrites == commitgraph.Files {
		return nil
	}
	parent, err := f.open(ctx, i-1)
	if err != nil {
		return err
	}
	s, err := f.open(ctx, i)
	if err != nil {
		return err
	}
	if err := f.enter(ctx, parent, s, yield); err != nil {
		return err
	}
	if f.log[i].Rewrites != commitgraph.Schema {
		return diffSnapshots(ctx, parent, s, nil, yield)
	}
	before, err := parent.LostTables(ctx)
	if err != nil {
		return err
	}
	after, err := s.LostTables(ctx)
	if err != nil {
		return err
	}
	if len(before)+len(after) > 0 {
		// A cursor may have counted changes that are erased now. To repeat some is safer than to miss any.
		at.seen = 0
	}
	erased := func(p typePair) bool {
		return p.old != nil && slices.Contains(before, p.old.Key()) || p.next != nil && slices.Contains(after, p.next.Key())
	}
	return eachDifferingTable(ctx, parent, s, nil, erased, func(was, is diff.Side) error { return diffTable(ctx, was, is, yield) })
}

// rowsOf yields every row of a commit of the log as an insert.
func (f *feed) rowsOf(ctx context.Context, at *place, yield func(Change) bool) error {
	s, err := f.open(ctx, at.next)
	if err == nil {
		err = f.enter(ctx, nil, s, yield)
	}
	if err != nil {
		return err
	}
	view, err := access.View(ctx, s)
	if err != nil {
		return err
	}
	for _, e := range view.Catalog().Entities() {
		side, err := diff.SideOf(ctx, view, e.Key())
		if err != nil {
			return err
		}
		for changes, err := range diff.Changes(ctx, diff.Side{}, side) {
			if err != nil {
				return err
			}
			for _, c := range changes {
				values, err := c.After.Values(ctx)
				if err != nil {
					return err
				}
				if !yield(Change{Table: e.Key(), ID: strings.Clone(c.ID), After: Row{e, values}}) {
					return errStopped
				}
			}
		}
	}
	return nil
}

// gap explains a commit that cannot be read, and says where the feed can go on.
func (f *feed) gap(ctx context.Context, at place, cause error) error {
	first, err := f.head.FirstWhole(ctx)
	if err != nil {
		return errors.Join(cause, err)
	}
	resume := f.log[max(first, at.next)].ID
	return &GapError{resume, fmt.Sprintf("the changes of commit %s can no longer be listed (%v). To skip what is lost, go on from the cursor %s; to get every row again, start from the beginning",
		f.log[at.next].ID, cause, resume)}
}
