// Command query measures reads beside Kuzu and its successor Ladybug.
//
// All three load the same files, and answer each shape once before it is timed,
// so that their caches are warm and their statements prepared. A time is the
// median over the shape's parameters, from the call to the last row as values
// of the host language. Ours includes the check for a newer commit. We stand
// beside whichever peer is faster at that shape.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

func main() { harness.Main("query", suite) }

// outcome is how one engine did at one shape.
type outcome struct {
	Millis  float64   `json:"millis"`
	Answers [][][]any `json:"answers"` // the rows for each of the parameters
	Error   string    `json:"error"`   // why a peer has no answer
}

func suite(ctx context.Context, r *harness.Run) error {
	g := &graph{dir: r.Dir, pages: harness.Pick(r, 20_000, 200_000, 2_000_000), rng: rand.New(rand.NewPCG(7, 7))}
	if err := g.write(); err != nil {
		return err
	}
	db, err := load(ctx, g)
	if err != nil {
		return err
	}
	shapes := slices.DeleteFunc(g.shapes(), func(s shape) bool { return !r.Wants(s.Name) })
	peers, err := runPeers(ctx, g, shapes)
	if err != nil {
		return err
	}
	for _, s := range shapes {
		if err := compare(ctx, r, db, s, peers); err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	if r.Wants("cold") {
		if err := cold(ctx, r, g); err != nil {
			return err
		}
	}
	if r.Wants("after a write") {
		return afterWrite(ctx, r, g, db)
	}
	return nil
}

func (g *graph) store() string { return filepath.Join(g.dir, "graph") }

// load returns a new handle, so that no read gains from what the load cached.
func load(ctx context.Context, g *graph) (*omnigraph.Graph, error) {
	db, err := omnigraph.Init(ctx, g.store(), schema, nil)
	if err != nil {
		return nil, err
	}
	var sources []omnigraph.Source
	for _, table := range tables {
		file, err := os.Open(g.file(table))
		if err != nil {
			return nil, err
		}
		defer file.Close()
		sources = append(sources, omnigraph.Source{Reader: file, Name: file.Name(), Type: table})
	}
	if _, err := db.Load(ctx, sources, nil); err != nil {
		return nil, err
	}
	return omnigraph.Open(ctx, g.store(), nil)
}

var peerNames = []string{"kuzu", "ladybug"}

// runPeers returns the outcomes by peer and by shape.
func runPeers(ctx context.Context, g *graph, shapes []shape) (map[string]map[string]outcome, error) {
	if len(shapes) == 0 {
		return nil, nil
	}
	text, err := json.Marshal(shapes)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(g.dir, "shapes.json"), text, 0o644); err != nil {
		return nil, err
	}
	peers := map[string]map[string]outcome{}
	for _, name := range peerNames {
		var outcomes map[string]outcome
		if _, err := harness.Python(ctx, &outcomes, "query/peer.py", name, g.dir); err != nil {
			return nil, err
		}
		peers[name] = outcomes
	}
	return peers, nil
}

func read(ctx context.Context, db *omnigraph.Graph, source string, params map[string]any) ([][]any, error) {
	return rowsOf(db.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source, Params: params}, nil))
}

