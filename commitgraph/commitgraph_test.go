package commitgraph

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// parse reads commits written as ID, ID<PARENT or ID<PARENT+MERGED, oldest first.
func parse(history string) Graph {
	g := Graph{}
	for at, word := range strings.Fields(history) {
		id, parents, _ := strings.Cut(word, "<")
		parent, merged, _ := strings.Cut(parents, "+")
		g.Add(Commit{ID: id, Parent: parent, Merged: merged, CreatedAt: int64(at)})
	}
	return g
}

func ids(commits []Commit) string {
	var out []string
	for _, c := range commits {
		out = append(out, c.ID)
	}
	return strings.Join(out, " ")
}

func TestMergeBases(t *testing.T) {
	for _, c := range []struct{ name, history, a, b, want string }{
		{"same head", "r a<r", "a", "a", "a"},
		{"fast-forward", "r a<r b<a", "a", "b", "a"},
		{"fork", "r a<r b<a c<a", "b", "c", "a"},
		{"after a merge", "r a<r b<r m<a+b c<b", "m", "c", "b"},
		{"shared third branch", "r f<r e<r+f w<r+f", "e", "w", "f"},
		{"criss-cross", "r p<r q<r x<p+q y<q+p", "x", "y", "q p"},
		{"nearer in hops but older", "r a<r b<a c<b d<c x<r+d e<d f<e g<f y<r+g", "x", "y", "d"},
		{"missing parent", "r x<r+gone y<r+gone", "x", "y", "r"},
		{"unrelated", "r s", "r", "s", ""},
	} {
		if got := ids(parse(c.history).MergeBases(c.a, c.b)); got != c.want {
			t.Errorf("%s: bases are %q, want %q", c.name, got, c.want)
		}
	}
}

func TestLogPutsChildrenFirstWhateverTheClocks(t *testing.T) {
	g := parse("b<r m<a+b r a<r other<r")
	if got, want := ids(g.Log("m")), "m a b r"; got != want {
		t.Errorf("log is %q, want %q", got, want)
	}
}

func TestJunctionsHoldEveryMergeBase(t *testing.T) {
	if got := ids(parse("r a<r b<a c<b d<a e<d").Junctions("c", "e", "c")); got != "c a" {
		t.Errorf("junctions are %q, want the shared head and the fork", got)
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		g, heads := parse("r"), []string{"r", "r", "r", "r"}
		for step := range 30 {
			on := random.IntN(len(heads))
			c := Commit{ID: fmt.Sprint(step), Parent: heads[on], CreatedAt: int64(step + 1)}
			if random.IntN(3) == 0 {
				c.Merged = heads[random.IntN(len(heads))]
			}
			g.Add(c)
			heads[on] = c.ID
		}
		junctions := g.Junctions(heads...)
		for i, a := range heads {
			for _, b := range heads[:i] {
				for _, base := range g.MergeBases(a, b) {
					if !slices.Contains(junctions, base) {
						t.Fatalf("seed %d: %s, a base of %s and %s, is not among %s", seed, base.ID, a, b, ids(junctions))
					}
				}
			}
		}
	}
}
