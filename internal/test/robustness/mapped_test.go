//go:build unix

package robustness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestAnIndexCutShortUnderItsMappingGivesAnError(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	store := objstore.NewLocal(dir)
	g := must(omnigraph.Init(ctx, "", harbours, &omnigraph.Options{Store: store}))
	var rows strings.Builder
	const n = 6000
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Port","data":{"name":"p%d","depth":%[1]d,"story":"herring w%[1]d","place":[%[1]d,1]}}`+"\n", i)
		for step := range 10 {
			fmt.Fprintf(&rows, `{"edge":"Route","from":"p%d","to":"p%d","data":{"miles":1}}`+"\n", i, (i+step)%n)
		}
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	var right []string
	for _, body := range harbourQueries[2:] {
		right = append(right, must(answerOf(ctx, g, omnigraph.At{}, body)))
	}
	cut := func() {
		for _, name := range must(filepath.Glob(dir + "/*/*/_indices/*/segment.bin")) {
			storetest.Must(t, os.Truncate(name, 100))
		}
	}

	// In the middle of a query, and then between queries.
	var failure error
	for _, err := range must(g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: `query q() { match { $p: Port  $p route $q  $q route $r } return { $p.name, $r.name } }`}, nil)).Batches() {
		cut()
		failure = err
	}
	wantError(t, failure, omnigraph.ErrDamaged, "segment.bin", "cut short")
	for _, body := range harbourQueries[2:] {
		wantError(t, drop(answerOf(ctx, g, omnigraph.At{}, body)), omnigraph.ErrDamaged, "segment.bin", "cut short")
	}
	storetest.Must(t, drop(g.Optimize(ctx, &omnigraph.OptimizeOptions{IndexesOnly: true})))
	for i, body := range harbourQueries[2:4] {
		want(t, body, must(answerOf(ctx, g, omnigraph.At{}, body)), right[i])
	}
}
