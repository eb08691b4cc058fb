package storetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestDiskContract(t *testing.T) {
	Contract(t, func(*testing.T) func() objstore.Store { return NewDisk().Store })
}

func TestWrapperContract(t *testing.T) {
	Contract(t, func(*testing.T) func() objstore.Store {
		store := objstore.NewMemory()
		return func() objstore.Store { return Wrap(store, Hooks{}) }
	})
}

func TestCloneIsIndependent(t *testing.T) {
	ctx, original := t.Context(), objstore.NewMemory()
	Must(t, original.Put(ctx, "d/k", []byte("old")))
	clone := Clone(original)
	Must(t, original.Put(ctx, "d/k", []byte("new")))
	Must(t, clone.Create(ctx, "d/more", nil))
	Must(t, original.Create(ctx, "d/more", nil))
	if got, _ := clone.Get(ctx, "d/k"); string(got) != "old" {
		t.Errorf("the clone holds %q", got)
	}
}

// useEveryKind makes one operation of each kind and returns their errors.
func useEveryKind(t *testing.T, store objstore.Store) []error {
	ctx := t.Context()
	object, err := store.Open(ctx, "old", 3)
	Must(t, err)
	w, err := store.NewWriter(ctx, "streamed")
	Must(t, err)
	_, err = w.Write([]byte("four"))
	Must(t, err)

	_, getErr := store.Get(ctx, "old")
	readErr := object.ReadAt(ctx, make([]byte, 2), 0)
	_, statErr := store.Open(ctx, "old", -1)
	var listErr error
	for _, err := range store.List(ctx, "") {
		listErr = err
	}
	return []error{
		getErr, readErr, statErr, listErr,
		store.Put(ctx, "put", []byte("1"), objstore.NoSync), store.Create(ctx, "created", nil), w.Commit(), store.Delete(ctx, "old"),
	}
}

func TestHooksFailOperationsOrLoseTheirAnswers(t *testing.T) {
	for _, lose := range []bool{false, true} {
		inner := objstore.NewMemory()
		Must(t, inner.Put(t.Context(), "old", []byte("old")))
		var seen []Op
		fail := func(_ context.Context, op Op) error {
			seen = append(seen, op)
			return ErrInjected
		}
		hooks, wantKeys := Hooks{Before: fail}, []string{"old"}
		if lose {
			hooks = Hooks{After: func(ctx context.Context, op Op, _ error) error { return fail(ctx, op) }}
			wantKeys = []string{"created", "put", "streamed"}
		}
		for i, err := range useEveryKind(t, Wrap(inner, hooks)) {
			if !errors.Is(err, ErrInjected) {
				t.Errorf("operation %d: %v", i, err)
			}
		}
		if got := fmt.Sprint(seen); got != "[get old read old stat old list  put put create created commit streamed delete old]" || !seen[4].NoSync {
			t.Errorf("the hook saw %s", got)
		}
		var keys []string
		for info, err := range inner.List(t.Context(), "") {
			if err != nil {
				t.Fatal(err)
			}
			keys = append(keys, info.Key)
		}
		if !slices.Equal(keys, wantKeys) {
			t.Errorf("lose=%v left %q, want %q", lose, keys, wantKeys)
		}
	}
}

func TestCounterCountsRequestsAndBytes(t *testing.T) {
	inner := objstore.NewMemory()
	Must(t, inner.Put(t.Context(), "old", []byte("old")))
	counter := Count(inner, 0)
	Must(t, errors.Join(useEveryKind(t, counter)...))
	if c := counter.Take(); c.Requests != 8 || c.RoundTrips != 8 || c.BytesRead != 5 || c.BytesWritten != 5 || c.Of(Read) != 1 {
		t.Error(c)
	}
	for i := range 2 * listPage {
		Must(t, inner.Put(t.Context(), fmt.Sprint(i), nil))
	}
	for _, err := range counter.List(t.Context(), "") {
		Must(t, err)
	}
	if c := counter.Take(); c.Requests != 3 || c.RoundTrips != 3 {
		t.Errorf("a listing of three pages: %v", c)
	}
}

func TestCounterFindsTheLongestChain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		counter := Count(objstore.NewMemory(), time.Millisecond)
		chain := func(n int) {
			for range n {
				_ = counter.Put(t.Context(), "k", nil)
			}
		}
		chain(1)
		var parallel sync.WaitGroup
		for _, n := range []int{1, 3, 2, 2} {
			parallel.Go(func() { chain(n) })
		}
		parallel.Wait()
		chain(1)
		if c := counter.Take(); c.Requests != 10 || c.RoundTrips != 5 {
			t.Error(c)
		}
	})
}

func TestPartialPowerCutMeetsEveryFateAndRepeats(t *testing.T) {
	ctx, disk := t.Context(), NewDisk()
	Must(t, disk.Store().Put(ctx, "k", []byte("old")))
	Must(t, disk.Store().Put(ctx, "k", []byte("ab"), objstore.NoSync))
	after := func(d *Disk) string {
		data, err := d.Store().Get(ctx, "k")
		Must(t, err)
		return string(data)
	}
	var fates []string
	for seed := range uint64(100) {
		fate := after(disk.PartialPowerCut(seed))
		if again := after(disk.PartialPowerCut(seed)); again != fate {
			t.Fatalf("seed %d gave %q, then %q", seed, fate, again)
		}
		fates = append(fates, fate)
	}
	slices.Sort(fates)
	if fates = slices.Compact(fates); !slices.Equal(fates, []string{"", "\x00\x00", "a", "ab", "old"}) {
		t.Errorf("fates: %q", fates)
	}
	if after(disk.PowerCut()) != "old" || after(disk) != "ab" {
		t.Errorf("after a full cut %q; on the running disk %q", after(disk.PowerCut()), after(disk))
	}
}
