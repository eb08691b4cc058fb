package load_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// These loads have enough edges for the check of their ends to feed the topology.
func TestManyEdgesAreCheckedAndJoinTheRightNodes(t *testing.T) {
	ctx := t.Context()
	g, err := omnigraph.Init(ctx, "", "node Part { name: String @key }\nedge Fits: Part -> Part { label: String }", &omnigraph.Options{Store: objstore.NewMemory()})
	storetest.Must(t, err)
	// load writes the parts from lo to hi, and an edge from each to one of them or of those before.
	load := func(mode omnigraph.LoadMode, lo, hi int, extra string) error {
		parts, fits := []byte("name\n"), []byte("id,from,to,label\n")
		for i := hi - 1; i >= lo; i-- {
			parts = fmt.Appendf(parts, "p%d\n", i)
			fits = fmt.Appendf(fits, "e%d,p%d,p%d,p%[2]d p%[3]d\n", i, i, i*7%hi)
		}
		_, err := g.Load(ctx, []omnigraph.Source{
			{Name: "Fits.csv", Reader: strings.NewReader(string(fits) + extra)},
			{Name: "Part.csv", Reader: strings.NewReader(string(parts))},
		}, &omnigraph.LoadOptions{Mode: mode})
		return err
	}
	const n = table.TailRows
	for _, step := range []struct {
		name          string
		mode          omnigraph.LoadMode
		lo, hi, edges int
	}{
		{"into an empty graph", omnigraph.Append, 0, 3 * n, 3 * n},
		{"beside a larger segment", omnigraph.Append, 3 * n, 4 * n, 4 * n},
		{"merged with a segment", omnigraph.Append, 4 * n, 5 * n, 5 * n},
		{"over old rows", omnigraph.Upsert, 4*n + n/2, 6 * n, 6 * n},
		{"with new row IDs", omnigraph.Overwrite, 0, 2 * n, 2 * n},
	} {
		err := load(step.mode, step.lo, step.hi, "stray,p0,nowhere,x\n")
		if refused, ok := errors.AsType[*omnigraph.ValidationError](err); !ok || len(refused.Faults) != 1 || refused.Faults[0].Line != int64(step.hi-step.lo+2) {
			t.Fatalf("%s: an edge without its node gave %v", step.name, err)
		}
		storetest.Must(t, load(step.mode, step.lo, step.hi, ""))

		rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{
			Source: `query all() { match { $a: Part  $a $e:fits $b } return { $a.name as from, $b.name as to, $e.label } }`,
		}, nil)
		storetest.Must(t, err)
		edges := 0
		for e, err := range omnigraph.Scan[struct{ From, To, Label string }](rows) {
			if edges++; err != nil || e.Label != e.From+" "+e.To {
				t.Fatalf("%s: got %+v, %v", step.name, e, err)
			}
		}
		if edges != step.edges {
			t.Fatalf("%s: %d edges, want %d", step.name, edges, step.edges)
		}
	}
}
