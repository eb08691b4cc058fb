package robustness

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var keepOne = omnigraph.CleanupOptions{Keep: 1, Grace: time.Nanosecond}

// newest returns the key of the newest manifest below a folder.
func newest(t *testing.T, store objstore.Store, dir string) string {
	t.Helper()
	all := keys(t, store, dir+"/_versions")
	return all[slices.IndexFunc(all, func(key string) bool { return strings.HasSuffix(key, ".manifest") })]
}

func tablePath(t *testing.T, g *omnigraph.Graph, key string) string {
	t.Helper()
	s, err := g.Snapshot(t.Context(), omnigraph.At{})
	storetest.Must(t, err)
	return s.Tables()[slices.IndexFunc(s.Tables(), func(table omnigraph.Table) bool { return table.Key == key })].Path
}

func TestCleanupLosesNothingToAMissingFile(t *testing.T) {
	ctx, sound := t.Context(), objstore.NewMemory()
	g := seeded(t, sound)
	storetest.Must(t, createSide(ctx, g))
	storetest.Must(t, mutate(ctx, g, "side", addLinked))
	storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "last" }`))
	before, items := mustDump(t, g), tablePath(t, g, "node:Item")
	for _, key := range []string{
		newest(t, sound, items), newest(t, sound, items+"/tree/side"), newest(t, sound, "__manifest"), "__manifest/_refs/branches/side.json",
	} {
		store := storetest.Clone(sound)
		content, err := store.Get(ctx, key)
		storetest.Must(t, err)
		storetest.Must(t, store.Delete(ctx, key))
		cleaned, err := mustOpen(t, store).Cleanup(ctx, keepOne)
		if err != nil {
			wantError(t, err, omnigraph.ErrDamaged, key)
		} else if !slices.ContainsFunc(cleaned, func(c omnigraph.Cleaned) bool { return c.Table == "node:Item" && c.Spared != "" && c.Files == 0 }) {
			t.Errorf("without %s, cleanup does not say that it spared the table: %+v", key, cleaned)
		}
		storetest.Must(t, store.Create(ctx, key, content))
		want(t, "the graph with "+key+" put back", mustDump(t, mustOpen(t, store)), before)
	}
}

func TestCleanupWithNothingToDoWritesNothing(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	watched := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind.Writes() {
			t.Errorf("cleanup did %s", op)
		}
		return nil
	}}))
	storetest.Must(t, drop(watched.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 100})))
	storetest.Must(t, createSide(ctx, g))
	storetest.Must(t, mutate(ctx, g, "side", addLinked))
	storetest.Must(t, drop(g.Cleanup(ctx, keepOne)))
	storetest.Must(t, drop(watched.Cleanup(ctx, keepOne)))
}

func TestCleanupFreesAFullDisk(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	for i := range 10 {
		storetest.Must(t, mutate(ctx, g, "", `update Item set { serial: %d } where code = "a"`, 10+i))
	}
	storetest.Must(t, store.Put(ctx, tablePath(t, g, "node:Item")+"/data/orphan.lance", []byte("left by a dead writer")))
	before, roomy := mustDump(t, g), storetest.Clone(store)
	storetest.Must(t, drop(mustOpen(t, roomy).Cleanup(ctx, keepOne)))

	// Each object takes a block, and none is free.
	var free atomic.Int64
	full := storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		switch {
		case op.Kind == storetest.Delete && drop(store.Stat(ctx, op.Key)) == nil:
			free.Add(1)
		case op.Kind.Writes() && op.Kind != storetest.Delete && free.Add(-1) < 0:
			free.Add(1)
			return syscall.ENOSPC
		}
		return nil
	}})
	storetest.Must(t, drop(mustOpen(t, full).Cleanup(ctx, keepOne)))
	want(t, "the number of files", len(keys(t, store, "")), len(keys(t, roomy, "")))
	want(t, "the graph", mustDump(t, mustOpen(t, store)), before)
	storetest.Must(t, atRest(ctx, g, store))
}

func TestCleanupCostsInProportionToTheBranches(t *testing.T) {
	requests := func(branches int) (n int) {
		ctx, store := t.Context(), objstore.NewMemory()
		g, parent := seeded(t, store), ""
		for i := range branches {
			name := fmt.Sprint("n", i)
			storetest.Must(t, g.CreateBranch(ctx, name, omnigraph.At{Branch: parent}))
			storetest.Must(t, mutate(ctx, g, name, `insert Item { code: %q }`, name))
			parent = name
		}
		var count atomic.Int64
		counted := storetest.Wrap(store, storetest.Hooks{Before: func(context.Context, storetest.Op) error { count.Add(1); return nil }})
		storetest.Must(t, drop(mustOpen(t, counted).Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
		return int(count.Load())
	}
	if few, many := requests(10), requests(40); many > 5*few {
		t.Errorf("cleanup makes %d requests for 10 nested branches and %d for 40", few, many)
	}
}
