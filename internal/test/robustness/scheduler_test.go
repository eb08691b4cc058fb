package robustness

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// scheduler runs actors one storage operation at a time, in an order that its
// seed chooses. It lives in a synctest bubble, whose clock it alone moves.
type scheduler struct {
	random *rand.Rand
	store  objstore.Store
	// clock orders the calls and returns of a history.
	clock atomic.Int64

	mu      sync.Mutex
	waiting []request
	began   map[int]time.Time // each actor's call under way
}

type request struct {
	actor int
	op    storetest.Op
	grant chan struct{}
}

// handle returns the store as one actor sees it.
func (s *scheduler) handle(actor int) objstore.Store { return s.handleOnce(actor, nil) }

// handleOnce is a handle whose operations go straight through until scheduled is set.
func (s *scheduler) handleOnce(actor int, scheduled *atomic.Bool) objstore.Store {
	return storetest.Wrap(s.store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if scheduled != nil && !scheduled.Load() {
			return nil
		}
		r := request{actor, op, make(chan struct{})}
		s.mu.Lock()
		s.waiting = append(s.waiting, r)
		s.mu.Unlock()
		<-r.grant
		return nil
	}})
}

// patience is how long a call may last before all stalls end. Two minutes into its
// last steps a write gives up with no known outcome, which a history cannot hold.
const patience = 90 * time.Second

// call marks an actor's call as under way until its result is called.
func (s *scheduler) call(actor int) (end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.began[actor] = time.Now()
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.began, actor)
	}
}

// run returns when every actor has. An actor tends to keep going, and now and
// then one stalls just before a write while the others get far ahead, sometimes
// for longer than any lease.
func (s *scheduler) run(actors ...func(actor int)) {
	var running atomic.Int64
	for i, act := range actors {
		running.Add(1)
		go func() {
			defer running.Add(-1)
			act(i)
		}()
	}
	stalledUntil, last := make([]int, len(actors)), 0
	// A write leaves a little work behind, such as its hints. That has ended once nothing
	// has asked for the store in a few pauses.
	for step, idle := 0, 0; idle < 3; step++ {
		synctest.Wait()
		s.mu.Lock()
		if idle++; running.Load() > 0 || len(s.waiting) > 0 {
			idle = 0
		}
		pause := s.grantOne(step, stalledUntil, &last)
		s.mu.Unlock()
		time.Sleep(pause)
	}
}

// grantOne lets one request go or stalls its actor, and says how far to move the clock.
func (s *scheduler) grantOne(step int, stalledUntil []int, last *int) time.Duration {
	slices.SortStableFunc(s.waiting, func(a, b request) int {
		return cmp.Or(cmp.Compare(a.actor, b.actor), cmp.Compare(a.op.Kind, b.op.Kind), cmp.Compare(a.op.Key, b.op.Key))
	})
	overdue := false
	for _, began := range s.began {
		overdue = overdue || time.Since(began) > patience
	}
	var ready, same []int
	for i, r := range s.waiting {
		if stalledUntil[r.actor] <= step || overdue {
			if ready = append(ready, i); r.actor == *last {
				same = append(same, i)
			}
		}
	}
	if len(ready) == 0 {
		return 100 * time.Millisecond
	}
	if len(same) > 0 && s.random.IntN(4) > 0 {
		ready = same
	}
	i := ready[s.random.IntN(len(ready))]
	r := s.waiting[i]
	if *last = r.actor; r.op.Kind.Writes() && s.random.IntN(25) == 0 && !overdue {
		if stalledUntil[r.actor] = step + s.random.IntN(400); s.random.IntN(2) == 0 {
			return 11 * time.Second
		}
		return 0
	}
	s.waiting = slices.Delete(s.waiting, i, i+1)
	close(r.grant)
	return time.Millisecond
}
