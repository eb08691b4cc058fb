package query_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

// cost runs a query twice, and returns its rows and the bytes and the looks at its
// context that the second run took. Both grow with the work that a traversal does.
func cost(t *testing.T, g *tabletest.Graph, body string) (rows string, bytes uint64, looks int64) {
	const plenty = 1 << 40
	q, args := compile(t, g.Catalog(), "query q() { "+body+" }", nil)
	ctx := &expiring{Context: t.Context()}
	var before, after runtime.MemStats
	for range 2 {
		ctx.left.Store(plenty)
		runtime.ReadMemStats(&before)
		result, err := query.Run(ctx, g.View(), q, args, query.Options{})
		if err != nil {
			t.Fatal(err)
		}
		values, err := valuesOf(result)
		if err != nil {
			t.Fatal(err)
		}
		runtime.ReadMemStats(&after)
		rows = fmt.Sprint(values)
	}
	return rows, after.TotalAlloc - before.TotalAlloc, plenty - ctx.left.Load()
}

func TestTheFirstRowsSettleIt(t *testing.T) {
	const n = 60_000
	g := tabletest.New(t, `node Peg { code: String @key }  edge Next: Peg -> Peg  edge Holds: Peg -> Peg`, tabletest.Full)
	var pegs, chain, star []tabletest.Row
	for i := range n {
		pegs = append(pegs, tabletest.Row{"code": code(i)})
		chain = append(chain, tabletest.Row{"src": code(i), "dst": code(min(i+1, n-1))})
		star = append(star, tabletest.Row{"id": fmt.Sprint("h", i), "src": code(0), "dst": code(i)})
	}
	g.Upsert("Peg", pegs...)
	g.Upsert("Next", chain...)
	g.Upsert("Holds", star...)
	g.Delete("Holds", "h2")
	const hub, last = `$a: Peg { code: "p0" } `, `$z: Peg { code: "p59999" } `
	for body, want := range map[string]string{
		`match { ` + hub + `exists { $a next{1,20000} $x } } return { $a }`:                              "[[p0]]",
		`match { ` + hub + `not { $a next{2,} $x } } return { $a }`:                                      "[]",
		`match { ` + hub + `count { $a next{1,} $x } > 2 } return { $a }`:                                "[[p0]]",
		`match { ` + hub + `$a next{1,} $x } return { $x } limit 2`:                                      "[[p1] [p2]]",
		`match { ` + hub + `$a (next | holds){1,} $x } return { 1 } limit 1`:                             "[[1]]",
		`match { ` + hub + `$p = paths { $a next{1,50000} $x } } return { length($p) } limit 2`:          "[[1] [2]]",
		`match { ` + hub + `$p = shortest { $a next{1,} $x } } return { length($p) } limit 2`:            "[[1] [2]]",
		`match { ` + last + `$p = shortest { $x next{1,} $z }  $x != $z } return { length($p) } limit 2`: "[[1] [2]]",
		`match { ` + hub + `$a holds $x } return { $x } limit 3`:                                         "[[p0] [p1] [p3]]",
		`match { ` + hub + `$a $e:holds $x } return { $e } limit 3`:                                      "[[h0] [h1] [h3]]",
		`match { ` + hub + `exists { $a holds $x } } return { $a }`:                                      "[[p0]]",
		`match { ` + hub + last + `$a holds $z } return { $z }`:                                          "[[p59999]]",
		`match { ` + hub + last + `$a $e:<holds> $z } return { $e }`:                                     "[[h59999]]",
		`match { ` + hub + `$z: Peg { code: "p2" } } return { exists { $a holds $z } as joined }`:        "[[false]]",
	} {
		// A pass over the hub's edges or along the chain takes at least 4 bytes or a look for each.
		if rows, bytes, looks := cost(t, g, body); rows != want || bytes > 2*n || looks > 100 {
			t.Errorf("%s: %s, with %d bytes and %d looks; want %s", body, rows, bytes, looks, want)
		}
	}
}

func TestAListIsJoinedByItsKeys(t *testing.T) {
	w := theWorkshop(t)
	var kept []map[string]any
	gone := map[[2]int]bool{w.feeds[3]: true, w.feeds[900]: true}
	want := int64(0)
	for _, e := range w.feeds {
		if gone[e] {
			want++
		} else {
			kept = append(kept, map[string]any{"a": code(e[0]), "b": code(e[1])})
		}
	}
	kept = append(kept, map[string]any{"a": code(w.feeds[3][0])})
	q, args := compile(t, w.Catalog(), `query q($kept: [{ a: String, b: String? }]) {
		match { $a $e:feeds $b  not { for $r in $kept  $r.a = $a.code  $b.code = $r.b } } return { count($e) } }`, map[string]any{"kept": kept})
	const plenty = 1 << 40
	ctx := &expiring{Context: t.Context()}
	ctx.left.Store(plenty)
	result, err := query.Run(ctx, w.View(), q, args, query.Options{})
	if err != nil {
		t.Fatal(err)
	}
	// A pass over the list for each edge would look at the context a million times.
	if rows, err := valuesOf(result); err != nil || rows[0][0] != want || plenty-ctx.left.Load() > 5000 {
		t.Errorf("got %v and %v after %d looks, want %d\n%s", rows, err, plenty-ctx.left.Load(), want, result.Plan())
	}
}
