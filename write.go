package omnigraph

import (
	"context"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/exec"
	"github.com/omnigraph-go/omnigraph/internal/exec/mutate"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// WriteOptions are what every kind of write takes.
type WriteOptions struct {
	// Branch is the branch to write.
	Branch string
	// Actor is recorded in the commit.
	Actor string
	// IfCommit makes the write fail with [ErrPrecondition] unless this commit is
	// the branch's head at the moment that it would be published.
	IfCommit string
	// IdempotencyKey makes a repeat of the same write, by the same actor on the
	// same branch, do nothing and return the first one's result. A key is
	// remembered until a cleanup finds it more than seven days old. A write with
	// a key makes a commit even if it changes nothing.
	IdempotencyKey string

	_ growable
}

// Written is what every kind of write returns.
type Written struct {
	// Commit is the ID of the write's commit, or "" if it made none.
	Commit string
	// Replayed says that the result is that of an earlier write with the same idempotency key.
	Replayed bool
}

// request checks the options of a write and starts its description.
func (g *Graph) request(kind recovery.Kind, o WriteOptions) (*recovery.Request, error) {
	if err := g.writable(); err != nil {
		return nil, err
	}
	if strings.HasPrefix(o.Actor, "omnigraph:") {
		return nil, invalid("the actor %q is reserved: those that begin with \"omnigraph:\" mark the system's own commits", o.Actor)
	}
	return &recovery.Request{Kind: kind, Branch: manifest.Lineage(o.Branch), Actor: o.Actor, IfCommit: o.IfCommit, Key: o.IdempotencyKey}, nil
}

func writtenOf(o recovery.Outcome) Written { return Written{o.Commit.ID, o.Replayed} }

// MutateResult is what a mutation did.
type MutateResult struct {
	Written
	// Name is that of the query.
	Name string
	// Nodes and Edges count what its statements applied to, with the edges that
	// deleted nodes took with them.
	Nodes, Edges int64
}

// Mutate runs a query's inserts and updates, or its deletes, as one commit.
func (g *Graph) Mutate(ctx context.Context, q Query, opts *WriteOptions) (MutateResult, error) {
	result, err := g.mutate(ctx, q, orZero(opts))
	return result, public(err)
}

func (g *Graph) mutate(ctx context.Context, q Query, o WriteOptions) (MutateResult, error) {
	req, err := g.request(recovery.Mutation, o)
	if err != nil {
		return MutateResult{}, err
	}
	// What no schema could cure is refused before any I/O.
	if _, err := cache.Get(ctx, g.m.Cache(), compiledQuery{nil, q.Source, q.Name}, func() (bool, int64, error) {
		return true, int64(len(q.Source)), compiler.CheckForm(q.File, q.Source, q.Name)
	}); err != nil {
		return MutateResult{}, err
	}
	// The schema seldom changes, so the one seen last serves until an attempt finds another.
	p := &preparedMutation{g: g, q: q}
	if err := p.on(ctx, g.m.Known, req.Branch); err != nil {
		if err := p.on(ctx, g.m.Head, req.Branch); err != nil {
			return MutateResult{}, err
		}
	}
	if err := p.Embed(ctx, g.embedder()); err != nil {
		return MutateResult{}, err
	}
	var counts mutate.Counts
	req.Tables, req.Cheap, req.Result = mutate.Tables(p.cat, p.Query), true, &counts
	if req.Key != "" {
		req.Fingerprint = fmt.Sprintf("%q %q %s", q.Source, p.Query.Name, value.AppendJSON(nil, p.Args.Values))
	}
	outcome, err := g.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) error {
		before := p.cat
		err := p.prepare(ctx, attempt.Base)
		if err == nil && p.cat != before {
			err = p.Embed(ctx, g.embedder())
		}
		if err == nil {
			counts, err = p.Run(ctx, attempt)
		}
		return err
	})
	if err != nil {
		return MutateResult{}, err
	}
	if view, err := exec.View(ctx, outcome.Snapshot); err == nil && view.Warm(ctx) {
		_, _ = g.m.WatchedHead(ctx, req.Branch) // which spares the next read its look at the store
	}
	return MutateResult{writtenOf(outcome), p.Query.Name, counts.Nodes, counts.Edges}, nil
}

// preparedMutation is a mutation compiled against the schema of some snapshot.
type preparedMutation struct {
	mutate.Mutation
	g   *Graph
	q   Query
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
	if p.Query, p.Args, err = p.g.compile(ctx, cat, p.q, true); err == nil {
		p.cat = cat
	}
	return err
}