func rowsOf(result *omnigraph.Rows, err error) ([][]any, error) {
	if err != nil {
		return nil, err
	}
	rows := [][]any{}
	for row, err := range result.Values() {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func measure(ctx context.Context, db *omnigraph.Graph, s shape) (o outcome, err error) {
	for _, params := range s.Params {
		rows, err := read(ctx, db, s.gq, params)
		if err != nil {
			return o, err
		}
		o.Answers = append(o.Answers, rows)
	}
	next := 0
	median, err := harness.Median(s.Repeats*len(s.Params), func() error {
		next++
		_, err := read(ctx, db, s.gq, s.Params[next%len(s.Params)])
		return err
	})
	o.Millis = harness.Millis(median)
	return o, err
}

// onSnapshot times a shape without the check for a newer commit, which the peers
// do not need, since they lock out other writers.
func onSnapshot(ctx context.Context, db *omnigraph.Graph, s shape) (time.Duration, error) {
	snapshot, err := db.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return 0, err
	}
	next := 0
	return harness.Median(s.Repeats*len(s.Params), func() error {
		next++
		_, err := rowsOf(snapshot.Query(ctx, omnigraph.Query{Source: s.gq, Params: s.Params[next%len(s.Params)]}, nil))
		return err
	})
}

func compare(ctx context.Context, r *harness.Run, db *omnigraph.Graph, s shape, peers map[string]map[string]outcome) error {
	ours, err := measure(ctx, db, s)
	if err != nil {
		return err
	}
	row := harness.Row{Case: s.Name, Unit: "ms", Ours: ours.Millis, Target: s.target}
	if ours.Millis < 0.1 {
		held, err := onSnapshot(ctx, db, s)
		if err != nil {
			return err
		}
		row.Note = fmt.Sprintf("%.2g ms on a held snapshot; ", harness.Millis(held))
	}
	for _, name := range peerNames {
		theirs := peers[name][s.Name]
		if theirs.Error != "" {
			row.Note += fmt.Sprintf("%s: %.70s; ", name, theirs.Error)
			continue
		}
		for i := range s.Params {
			// As JSON, a whole number reads the same whatever its type.
			a, _ := json.Marshal(ours.Answers[i])
			b, _ := json.Marshal(theirs.Answers[i])
			if string(a) != string(b) {
				return fmt.Errorf("with %v we answer %s, and %s %s", s.Params[i], a, name, b)
			}
		}
		if row.PeerName == "" || theirs.Millis < row.Peer {
			row.PeerName, row.Peer = name, theirs.Millis
		}
	}
	if row.PeerName == "" {
		row.Target = 0
	}
	row.Note = strings.TrimSuffix(row.Note, "; ")
	r.Report(row)
	return nil
}

// cold runs a new process for each query. The files stay in the system's cache.
func cold(ctx context.Context, r *harness.Run, g *graph) error {
	if r.Binary == "" {
		return fmt.Errorf("OMNIGRAPH_BINARY is not set: run `make bench`, which builds it")
	}
	const runs = 21
	start, err := harness.Median(runs, func() error {
		_, err := harness.Exec(ctx, r.Binary, "version")
		return err
	})
	if err != nil {
		return err
	}
	hop, err := harness.Median(runs, func() error {
		_, err := harness.Exec(ctx, r.Binary, "query", "--store", g.store(), "-e", oneHop, "--params", fmt.Sprintf(`{"name":%q}`, g.page()))
		return err
	})
	if err != nil {
		return err
	}
	r.Report(harness.Row{
		Case: "cold CLI, 1 hop", Unit: "ms", Ours: harness.Millis(hop),
		PeerName: "3 x omnigraph version", Peer: 3 * harness.Millis(start), Target: 1,
	})
	return nil
}

// afterWrite times the first traversal after each of many one-edge writes, from
// the page that got the edge. It has three warm ones beside it, which differ only in
// what the processor has cached: one from another page, one after waiting for a write
// to another graph, and one that repeats itself in a tight loop.
func afterWrite(ctx context.Context, r *harness.Run, g *graph, db *omnigraph.Graph) error {
	const (
		writes  = 101
		link    = `query q($name: String, $other: String) { insert Links { from: $name, to: $other } }`
		twoHops = `query q($name: String) { match { $a: Page { name: $name }  $a links $b  $b links $c } return { $c.name } }`
	)
	other, err := omnigraph.Init(ctx, filepath.Join(g.dir, "other"), "node Note { n: I64 }", nil)
	if err != nil {
		return err
	}
	traverse := func(times *[]time.Duration, name string, runs int) error {
		median, err := harness.Median(runs, func() error {
			_, err := read(ctx, db, twoHops, map[string]any{"name": name})
			return err
		})
		*times = append(*times, median)
		return err
	}
	write := func(to *omnigraph.Graph, source string, params map[string]any) error {
		_, err := to.Mutate(ctx, omnigraph.Query{Source: source, Params: params}, nil)
		return err
	}
	var looped, warm, elsewhere, written []time.Duration
	for range writes {
		name := g.page()
		err := errors.Join(
			traverse(&looped, g.page(), 3), traverse(&warm, g.page(), 1),
			write(other, "query q() { insert Note { n: 1 } }", nil), traverse(&elsewhere, g.page(), 1),
			write(db, link, map[string]any{"name": name, "other": g.page()}), traverse(&written, name, 1))
		if err != nil {
			return err
		}
	}
	median := func(times []time.Duration) float64 {
		slices.Sort(times)
		return harness.Millis(times[writes/2])
	}
	beside := func(name string, times []time.Duration) {
		r.Report(harness.Row{Case: "2 hops after a write", Unit: "ms", Ours: median(written), PeerName: "2 x " + name, Peer: 2 * median(times), Target: 1})
	}
	beside("warm", warm)
	beside("warm, after a write to another graph", elsewhere)
	beside("warm, repeated in a tight loop", looped)
	return nil
}
