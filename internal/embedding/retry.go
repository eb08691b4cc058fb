package embedding

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	maxPause = time.Minute
	// defaultPatience is several times the minute over which providers count requests and tokens.
	defaultPatience = 5 * time.Minute
)

// pacing bounds the wait of documents that a provider's rate limit holds back. That wait
// uses up neither their attempts nor their deadline, and its bounds start again whenever
// the provider serves any request. A query gets no such patience, since a person waits for it.
type pacing struct {
	// patience is how long the provider may serve nothing. It has no end if negative.
	patience time.Duration
	// attempts, unless 0, is how often in a row the provider may refuse without saying for how long.
	attempts int
}

// retries decides when one request is tried again.
type retries struct {
	*client
	role     Role
	deadline time.Time // zero if there is none
	failures int
	backoff  time.Duration

	// These describe the time since the provider was last seen to serve a request.
	servedThen int64
	stalled    time.Time
	refusals   int
}

func (c *client) newRetries(role Role) *retries {
	r := &retries{client: c, role: role, backoff: min(c.cfg.Backoff, maxPause), servedThen: c.served.Load(), stalled: time.Now()}
	r.startDeadline(0)
	return r
}

func (r *retries) startDeadline(after time.Duration) {
	if r.cfg.Deadline > 0 {
		r.deadline = time.Now().Add(after + r.cfg.Deadline)
	}
}

// after returns the pause that follows a failure, or the error that ends the request.
func (r *retries) after(f *failure) (time.Duration, error) {
	switch {
	case f.status == 0 && !r.deadline.IsZero() && time.Until(r.deadline) <= 0:
		return 0, fmt.Errorf("%w: no vectors within %v (OMNIGRAPH_EMBED_DEADLINE_MS)", context.DeadlineExceeded, r.cfg.Deadline)
	case !f.transient():
		return 0, f
	case f.paces() && r.role == Document:
		return r.afterPacing(f)
	}
	if r.failures++; r.failures >= r.cfg.Attempts {
		return 0, fmt.Errorf("gave up after %d attempts: %w", r.failures, f)
	}
	pause := max(r.nextBackoff(), f.retryAfter)
	if !r.deadline.IsZero() && time.Until(r.deadline) < pause {
		return 0, fmt.Errorf("%w (no retry, as the wait of %v would pass the deadline: see OMNIGRAPH_EMBED_DEADLINE_MS)", f, pause.Round(time.Millisecond))
	}
	return pause, nil
}

func (r *retries) afterPacing(f *failure) (time.Duration, error) {
	if served := r.served.Load(); served != r.servedThen {
		r.servedThen, r.stalled, r.refusals, r.backoff = served, time.Now(), 0, min(r.cfg.Backoff, maxPause)
	}
	// The jitter keeps the batches that were refused together from coming back together.
	pause := f.retryAfter + rand.N(min(r.cfg.Backoff, maxPause)/2+1)
	if f.retryAfter <= 0 {
		if r.refusals++; r.refusals == r.pacing.attempts {
			return 0, fmt.Errorf("gave up after %d attempts: %w", r.refusals, f)
		}
		pause = r.nextBackoff()
	}
	if limit := r.pacing.patience; limit > 0 && time.Since(r.stalled)+pause > limit {
		return 0, fmt.Errorf("%w (no retry, as with the wait of %v the provider would have served nothing for %v: see OMNIGRAPH_EMBED_DEADLINE_MS)",
			f, pause.Round(time.Millisecond), limit)
	}
	r.startDeadline(pause)
	return pause, nil
}

func (r *retries) nextBackoff() time.Duration {
	pause := r.backoff + rand.N(r.backoff/2+1)
	r.backoff = min(2*r.backoff, maxPause)
	return pause
}
