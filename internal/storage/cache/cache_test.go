package cache

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func holds(c *Cache, key any) bool {
	_, ok := Peek[int](c, key)
	return ok
}

func TestAScanDoesNotEvictWhatIsInUse(t *testing.T) {
	const size = 1000 - overhead
	c := New(3000)
	Put(c, "hot", 0, size)
	for i := range 100 {
		if !holds(c, "hot") {
			t.Fatalf("evicted after %d others", i)
		}
		Put(c, i, i, size)
	}
	if holds(c, 97) || !holds(c, 99) || c.Size() != 3000 {
		t.Errorf("holds 97: %v, 99: %v, %d bytes", holds(c, 97), holds(c, 99), c.Size())
	}
}

func TestPutReplacesAndRefusesWhatCannotFit(t *testing.T) {
	c := New(1000)
	Put(c, "k", 1, 500)
	Put(c, "k", 2, 10)
	Put(c, "huge", 3, math.MaxInt64)
	if got, _ := Peek[int](c, "k"); got != 2 || holds(c, "huge") || c.Size() != 10+overhead {
		t.Errorf("k = %d in %d bytes", got, c.Size())
	}
	Put[error](c, "nil", nil, 0)
	if got, ok := Peek[error](c, "nil"); got != nil || !ok {
		t.Errorf("a nil interface came back as %v, %v", got, ok)
	}
}

func TestNilCacheLoadsEveryTime(t *testing.T) {
	var c *Cache
	Put(c, "k", 9, 1)
	for want := range 2 {
		if got, err := Get(t.Context(), c, "k", func() (int, int64, error) { return want, 1, nil }); got != want || err != nil {
			t.Errorf("got %d, %v", got, err)
		}
	}
}

func TestCallersShareOneLoad(t *testing.T) {
	for _, size := range []int64{1, 1 << 30} { // kept, and too large to keep
		synctest.Test(t, func(t *testing.T) {
			c := New(1000)
			var loads atomic.Int64
			var callers sync.WaitGroup
			for range 10 {
				callers.Go(func() {
					got, err := Get(t.Context(), c, "k", func() (int64, int64, error) {
						time.Sleep(time.Second)
						return loads.Add(1), size, nil
					})
					if got != 1 || err != nil {
						t.Errorf("size %d: got load %d, %v", size, got, err)
					}
				})
			}
			callers.Wait()
		})
	}
}

func TestOneCallersFailureIsNotAnothers(t *testing.T) {
	for _, panics := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			c := New(1000)
			go func() {
				defer func() { _ = recover() }()
				_, err := Get(t.Context(), c, "k", func() (int, int64, error) {
					if time.Sleep(time.Minute); panics {
						panic("in load")
					}
					return 1, 1, context.Canceled
				})
				if !errors.Is(err, context.Canceled) {
					t.Errorf("the loader got %v", err)
				}
			}()
			synctest.Wait()
			load := func() (int, int64, error) { return 2, 1, nil }
			impatient, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := Get(impatient, c, "k", load); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("a waiter whose context ended got %v", err)
			}
			if got, err := Get(t.Context(), c, "k", load); got != 2 || err != nil {
				t.Errorf("a waiter got %d, %v", got, err)
			}
		})
	}
}

func TestTheLimitHoldsUnderContention(t *testing.T) {
	const limit = 10_000
	c := New(limit)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 2000 {
				key := rand.IntN(50)
				got, err := Get(t.Context(), c, key, func() (int, int64, error) { return -key, int64(20 * key), nil })
				if got != -key || err != nil || c.Size() > limit {
					t.Errorf("key %d gave %d, %v with %d bytes held", key, got, err, c.Size())
					return
				}
			}
		})
	}
	callers.Wait()
	var held int64
	for key := range 50 {
		if holds(c, key) {
			held += int64(20*key) + overhead
		}
	}
	if held != c.Size() {
		t.Errorf("%d bytes are held and %d charged", held, c.Size())
	}
}

func TestARefLastsAsLongAsItsValue(t *testing.T) {
	const size = 1000 - overhead
	c := New(2000)
	var ref Ref[int]
	if _, ok := ref.Point(c, "a"); ok {
		t.Fatal("found what was never put")
	}
	Put(c, "a", 7, size)
	ref.Point(c, "a")
	for i := range 10 {
		if v, ok := ref.Peek(); !ok || v != 7 {
			t.Fatalf("in use, it gave %d, %t after %d others", v, ok, i)
		}
		Put(c, i, i, size)
	}
	Put(c, "b", 0, size)
	Put(c, "c", 0, size)
	if _, ok := ref.Peek(); ok || holds(c, "a") {
		t.Error("the value outlived its eviction")
	}
}
