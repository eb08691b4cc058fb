package main

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

// withParts makes a graph of the parts p0 and so on, each of one gram.
func withParts(ctx context.Context, uri string, n int) (*omnigraph.Graph, error) {
	g, err := omnigraph.Init(ctx, uri, schema, nil)
	if err != nil {
		return nil, err
	}
	rows := []byte("code,grams,note\n")
	for i := range n {
		rows = fmt.Appendf(rows, "p%d,1,the note of part number %[1]d\n", i)
	}
	_, err = g.Load(ctx, []omnigraph.Source{{Name: "Part.csv", Reader: bytes.NewReader(rows)}}, nil)
	return g, err
}

func totalGrams(ctx context.Context, g *omnigraph.Graph) (total int, _ error) {
	rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: `query total() { match { $p: Part } return { sum($p.grams) } }`}, nil)
	if err != nil {
		return 0, err
	}
	for total, err = range omnigraph.Scan[int](rows) {
	}
	return total, err
}

// upsert writes the same rows into two like graphs, by a mutation and by a load.
// In each round half of the rows are new, and the other half change.
func (s *suite) upsert(ctx context.Context) (err error) {
	const n, rounds = 10_000, 9
	const text = `query put($rows: [{ code: String, grams: I64, note: String }]) {
		match { for $r in $rows } upsert Part { code: $r.code, grams: $r.grams, note: $r.note } }`
	var graphs [2]*omnigraph.Graph
	for i, name := range []string{"upserted", "loaded"} {
		if graphs[i], err = withParts(ctx, filepath.Join(s.Dir, name), n/2); err != nil {
			return err
		}
	}
	lists, files := make([][]map[string]any, rounds), make([][]byte, rounds)
	for round := range rounds {
		for i := range n {
			code, note := fmt.Sprint("p", round*n/2+i), fmt.Sprint("the note of round ", round)
			lists[round] = append(lists[round], map[string]any{"code": code, "grams": round + 2, "note": note})
			files[round] = fmt.Appendf(files[round], `{"type":"Part","data":{"code":%q,"grams":%d,"note":%q}}`+"\n", code, round+2, note)
		}
	}
	times, err := harness.Alternate(rounds, func() error {
		_, err := graphs[0].Mutate(ctx, omnigraph.Query{Source: text, Params: map[string]any{"rows": lists[0]}}, nil)
		lists = lists[1:]
		return err
	}, func() error {
		_, err := graphs[1].Load(ctx, []omnigraph.Source{{Reader: bytes.NewReader(files[0])}}, &omnigraph.LoadOptions{Mode: omnigraph.Upsert})
		files = files[1:]
		return err
	})
	var totals [2]int
	for i := 0; i < len(graphs) && err == nil; i++ {
		totals[i], err = totalGrams(ctx, graphs[i])
	}
	if err == nil && totals[0] != totals[1] {
		err = fmt.Errorf("the upserts left %d grams, and the loads %d", totals[0], totals[1])
	}
	s.Report(harness.Row{Case: "10,000 upserts from a list", Unit: "ms", Ours: harness.Millis(times[0]), PeerName: "loading them", Peer: harness.Millis(times[1]), Target: 0.5})
	return err
}

// update runs in a process of its own, whose peak memory is the figure.
func (s *suite) update(ctx context.Context) error {
	n := harness.Pick(s.Run, 200_000, 1_000_000, 1_000_000)
	g, err := withParts(ctx, filepath.Join(s.Dir, "updated"), n)
	if err != nil {
		return err
	}
	process, err := harness.Exec(ctx, s.Binary, "mutate", "--store", g.URI(), "-e", `query q() { match { $p: Part } update $p set { grams: $p.grams + 1 } }`)
	if err != nil {
		return err
	}
	if total, err := totalGrams(ctx, g); err != nil || total != 2*n {
		return fmt.Errorf("the update left %d grams: %w", total, err)
	}
	s.Report(harness.Row{
		Case: fmt.Sprintf("memory of an update of %d matched rows", n), Unit: "MB", Ours: float64(process.PeakMemory) / 1e6,
		PeerName: "limit", Peer: 1000, Target: 1, Note: fmt.Sprintf("it took %.2f s", process.Elapsed.Seconds()),
	})
	return nil
}
