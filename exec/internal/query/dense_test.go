package query_test

import (
	"fmt"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

// TestACopyOfAColumnServesOneVersion asks so often that the weights are copied into one
// array, and then changes them, here and on a branch.
func TestACopyOfAColumnServesOneVersion(t *testing.T) {
	const pegs, apart = 8000, 40
	g := tabletest.New(t, `node Peg { code: String @key  grams: I32?  wood: enum(ash, elm) }  edge Holds: Peg -> Peg`, tabletest.Full)
	var rows, holds []tabletest.Row
	for i := range pegs {
		if rows = append(rows, tabletest.Row{"code": code(i), "grams": 1, "wood": "ash"}); i%apart == 0 {
			holds = append(holds, tabletest.Row{"src": code(0), "dst": code(i)})
		}
	}
	g.Upsert("Peg", rows...)
	g.Upsert("Holds", holds...)
	ask := func(g *tabletest.Graph, grams, elms int) {
		t.Helper()
		if g.Column("Peg", "grams").Dense(false).Values() != nil {
			t.Error("a copy is there before it has paid")
		}
		for range 10 {
			got, _, _ := cost(t, g, `match { $a: Peg { code: "p0" }  $a holds $b } return { exact_sum($b.grams), exact_sum(if($b.wood = "elm", 1, 0)) as elms }`)
			if want := fmt.Sprintf("[[%d %d]]", grams, elms); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
		if g.Column("Peg", "grams").Dense(false).Values() == nil {
			t.Error("no copy was kept")
		}
	}
	ask(g, pegs/apart, 0)
	branch := g.Fork("side")
	branch.Upsert("Peg", tabletest.Row{"code": code(apart), "grams": 11, "wood": "elm"})
	ask(branch, pegs/apart+10, 1)
	g.Upsert("Peg", tabletest.Row{"code": code(apart), "wood": "ash"})
	ask(g, pegs/apart-1, 0)
}
