package recovery

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Request describes a write.
type Request struct {
	Kind   Kind
	Branch string // empty for main
	Actor  string
	// Message is recorded in the commit.
	Message string
	// Tables are the keys of the tables that it may write, to queue for.
	Tables []string
	// Cheap says that an attempt costs less to repeat than a round trip does to
	// ask, so the first one assumes that no table has moved past its pin.
	Cheap bool
	// DryRun runs the body and publishes nothing.
	DryRun bool
	// Started is when the write made its first file, if that was before this call.
	Started time.Time

	// IfCommit, if set, must name the head of the branch at the publish.
	IfCommit string
	// Key makes a repeat of the request return the first one's result.
	Key string
	// Fingerprint tells requests apart, so that a reused key is refused.
	Fingerprint string
	// Result points at what the body works out. A replay restores it, as JSON.
	Result any
}

// Outcome is how a write ended well.
type Outcome struct {
	// Snapshot shows the write, and perhaps later ones.
	Snapshot *manifest.Snapshot
	// Commit is zero if the write changed nothing.
	Commit commitgraph.Commit
	// Replayed says that the commit is that of an earlier request with the same key.
	Replayed bool
}

// finishTimeout bounds the steps that go on after the caller's context ends: a
// write that has begun phase B is finished or undone, never dropped.
const finishTimeout = 2 * time.Minute

func detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), finishTimeout)
}

// Write runs body on the head of a branch and commits what it did. If another
// writer changes something that body relied on, body runs again on the new head,
// so writes are serializable. Unless the error is an [*UnsettledError], a write
// that fails has not happened and never will.
func (c *Coordinator) Write(ctx context.Context, req *Request, body func(context.Context, *Attempt) error) (Outcome, error) {
	release, err := c.queues.acquire(ctx, req.Branch, req.Actor, req.Tables)
	if err != nil {
		return Outcome{}, err
	}
	defer release()
	w := &writer{c: c, req: req}
	defer w.leave(ctx)
	for n := 1; ; n++ {
		outcome, err := w.attempt(ctx, body, n == 1)
		if !lostRace(err) || n >= c.opts.Attempts {
			return outcome, err
		}
		if w.turn == nil {
			w.turn = c.takeTurn(ctx, req.Branch)
		}
		if err := pause(ctx, time.Millisecond<<min(n-1, 8)); err != nil {
			return Outcome{}, err
		}
	}
}

// Rehearse runs the body of a dry run on a snapshot that need not be a head.
func (c *Coordinator) Rehearse(ctx context.Context, req *Request, base *manifest.Snapshot, body func(context.Context, *Attempt) error) error {
	a := (&writer{c: c, req: req}).newAttempt(base)
	defer a.end()
	defer a.abort(ctx)
	if err := a.requireHead(ctx, req.IfCommit); err != nil {
		return err
	}
	return blockfile.Guard(func() error { return body(ctx, a) })
}

// writer is one call of [Coordinator.Write].
type writer struct {
	c    *Coordinator
	req  *Request
	turn *turn
	// losers are the attempts that lost after making table versions.
	losers []*sidecar
}

func (w *writer) attempt(ctx context.Context, body func(context.Context, *Attempt) error, first bool) (Outcome, error) {
	base, quiet, err := w.enter(ctx)
	if err != nil {
		return Outcome{}, err
	}
	if w.req.Key != "" {
		if outcome, found, err := w.c.replay(ctx, w.req, base); found || err != nil {
			return outcome, err
		}
	}
	a := w.newAttempt(base)
	defer a.end()
	a.trustPins = first && quiet && w.req.Cheap
	if err = a.requireHead(ctx, w.req.IfCommit); err == nil {
		err = blockfile.Guard(func() error { return body(ctx, a) })
	}
	if err == nil && a.publishes() && !w.req.DryRun {
		return a.commit(ctx)
	}
	a.abort(ctx)
	if ctx.Err() != nil {
		return Outcome{}, context.Cause(ctx)
	}
	// An answer that no publish vouches for holds only if base was the head.
	if current, fenceErr := base.Unfenced(ctx); fenceErr != nil {
		return Outcome{}, fenceErr
	} else if !current {
		return Outcome{}, errStale
	}
	return Outcome{Snapshot: base}, err
}

// enter waits for the write's turn, settles what dead writers have left, and
// returns the snapshot to work on and whether no other write is in flight.
func (w *writer) enter(ctx context.Context) (_ *manifest.Snapshot, quiet bool, _ error) {
	branch := w.req.Branch
	for {
		// A writer that has stood in line looks for the head only once its turn has come.
		inLine := w.turn != nil
		if !inLine {
			w.turn = w.c.claimTurn(branch)
		}
		var base *manifest.Snapshot
		var group errgroup.Group
		group.Go(func() (err error) {
			if !inLine {
				base, err = w.c.m.Guess(ctx, branch)
			}
			return err
		})
		alive := true
		group.Go(func() (err error) {
			alive, err = w.c.m.Alive(ctx, branch)
			return err
		})
		asked := time.Now()
		p, listErr := w.c.listPending(ctx)
		if err := errors.Join(group.Wait(), listErr); err != nil {
			return nil, false, err
		}
		if ahead := w.c.ahead(ctx, p.turns, branch, w.turn); ahead > 0 {
			if w.turn == nil {
				w.turn = w.c.takeTurn(ctx, branch)
			}
			if err := pause(ctx, time.Duration(ahead)*max(time.Since(asked), time.Millisecond)); err != nil {
				return nil, false, err
			}
			continue
		}
		settled, err := w.c.settleAll(ctx, p.sidecars, false)
		if err == nil && (base == nil || !alive || settled > 0) {
			base, err = w.c.m.Head(ctx, branch)
		}
		if err != nil {
			return nil, false, err
		}
		return base, len(p.sidecars) == settled, nil
	}
}

// leave gives up the turn and brings HEAD back to the pin wherever a lost
// attempt is still on top. What it cannot finish, the next sweep does.
func (w *writer) leave(ctx context.Context) {
	if w.turn == nil && len(w.losers) == 0 {
		return
	}
	ctx, cancel := detach(ctx)
	defer cancel()
	if len(w.losers) > 0 {
		err := w.c.restore(ctx, w.req.Branch, w.losers, false)
		for _, s := range w.losers {
			if err == nil {
				err = w.c.deleteSidecar(ctx, s)
			}
			running.Delete(s.ID)
		}
		if err != nil {
			w.c.opts.Logger.WarnContext(ctx, "could not tidy up after a lost race; the next write will", "error", err)
		}
	}
	if w.turn != nil {
		w.c.passTurn(ctx, w.req.Branch, w.turn)
	}
}
