package algo_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/algo"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

type entity = catalog.Entity

var kinds = []algo.Kind{algo.PageRank, algo.Component, algo.StrongComponent, algo.Community}

// arcs reads edge types as a query spells them, such as "<Road> Rail".
func arcs(g *tabletest.Graph, names string) (all []algo.Arc) {
	for _, name := range strings.Fields(names) {
		all = append(all, algo.Arc{Edge: g.Entity(strings.Trim(name, "<>")), Both: name[0] == '<'})
	}
	return all
}

func TestAgainstTheModel(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 1))
		m := randomModel(rng, 2+rng.IntN(40), rng.IntN(120))
		g := m.store(t, rng, tabletest.Indexing(seed%3), seed%4 > 0)
		for _, names := range []string{"Road", "<Road>", "Rail", "Rail Ferry", "<Rail> Road", "<Road> <Rail> <Ferry>"} {
			for _, spec := range []algo.Spec{{}, {Weight: "load"}, {From: []string{"1", "0", "1"}}, {Weight: "load", From: []string{"1"}}} {
				spec.Kind, spec.Arcs = algo.PageRank, arcs(g, names)
				got, want := scores(t, g.View(), spec), m.under(spec).pageRank(spec.From)
				if !maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
					t.Fatalf("seed %d, %s, %+v:\n got %v\nwant %v", seed, names, spec, got, want)
				}
			}
			for _, kind := range []algo.Kind{algo.Component, algo.StrongComponent} {
				spec := algo.Spec{Kind: kind, Arcs: arcs(g, names)}
				if got, want := labels(t, g.View(), spec), m.under(spec).mutual(); !maps.Equal(got, want) {
					t.Fatalf("seed %d, %s of %s:\n got %v\nwant %v", seed, kind, names, got, want)
				}
			}
		}
	}
}

func TestResultsDoNotDependOnLayoutOrCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	rng := rand.New(rand.NewPCG(7, 7))
	m := randomModel(rng, 3000, 9000)
	for i := range m.edges {
		if m.edges[i].typ == "Road" {
			m.edges[i].load = rng.ExpFloat64()
		}
	}
	var first []string
	for layout, cores := range []int{1, 2, 7} {
		runtime.GOMAXPROCS(cores)
		g := m.store(t, rng, tabletest.Indexing(layout), layout > 0)
		var all []string
		for _, kind := range kinds {
			for _, weight := range []string{"", "load"} {
				spec := algo.Spec{Kind: kind, Arcs: arcs(g, "Road <Rail> Ferry"), Weight: weight}
				all = append(all, fmt.Sprint(scores(t, g.View(), spec), labels(t, g.View(), spec)))
			}
		}
		if first == nil {
			first = all
		}
		for i := range all {
			if all[i] != first[i] {
				t.Errorf("%s differs in layout %d", kinds[i/2], layout)
			}
		}
	}
}

// towns returns a model of n towns and the roads between the given pairs.
func towns(n int, pairs [][2]int) *model {
	m := new(model)
	for i := range n {
		m.nodes = append(m.nodes, node{"Town", fmt.Sprintf("%06d", i)})
	}
	for i, p := range pairs {
		m.edges = append(m.edges, edge{"Road", fmt.Sprint(i), m.nodes[p[0]], m.nodes[p[1]], 1})
	}
	return m
}

func TestALongCycleIsOneStrongComponent(t *testing.T) {
	const n = 50_000
	var pairs [][2]int
	for i := range n {
		pairs = append(pairs, [2]int{i, (i + 1) % n})
	}
	g := towns(n, pairs).store(t, rand.New(rand.NewPCG(1, 1)), tabletest.None, false)
	spec := algo.Spec{Kind: algo.StrongComponent, Arcs: arcs(g, "Road")}
	distinct := func() int { return len(slices.Compact(slices.Sorted(maps.Values(labels(t, g.View(), spec))))) }
	if got := distinct(); got != 1 {
		t.Errorf("the cycle has %d components", got)
	}
	g.Delete("Road", "17")
	if got := distinct(); got != n {
		t.Errorf("the chain has %d components", got)
	}
}

func TestCommunitiesAreThePlantedOnes(t *testing.T) {
	const cliques, size = 12, 6
	var pairs [][2]int
	for c := range cliques {
		pairs = append(pairs, [2]int{c * size, (c+1)%cliques*size + 1})
		for i := range size {
			for j := range i {
				pairs = append(pairs, [2]int{c*size + i, c*size + j})
			}
		}
	}
	m := towns(cliques*size, pairs)
	g := m.store(t, rand.New(rand.NewPCG(1, 1)), tabletest.Full, false)
	for resolution, span := range map[float64]int{0: size, 1e-4: cliques * size, 100: 1} {
		got := labels(t, g.View(), algo.Spec{Kind: algo.Community, Arcs: arcs(g, "Road"), Resolution: resolution})
		for i, n := range m.nodes {
			if want := m.nodes[i/span*span].id; got[n] != want {
				t.Fatalf("at resolution %v, %s is with %s and not %s", resolution, n.id, got[n], want)
			}
		}
	}
}

