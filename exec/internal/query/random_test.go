package query_test

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/querytest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func compile(tb testing.TB, cat *catalog.Catalog, source string, params map[string]any) (*ir.Query, ir.Args) {
	tb.Helper()
	q, err := compiler.Query(cat, "test.gq", source, "")
	if err != nil {
		tb.Fatalf("%v\n%s", err, source)
	}
	args, err := q.Bind(params)
	if err != nil {
		tb.Fatalf("%v\n%s", err, source)
	}
	return q, args
}

func apply(g *tabletest.Graph, change querytest.Change) {
	if change.Deletes != nil {
		g.Delete(change.Table, change.Deletes...)
		return
	}
	rows := make([]tabletest.Row, len(change.Upserts))
	copy(rows, change.Upserts)
	g.Upsert(change.Table, rows...)
}

// TestRandomQueries holds the compiler and the engine to the naive evaluator,
// under the plan that the engine prefers and under random ones, with no, some and
// all rows indexed, before and after updates and deletes, and on a branch.
func TestRandomQueries(t *testing.T) {
	for seed := range storetest.Rounds[uint64](12, 1000) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			language := querytest.Everything
			if seed%4 == 3 {
				language = querytest.Basic
			}
			w, err := querytest.New(seed, language)
			if err != nil {
				t.Fatal(err)
			}
			var graphs []*tabletest.Graph
			for _, indexing := range []tabletest.Indexing{tabletest.None, tabletest.Partial, tabletest.Full} {
				graphs = append(graphs, tabletest.New(t, w.Schema, indexing))
			}
			changes := w.Fill()
			var asked []randomQuery
			for round := range 3 {
				for i := range graphs {
					if round == 2 {
						graphs[i] = graphs[i].Fork("side")
					}
					for _, change := range changes {
						apply(graphs[i], change)
					}
				}
				// Some queries come again after the changes, and then meet the plans that were kept.
				asked = asked[:min(len(asked), 8)]
				for len(asked) < 40+8*min(round, 1) {
					asked = append(asked, randomQuery{w.Query(), map[*catalog.Catalog]*ir.Query{}})
				}
				for i, q := range asked {
					q.check(t, w, graphs, seed<<16|uint64(round)<<8|uint64(i))
				}
				changes = changes[:0]
				for range 8 {
					changes = append(changes, w.Change())
				}
			}
		})
	}
}

type randomQuery struct {
	*querytest.Query
	compiled map[*catalog.Catalog]*ir.Query // which holds the kept plans
}

func (r randomQuery) check(t *testing.T, w *querytest.World, graphs []*tabletest.Graph, seed uint64) {
	t.Helper()
	// With the second arguments, the query meets the plan that was kept for the first.
	for again := range 2 {
		args := r.Arguments()
		want, ok := w.Answer(r.Query, args)
		if !ok || again == 1 && len(args) == 0 {
			return
		}
		for i, g := range graphs {
			for _, scramble := range []uint64{0, seed*6 + uint64(2*i) + 1, seed*6 + uint64(2*i) + 2}[:3-2*again] {
				opts := query.Options{Scramble: scramble, Profile: seed%4 == 0}
				if err := r.run(t.Context(), g, args, want, opts); err != nil {
					t.Errorf("indexes %v, scramble %d: %s", tabletest.Indexing(i), scramble, r.shrink(t.Context(), w, g, args, opts, err))
					if testing.Verbose() {
						t.Logf("the graph is\n%s%s", w.Schema, w.JSONL())
					}
					t.FailNow()
				}
			}
		}
	}
}

// shrink describes the smallest query that it finds to fail in the same way.
func (r randomQuery) shrink(ctx context.Context, w *querytest.World, g *tabletest.Graph, args querytest.Arguments, opts query.Options, err error) string {
	kind := func(err error) string {
		text, _, _ := strings.Cut(err.Error(), "\n")
		return detail.ReplaceAllString(text, "")
	}
	r.Shrink(func() bool {
		clear(r.compiled)
		want, ok := w.Answer(r.Query, args)
		if !ok {
			return false
		}
		other := r.run(ctx, g, args, want, opts)
		if other == nil || kind(other) != kind(err) {
			return false
		}
		err = other
		return true
	})
	return fmt.Sprintf("%v\n%s%v", err, r.Source(), args.Params())
}

// detail matches what differs between failures of one kind.
var detail = regexp.MustCompile(`\d+|\[.*`)

// run returns how one run of the query differs from the answer, if it does.
func (r randomQuery) run(ctx context.Context, g *tabletest.Graph, args querytest.Arguments, want querytest.Answer, opts query.Options) (err error) {
	q := r.compiled[g.Catalog()]
	if q == nil {
		if q, err = compiler.Query(g.Catalog(), "random.gq", r.Source(), ""); err != nil {
			return fmt.Errorf("compiling: %w", err)
		}
		r.compiled[g.Catalog()] = q
	}
	bound, err := q.Bind(args.Params())
	if err != nil {
		return fmt.Errorf("binding: %w", err)
	}
	result, err := query.Run(ctx, g.View(), q, bound, opts)
	if err != nil {
		return want.Check(nil, err)
	}
	got, failure := rowsOf(result)
	err = cmp.Or(want.CheckSchema(result.Schema()), want.Check(got, failure))
	if err == nil && (opts.Scramble == 0 || opts.Scramble%2 == 1) {
		// Printed, which tells types, NaNs and the two zeros apart as no comparison does.
		again, second := valuesOf(result)
		if (failure == nil) != (second == nil) || failure == nil && fmt.Sprintf("%#v", got) != fmt.Sprintf("%#v", again) {
			err = fmt.Errorf("a second run of the plan, for values, gave\n%v, %v\nand the first, for batches,\n%v, %v", again, fmt.Sprint(second), got, fmt.Sprint(failure))
		}
	}
	if err != nil {
		return fmt.Errorf("%w\n%s", err, result.Plan())
	}
	return nil
}
