package robustness

import (
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// peakHeap returns the most live memory that some work adds, sampled as it runs.
func peakHeap(work func()) int64 {
	// What is allocated during a collection counts as live, so the work must not run far ahead of one.
	defer debug.SetGCPercent(debug.SetGCPercent(10))
	var peak atomic.Int64
	live := func() int64 {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		runtime.GC()
		metrics.Read(sample)
		return int64(sample[0].Value.Uint64())
	}
	before, done, sampled := live(), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(sampled)
		for {
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
				peak.Store(max(peak.Load(), live()-before))
			}
		}
	}()
	work()
	close(done)
	<-sampled
	return peak.Load()
}

// The rows come to 600 MB, and compress to next to nothing, so no estimate sees their size.
func TestWideRowsAreHandledAFewAtATime(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	opts := &omnigraph.Options{Store: store, CacheBytes: 32 << 20}
	g := must(omnigraph.Init(ctx, "", `node Page { n: I64 @key  text: String?  seen: Bool? }  node Copy { n: I64 @key  text: String }`, opts))
	var rows strings.Builder
	const n, size = 3000, 200_000
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Page","data":{"n":%d}}`+"\n", i)
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	before := head(t, g)
	answers := func(body, expected string) func() error {
		return func() error {
			rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: "query q() { " + body + " }"}, &omnigraph.QueryOptions{MemoryLimit: 32 << 20})
			if err != nil {
				return err
			}
			var got string
			for values, err := range rows.Values() {
				if err != nil {
					return err
				}
				got += fmt.Sprintln(values...)
			}
			want(t, body, got, expected)
			return nil
		}
	}
	for _, c := range []struct {
		name string
		work func() error
	}{
		{"update", func() error {
			q := omnigraph.Query{Source: `query q($x: String) { update Page set { text: $x } where n >= 0 }`, Params: map[string]any{"x": strings.Repeat("x", size)}}
			return drop(g.Mutate(ctx, q, nil))
		}},
		{"export", func() error { return head(t, g).Export(ctx, io.Discard, nil) }},
		{"diff", func() (failure error) {
			changes := 0
			for _, err := range head(t, g).Diff(ctx, before, nil) {
				changes, failure = changes+1, err
			}
			want(t, "the changes", changes, n)
			return failure
		}},
		{"filter", answers(`match { $p: Page  $p.text contains "y" or $p.n = 7 } return { $p.n }`, "7\n")},
		{"aggregate", answers(`match { $p: Page } return { sum(length($p.text)) as total }`, fmt.Sprintln(float64(n*size)))},
		{"patch", func() error {
			return load(ctx, g, "", omnigraph.Patch, strings.ReplaceAll(rows.String(), "}}", `,"seen":true}}`))
		}},
		{"insert", func() error {
			q := omnigraph.Query{Source: `query q($x: String) { match { $p: Page } insert Copy { n: $p.n, text: $x } }`, Params: map[string]any{"x": strings.Repeat("x", size)}}
			return drop(g.Mutate(ctx, q, nil))
		}},
	} {
		if peak := peakHeap(func() { storetest.Must(t, c.work()) }); peak > n*size*2/3 {
			t.Errorf("the %s holds %d MB", c.name, peak>>20)
		} else {
			t.Logf("the %s holds %d MB", c.name, peak>>20)
		}
	}
}
