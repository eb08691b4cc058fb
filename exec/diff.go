package exec

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Change is the difference in one node or edge. Its fields mean what those of omnigraph.Change do.
type Change struct {
	Table, ID     string
	Before, After Row
	// Schema is set, in place of those, for a change to the schema.
	Schema *SchemaChange
	// These are set by a feed.
	Commit   commitgraph.Commit
	Cursor   string
	Baseline bool
}

// Diff yields what differs between two snapshots in some types, or in all if none
// is named. With schema, a difference in their schemas comes first.
func (e *Engine) Diff(ctx context.Context, from, to *manifest.Snapshot, types []string, schema bool) iter.Seq2[Change, error] {
	return sequence(func(yield func(Change) bool) error {
		if schema {
			if change, err := DiffSchemas(ctx, from, to); err != nil {
				return err
			} else if change != nil && !yield(Change{Schema: change}) {
				return errStopped
			}
		}
		return diffSnapshots(ctx, from, to, types, yield)
	})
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
	return eachDifferingTable(ctx, from, to, types, nil, func(was, is diff.Side) error { return diffTable(ctx, was, is, yield) })
}

// eachDifferingTable visits the two sides of each type whose table is not the very same in both snapshots.
// leftOut, if not nil, picks types to pass over.
func eachDifferingTable(ctx context.Context, from, to *manifest.Snapshot, types []string, leftOut func(typePair) bool, visit func(was, is diff.Side) error) error {
	before, err := access.View(ctx, from)
	if err != nil {
		return err
	}
	after, err := access.View(ctx, to)
	if err != nil {
		return err
	}
	aligned, err := manifest.Align(ctx, from, to)
	if err != nil {
		return err
	}
	pairs, err := pairTypes(aligned, types)
	if err != nil {
		return err
	}
	sameGraph := from.Manifest().Store().URI() == to.Manifest().Store().URI()
	for _, pair := range pairs {
		if leftOut != nil && leftOut(pair) {
			continue
		}
		if pair.old != nil && pair.next != nil && sameGraph {
			was, _ := from.Pin(pair.old.Key())
			if is, _ := to.Pin(pair.next.Key()); is == was {
				continue
			}
		}
		was, is, err := diff.Pair(ctx, aligned, before, after, pair.old, pair.next)
		if err == nil {
			err = visit(was, is)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// typePair is one type as two schemas have it. It is nil in one that lacks it.
type typePair struct{ old, next *catalog.Entity }

// pairTypes returns the types that some names stand for in either schema, or all if none is
// named. They are in the order of their newest names, a dropped type before a new one of its name.
func pairTypes(a *migrate.Alignment, names []string) (pairs []typePair, _ error) {
	selected, err := selectTypes(names, a.To, a.From)
	if err != nil {
		return nil, err
	}
	for _, e := range selected {
		if old := a.From.Table(e.Key()); old != nil {
			pairs = append(pairs, typePair{old, a.Type(old)})
		}
		if next := a.To.Table(e.Key()); next != nil {
			pairs = append(pairs, typePair{a.Reverse().Type(next), next})
		}
	}
	slices.SortStableFunc(pairs, func(p, q typePair) int {
		x, y := cmp.Or(p.next, p.old), cmp.Or(q.next, q.old)
		if order := cmp.Or(cmp.Compare(y.Kind(), x.Kind()), cmp.Compare(x.Name, y.Name)); order != 0 || (p.next == nil) == (q.next == nil) {
			return order
		} else if p.next == nil {
			return -1
		}
		return 1
	})
	return slices.Compact(pairs), nil
}

func diffTable(ctx context.Context, from, to diff.Side, yield func(Change) bool) error {
	key := cmp.Or(to.Entity, from.Entity).Key()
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
			if !yield(Change{Table: key, ID: strings.Clone(c.ID), Before: Row{from.Entity, was}, After: Row{to.Entity, is}}) {
				return errStopped
			}
		}
	}
	return nil
}
