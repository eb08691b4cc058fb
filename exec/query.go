package exec

import (
	"context"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Statement is the text of a read or a mutation with its parameters. Its fields
// are those of omnigraph.Query.
type Statement struct {
	Source string
	Name   string
	Params map[string]any
	File   string
}

// The types of a read.
type (
	QueryOptions = query.Options
	Result       = query.Result
	Part         = query.Part
	Plan         = query.Plan
)

// Query plans a read on a snapshot. The work is done, under ctx, by [Result.Each].
func (e *Engine) Query(ctx context.Context, s *manifest.Snapshot, q Statement, opts QueryOptions) (*Result, error) {
	view, err := access.View(ctx, s)
	if err != nil {
		return nil, err
	}
	return e.queryIn(ctx, view, q, opts)
}

func (e *Engine) queryIn(ctx context.Context, view *table.View, q Statement, opts QueryOptions) (*Result, error) {
	compiled, args, err := e.compile(ctx, view.Catalog(), q, false)
	if err != nil {
		return nil, err
	}
	opts.Embed = e.embedForRead
	return query.Run(ctx, view, compiled, args, opts)
}

// compiledQuery is the cache key of a query's checked form.
type compiledQuery struct {
	cat          *catalog.Catalog
	source, name string
}

func (e *Engine) compile(ctx context.Context, cat *catalog.Catalog, q Statement, mutation bool) (*ir.Query, ir.Args, error) {
	compiled, err := cache.Get(ctx, e.m.Cache(), compiledQuery{cat, q.Source, q.Name}, func() (*ir.Query, int64, error) {
		compiled, err := compiler.Query(cat, q.File, q.Source, q.Name)
		return compiled, 4<<10 + 2*int64(len(q.Source)), err
	})
	switch {
	case err != nil:
		return nil, ir.Args{}, err
	case mutation && compiled.Read != nil:
		return nil, ir.Args{}, invalid("query %s is a read: run it with query, not mutate", compiled.Name)
	case !mutation && compiled.Read == nil:
		return nil, ir.Args{}, invalid("query %s is a mutation: run it with mutate, not query", compiled.Name)
	}
	args, err := compiled.Bind(q.Params)
	return compiled, args, err
}

func (e *Engine) embedForRead(ctx context.Context, p *catalog.Property, texts []string, _ bool) ([][]float32, error) {
	return access.Embed(ctx, e.embedder, p, texts, embedding.Query)
}
