package query_test

import (
	"cmp"
	"fmt"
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
		g.Delete(change.Entity.Key(), change.Deletes...)
		return
	}
	rows := make([]tabletest.Row, len(change.Upserts))
	for i, cells := range change.Upserts {
		rows[i] = tabletest.Row{}
		for _, p := range change.Entity.Columns {
			rows[i][p.Name] = cells[p.Column]
		}
	}
	g.Upsert(change.Entity.Key(), rows...)
}

// TestRandomQueries holds the engine to the naive evaluator, under the plan
// that it prefers and under random ones, with no, some and all rows indexed,
// before and after updates and deletes, and on a branch.
func TestRandomQueries(t *testing.T) {
	worlds := storetest.Rounds[uint64](16, 1000)
	for seed := range worlds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			w, err := querytest.New(seed, querytest.Everything)
			if err != nil {
				t.Fatal(err)
			}
			var graphs []*tabletest.Graph
			for _, indexing := range []tabletest.Indexing{tabletest.None, tabletest.Partial, tabletest.Full} {
				graphs = append(graphs, tabletest.New(t, w.Catalog.Source, indexing))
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
					source, params := w.Query()
					asked = append(asked, randomQuery{source, params, map[*catalog.Catalog]*ir.Query{}})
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
	source   string
	params   map[string]any
	compiled map[*catalog.Catalog]*ir.Query
}

func (r randomQuery) check(t *testing.T, w *querytest.World, graphs []*tabletest.Graph, seed uint64) {
	t.Helper()
	source, params := r.source, r.params
	want := w.Answer(compile(t, w.Catalog, source, params))
	for i, g := range graphs {
		q, args := compile(t, g.Catalog(), source, params)
		q = cmp.Or(r.compiled[g.Catalog()], q)
		r.compiled[g.Catalog()] = q
		for _, scramble := range []uint64{0, seed*6 + uint64(2*i) + 1, seed*6 + uint64(2*i) + 2} {
			opts := query.Options{Scramble: scramble, Profile: seed%4 == 0}
			result, err := query.Run(t.Context(), g.View(), q, args, opts)
			if err != nil {
				t.Fatalf("%v\n%s", err, source)
			}
			got, err := rowsOf(result)
			if err == nil {
				err = want.Check(got)
			}
			if err == nil && (scramble == 0 || scramble%2 == 1) {
				// Printed, which tells types, NaNs and the two zeros apart as no comparison does.
				if again, _ := valuesOf(result); fmt.Sprintf("%#v", got) != fmt.Sprintf("%#v", again) {
					err = fmt.Errorf("a second run of the plan, for values, gave\n%v\nand the first, for batches,\n%v", again, got)
				}
			}
			if err != nil {
				t.Fatalf("indexes %v, scramble %d: %v\n%s%v\n%s", tabletest.Indexing(i), scramble, err, source, params, result.Plan())
			}
		}
	}
}
