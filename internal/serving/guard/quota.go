package guard

import (
	"context"
	"iter"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"
	"golang.org/x/sync/semaphore"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Quota is what one actor may have under way at once. Actors share nothing here,
// so one at its limits costs the others no more than those limits.
type Quota struct {
	shared                  sharedSlots
	requests, bytes, writes allowance
	// running has an item for each query that is computing rows.
	running chan struct{}
	// inLine is held by the query that waits for [Memory].
	inLine *semaphore.Weighted
}

// NewQuota returns a quota with the limits given, which are above zero.
func NewQuota(requests, writes, queries int, bytes int64) *Quota {
	return &Quota{
		requests: allowance{most: int64(requests), unit: "requests"},
		writes:   allowance{most: int64(writes), unit: "writes"},
		bytes:    allowance{most: bytes, unit: "bytes of requests"},
		running:  make(chan struct{}, queries),
		inLine:   semaphore.NewWeighted(1),
	}
}

type allowance struct {
	most int64
	unit string

	mu   sync.Mutex
	used int64
}

func (a *allowance) take(n int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if n > a.most-a.used {
		return api.Errorf(api.TooManyRequests, "an actor may have %d %s under way at once: try again when some have ended", a.most, a.unit)
	}
	a.used += n
	return nil
}

func (a *allowance) give(n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.used -= n
}

// Admit counts a request until [Quota.Leave].
func (q *Quota) Admit() error { return q.requests.take(1) }

// Charge counts bytes of an admitted request.
func (q *Quota) Charge(bytes int64) error { return q.bytes.take(bytes) }

// Leave ends a request and returns the bytes charged for it.
func (q *Quota) Leave(charged int64) {
	q.bytes.give(charged)
	q.requests.give(1)
}

// inTurn makes a query hold a slot while it computes, but not while its reader
// has a batch: a slow reader must not stop its actor's other queries.
func (q *Quota) inTurn(ctx context.Context, batches iter.Seq2[arrow.RecordBatch, error]) iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		held := false
		enter := func() bool {
			select {
			case q.running <- struct{}{}:
				held = true
			case <-ctx.Done():
				yield(nil, context.Cause(ctx))
			}
			return held
		}
		leave := func() {
			if held {
				<-q.running
				held = false
			}
		}
		defer leave()
		if !enter() {
			return
		}
		for batch, err := range batches {
			if leave(); !yield(batch, err) || err != nil || !enter() {
				return
			}
		}
	}
}
