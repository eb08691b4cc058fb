package robustness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func clone(ctx context.Context, from, to objstore.Store) (omnigraph.Cloned, error) {
	g, err := omnigraph.Open(ctx, "", &omnigraph.Options{Store: from, ReadOnly: true})
	if err != nil {
		return omnigraph.Cloned{}, err
	}
	return g.Clone(ctx, "", &omnigraph.CloneOptions{Store: to})
}

// wholeHistory checks a graph at rest, with every commit that it keeps.
func wholeHistory(t *testing.T, store objstore.Store) {
	t.Helper()
	g := mustOpen(t, store)
	storetest.Must(t, atRest(t.Context(), g, store))
	if v, err := g.Verify(t.Context(), &omnigraph.VerifyOptions{History: true}); err != nil || len(v.Problems) > 0 {
		t.Fatalf("the history does not verify: %+v, %v", v.Problems, err)
	}
}

// dying fails every operation from the nth that writes on, as if its process were killed there.
func dying(store objstore.Store, n int64) objstore.Store {
	var writes atomic.Int64
	return storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind.Writes() && writes.Add(1) > n || writes.Load() > n {
			return storetest.ErrInjected
		}
		return nil
	}})
}

func TestACloneHasEveryBranchAndCommit(t *testing.T) {
	ctx, source, target := t.Context(), objstore.NewLocal(t.TempDir()), objstore.NewLocal(t.TempDir())
	commits := harbour(t, source)
	first := must(clone(ctx, source, target))
	want(t, "a second run copies", must(clone(ctx, source, target)).Files, 0)
	g := mustOpen(t, source)
	storetest.Must(t, mutate(ctx, g, "side", `update Port set { depth: 1 } where name = "p6"`))
	if again := must(clone(ctx, source, target)); again.Files == 0 || again.Bytes > first.Bytes/5 {
		t.Errorf("after one write it copies %+v, and at first %+v", again, first)
	}
	expected := exportedHeads(t, source)
	for _, key := range keys(t, source, "") {
		storetest.Must(t, source.Delete(ctx, key, objstore.NoSync))
	}
	wholeHistory(t, target)
	want(t, "the heads", exportedHeads(t, target), expected)
	g = mustOpen(t, target)
	for id, rows := range commits {
		want(t, "commit "+id, must(exported(ctx, g, omnigraph.At{Commit: id})), rows)
	}
	want(t, "a write is replayed", must(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, `delete Port where name = "p107"`)).Replayed, true)
	storetest.Must(t, mergeInto("side", "main")(ctx, g))
	wholeHistory(t, target)
}

