// Package upkeep looks after a graph's storage: it compacts and indexes, removes
// what nothing needs, reconciles outside changes, finds and mends damage, and makes copies.
//
// All of it is safe beside readers and writers in any process. What changes a
// table is an ordinary write, and what deletes files first makes sure, through
// the manifest, that no write can come to need them.
package upkeep

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Optimized is what became of one table.
type Optimized struct {
	Key                              string
	FragmentsRemoved, FragmentsAdded int
	Committed                        bool
	// Drifted is set if the table was skipped because an outside writer has changed it.
	Drifted      bool
	Pinned, Head uint64 // set with Drifted

	pin manifest.Pin // afterwards
}

// Options describes a run of [Optimize].
type Options struct {
	Branch, Actor, Message string
	// Effort is [table.Optimize], or [table.Build] for indexes alone.
	Effort table.Effort
	// Progress, if set, is called before each table.
	Progress func(key string, done, total int)

	// purge leaves no deleted row in any file of a table, and builds its indexes anew.
	purge bool
}

// Optimize maintains each table of a branch in a write of its own, so that it
// holds up no writer for longer than one table takes.
func Optimize(ctx context.Context, c *recovery.Coordinator, opts Options) ([]Optimized, error) {
	head, err := c.Manifest().Head(ctx, opts.Branch)
	if err != nil {
		return nil, err
	}
	cat, err := head.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	var all []Optimized
	keys := access.Keys(cat.Entities()...)
	for i, key := range keys {
		if opts.Progress != nil {
			opts.Progress(key, i, len(keys))
		}
		result, err := optimizeTable(ctx, c, key, opts)
		if err != nil {
			return all, err
		}
		all = append(all, result)
	}
	if opts.Effort != table.Optimize {
		return all, nil
	}
	if head, err = c.Manifest().Head(ctx, opts.Branch); err != nil {
		return all, err
	}
	result := Optimized{Key: manifest.Dir}
	before, after, err := c.Manifest().Compact(ctx, head)
	if before != after {
		result.FragmentsRemoved, result.FragmentsAdded, result.Committed = before, after, true
	}
	return append(all, result), err
}

func optimizeTable(ctx context.Context, c *recovery.Coordinator, key string, opts Options) (result Optimized, _ error) {
	req := &recovery.Request{Kind: recovery.Optimize, Branch: opts.Branch, Actor: opts.Actor, Message: opts.Message, Tables: []string{key}}
	if opts.Effort != table.Optimize {
		req.Kind = recovery.EnsureIndices
	}
	files := newChecker(c.Manifest())
	outcome, err := c.Write(ctx, req, func(ctx context.Context, a *recovery.Attempt) error {
		result = Optimized{Key: key}
		a.KeepsRows()
		view, err := access.View(ctx, a.Base)
		if err != nil {
			return err
		}
		e := view.Catalog().Table(key)
		if e == nil {
			return nil // dropped meanwhile
		}
		pin, _ := a.Base.Pin(key)
		damaged, err := files.checkVersion(ctx, versionOf(pin), func(f file) bool { return f.index != "" })
		if err != nil {
			return err
		}
		// A table that the branch only shares is its parent's to compact.
		status, err := view.Status(ctx, e)
		if err != nil || pin.Branch != opts.Branch && len(damaged) == 0 && !status.Stale() && !status.Behind() {
			return err
		}
		tx, err := a.Begin(ctx, key)
		if errors.Is(err, fault.Drift) {
			return result.noteDrift(ctx, a.Base)
		}
		if err != nil {
			return err
		}
		for _, f := range damaged {
			tx.RemoveIndex(f.index)
		}
		rewrote := false
		if opts.Effort == table.Optimize {
			if rewrote, err = renew(ctx, tx, status.Others, opts.purge); err != nil {
				return err
			}
		}
		result.Committed, err = table.Maintain(ctx, tx, view, e, opts.Effort)
		if result.Committed = result.Committed || rewrote || len(damaged) > 0; err != nil || !result.Committed {
			a.Cancel(ctx, key)
			return err
		}
		result.FragmentsRemoved, result.FragmentsAdded = onlyIn(tx.Base(), tx.Preview()), onlyIn(tx.Preview(), tx.Base())
		return err
	})
	if err == nil {
		result.pin, _ = outcome.Snapshot.Pin(key)
	}
	return result, err
}

// renew rewrites the fragments that still hold a dropped property or have no
// checksums, and drops the index segments that have none, for [table.Maintain] to
// build again. To purge, it also rewrites fragments with deleted rows and drops every segment.
func renew(ctx context.Context, tx *dataset.Tx, foreign []string, purge bool) (changed bool, _ error) {
	d := tx.Preview()
	var stale []*dataset.Fragment
	for _, f := range d.Fragments() {
		if !f.Checksummed() || d.HoldsDropped(f) || purge && f.NumDeleted() > 0 {
			stale = append(stale, f)
		}
	}
	for _, index := range d.Indexes() {
		// Our own segments do not follow a fragment through a fold.
		ours := table.KindOf(index) != "" && !slices.Contains(foreign, index.Name)
		if purge || ours && (stale != nil || !table.Checksummed(index)) {
			tx.RemoveIndex(index.ID)
			changed = true
		}
	}
	// Small fragments are joined as they are rewritten, or the next step would rewrite them again.
	const full = 512 << 10
	for from, to, rows := 0, 0, 0; to < len(stale); {
		if rows, to = rows+stale[to].Len()-stale[to].NumDeleted(), to+1; rows < full && to < len(stale) {
			continue
		}
		var ids []uint32
		for _, f := range stale[from:to] {
			ids = append(ids, f.ID())
		}
		if err := tx.Fold(ctx, ids, &dataset.FoldOptions{ByRowID: true}); err != nil {
			return false, err
		}
		from, rows = to, 0
	}
	return changed || stale != nil, nil
}

func (o *Optimized) noteDrift(ctx context.Context, s *manifest.Snapshot) error {
	pinned, head, err := pinAndHead(ctx, s, o.Key)
	if err == nil {
		o.Drifted, o.Pinned, o.Head = true, pinned.Version(), head.Version()
	}
	return err
}

// pinAndHead returns a table's pinned version and the newest of that lineage.
func pinAndHead(ctx context.Context, s *manifest.Snapshot, key string) (pinned, head *dataset.Dataset, err error) {
	if pinned, err = s.Table(ctx, key); err == nil {
		head, err = pinned.Probe(ctx)
	}
	return pinned, head, err
}

// onlyIn counts the fragments of one version that another lacks.
func onlyIn(d, other *dataset.Dataset) (n int) {
	ids := map[uint32]bool{}
	for _, f := range other.Fragments() {
		ids[f.ID()] = true
	}
	for _, f := range d.Fragments() {
		if !ids[f.ID()] {
			n++
		}
	}
	return n
}
