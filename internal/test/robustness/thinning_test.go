package robustness

import (
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A table that only loses rows is rewritten now and then, and keeps its index segments.
func TestIndexesOutliveThePurgeOfDeletedRows(t *testing.T) {
	const n = 3000
	ctx, store := t.Context(), objstore.NewMemory()
	g := must(omnigraph.Init(ctx, "", harbours, &omnigraph.Options{Store: store}))
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Port","data":{"name":"p%d","depth":%d,"story":"word%d","place":[%d,0]}}`+"\n", i, i, i%10, i)
		fmt.Fprintf(&rows, `{"edge":"Route","from":"p%d","to":"p%d","data":{"miles":1}}`+"\n", i, (i+1)%n)
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	count := func(folder string) (files int) {
		for _, key := range keys(t, store, "") {
			if !strings.HasPrefix(key, "__") && strings.Contains(path.Dir(key), folder) {
				files++
			}
		}
		return files
	}
	data, indexes := count("/data"), count("/_indices")

	order, gone := rand.New(rand.NewPCG(1, 2)).Perm(n), map[int]bool{}
	remove := func(depths []int) {
		q := omnigraph.Query{Source: `query q($d: [I64]) { match { $p: Port  $p.depth in $d } delete $p }`, Params: map[string]any{"d": depths}}
		storetest.Must(t, drop(g.Mutate(ctx, q, nil)))
		for _, depth := range depths {
			gone[depth] = true
		}
	}
	remove(order[:900])
	for i := 900; count("/data") < data+2; i++ {
		remove(order[i : i+1])
	}
	want(t, "the files of indexes, with both tables purged", count("/_indices"), indexes)

	lines := func(line func(i int) bool) string {
		var text strings.Builder
		for i := range n {
			if !gone[i] && line(i) {
				fmt.Fprintln(&text, i)
			}
		}
		return text.String()
	}
	for body, expected := range map[string]string{
		`match { $p: Port  $p.depth < 200 } return { $p.depth } order { $p.depth }`:            lines(func(i int) bool { return i < 200 }),
		`match { $p: Port  search($p.story, "word3") } return { $p.depth } order { $p.depth }`: lines(func(i int) bool { return i%10 == 3 }),
		`match { $p: Port  $p route $q } return { $p.depth } order { $p.depth }`:               lines(func(i int) bool { return !gone[(i+1)%n] }),
		`match { $p: Port { name: "p` + fmt.Sprint(order[0]) + `" } } return { $p.depth }`:     "",
	} {
		want(t, body, must(answerOf(ctx, mustOpen(t, store), omnigraph.At{}, body)), expected)
	}
	near := strings.Fields(must(answerOf(ctx, g, omnigraph.At{}, `match { $p: Port } return { $p.depth } order { nearest($p.place, $v) } limit 20`)))
	live := strings.Fields(lines(func(int) bool { return true }))
	if len(near) != 20 || slices.ContainsFunc(near, func(depth string) bool { return !slices.Contains(live[:20], depth) }) {
		t.Errorf("the nearest ports are %v, and not %v", near, live[:20])
	}

	// The segments still hold the deleted values, so an optimize must not take them for settled.
	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	want(t, "the files of indexes after an optimize", count("/_indices"), 2*indexes)
	storetest.Must(t, atRest(ctx, g, store))
}
