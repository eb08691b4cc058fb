package guard

import (
	"context"
	"errors"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"
	"golang.org/x/sync/semaphore"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// SmallQuery is what a query may hold without a reservation. Like its other
// buffers, that is bounded by the number of its actor's requests.
const SmallQuery = 8 << 20

// Memory is what the queries of all actors and graphs may hold together.
//
// A query reserves its whole limit from it, since what it will need is not known.
// One that finds no room does not wait, as most need next to nothing: it runs
// within [SmallQuery], and only if that is too little waits and starts again.
type Memory struct{ free *semaphore.Weighted }

// NewMemory returns a Memory of some bytes, which no one query's limit exceeds.
func NewMemory(bytes int64) *Memory { return &Memory{semaphore.NewWeighted(bytes)} }

// hold returns the function that ends a reservation. So does the end of ctx, in
// case the query's rows are never asked for.
func (m *Memory) hold(ctx context.Context, bytes int64) (release func()) {
	release = sync.OnceFunc(func() { m.free.Release(bytes) })
	context.AfterFunc(ctx, release)
	return release
}

// await reserves in turn. Only one query of each actor stands in the line, so
// that an actor with many keeps another waiting for just one.
func (m *Memory) await(ctx context.Context, q *Quota, bytes int64) error {
	if q.inLine.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer q.inLine.Release(1)
	if m.free.Acquire(ctx, bytes) != nil {
		return context.Cause(ctx)
	}
	return nil
}

// inMemory plans a read that runs within the shared memory. ctx must end with it.
func (s Service) inMemory(ctx context.Context, req api.QueryRequest) (*api.Result, error) {
	m := s.g.Memory
	switch {
	case m == nil || req.MemoryLimit <= SmallQuery:
		return s.inSlot(ctx, req, func() {})
	case m.free.TryAcquire(req.MemoryLimit):
		return s.inSlot(ctx, req, m.hold(ctx, req.MemoryLimit))
	}
	small := req
	small.MemoryLimit = SmallQuery
	first, err := s.inSlot(ctx, small, func() {})
	if err != nil {
		return nil, err
	}
	result := *first
	result.Batches = func(yield func(arrow.RecordBatch, error) bool) {
		started := false
		for batch, err := range first.Batches {
			if errors.Is(err, omnigraph.ErrLimit) && started {
				err = api.Errorf(api.TooManyRequests, "other queries hold the server's memory, and this one came to need more after its first rows: run it again")
			} else if errors.Is(err, omnigraph.ErrLimit) {
				s.again(ctx, req, &result, yield)
				return
			}
			if started = true; !yield(batch, err) {
				return
			}
		}
	}
	return &result, nil
}

// again runs a read under its whole limit, in place of a result that has given no row.
func (s Service) again(ctx context.Context, req api.QueryRequest, result *api.Result, yield func(arrow.RecordBatch, error) bool) {
	if err := s.g.Memory.await(ctx, s.quota, req.MemoryLimit); err != nil {
		yield(nil, err)
		return
	}
	second, err := s.inSlot(ctx, req, s.g.Memory.hold(ctx, req.MemoryLimit))
	if err == nil && !second.Schema.Equal(result.Schema) {
		err = api.Errorf(api.Conflict, "the schema changed during the read: run it again")
	}
	if err != nil {
		yield(nil, err)
		return
	}
	result.Summary = second.Summary
	second.Batches(yield)
}

// inSlot plans a read that computes in one of its actor's slots and then calls done.
func (s Service) inSlot(ctx context.Context, req api.QueryRequest, done func()) (*api.Result, error) {
	result, err := s.local.Query(ctx, req)
	if err != nil {
		done()
		return nil, err
	}
	result.Batches = then(s.quota.inTurn(ctx, result.Batches), done)
	return result, nil
}
