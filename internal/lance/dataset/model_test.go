package dataset_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// snapshot is a version and what it should hold.
type snapshot struct {
	d *dataset.Dataset
	t *lancemodel.Table
}

// history is the versions that each branch should still have, oldest first.
type history struct {
	*testing.T
	g        *lancemodel.Gen
	store    objstore.Store
	names    []string
	versions map[string][]snapshot
}

func TestRandomHistories(t *testing.T) {
	seeds := storetest.Rounds[uint64](24, 600)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			// Odd seeds stream all but the smallest writes, as large ones do.
			if seed%2 == 1 {
				dataset.HoldAtMost(t, 500)
			}
			runHistory(t, seed, objstore.NewMemory())
		})
	}
}

func TestRandomHistoryOnS3(t *testing.T) {
	store := s3test.Start(t).Store
	dataset.HoldAtMost(t, 500)
	runHistory(t, 3, store)
}

func runHistory(t *testing.T, seed uint64, store objstore.Store) {
	h := &history{t, lancemodel.New(seed), store, []string{""}, map[string][]snapshot{}}
	h.g.Log, h.g.Minor = t.Logf, min(int(seed/2%4), 2)
	table := h.g.Table()
	rows := h.g.Rows(table.Fields, h.g.NewKeys(h.g.Size()))
	table.PutAll(rows, 1)
	h.record(must(dataset.Create(t.Context(), store, "d", table.Schema(), dataset.Rows(rows), &dataset.CreateOptions{Format: h.g.Format()})), table)
	for range 25 {
		h.step()
	}
	for _, name := range h.names {
		h.cleanUp(name)
	}
	h.checkAll()
}

func (h *history) record(d *dataset.Dataset, table *lancemodel.Table) {
	h.Helper()
	h.Logf("made version %d of %q", d.Version(), d.Branch())
	check(h, table.Check(h.Context(), d))
	h.versions[d.Branch()] = append(h.versions[d.Branch()], snapshot{d, table})
}

func (h *history) step() {
	ctx, name := h.Context(), h.names[h.g.IntN(len(h.names))]
	versions := h.versions[name]
	head, old := versions[len(versions)-1], versions[h.g.IntN(len(versions))]
	switch kind := h.g.IntN(20); kind {
	case 0, 1:
		fork := fmt.Sprint([]string{"", "b1/", "b1/data/"}[h.g.IntN(3)], "b", len(h.names))
		h.names = append(h.names, fork)
		h.record(must(old.d.CreateBranch(ctx, fork, nil)), old.t.Clone())
	case 2:
		h.record(must(old.d.Restore(ctx)), old.t.Clone())
	case 3:
		table := old.t.Clone()
		h.record(must(h.g.Transact(ctx, old.d.BeginAfter(head.d), table)), table)
	case 4:
		h.cleanUp(name)
	case 5:
		table := head.t.Clone()
		rows := h.g.Rows(table.Fields, append(h.g.SomeKeys(table), h.g.NewKeys(3)...))
		table.PutAll(rows, head.d.Version()+1)
		h.record(must(head.d.Upsert(ctx, []string{lancemodel.Key}, dataset.Rows(rows))), table)
	default:
		if kind < 10 {
			head.d = must(dataset.Open(ctx, h.store, "d", &dataset.OpenOptions{Branch: name}))
		}
		table := head.t.Clone()
		h.record(must(h.g.Transact(ctx, head.d.Begin(), table)), table)
	}
}

func (h *history) cleanUp(name string) {
	report := must(h.versions[name][0].d.Cleanup(h.Context(), dataset.CleanupOptions{
		Drop:          func(*dataset.Dataset) bool { return h.g.IntN(2) == 0 },
		OrphansBefore: time.Now().Add(time.Hour),
	}))
	h.Logf("cleaned up versions %v of %q", report.Versions, name)
	h.versions[name] = slices.DeleteFunc(h.versions[name], func(s snapshot) bool { return slices.Contains(report.Versions, s.d.Version()) })
}

// checkAll reads every version that is left with nothing cached, and checks that the store holds no other file.
func (h *history) checkAll() {
	ctx := h.Context()
	var needed []dataset.File
	for name, versions := range h.versions {
		newest := versions[len(versions)-1].d.Version()
		for _, s := range versions {
			d := must(dataset.Open(ctx, h.store, "d", &dataset.OpenOptions{Branch: name, Version: s.d.Version()}))
			check(h, s.t.Check(ctx, d))
			equal(h, must(d.Latest(ctx)).Version(), newest)
			needed = append(needed, d.Files()...)
		}
	}
	// A file that only a fork needed when its own branch was cleaned up goes at the next cleanup.
	for _, name := range h.names {
		must(h.versions[name][0].d.Cleanup(ctx, dataset.CleanupOptions{OrphansBefore: time.Now().Add(time.Hour)}))
	}
	for _, key := range keysOf(h, h.store) {
		if !isBookkeeping(key) && !slices.ContainsFunc(needed, func(f dataset.File) bool { return belongsTo(key, f) }) {
			h.Errorf("%s is left over", key)
		}
	}
}
