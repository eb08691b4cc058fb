package exec

import (
	"context"
	"errors"
	"iter"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Change is the difference in one node or edge. Its fields mean what those of omnigraph.Change do.
type Change struct {
	Table, ID     string
	Before, After Row
	// These are set by a feed.
	Commit   commitgraph.Commit
	Cursor   string
	Baseline bool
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
