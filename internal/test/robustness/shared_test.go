package robustness

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// Readers of every kind of index share one handle, its plans and a cache that is
// too small, with writers and an optimize. Each write adds a spoke and its edge.
func TestOneHandleServesReadersAndWritersAtOnce(t *testing.T) {
	const seeded, writers, writes = 1500, 2, 12
	g, err := omnigraph.Init(t.Context(), t.TempDir(), `
		node Hub { name: String @key }
		node Spoke { n: I64 @key  note: String @index  at: Vector(2) @index }
		edge Holds: Hub -> Spoke`, &omnigraph.Options{CacheBytes: 256 << 10})
	storetest.Must(t, err)
	var rows strings.Builder
	rows.WriteString(`{"type":"Hub","data":{"name":"h"}}` + "\n")
	for n := range seeded {
		fmt.Fprintf(&rows, `{"type":"Spoke","data":{"n":%d,"note":"steel spoke","at":[1,%[1]d]}}`+"\n"+`{"edge":"Holds","from":"h","to":"%[1]d"}`+"\n", n)
	}
	storetest.Must(t, load(t.Context(), g, "", omnigraph.Append, rows.String()))

	group, ctx := errgroup.WithContext(t.Context())
	var next, acknowledged atomic.Int64
	for range writers {
		group.Go(func() (err error) {
			for i := 0; i < writes && err == nil; i++ {
				err = mutate(ctx, g, "", `insert Spoke { n: %d, note: "steel spoke", at: [1, %[1]d] }  insert Holds { from: "h", to: "%[1]d" }`, seeded+next.Add(1))
				if acknowledged.Add(1) == writes && err == nil {
					_, err = g.Optimize(ctx, nil)
				}
			}
			return err
		})
	}
	for _, counts := range []string{
		`match { $h: Hub { name: "h" }  $h holds $s } return { count($s) }`,
		`match { $s: Spoke  $h holds $s  $s.n >= 0 } return { count(distinct $s.n) }`,
		`match { $s: Spoke  search($s.note, "steel") } return { count($s) }`,
	} {
		group.Go(func() error {
			for least := int64(0); least < writers*writes; {
				least = acknowledged.Load()
				if n, err := first(ctx, g, counts); err != nil || n < seeded+least || n > seeded+next.Load() {
					return fmt.Errorf("%s: %d after %d writes: %w", counts, n, least, err)
				}
				if n, err := first(ctx, g, `match { $s: Spoke } return { $s.n } order { nearest($s.at, [1, 0]) } limit 1`); err != nil || n != 0 {
					return fmt.Errorf("the nearest is %d: %w", n, err)
				}
			}
			return nil
		})
	}
	storetest.Must(t, group.Wait())
}

func first(ctx context.Context, g *omnigraph.Graph, body string) (int64, error) {
	rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: "query q() { " + body + " }"}, nil)
	if err != nil {
		return 0, err
	}
	for n, err := range omnigraph.Scan[int64](rows) {
		return n, err
	}
	return -1, nil
}