func TestCommunitiesAreConnectedAndNoMergeImprovesThem(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 2))
		m := randomModel(rng, 10+rng.IntN(80), 20+rng.IntN(400))
		g := m.store(t, rng, tabletest.None, false)
		spec := algo.Spec{Kind: algo.Community, Arcs: arcs(g, "Road"), Weight: []string{"", "load"}[seed%2], Resolution: []float64{1, 0.5, 3}[seed%3]}
		got, whole := labels(t, g.View(), spec), m.under(spec)
		inside := &model{nodes: whole.nodes}
		score := whole.modularity(got, spec.Resolution)
		for _, e := range whole.edges {
			if got[e.from] == got[e.to] {
				inside.edges = append(inside.edges, e, edge{from: e.to, to: e.from})
				continue
			}
			merged := maps.Clone(got)
			for n, label := range got {
				if label == got[e.from] {
					merged[n] = got[e.to]
				}
			}
			if better := whole.modularity(merged, spec.Resolution); better > score+1e-9 {
				t.Fatalf("seed %d: merging %s and %s raises the modularity from %v to %v", seed, got[e.from], got[e.to], score, better)
			}
		}
		if !maps.Equal(got, inside.mutual()) {
			t.Fatalf("seed %d: a community is not connected, or not named by its least ID: %v", seed, got)
		}
	}
}

func TestExtremeWeights(t *testing.T) {
	m := towns(4, [][2]int{{0, 1}, {0, 2}, {0, 2}, {1, 0}, {1, 3}, {2, 3}})
	rng := rand.New(rand.NewPCG(1, 1))
	g := m.store(t, rng, tabletest.None, false)
	want := scores(t, g.View(), algo.Spec{Kind: algo.PageRank, Arcs: arcs(g, "Road")})
	wantLabels := labels(t, g.View(), algo.Spec{Kind: algo.Community, Arcs: arcs(g, "Road")})
	for _, load := range []float64{math.MaxFloat64, math.SmallestNonzeroFloat64} {
		for i := range m.edges {
			m.edges[i].load = load
		}
		g := m.store(t, rng, tabletest.None, false)
		got := scores(t, g.View(), algo.Spec{Kind: algo.PageRank, Arcs: arcs(g, "Road"), Weight: "load"})
		if !maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-14 }) {
			t.Errorf("with weights of %v: got %v, want %v", load, got, want)
		}
		if got := labels(t, g.View(), algo.Spec{Kind: algo.Community, Arcs: arcs(g, "Road"), Weight: "load"}); !maps.Equal(got, wantLabels) {
			t.Errorf("with weights of %v: got %v, want %v", load, got, wantLabels)
		}
	}
}

func TestAnEmptyGraph(t *testing.T) {
	g := tabletest.New(t, schema, tabletest.Full)
	for _, kind := range kinds {
		for _, names := range []string{"", "Road Rail"} {
			r := check(algo.Compute(t.Context(), g.View(), algo.Spec{Kind: kind, Arcs: arcs(g, names), Weight: "load"}, unlimited))
			_, scored := r.Score(g.Entity("Town"), 0)
			if _, labelled := r.Label(g.Entity("Town"), 0); scored || labelled {
				t.Errorf("%s has a value for a node that does not exist", kind)
			}
		}
	}
}

func TestBadInput(t *testing.T) {
	g := towns(2, [][2]int{{0, 1}}).store(t, rand.New(rand.NewPCG(1, 1)), tabletest.Full, false)
	g.Upsert("Hut", tabletest.Row{"id": "hut"})
	refused := func(spec algo.Spec, want string) {
		t.Helper()
		if _, err := algo.Compute(t.Context(), g.View(), spec, unlimited); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an invalid request with %q", err, want)
		}
	}
	road := arcs(g, "Road")
	refused(algo.Spec{Kind: algo.PageRank, Arcs: road, From: []string{}}, "is empty")
	refused(algo.Spec{Kind: algo.PageRank, Arcs: road, From: []string{"000000", "hut"}}, `"hut"`)
	refused(algo.Spec{Kind: algo.PageRank, Arcs: arcs(g, "Road Trail"), Weight: "load"}, "Trail has no numeric property load")
	for _, resolution := range []float64{-1, math.NaN(), math.Inf(1)} {
		refused(algo.Spec{Kind: algo.Community, Arcs: road, Resolution: resolution}, "resolution")
	}
	for text, load := range map[string]any{"null": nil, "-2": -2.0, "NaN": math.NaN(), "+Inf": math.Inf(1)} {
		g.UpsertBatch("Road", tabletest.Batch(g.Entity("Road"), [][]any{{"bad", "000001", "000000", load}}))
		for _, kind := range []algo.Kind{algo.PageRank, algo.Community} {
			refused(algo.Spec{Kind: kind, Arcs: road, Weight: "load"}, `from "000001" to "000000" has the load `+text)
		}
	}
}

