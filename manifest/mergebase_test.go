package manifest

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/commitgraph"
)

func finderOf(known commitgraph.Graph, asked *int) findCommit {
	return func(_ context.Context, id string) (commitgraph.Commit, bool, error) {
		*asked++
		c, found := known[id]
		return c, found, nil
	}
}

func TestTheWalkAgreesWithTheWholeGraphWhateverTheClocksSay(t *testing.T) {
	sures := 0
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		skew := []int64{1, 5, 100}[seed%3]
		graph, heads := commitgraph.Graph{"c": {ID: "c"}}, []string{"c", "c", "c", "c"}
		for i := range 1 + random.IntN(40) {
			branch := random.IntN(len(heads))
			c := commitgraph.Commit{ID: fmt.Sprint("c", i), Parent: heads[branch], CreatedAt: int64(i) + random.Int64N(skew)}
			if other := heads[random.IntN(len(heads))]; other != c.Parent && random.IntN(3) == 0 {
				c.Merged = other
			}
			graph.Add(c)
			heads[branch] = c.ID
		}
		ours, theirs := graph.Ancestors(heads[0]), graph.Ancestors(heads[1])
		d, sure, err := walkToBase(t.Context(), graph[heads[0]], graph[heads[1]], finderOf(ours, new(int)), finderOf(theirs, new(int)))
		if err != nil {
			t.Fatal(err)
		}
		if !sure {
			continue
		}
		sures++
		if want := graph.MergeBases(heads[0], heads[1]); !slices.Equal(d.Bases, want) {
			t.Fatalf("seed %d: the bases are %v, want %v", seed, d.Bases, want)
		}
		maps.DeleteFunc(theirs, func(id string, _ commitgraph.Commit) bool { return ours[id].ID != "" })
		for _, c := range d.Brought {
			if theirs[c.ID] != c {
				t.Fatalf("seed %d: %s is brought twice, or is known", seed, c.ID)
			}
			if slices.ContainsFunc(slices.Collect(maps.Values(theirs)), func(child commitgraph.Commit) bool { return slices.Contains(child.Parents(), c.ID) }) {
				t.Fatalf("seed %d: %s is brought before its child", seed, c.ID)
			}
			delete(theirs, c.ID)
		}
		if len(theirs) > 0 {
			t.Fatalf("seed %d: %v are not brought", seed, theirs)
		}
	}
	if sures < 1500 {
		t.Errorf("the walk settled only %d cases", sures)
	}
}

func TestTheWalkStopsAtTheBase(t *testing.T) {
	graph := commitgraph.Graph{"0": {ID: "0"}}
	for i := range 1000 {
		graph.Add(commitgraph.Commit{ID: fmt.Sprint(i + 1), Parent: fmt.Sprint(i), CreatedAt: int64(i + 1)})
	}
	side := commitgraph.Commit{ID: "side", Parent: "995", CreatedAt: 2000}
	asked := 0
	d, sure, err := walkToBase(t.Context(), graph["1000"], side, finderOf(graph, &asked), finderOf(graph, &asked))
	if err != nil || !sure || d.Bases[0].ID != "995" || asked > 10 {
		t.Errorf("%v, %t, %v after %d look-ups", d, sure, err, asked)
	}
}
