package recovery

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// restore brings HEAD back to the pin on each table whose top version one of the
// attempts made. With fence it also takes the version numbers that they have not
// used yet, so that they never can.
//
// A restore is a write like any other, with a sidecar of its own: a new version
// with the pin's content, published without a commit.
func (c *Coordinator) restore(ctx context.Context, branch string, attempts []*sidecar, fence bool) (err error) {
	w := &writer{c: c, req: &Request{Kind: Optimize, Branch: branch, Actor: Actor}}
	defer func() {
		for _, s := range w.losers {
			if err == nil {
				err = c.deleteSidecar(ctx, s)
			}
			running.Delete(s.ID)
		}
	}()
	for n := 1; ; n++ {
		err := w.restoreOnce(ctx, attempts, fence)
		if errors.Is(err, fault.NotFound) {
			return nil // the branch is gone, and its tables with it
		}
		if !lostRace(err) || n >= c.opts.Attempts {
			return err
		}
		if err := pause(ctx, time.Millisecond<<min(n, 8)); err != nil {
			return err
		}
	}
}

func (w *writer) restoreOnce(ctx context.Context, attempts []*sidecar, fence bool) error {
	base, err := w.c.m.Head(ctx, w.req.Branch)
	if err != nil {
		return err
	}
	a := w.newAttempt(base)
	a.Bookkeeping()
	for _, s := range slices.Concat(attempts, w.losers) {
		if s.Plan != nil && s.Plan.Change.Expect.Incarnation != base.Incarnation() {
			continue
		}
		for _, t := range s.Tables {
			if err := a.undo(ctx, s, t, fence && s.Plan != nil && slices.Contains(attempts, s)); err != nil {
				return err
			}
		}
	}
	if !a.publishes() {
		return nil
	}
	_, err = a.commit(ctx)
	return err
}

// undo adds the restore of one table to the attempt, if s calls for one.
func (a *Attempt) undo(ctx context.Context, s *sidecar, t sidecarTable, fence bool) error {
	if _, pinned := a.Base.Pin(t.Key); !pinned {
		if !fence {
			return nil
		}
		return a.fenceUnpinned(ctx, t)
	}
	if a.table(t.Key) != nil {
		return nil
	}
	content, err := a.Base.Writable(ctx, t.Key)
	if err != nil {
		return err
	}
	head, err := content.Probe(ctx)
	if err != nil {
		return err
	}
	maker := s.ID
	if s.Plan == nil {
		maker = ""
	}
	onTop := head.Version() > content.Version() && head.Properties()[manifest.OpProperty] == maker
	if onTop || fence && head.Version()+1 == t.Version {
		a.BeginOn(t.Key, content, head)
	}
	return nil
}

// fenceUnpinned takes a version number in a table that no snapshot shows, where
// there is nothing to publish.
func (a *Attempt) fenceUnpinned(ctx context.Context, t sidecarTable) error {
	head, err := a.w.c.m.OpenTable(ctx, manifest.TablePath(t.Key), t.Branch, 0)
	if errors.Is(err, dataset.ErrNotExist) && t.Expected > 0 {
		return nil // dropped and cleaned up
	}
	if err != nil || head.Version() >= t.Version {
		return err
	}
	tx := head.BeginAfter(head)
	tx.SetProperty(manifest.OpProperty, a.id)
	_, err = tx.Commit(ctx)
	if _, taken := errors.AsType[*dataset.ConflictError](err); taken {
		return nil
	}
	return err
}
