// Command load measures a bulk load, from files on disk to a graph that is ready
// to query, beside Kuzu's COPY and the reference. Every side is a process of its
// own; ours and the reference's times include starting it, and Kuzu's does not.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const schema = `
node Page { name: String @key  score: I32  topic: String }
edge Links: Page -> Page
`

const linksPerPage = 10

func main() { harness.Main("load", suite) }

// files is a seeded web of pages, as Page.csv and Links.csv or as graph.jsonl.
type files struct {
	dir   string
	pages int
}

func (f files) path(name string) string { return filepath.Join(f.dir, name) }

func (f files) write(name, header, page, link string) error {
	if err := os.MkdirAll(f.dir, 0o755); err != nil {
		return err
	}
	file, err := os.Create(f.path(name))
	if err != nil {
		return err
	}
	w, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 0))
	fmt.Fprint(w, header)
	for i := 0; page != "" && i < f.pages; i++ {
		fmt.Fprintf(w, page, i, i%100, i%200)
	}
	popular := random.Perm(f.pages)
	for i := 0; link != "" && i < f.pages*linksPerPage; i++ {
		fmt.Fprintf(w, link, random.IntN(f.pages), popular[int(float64(f.pages)*math.Pow(random.Float64(), 3))])
	}
	return errors.Join(w.Flush(), file.Close())
}

func (f files) writeCSV() error {
	return errors.Join(f.write("Page.csv", "name,score,topic\n", "p%d,%d,t%d\n", ""), f.write("Links.csv", "from,to\n", "", "p%d,p%d\n"))
}

// load runs a binary on the files, and checks that the graph has every row.
func (f files) load(ctx context.Context, binary string, names ...string) (harness.Process, error) {
	graph := f.path("graph.omni")
	defer os.RemoveAll(graph)
	args := []string{"load", "--mode", "append", "--store", graph}
	for _, name := range names {
		args = append(args, "--data", f.path(name))
	}
	if err := os.WriteFile(f.path("schema.pg"), []byte(schema), 0o644); err != nil {
		return harness.Process{}, err
	}
	if _, err := harness.Exec(ctx, binary, "init", "--schema", f.path("schema.pg"), graph); err != nil {
		return harness.Process{}, err
	}
	process, err := harness.Exec(ctx, binary, args...)
	if err != nil {
		return process, err
	}
	g, err := omnigraph.Open(ctx, graph, &omnigraph.Options{ReadOnly: true})
	if err != nil {
		return process, err
	}
	s, err := g.Snapshot(ctx, omnigraph.At{})
	if err == nil && (s.Tables()[0].Rows != int64(f.pages*linksPerPage) || s.Tables()[1].Rows != int64(f.pages)) {
		err = fmt.Errorf("%s loaded %+v", binary, s.Tables())
	}
	return process, err
}

func suite(ctx context.Context, r *harness.Run) error {
	if r.Binary == "" {
		return errors.New("OMNIGRAPH_BINARY is not set: run `make bench`")
	}
	f := files{filepath.Join(r.Dir, "usual"), harness.Pick(r, 20_000, 200_000, 200_000)}
	if err := f.writeCSV(); err != nil {
		return err
	}
	seconds, err := fromCSV(ctx, r, f)
	if err != nil {
		return err
	}
	if r.Wants("jsonl") {
		if err := fromJSONL(ctx, r, f); err != nil {
			return err
		}
	}
	if r.Size != harness.Large {
		return nil
	}
	f = files{filepath.Join(r.Dir, "large"), 10 * f.pages}
	if err := f.writeCSV(); err != nil {
		return err
	}
	large, err := f.load(ctx, r.Binary, "Page.csv", "Links.csv")
	r.Report(harness.Row{Case: "ten times as many", Unit: "s", Ours: large.Elapsed.Seconds(), PeerName: "12 times the first", Peer: 12 * seconds, Target: 1})
	r.Report(harness.Row{Case: "its peak memory", Unit: "MB", Ours: float64(large.PeakMemory) / 1e6, PeerName: "limit", Peer: 2000, Target: 1})
	return err
}

// fromCSV reports the median of each side's runs, and returns ours. The sides take
// turns, so that a slow spell of the machine falls on both.
func fromCSV(ctx context.Context, r *harness.Run, f files) (float64, error) {
	const runs = 5
	var ours, theirs [runs]float64
	var peak int64
	for i := range runs {
		process, err := f.load(ctx, r.Binary, "Page.csv", "Links.csv")
		if err != nil {
			return 0, err
		}
		ours[i], peak = process.Elapsed.Seconds(), max(peak, process.PeakMemory)
		var kuzu struct {
			Seconds float64
			Links   int
		}
		if _, err := harness.Python(ctx, &kuzu, "load/peer.py", f.dir); err != nil || kuzu.Links != f.pages*linksPerPage {
			return 0, fmt.Errorf("kuzu has %d links: %w", kuzu.Links, err)
		}
		theirs[i] = kuzu.Seconds
	}
	slices.Sort(ours[:])
	slices.Sort(theirs[:])
	r.Report(harness.Row{
		Case: fmt.Sprintf("%d edges from CSV", f.pages*linksPerPage), Unit: "s", Ours: ours[runs/2],
		PeerName: "Kuzu", Peer: theirs[runs/2], Target: 2, Note: fmt.Sprintf("%d MB", peak/1e6),
	})
	return ours[runs/2], nil
}

func fromJSONL(ctx context.Context, r *harness.Run, f files) error {
	err := f.write("graph.jsonl", "", `{"type":"Page","data":{"name":"p%d","score":%d,"topic":"t%d"}}`+"\n", `{"edge":"Links","from":"p%d","to":"p%d"}`+"\n")
	if err != nil {
		return err
	}
	ours, err := f.load(ctx, r.Binary, "graph.jsonl")
	row := harness.Row{Case: "the same from JSONL", Unit: "s", Ours: ours.Elapsed.Seconds()}
	if err == nil && r.Reference != "" {
		var theirs harness.Process
		theirs, err = f.load(ctx, r.Reference, "graph.jsonl")
		row.PeerName, row.Peer, row.Target = "0.8.0", theirs.Elapsed.Seconds(), 5
	}
	r.Report(row)
	return err
}
