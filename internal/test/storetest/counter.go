package storetest

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// listPage is how many objects S3 lists in one request.
const listPage = 1000

// Counter is a store that measures what its user would cost on a remote one.
type Counter struct {
	objstore.Store
	latency time.Duration

	mu     sync.Mutex
	counts Counts
	epoch  int // how often Take was called
}

// Counts is what a [Counter] saw.
type Counts struct {
	// Requests counts operations, failed ones too, and a long listing by page.
	Requests int
	// RoundTrips is the longest chain of requests in which each began after
	// the one before had ended.
	RoundTrips              int
	BytesRead, BytesWritten int64
	// Ops holds every operation in the order they ended.
	Ops []Op

	rounds []int // of each of Ops
}

// Count returns inner behind a counter, with every operation taking latency.
//
// For exact round trips, run under [testing/synctest] with any latency above
// zero: the wait is free there, and requests that can overlap then do. (The
// code under test must not wait for a sync.Mutex that is held across an
// operation, which stops that clock.) With no latency RoundTrips is only an
// upper bound; the other counts are always exact.
func Count(inner objstore.Store, latency time.Duration) *Counter {
	c := &Counter{latency: latency}
	c.Store = &wrapper{inner, c.measure}
	return c
}

func (c *Counter) measure(_ context.Context, op *Op, run func() error) error {
	c.mu.Lock()
	after, epoch := c.counts.RoundTrips, c.epoch
	c.mu.Unlock()

	time.Sleep(c.latency)
	err := run()

	c.mu.Lock()
	defer c.mu.Unlock()
	if epoch != c.epoch {
		after = 0
	}
	requests := 1
	switch {
	case op.Kind == List:
		requests = max(1, int((op.Size+listPage-1)/listPage))
	case op.Kind.Writes():
		c.counts.BytesWritten += op.Size
	case err == nil:
		c.counts.BytesRead += op.Size
	}
	c.counts.Requests += requests
	c.counts.RoundTrips = max(c.counts.RoundTrips, after+requests)
	c.counts.Ops = append(c.counts.Ops, *op)
	c.counts.rounds = append(c.counts.rounds, after+1)
	return err
}

// Take returns the counts of the operations that have ended since the last
// Take, and starts afresh.
func (c *Counter) Take() Counts {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := c.counts
	c.counts = Counts{}
	c.epoch++
	return counts
}

// Of counts the operations of one kind.
func (c Counts) Of(kind Kind) int {
	n := 0
	for _, op := range c.Ops {
		if op.Kind == kind {
			n++
		}
	}
	return n
}

// String gives the totals, then each operation after its round's number.
func (c Counts) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d requests in %d round trips, %d bytes read, %d written", c.Requests, c.RoundTrips, c.BytesRead, c.BytesWritten)
	for i, op := range c.Ops {
		fmt.Fprintf(&b, "\n%3d %v (%d)", c.rounds[i], op, op.Size)
	}
	return b.String()
}
