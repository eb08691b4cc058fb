package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// commit takes an attempt through phases A to D.
func (a *Attempt) commit(ctx context.Context) (Outcome, error) {
	c := a.w.c
	s, err := a.seal(ctx)
	if err == nil && a.schema != nil {
		err = c.m.BeforeSchemaChange(ctx)
	}
	if err != nil {
		a.abort(ctx)
		return Outcome{}, err
	}
	running.Store(s.ID, nil)
	defer func() {
		if !slices.Contains(a.w.losers, s) {
			running.Delete(s.ID)
		}
	}()
	finishing, cancel := detach(ctx)
	defer cancel()
	versions := make([]*dataset.Dataset, len(a.tables))
	var announced time.Time
	published, err := c.m.Publish(finishing, a.Base, &a.change, func(files func() []*batch.File) error {
		if err := a.announce(ctx, s, files); err != nil {
			return err
		}
		announced = time.Now()
		return a.makeVersions(finishing, versions)
	})
	if ctx = finishing; err != nil && announced.IsZero() {
		// With no table version made, nobody can roll this attempt forward.
		a.abort(ctx)
		_ = c.deleteSidecar(ctx, s) // if it stays, it is rolled back
		return Outcome{}, err
	}
	if err != nil {
		return a.fail(ctx, s, versions, err)
	}
	a.finish(ctx, s, published.Snapshot, versions, time.Since(announced)/3)
	return Outcome{Snapshot: published.Snapshot, Commit: published.Commit}, nil
}

// announce is phase A. Everything that the versions will refer to is written
// beside the sidecar, as none of it shows until they exist.
func (a *Attempt) announce(ctx context.Context, s *sidecar, ofPublish func() []*batch.File) error {
	c := a.w.c
	var group errgroup.Group
	group.Go(func() error { return a.Base.KeepSchema(ctx) })
	if a.schema != nil {
		group.Go(func() error { return c.m.StoreSchema(ctx, a.schema.Catalog) })
		group.Go(func() error { return c.m.StoreIDs(ctx, *a.schema) })
	}
	if a.source != nil {
		group.Go(func() error { return a.Base.MarkShared(ctx, &a.change) })
	}
	if a.change.Key != "" {
		group.Go(func() error { return c.writeReceipt(ctx, a.w.req, a.change.Key, &a.change) })
	}
	for i, req := range a.carried {
		group.Go(func() error { return c.writeReceipt(ctx, req, a.change.Keys[i], &a.change) })
	}
	err := errors.Join(a.writeFiles(ctx, s, ofPublish), group.Wait())
	if err == nil && a.source != nil {
		// The source commit will be a merge base. Cleanup and branch deletion fence
		// it off and then list the sidecars, so they spare it or this sees the fence.
		var current bool
		if current, err = a.source.Unfenced(ctx); err == nil && !current {
			err = &manifest.ConflictError{Reason: "the source branch moved on, and was cleaned up"}
		}
	}
	return cmp.Or(err, context.Cause(ctx))
}

// writeFiles writes the sidecar, and the small files of the tables and of the publish, as one batch.
func (a *Attempt) writeFiles(ctx context.Context, s *sidecar, ofPublish func() []*batch.File) error {
	text, err := s.encode()
	if err != nil {
		return err
	}
	files := []*batch.File{{Key: sidecarKey(s.ID), Data: text}}
	for _, t := range a.tables {
		prepared, err := t.tx.Prepare(ctx)
		if err != nil {
			return err
		}
		files = append(files, prepared...)
	}
	store := a.w.c.store
	put := func(ctx context.Context, key string, data []byte) error { return store.Put(ctx, key, data) }
	if err := batch.Write(ctx, store, append(files, ofPublish()...), put); err != nil {
		return fmt.Errorf("write the data files and the recovery sidecar: %w", err)
	}
	return nil
}

// makeVersions is phase B. It returns a conflict only if it knows what became of every version.
func (a *Attempt) makeVersions(ctx context.Context, versions []*dataset.Dataset) error {
	var group errgroup.Group
	conflicts := make([]error, len(a.tables))
	for i, t := range a.tables {
		group.Go(func() (err error) {
			versions[i], err = t.tx.Commit(ctx)
			if taken, lost := errors.AsType[*dataset.ConflictError](err); lost {
				conflicts[i] = &manifest.ConflictError{Table: t.key, Expected: t.pin.Version, Actual: taken.Version}
				return nil
			}
			if err != nil {
				return fmt.Errorf("commit %s: %w", t.key, err)
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), cmp.Or(conflicts...))
}

// finish is phase D. The write is durable by now, so nothing here can fail it.
// request is about how long the store takes to answer.
func (a *Attempt) finish(ctx context.Context, s *sidecar, published *manifest.Snapshot, versions []*dataset.Dataset, request time.Duration) {
	c := a.w.c
	var hints sync.WaitGroup
	defer hints.Wait()
	resting := time.Now().UnixNano() < c.noHintsUntil.Load()
	offer := func(write func(context.Context, time.Duration) bool) {
		if !resting {
			hints.Go(func() {
				if !write(ctx, request) {
					c.noHintsUntil.Store(time.Now().Add(time.Second).UnixNano())
				}
			})
		}
	}
	offer(published.Dataset().OfferWitness)
	for i, d := range versions {
		if d == nil {
			continue
		}
		if c.m.RememberTable(a.change.Pins[i], d); d.Version()%c.hintEvery == 0 {
			offer(d.OfferHint)
		}
	}
	var err error
	if a.schema != nil {
		err = c.m.AfterSchemaChange(ctx)
	}
	if err == nil {
		err = c.deleteSidecar(ctx, s)
	}
	if err != nil {
		c.opts.Logger.WarnContext(ctx, "the write is published, but its sidecar stays until the next write", "commit", s.ID, "error", err)
	}
}

// fail finds out what became of an attempt whose phase B or C returned an error.
func (a *Attempt) fail(ctx context.Context, s *sidecar, versions []*dataset.Dataset, cause error) (Outcome, error) {
	c := a.w.c
	a.abort(ctx)
	// A refusal by the publish's own checks is final: pins never move back.
	refused := (errors.Is(cause, fault.Conflict) || errors.Is(cause, fault.NotFound)) && !errors.Is(cause, manifest.ErrUnsettled)
	// On a branch that is gone, the write may have been published, and merged, first.
	if errors.Is(cause, fault.NotFound) && !s.bookkeeping() && !slices.Contains(versions, nil) {
		cause = &UnsettledError{Commit: s.ID, Err: cause}
	}
	switch {
	case refused && slices.ContainsFunc(versions, func(d *dataset.Dataset) bool { return d != nil }):
		a.w.losers = append(a.w.losers, s)
		return Outcome{}, cause
	case refused:
		_ = c.deleteSidecar(ctx, s) // if it stays, it is rolled back
		return Outcome{}, cause
	case s.bookkeeping():
		return Outcome{}, cause
	}
	published, err := c.settle(ctx, s, true)
	switch {
	case published.Commit.ID != "":
		return Outcome{Snapshot: published.Snapshot, Commit: published.Commit}, nil
	case err != nil:
		return Outcome{}, &UnsettledError{Commit: s.ID, Err: cause}
	default:
		return Outcome{}, fmt.Errorf("the write failed and was rolled back: %s", cause.Error())
	}
}
