package exec

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/mutate"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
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
	done, err := e.mutate(ctx, w, []Statement{q}, false)
	if err != nil {
		return Mutated{}, err
	}
	return done[0], nil
}

// MutateAll runs some mutations, in order, as one commit.
func (e *Engine) MutateAll(ctx context.Context, w Write, list []Statement) ([]Mutated, error) {
	if len(list) == 0 {
		return nil, invalid("the list of mutations is empty")
	}
	return e.mutate(ctx, w, list, true)
}

func (e *Engine) mutate(ctx context.Context, w Write, list []Statement, listed bool) ([]Mutated, error) {
	m, err := e.newMutations(ctx, w, list, listed)
	if err != nil {
		return nil, err
	}
	var outcome recovery.Outcome
	if w.ShareCommit && w.IfCommit == "" {
		outcome, err = e.share(ctx, m)
	} else {
		outcome, err = e.writes.Write(ctx, m.req, m.run)
		e.warm(ctx, outcome)
	}
	if err != nil {
		return nil, err
	}
	done := make([]Mutated, len(list))
	for i, p := range m.list {
		if i < len(m.results) { // a damaged receipt may hold fewer
			done[i] = Mutated{writtenOf(outcome), m.results[i].Result, p.Query.Name, outcome.Snapshot}
		}
	}
	return done, nil
}

// warm reopens the edge indexes that recent queries used, and notes the new head,
// so that the next query after a write need do neither.
func (e *Engine) warm(ctx context.Context, outcome recovery.Outcome) {
	if outcome.Snapshot == nil {
		return
	}
	if view, err := access.View(ctx, outcome.Snapshot); err == nil && view.Warm(ctx) {
		_, _ = e.m.WatchedHead(ctx, outcome.Snapshot.Branch())
	}
}

// mutations is one request: a mutation, or a list of them that stands or falls together.
type mutations struct {
	req     *recovery.Request
	list    []*preparedMutation
	listed  bool
	memory  int64
	results []keptResult // beside list
}

func (e *Engine) newMutations(ctx context.Context, w Write, list []Statement, listed bool) (*mutations, error) {
	req, err := w.request(recovery.Mutation)
	if err != nil {
		return nil, err
	}
	m := &mutations{req: req, listed: listed, memory: cmp.Or(w.MemoryLimit, query.DefaultMemoryLimit), results: make([]keptResult, len(list))}
	var fingerprints []string
	for i, q := range list {
		p, err := e.prepareMutation(ctx, req.Branch, q)
		if err != nil {
			return nil, m.place(i, err)
		}
		m.list, req.Tables = append(m.list, p), append(req.Tables, mutate.Tables(p.cat, p.Query)...)
		if req.Key != "" {
			fingerprints = append(fingerprints, fmt.Sprintf("%q %q %s", q.Source, p.Query.Name, value.AppendJSON(nil, p.Args.Values)))
		}
	}
	req.Cheap, req.Result, req.Fingerprint = true, &m.results[0], strings.Join(fingerprints, "\n")
	if listed {
		req.Result, req.Fingerprint = &m.results, "list\n"+req.Fingerprint
	}
	return m, nil
}

// place says which mutation of a list an error comes from.
func (m *mutations) place(i int, err error) error {
	if !m.listed {
		return err
	}
	return fmt.Errorf("mutation %d of %d: %w", i+1, len(m.results), err)
}

// run is the body of a write that has a commit to itself.
func (m *mutations) run(ctx context.Context, attempt *recovery.Attempt) error {
	area, err := stage.New(ctx, attempt, stage.Options{})
	if err == nil {
		err = m.stage(ctx, attempt.Base, area)
	}
	if err != nil {
		return err
	}
	return area.Finish(ctx, table.Write)
}

// stage runs the mutations in an area. The rows that one returns count against
// the memory of those after it.
func (m *mutations) stage(ctx context.Context, base *manifest.Snapshot, area *stage.Area) (err error) {
	memory := m.memory
	for i, p := range m.list {
		p.MemoryLimit = memory
		if m.results[i].Result, err = p.stage(ctx, base, area); err != nil {
			return m.place(i, err)
		}
		for _, batch := range m.results[i].Rows {
			for c := 0; memory > 0 && c < int(batch.NumCols()); c++ {
				memory = max(memory-splice.Size(batch.Column(c)), 1)
			}
		}
	}
	return nil
}

// prepareMutation does what can be done before the write queues for its tables.
func (e *Engine) prepareMutation(ctx context.Context, branch string, q Statement) (*preparedMutation, error) {
	// What no schema could cure is refused before any I/O.
	if _, err := cache.Get(ctx, e.m.Cache(), compiledQuery{nil, q.Source, q.Name}, func() (bool, int64, error) {
		return true, int64(len(q.Source)), compiler.CheckForm(q.File, q.Source, q.Name)
	}); err != nil {
		return nil, err
	}
	// The schema seldom changes, so the one seen last serves until an attempt finds another.
	p := &preparedMutation{e: e, q: q}
	if err := p.on(ctx, e.m.Known, branch); err != nil {
		if err := p.on(ctx, e.m.Head, branch); err != nil {
			return nil, err
		}
	}
	return p, p.Embed(ctx, e.embedder)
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

// stage runs the mutation in an area that is on base.
func (p *preparedMutation) stage(ctx context.Context, base *manifest.Snapshot, area *stage.Area) (mutate.Result, error) {
	before := p.cat
	err := p.prepare(ctx, base)
	if err == nil && p.cat != before {
		err = p.Embed(ctx, p.e.embedder)
	}
	if err != nil {
		return mutate.Result{}, err
	}
	result, err := p.Run(ctx, area)
	return result, cmp.Or(err, area.Err())
}
