package algo_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/algo"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

const schema = `
node Town { size: I32? }
node Port { size: I32? }
node Hut { size: I32? }
edge Road: Town -> Town { load: F64? }
edge Rail: Town -> Port { load: I32? }
edge Ferry: Port -> Town { load: F32? }
edge Trail: Hut -> Hut
`

type node struct{ typ, id string }

type edge struct {
	typ, id  string
	from, to node
	load     float64
}

// model is a graph as plain lists, with the slowest and plainest form of each algorithm.
type model struct {
	nodes []node
	edges []edge
}

var ends = map[string][2]string{"Road": {"Town", "Town"}, "Rail": {"Town", "Port"}, "Ferry": {"Port", "Town"}}

// randomModel has self-loops, parallel edges, weights of zero, lone nodes, and IDs that both types use.
func randomModel(rng *rand.Rand, nodes, edges int) *model {
	m := new(model)
	for _, typ := range []string{"Town", "Port"} {
		for i := range nodes {
			m.nodes = append(m.nodes, node{typ, fmt.Sprint(i)})
		}
	}
	for i := range edges {
		typ := []string{"Road", "Road", "Rail", "Ferry"}[rng.IntN(4)]
		pick := func(end int) node { return node{ends[typ][end], fmt.Sprint(rng.IntN(1 + rng.IntN(nodes)))} }
		m.edges = append(m.edges, edge{typ, fmt.Sprint("e", i), pick(0), pick(1), float64(rng.IntN(5))})
	}
	return m
}

// store writes the model in a random order and in several commits, among rows that it then deletes.
func (m *model) store(tb testing.TB, rng *rand.Rand, indexing tabletest.Indexing, litter bool) *tabletest.Graph {
	g := tabletest.New(tb, schema, indexing)
	rows, doomed := map[string][]tabletest.Row{}, map[string][]string{}
	for _, n := range m.nodes {
		rows[n.typ] = append(rows[n.typ], tabletest.Row{"id": n.id})
		if litter && rng.IntN(3) == 0 {
			rows[n.typ], doomed[n.typ] = append(rows[n.typ], tabletest.Row{"id": "!" + n.id}), append(doomed[n.typ], "!"+n.id)
		}
	}
	for _, e := range m.edges {
		rows[e.typ] = append(rows[e.typ], tabletest.Row{"id": e.id, "src": e.from.id, "dst": e.to.id, "load": e.load})
		if litter && rng.IntN(3) == 0 {
			rows[e.typ] = append(rows[e.typ], tabletest.Row{"id": "!" + e.id, "src": e.from.id, "dst": fmt.Sprint(rng.IntN(2)), "load": nil})
			doomed[e.typ] = append(doomed[e.typ], "!"+e.id)
		}
	}
	for _, typ := range []string{"Town", "Port", "Road", "Rail", "Ferry"} {
		all := rows[typ]
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		for part := range slices.Chunk(all, len(all)/3+1) {
			g.Upsert(typ, part...)
		}
		if doomed[typ] != nil {
			g.Delete(typ, doomed[typ]...)
			g.Upsert(typ, slices.DeleteFunc(all[:len(all)/4], func(r tabletest.Row) bool { return r["id"].(string)[0] == '!' })...)
		}
	}
	return g
}

// under returns the graph that a spec names, with an edge for each direction that is followed.
func (m *model) under(spec algo.Spec) *model {
	out, types := new(model), map[string]bool{}
	for _, arc := range spec.Arcs {
		types[arc.Edge.From.Name], types[arc.Edge.To.Name] = true, true
		for _, e := range m.edges {
			if spec.Weight == "" {
				e.load = 1
			}
			if e.typ != arc.Edge.Name {
				continue
			}
			out.edges = append(out.edges, e)
			if e.from != e.to && (arc.Both && spec.Kind != algo.Community || spec.Kind == algo.Component) {
				out.edges = append(out.edges, edge{from: e.to, to: e.from, load: e.load})
			}
		}
	}
	out.nodes = slices.DeleteFunc(slices.Clone(m.nodes), func(n node) bool { return !types[n.typ] })
	return out
}

func (m *model) pageRank(from []string) map[node]float64 {
	seeds := slices.DeleteFunc(slices.Clone(m.nodes), func(n node) bool { return from != nil && !slices.Contains(from, n.id) })
	leaving, ranks := map[node]float64{}, map[node]float64{}
	for _, e := range m.edges {
		leaving[e.from] += e.load
	}
	for _, n := range m.nodes {
		ranks[n] = 1 / float64(len(m.nodes))
	}
	for range 200 {
		next, stranded := map[node]float64{}, 0.0
		for _, n := range m.nodes {
			if next[n] = 0; leaving[n] == 0 {
				stranded += ranks[n]
			}
		}
		for _, e := range m.edges {
			if e.load > 0 {
				next[e.to] += 0.85 * ranks[e.from] * e.load / leaving[e.from]
			}
		}
		for _, n := range seeds {
			next[n] += (0.15 + 0.85*stranded) / float64(len(seeds))
		}
		ranks = next
	}
	return ranks
}

// mutual gives each node the least ID among those that it reaches and that reach it.
func (m *model) mutual() map[node]string {
	next := map[node][]node{}
	for _, e := range m.edges {
		next[e.from] = append(next[e.from], e.to)
	}
	reach := map[node]map[node]bool{}
	for _, n := range m.nodes {
		reach[n] = map[node]bool{n: true}
		for queue := []node{n}; len(queue) > 0; queue = queue[1:] {
			for _, far := range next[queue[0]] {
				if !reach[n][far] {
					reach[n][far], queue = true, append(queue, far)
				}
			}
		}
	}
	labels := map[node]string{}
	for _, n := range m.nodes {
		labels[n] = n.id
		for far := range reach[n] {
			if reach[far][n] {
				labels[n] = min(labels[n], far.id)
			}
		}
	}
	return labels
}

func (m *model) modularity(labels map[node]string, resolution float64) float64 {
	var total, inside, score float64
	volumes := map[string]float64{}
	for _, e := range m.edges {
		total += e.load
		volumes[labels[e.from]] += e.load
		volumes[labels[e.to]] += e.load
		if labels[e.from] == labels[e.to] {
			inside += e.load
		}
	}
	for volume := range maps.Values(volumes) {
		score -= resolution * volume * volume / (4 * total * total)
	}
	return score + inside/total
}

func check[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func unlimited(int64) error { return nil }

// values reads a result for every live node that has a value in it.
func values[T any](tb testing.TB, view *table.View, get func(node *entity, row uint64) (T, bool)) map[node]T {
	all := map[node]T{}
	for _, e := range view.Catalog().Nodes {
		t := check(view.Table(tb.Context(), e))
		for _, m := range check(t.Morsels(tb.Context())) {
			rows, _ := m.Rows(nil, nil)
			ids := check(check(t.Column("id")).Take(tb.Context(), rows))
			for i, row := range rows {
				if v, ok := get(e, row); ok {
					all[node{e.Name, ids.ValueStr(i)}] = v
				}
			}
		}
	}
	return all
}

func scores(tb testing.TB, view *table.View, spec algo.Spec) map[node]float64 {
	return values(tb, view, check(algo.Compute(tb.Context(), view, spec, unlimited)).Score)
}

func labels(tb testing.TB, view *table.View, spec algo.Spec) map[node]string {
	return values(tb, view, check(algo.Compute(tb.Context(), view, spec, unlimited)).Label)
}
