package recovery

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A turn is a place in the line of a branch's writers, across processes. A
// writer takes one when it has lost a race or finds others in line, and nobody
// starts an attempt while an older turn is live. Without turns a long write
// would lose to every short one. It is an empty object whose owner keeps
// rewriting it:
//
//	__recovery/ID.BRANCH.OWNER.turn   BRANCH is a hash; IDs sort by time
type turn struct {
	id, key string
	stop    context.CancelFunc
	stopped chan struct{}
	// passes counts the writes that have handed it on.
	passes int
}

// Each change of process costs a wait and cold caches. So a write that ends while
// others of its handle are queued hands them its turn, up to maxPasses times.
const maxPasses = 7

// unclaimed is how long a turn that was handed on waits for a writer, who may have been cancelled.
const unclaimed = 50 * time.Millisecond

const turnSuffix = ".turn"

// maxPause bounds the wait between two looks at the line, or two attempts.
const maxPause = 200 * time.Millisecond

func (c *Coordinator) takeTurn(ctx context.Context, branch string) *turn {
	t := &turn{id: manifest.NewID(), stopped: make(chan struct{})}
	t.key = fmt.Sprintf("%s/%s.%s.%s%s", Dir, t.id, digest(branch), self(), turnSuffix)
	running.Store(t.id, nil)
	ctx = context.WithoutCancel(ctx) // it may outlast this write
	renew := func() {
		ctx, cancel := context.WithTimeout(ctx, c.opts.Lease+time.Second)
		defer cancel()
		_ = c.store.Put(ctx, t.key, nil, objstore.NoSync) // a lost turn only loses its place
	}
	renew()
	var renewing context.Context
	renewing, t.stop = context.WithCancel(ctx)
	go func() {
		defer close(t.stopped)
		for sleep(renewing, max(c.opts.Lease/3, time.Second)) == nil {
			renew()
		}
	}()
	return t
}

func (c *Coordinator) endTurn(ctx context.Context, t *turn) {
	t.stop()
	<-t.stopped
	_ = c.store.Delete(ctx, t.key, objstore.NoSync) // if it stays, it expires
	running.Delete(t.id)
}

// passTurn hands a turn to the handle's next writer of a branch, or ends it.
func (c *Coordinator) passTurn(ctx context.Context, branch string, t *turn) {
	if t.passes++; t.passes > maxPasses || !c.queues.waiting(branch) {
		c.endTurn(ctx, t)
		return
	}
	offer := &passedTurn{t}
	if _, taken := c.passed.LoadOrStore(branch, offer); taken {
		c.endTurn(ctx, t)
		return
	}
	time.AfterFunc(unclaimed, func() {
		if c.passed.CompareAndDelete(branch, offer) {
			ctx, cancel := detach(ctx)
			defer cancel()
			c.endTurn(ctx, t)
		}
	})
}

// passedTurn tells one handing-on of a turn from the next.
type passedTurn struct{ *turn }

// claimTurn returns the turn that the handle's last writer of a branch handed on, or nil.
func (c *Coordinator) claimTurn(branch string) *turn {
	if offer, found := c.passed.LoadAndDelete(branch); found {
		return offer.(*passedTurn).turn
	}
	return nil
}

// ahead counts the live turns of a branch that come before mine, which may be
// nil, and clears away the dead ones.
func (c *Coordinator) ahead(ctx context.Context, turns []objstore.Info, branch string, mine *turn) (n int) {
	for _, info := range turns {
		parts := strings.Split(path.Base(info.Key), ".")
		switch {
		case len(parts) != 4 || mine != nil && info.Key >= mine.key:
		case c.abandoned(parts[0], parts[2], info.ModTime):
			_ = c.store.Delete(ctx, info.Key, objstore.NoSync) // the next writer tries again
		case parts[1] == digest(branch):
			n++
		}
	}
	return n
}

// pause sleeps for about d, jittered so that rivals fall out of step.
func pause(ctx context.Context, d time.Duration) error {
	d = min(d, maxPause)
	return sleep(ctx, d/2+rand.N(d+1))
}

func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
