package exec

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/mutate"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Mutated is what a mutation did.
type Mutated struct {
	Written
	mutate.Result
	Name string
	// Snapshot shows the write, and perhaps later ones.
	Snapshot *manifest.Snapshot
}

// Mutate runs a mutation as one commit.
func (e *Engine) Mutate(ctx context.Context, w Write, q Statement) (Mutated, error) {
	req, err := w.request(recovery.Mutation)
	if err != nil {
		return Mutated{}, err
	}
	// What no schema could cure is refused before any I/O.
	if _, err := cache.Get(ctx, e.m.Cache(), compiledQuery{nil, q.Source, q.Name}, func() (bool, int64, error) {
		return true, int64(len(q.Source)), compiler.CheckForm(q.File, q.Source, q.Name)
	}); err != nil {
		return Mutated{}, err
	}
	// The schema seldom changes, so the one seen last serves until an attempt finds another.
	p := &preparedMutation{Mutation: mutate.Mutation{MemoryLimit: w.MemoryLimit}, e: e, q: q}
	if err := p.on(ctx, e.m.Known, req.Branch); err != nil {
		if err := p.on(ctx, e.m.Head, req.Branch); err != nil {
			return Mutated{}, err
		}
	}
	if err := p.Embed(ctx, e.embedder); err != nil {
		return Mutated{}, err
	}
	var result keptResult
	req.Tables, req.Cheap, req.Result = mutate.Tables(p.cat, p.Query), true, &result
	if req.Key != "" {
		req.Fingerprint = fmt.Sprintf("%q %q %s", q.Source, p.Query.Name, value.AppendJSON(nil, p.Args.Values))
	}
	outcome, err := e.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) error {
		before := p.cat
		err := p.prepare(ctx, attempt.Base)
		if err == nil && p.cat != before {
			err = p.Embed(ctx, e.embedder)
		}
		if err != nil {
			return err
		}
		area, err := stage.New(ctx, attempt, stage.Options{})
		if err != nil {
			return err
		}
		if result.Result, err = p.Run(ctx, area); err != nil {
			return err
		}
		return area.Finish(ctx, table.Write)
	})
	if err != nil {
		return Mutated{}, err
	}
	// Reopen the edge indexes that recent queries used, and note the new head, so
	// that the next query need do neither.
	if view, err := access.View(ctx, outcome.Snapshot); err == nil && view.Warm(ctx) {
		_, _ = e.m.WatchedHead(ctx, req.Branch)
	}
	return Mutated{writtenOf(outcome), result.Result, p.Query.Name, outcome.Snapshot}, nil
}

// preparedMutation is a mutation compiled against the schema of some snapshot.
type preparedMutation struct {
	mutate.Mutation
	e   *Engine
	q   Statement
	cat *catalog.Catalog
}

func (p *preparedMutation) on(ctx context.Context, find headFinder, branch string) error {
	s, err := find(ctx, branch)
	if err != nil {
		return err
	}
	return p.prepare(ctx, s)
}

func (p *preparedMutation) prepare(ctx context.Context, s *manifest.Snapshot) error {
	cat, err := s.Catalog(ctx)
	if err != nil || cat == p.cat {
		return err
	}
	if p.Query, p.Args, err = p.e.compile(ctx, cat, p.q, true); err == nil {
		p.cat = cat
	}
	return err
}