func TestTheCacheFollowsTheTablesInvolved(t *testing.T) {
	g := towns(3, [][2]int{{0, 1}}).store(t, rand.New(rand.NewPCG(1, 1)), tabletest.Partial, false)
	spec := algo.Spec{Kind: algo.Component, Arcs: arcs(g, "Road")}
	computes := func(view *table.View) (computed bool) {
		check(algo.Compute(t.Context(), view, spec, func(int64) error { computed = true; return nil }))
		return computed
	}
	if !computes(g.View()) || computes(g.View()) {
		t.Error("only the first call should compute")
	}
	g.Upsert("Hut", tabletest.Row{"id": "hut"})
	fork := g.Fork("other")
	if computes(g.View()) || computes(fork.View()) {
		t.Error("a write to another table, or a fork, lost the result")
	}

	// Both branches now make a version of the same number.
	before, last := g.View(), node{"Town", "000002"}
	g.Upsert("Road", tabletest.Row{"id": "new", "src": "000002", "dst": "000001"})
	fork.Upsert("Road", tabletest.Row{"id": "new", "src": "000002", "dst": "000002"})
	for view, want := range map[*table.View]string{before: "000002", g.View(): "000000", fork.View(): "000002"} {
		if got := labels(t, view, spec)[last]; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}

	committed := g.View()
	tx := check(committed.Table(t.Context(), g.Entity("Road"))).Dataset().Begin()
	if err := tx.Delete(t.Context(), check(g.Column("Road", "id").Lookup(t.Context(), "new", nil))); err != nil {
		t.Fatal(err)
	}
	preview := committed.Next(g.Catalog(), func(ctx context.Context, e *entity) (*dataset.Dataset, error) {
		if e.Name == "Road" {
			return tx.Preview(), nil
		}
		return check(committed.Table(ctx, e)).Dataset(), nil
	})
	if labels(t, preview, spec)[last] != "000002" || !computes(preview) || labels(t, committed, spec)[last] != "000000" {
		t.Error("a preview shared a result, or kept one")
	}
}

// fuse is a context that ends once it has been asked a number of times.
type fuse struct {
	context.Context
	left atomic.Int64
}

func (f *fuse) Err() error {
	if f.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

func TestBudgetAndCancellation(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	g := randomModel(rng, 5000, 30000).store(t, rng, tabletest.Full, true)
	warm := g.View()
	view := table.NewView(nil, g.Catalog(), func(ctx context.Context, e *entity) (*dataset.Dataset, error) {
		return check(warm.Table(ctx, e)).Dataset(), nil
	})
	for _, kind := range kinds {
		spec := algo.Spec{Kind: kind, Arcs: arcs(g, "Road Rail"), Weight: "load"}
		var asked []int64
		counted := &fuse{Context: t.Context()}
		counted.left.Store(math.MaxInt32)
		check(algo.Compute(t.Context(), view, spec, unlimited))
		check(algo.Compute(counted, view, spec, func(n int64) error { asked = append(asked, n); return nil }))
		if slices.Index(asked, 0) != len(asked)-1 || slices.Min(asked) < 0 || slices.Max(asked) < 4*10000 {
			t.Errorf("%s reserved %v", kind, asked)
		}
		var last int64
		_, err := algo.Compute(t.Context(), view, spec, func(n int64) error {
			if last = n; n >= slices.Max(asked) {
				return fault.Limit
			}
			return nil
		})
		if !errors.Is(err, fault.Limit) || last != 0 {
			t.Errorf("%s over its budget gave %v, and kept %d bytes", kind, err, last)
		}
		looks := math.MaxInt32 - counted.left.Load()
		for tenth := range int64(9) {
			counted.left.Store(looks * tenth / 10)
			if _, err := algo.Compute(counted, view, spec, unlimited); !errors.Is(err, context.Canceled) {
				t.Errorf("%s, cancelled at %d tenths, gave %v", kind, tenth, err)
			}
		}
	}
}
