package algo

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

// blockNodes is how many nodes a goroutine takes at a time, and how many a
// sequential loop visits between two looks at the context.
const blockNodes = 2048

// work is the context and the memory account of one computation.
type work struct {
	ctx     context.Context
	reserve func(int64) error
	held    int64
}

// need accounts for bytes that are about to be allocated. Only the goroutine
// that called Compute may use it.
func (w *work) need(bytes int64) error {
	w.held += bytes
	return w.reserve(w.held)
}

// free accounts for bytes that are no longer used. The next need reports it.
func (w *work) free(bytes int64) { w.held -= bytes }

// each runs do(0) to do(n-1) on all cores. Each goroutine gets its own do from
// worker, and so may keep scratch space. Of several errors it returns that of the
// least i, so that the message does not depend on timing.
func (w *work) each(n int, worker func() (do func(i int) error)) error {
	var (
		next     atomic.Int64
		mu       sync.Mutex
		failedAt = n
		failure  error
		wg       sync.WaitGroup
	)
	fail := func(i int, err error) {
		next.Store(int64(n))
		mu.Lock()
		defer mu.Unlock()
		if i < failedAt {
			failedAt, failure = i, err
		}
	}
	run := func() {
		// A panic on a goroutine of ours would end the whole process.
		defer func() {
			if p := recover(); p != nil {
				fail(-1, fmt.Errorf("internal error in a graph algorithm: %v\n%s", p, debug.Stack()))
			}
		}()
		do := worker()
		for i := int(next.Add(1) - 1); i < n && w.ctx.Err() == nil; i = int(next.Add(1) - 1) {
			if err := blockfile.Guard(func() error { return do(i) }); err != nil {
				fail(i, err)
			}
		}
	}
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		wg.Go(run)
	}
	run()
	wg.Wait()
	if failure != nil {
		return failure
	}
	return w.ctx.Err()
}

// ranges runs do on all cores, over ranges that divide the numbers below n.
func (w *work) ranges(n int, do func(lo, hi int)) error {
	return w.each((n+blockNodes-1)/blockNodes, func() func(int) error {
		return func(i int) error {
			do(i*blockNodes, min(n, (i+1)*blockNodes))
			return nil
		}
	})
}

// stopped returns the context's error once in every blockNodes steps.
func (w *work) stopped(step int) error {
	if step%blockNodes != 0 {
		return nil
	}
	return w.ctx.Err()
}
