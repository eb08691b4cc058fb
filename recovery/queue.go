package recovery

import (
	"context"
	"slices"
	"sync"
)

// queues lines up the writers of one handle that want the same table of the
// same branch, first come first served. Writers of other tables go side by side.
//
// An actor's writers first line up among themselves, so that only one of them is
// in the table's line. Actors thus take turns, however many writes one has waiting.
type queues struct {
	mu   sync.Mutex
	held map[queueKey]*queue
}

type queueKey struct {
	branch, table string
	// own marks the line of one actor's writers.
	own   bool
	actor string
}

type queue struct {
	token chan struct{}
	users int
}

// acquire waits for the tables, in a fixed order so that no two writers deadlock.
func (q *queues) acquire(ctx context.Context, branch, actor string, tables []string) (release func(), err error) {
	var held []queueKey
	release = func() {
		for _, key := range slices.Backward(held) {
			<-q.use(key, -1).token
		}
	}
	var wanted []queueKey
	for _, table := range slices.Compact(slices.Sorted(slices.Values(tables))) {
		wanted = append(wanted, queueKey{branch, table, true, actor}, queueKey{branch: branch, table: table})
	}
	for _, key := range wanted {
		select {
		case q.use(key, +1).token <- struct{}{}:
			held = append(held, key)
		case <-ctx.Done():
			q.use(key, -1)
			release()
			return nil, context.Cause(ctx)
		}
	}
	return release, nil
}

// use counts a user of a queue in or out. A queue lasts while it has users.
func (q *queues) use(key queueKey, delta int) *queue {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.held == nil {
		q.held = map[queueKey]*queue{}
	}
	line := q.held[key]
	if line == nil {
		line = &queue{token: make(chan struct{}, 1)}
		q.held[key] = line
	}
	if line.users += delta; line.users == 0 {
		delete(q.held, key)
	}
	return line
}

// waiting reports whether a writer is queued behind another for a table of a branch.
func (q *queues) waiting(branch string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for key, line := range q.held {
		if key.branch == branch && line.users > 1 {
			return true
		}
	}
	return false
}