func TestACloneRefusesWhatIsNotItsCopy(t *testing.T) {
	ctx, source, copied := t.Context(), objstore.NewMemory(), objstore.NewMemory()
	g := seeded(t, source)
	storetest.Must(t, createSide(ctx, g))
	storetest.Must(t, drop(clone(ctx, source, copied)))
	storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "source" }`))
	for name, change := range map[string]func(context.Context, *omnigraph.Graph) error{
		"a write":    func(ctx context.Context, g *omnigraph.Graph) error { return mutate(ctx, g, "", addLinked) },
		"a branch's": func(ctx context.Context, g *omnigraph.Graph) error { return mutate(ctx, g, "side", addLinked) },
		"a branch":   func(ctx context.Context, g *omnigraph.Graph) error { return g.CreateBranch(ctx, "new", omnigraph.At{}) },
		"a deletion": deleteSide,
	} {
		target := storetest.Clone(copied)
		storetest.Must(t, change(ctx, mustOpen(t, target)))
		before := fmt.Sprint(keys(t, target, ""))
		wantError(t, drop(clone(ctx, source, target)), omnigraph.ErrConflict, "written since")
		want(t, "the files after "+name, fmt.Sprint(keys(t, target, "")), before)
	}
	other := objstore.NewMemory()
	seeded(t, other)
	wantError(t, drop(clone(ctx, other, copied)), omnigraph.ErrConflict, "another graph")
	wantError(t, drop(clone(ctx, source, other)), omnigraph.ErrExist, "not empty")
	wantError(t, drop(clone(ctx, source, source)), omnigraph.ErrInvalid, "itself")

	// A cleanup of the copy is no write, and damage in the source is not copied.
	storetest.Must(t, copied.Put(ctx, tablePath(t, g, "node:Item")+"/data/orphan.lance", nil))
	storetest.Must(t, drop(mustOpen(t, copied).Cleanup(ctx, keepOne)))
	storetest.Must(t, drop(clone(ctx, source, copied)))
	for _, key := range keys(t, source, tablePath(t, g, "node:Item")+"/data") {
		store, file := storetest.Clone(source), []byte(string(must(source.Get(ctx, key))))
		file[0] ^= 1
		storetest.Must(t, store.Put(ctx, key, file))
		wantError(t, drop(clone(ctx, store, objstore.NewMemory())), omnigraph.ErrDamaged, key)
		storetest.Must(t, store.Delete(ctx, key))
		wantError(t, drop(clone(ctx, store, objstore.NewMemory())), omnigraph.ErrDamaged, key)
	}
}

func TestACloneIsKilledAtEveryWrite(t *testing.T) {
	ctx, source, copied := t.Context(), objstore.NewMemory(), objstore.NewMemory()
	g := seeded(t, source)
	storetest.Must(t, errors.Join(createSide(ctx, g), mutate(ctx, g, "side", addLinked)))
	for _, change := range []func() error{
		func() error { return nil },
		func() error {
			return errors.Join(mergeInto("side", "main")(ctx, g), deleteSide(ctx, g), createSide(ctx, g), mutate(ctx, g, "side", `insert Item { code: "again" }`))
		},
		func() error {
			return errors.Join(mutate(ctx, g, "", `insert Item { code: "x" }`), mutate(ctx, g, "", `insert Item { code: "y" }`), drop(g.Cleanup(ctx, keepOne)))
		},
	} {
		storetest.Must(t, change())
		expected, first := mustDump(t, g), len(keys(t, copied, "")) == 0
		for n, done := int64(0), false; !done; n++ {
			target := storetest.Clone(copied)
			done = drop(clone(ctx, source, dying(target, n))) == nil
			if left, err := open(ctx, target); err != nil && !first {
				t.Fatalf("killed at write %d, the copy does not open: %v", n, err)
			} else if err == nil && first {
				want(t, fmt.Sprint("a first copy that opens after write ", n), mustDump(t, left), expected)
			} else if err == nil {
				storetest.Must(t, drop(dump(ctx, left)))
			}
			storetest.Must(t, drop(clone(ctx, source, target)))
			want(t, fmt.Sprint("the copy, resumed after write ", n), mustDump(t, mustOpen(t, target)), expected)
			wholeHistory(t, target)
		}
		storetest.Must(t, drop(clone(ctx, source, copied)))
	}
}

// cloneBesideWork clones again and again while a writer, a merger and a cleanup
// work on the source. Each clone is killed once and resumed.
func cloneBesideWork(t *testing.T, source objstore.Store, newTarget func() objstore.Store) {
	ctx := t.Context()
	g := seeded(t, source)
	var stop atomic.Bool
	var acknowledged atomic.Int64
	var work sync.WaitGroup
	repeat := func(step func(i int) error) {
		work.Go(func() {
			for i := 0; i < storetest.Rounds(30, 2000) && !stop.Load(); i++ {
				if err := step(i); err != nil && !errors.Is(err, omnigraph.ErrGone) {
					t.Error(err)
					return
				}
			}
		})
	}
	repeat(func(i int) error {
		err := mutate(ctx, g, "", `insert Item { code: "w%d" }  insert Link { from: "a", to: "w%[1]d" }`, i)
		if err == nil {
			acknowledged.Add(1)
		}
		return err
	})
	repeat(func(i int) error {
		if err := createSide(ctx, g); err != nil {
			return err
		}
		return errors.Join(mutate(ctx, g, "side", `insert Item { code: "m%d" }`, i), mergeInto("side", "main")(ctx, g), deleteSide(ctx, g))
	})
	repeat(func(int) error {
		time.Sleep(100 * time.Millisecond)
		return drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 3}))
	})
	defer func() { stop.Store(true); work.Wait() }()
	target := newTarget()
	for n := range storetest.Rounds(2, 12) {
		if n%4 == 3 {
			target = newTarget()
		}
		before := acknowledged.Load()
		if err := drop(clone(ctx, source, dying(target, int64(5+7*n)))); err != nil && !errors.Is(err, storetest.ErrInjected) {
			t.Fatal(err)
		}
		storetest.Must(t, drop(clone(ctx, source, target)))
		wholeHistory(t, target)
		if got := strings.Count(must(exported(ctx, mustOpen(t, target), omnigraph.At{})), `"code":"w`); int64(got) < before {
			t.Fatalf("clone %d has %d of the %d writes that came before it", n, got, before)
		}
	}
}

func TestClonesBesideWritersMergesAndCleanups(t *testing.T) {
	disk := func() objstore.Store { return objstore.NewLocal(t.TempDir()) }
	t.Run("disk to disk", func(t *testing.T) { cloneBesideWork(t, disk(), disk) })
	t.Run("disk to S3", func(t *testing.T) { cloneBesideWork(t, disk(), s3Stores(t)) })
	t.Run("S3 to disk", func(t *testing.T) { cloneBesideWork(t, s3Stores(t)(), disk) })
}

// s3Stores returns what makes empty stores on an S3 server.
func s3Stores(t *testing.T) func() objstore.Store {
	server, n := s3test.Start(t), 0
	return func() objstore.Store {
		n++
		return server.Open(t, fmt.Sprint(server.URI, "/", n))
	}
}
