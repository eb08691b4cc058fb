package social

import (
	"path/filepath"
	"slices"
	"testing"
)

func TestTheNetworkHasItsStatedShape(t *testing.T) {
	n, again := Generate(Quick), Generate(Quick)
	if end := n.TagClass.First + n.TagClass.Count; end != Quick {
		t.Errorf("there are %d nodes, want %d", end, Quick)
	}
	total := 0
	for i, edges := range n.EdgeTypes() {
		total += len(edges.From)
		if other := again.EdgeTypes()[i]; !slices.Equal(edges.From, other.From) || !slices.Equal(edges.To, other.To) {
			t.Errorf("%s differs between two runs", edges.Name)
		}
		seen := map[[2]int32]bool{}
		for i, from := range edges.From {
			pair := [2]int32{min(from, edges.To[i]), max(from, edges.To[i])}
			if pair[0] == pair[1] || seen[pair] {
				t.Fatalf("%s has a loop or a second edge at %v", edges.Name, pair)
			}
			seen[pair] = true
		}
	}
	if total != edgesPerNode*Quick {
		t.Errorf("there are %d edges, want %d", total, edgesPerNode*Quick)
	}
	friends := make([]int, n.Person.Count)
	for _, key := range slices.Concat(n.Knows.From, n.Knows.To) {
		friends[key]++
	}
	slices.Sort(friends)
	if median, most := friends[len(friends)/2], friends[len(friends)-1]; most < 5*median {
		t.Errorf("the median person has %d friends and the top one %d, which is not skewed", median, most)
	}
}

func TestTheFilesLoad(t *testing.T) {
	dir := t.TempDir()
	if err := Generate(Quick).Write(dir); err != nil {
		t.Fatal(err)
	}
	if err := Load(t.Context(), dir, filepath.Join(dir, "graph")); err != nil {
		t.Fatal(err)
	}
}
