package dataset_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func openShared(t *testing.T, store objstore.Store, version uint64) *dataset.Dataset {
	return must(dataset.Open(t.Context(), store, "d", &dataset.OpenOptions{Version: version, Shared: true}))
}

// Another program deletes any set of versions, keeps no floor, and leaves any hint.
func TestNoForeignCleanupHidesTheNewest(t *testing.T) {
	const n = 6
	for deleted := range 1 << (n - 1) {
		ctx, store := t.Context(), objstore.NewMemory()
		versions := grow(t, store, n)
		for v := 1; v < n; v++ {
			if versions[v] = openShared(t, store, uint64(v)); deleted>>(v-1)&1 == 1 {
				check(t, store.Delete(ctx, versions[v].Manifest().Key))
			}
		}
		for v := 1; v < n; v++ {
			check(t, versions[v].WriteHint(ctx))
			equal(t, []uint64{openShared(t, store, 0).Version(), must(versions[v].Latest(ctx)).Version()}, []uint64{n, n})
			copied := storetest.Clone(store)
			if deleted>>(v-1)&1 == 1 {
				continue
			}
			d, err := openShared(t, copied, uint64(v)).Append(ctx, parts("99=z"))
			if deleted>>v == 0 {
				equal(t, must(d, err).Version(), n+1)
			} else {
				fails(t, err, nil, "conflicts", "is gone")
			}
		}
	}
}

// Between a writer's last look and its create, others commit and clean up.
func TestAStalledCommitIsNeverAcknowledgedInAGap(t *testing.T) {
	for _, c := range []struct {
		commits int
		deleted []int
		tick    time.Duration // of the store's clock
		unknown bool
	}{
		{2, []int{1, 2}, time.Second, false},
		{2, []int{2}, time.Second, false},
		{4, []int{2, 3, 4}, time.Second, false},
		{2, []int{1, 2}, 0, true},
		{3, []int{2, 3}, 0, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, store := t.Context(), objstore.NewMemory()
			versions := grow(t, store, 1)
			slow := storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
				if op.Kind != storetest.Create || len(versions) > 2 {
					return nil
				}
				for i := range c.commits {
					versions = append(versions, must(versions[i+1].Append(ctx, parts(fmt.Sprint(i+2, "=b")))))
				}
				for _, v := range c.deleted {
					check(t, store.Delete(ctx, versions[v].Manifest().Key))
				}
				time.Sleep(c.tick)
				return nil
			}})
			_, err := openShared(t, slow, 0).Append(ctx, parts("99=z"))
			_, lost := errors.AsType[*dataset.ConflictError](err)
			equal(t, []bool{lost, errors.Is(err, dataset.ErrUnknownOutcome)}, []bool{!c.unknown, c.unknown})
			if lost {
				fails(t, errOf(versions[1].Checkout(ctx, "", 2)), dataset.ErrNotExist)
			}
		})
	}
}

// Right after a writer's create, another follows it and cleans up.
func TestACommitThatIsCleanedUpAtOnceStillCounts(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	newParts(t, store, "1=a")
	slow := storetest.Wrap(store, storetest.Hooks{After: func(_ context.Context, op storetest.Op, err error) error {
		if op.Kind == storetest.Create {
			must(must(reopen(t, store).Append(ctx, parts("3=c"))).Cleanup(ctx, dataset.CleanupOptions{Drop: func(*dataset.Dataset) bool { return true }}))
		}
		return err
	}})
	must(openShared(t, slow, 0).Append(ctx, parts("2=b")))
	equal(t, show(t, reopen(t, store)), "1=a 2=b 3=c")
}

func TestRequestsOfASharedDataset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), objstore.NewMemory()
		grow(t, store, 40)
		counter := storetest.Count(store, time.Millisecond)
		took := func() []int { c := counter.Take(); return []int{c.Requests, c.RoundTrips} }
		d := openShared(t, counter, 0)
		equal(t, took(), []int{3, 3})
		equal(t, must(d.Latest(ctx)), d)
		equal(t, took(), []int{2, 1})
		must(d.Append(ctx, parts("99=z")))
		equal(t, took(), []int{6, 5})
	})
}
