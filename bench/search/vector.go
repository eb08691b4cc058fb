package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/coder/hnsw"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

type shape struct {
	Rows int `json:"rows"`
	Dim  int `json:"dim"`
}

// filter passes the rows whose tag is below Share.
type filter struct {
	Name  string  `json:"name"`
	Share float32 `json:"share"`
}

const (
	unfiltered = "no filter"
	// coderRows is all that coder/hnsw gets, since it builds on one core.
	coderRows = 20_000
)

// recalls are those at which engines are compared, in ascending order.
var recalls = []float64{0.95, 0.99}

// vectorBench is the input, which the Python peers read from files, and its answers.
type vectorBench struct {
	shape
	Beams   []int    `json:"beams"`
	Filters []filter `json:"filters"`
	// A sweep of Beams ends at this recall, since a wider beam is only slower.
	Enough float64               `json:"enough"`
	Truth  map[string][][]uint64 `json:"truth"` // by filter, then query

	dir     string
	vectors []float32 // the rows, then the queries
	tags    []float32
}

func benchVectors(ctx context.Context, r *harness.Run, s shape) error {
	name := fmt.Sprintf("%dx%d", s.Rows, s.Dim)
	wants := func(peer string) bool { return r.Wants("vector/" + name + "/" + peer) }
	if !slices.ContainsFunc([]string{"ours", "hnswlib", "lancedb", "coder"}, wants) {
		return nil
	}
	b, err := newVectorBench(filepath.Join(r.Dir, name), s, harness.Pick(r, 100, 500, 500))
	if err != nil {
		return err
	}
	ours, size, err := b.ours(ctx)
	if err != nil {
		return err
	}
	report(r, harness.Row{Case: name + " index", Unit: "MB", Ours: float64(size) / 1e6, Note: fmt.Sprintf("built in %.3g s", ours.BuildSeconds)})
	for _, result := range ours.Runs {
		if result.Beam == 0 {
			report(r, harness.Row{Case: name + " default recall@10, " + result.Case, Ours: b.recall(result), PeerName: "limit", Peer: 0.95,
				HigherIsBetter: true, Target: 1, Note: fmt.Sprintf("%.3g ms", result.Millis)})
		}
	}
	for _, peer := range []struct {
		name, script string
		build, query float64 // the targets
	}{{"hnswlib", "hnswlib", 1, 1}, {"lancedb", "lancedb-vector", 0, 5}} {
		if !wants(peer.name) {
			continue
		}
		theirs, err := python(ctx, peer.script, b.dir)
		if err != nil {
			return err
		}
		report(r, harness.Row{Case: name + " build", Unit: "s", Ours: ours.BuildSeconds, PeerName: peer.name, Peer: theirs.BuildSeconds, Target: peer.build})
		if err := b.compare(r, harness.Row{Case: name, Unit: "ms", PeerName: peer.name, Target: peer.query}, ours, theirs); err != nil {
			return err
		}
	}
	if wants("coder") && s.Dim == 128 && s.Rows <= 100_000 {
		if err := benchCoder(ctx, r, min(s.Rows, coderRows)); err != nil {
			return err
		}
	}
	return os.RemoveAll(b.dir)
}

// compare reports the times at equal recall, and under each filter by default.
func (b *vectorBench) compare(r *harness.Run, row harness.Row, ours, theirs outcome) error {
	name, compared := row.Case, false
	for _, recall := range recalls {
		us, ok := b.fastest(ours, recall)
		if them, reached := b.fastest(theirs, recall); reached && !ok {
			return fmt.Errorf("%s: %s reaches recall %v and we do not", name, row.PeerName, recall)
		} else if reached {
			row.Case, row.Ours, row.Peer = fmt.Sprintf("%s top-10 at recall %v", name, recall), us.Millis, them.Millis
			row.Note = fmt.Sprintf("beams %d and %d, recall %.3f and %.3f", us.Beam, them.Beam, b.recall(us), b.recall(them))
			report(r, row)
			compared = true
		}
	}
	if !compared {
		return fmt.Errorf("%s: %s finds other neighbours than brute force does", name, row.PeerName)
	}
	for _, them := range theirs.Runs {
		if them.Case != unfiltered {
			us := ours.Runs[slices.IndexFunc(ours.Runs, func(us run) bool { return us.Case == them.Case })]
			row.Case, row.Ours, row.Peer = name+" top-10, "+them.Case, us.Millis, them.Millis
			row.Note = fmt.Sprintf("defaults, recall %.3f and %.3f", b.recall(us), b.recall(them))
			report(r, row)
		}
	}
	return nil
}

func (b *vectorBench) fastest(o outcome, recall float64) (best run, ok bool) {
	for _, result := range o.Runs {
		if result.Case == unfiltered && b.recall(result) >= recall && (!ok || result.Millis < best.Millis) {
			best, ok = result, true
		}
	}
	return best, ok
}

func (b *vectorBench) recall(result run) float64 {
	var found, wanted float64
	for i, rows := range result.Rows {
		for _, row := range b.Truth[result.Case][i] {
			if wanted++; slices.Contains(rows, row) {
				found++
			}
		}
	}
	return found / wanted
}

func newVectorBench(dir string, s shape, queries int) (*vectorBench, error) {
	b := &vectorBench{
		shape:   s,
		Beams:   []int{10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448, 640, 896, 1280, 1792, 2560},
		Filters: []filter{{unfiltered, 1}, {"50% pass", 0.5}, {"5% pass", 0.05}, {"0.1% pass", 0.001}},
		dir:     dir,
		vectors: embeddings(s.Rows+queries, s.Dim),
		Enough:  recalls[len(recalls)-1],
		Truth:   map[string][][]uint64{},
	}
	r := rand.New(rand.NewPCG(4, 4))
	for range s.Rows {
		b.tags = append(b.tags, r.Float32())
	}
	for _, f := range b.Filters {
		b.Truth[f.Name] = make([][]uint64, queries)
	}
	var group sync.WaitGroup
	for first := 0; first < queries; first += 50 {
		group.Go(func() { b.bruteForce(first, min(50, queries-first)) })
	}
	group.Wait()
	if err := writeJSON(dir, b); err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, "tags"), le.Bytes(b.tags), 0o644); err != nil {
		return nil, err
	}
	return b, os.WriteFile(filepath.Join(dir, "vectors"), le.Bytes(b.vectors), 0o644)
}

func (b *vectorBench) vector(row int) []float32 { return b.vectors[row*b.Dim:][:b.Dim] }
func (b *vectorBench) query(i int) []float32    { return b.vector(b.Rows + i) }
func (b *vectorBench) queries() int             { return len(b.vectors)/b.Dim - b.Rows }

// bruteForce finds the true neighbours of n queries in one pass over the rows.
func (b *vectorBench) bruteForce(first, n int) {
	distances := make([][]float64, n*len(b.Filters))
	for row := range b.Rows {
		v := b.vector(row)
		scale := -1 / math.Sqrt(kernel.Dot(v, v))
		for i := range n {
			d := scale * kernel.Dot(b.query(first+i), v) // orders a query's rows as the cosine distance does
			for j, f := range b.Filters {
				best := &distances[i*len(b.Filters)+j]
				if b.tags[row] >= f.Share || len(*best) == topK && d >= (*best)[topK-1] {
					continue
				}
				at, _ := slices.BinarySearch(*best, d)
				rows, kept := &b.Truth[f.Name][first+i], min(topK, len(*best)+1)
				*best, *rows = slices.Insert(*best, at, d)[:kept], slices.Insert(*rows, at, uint64(row))[:kept]
			}
		}
	}
}

func (b *vectorBench) feed(add func(uint64, []float32) error) error {
	for row := range b.Rows {
		if err := add(uint64(row), b.vector(row)); err != nil {
			return err
		}
	}
	return nil
}

// ours runs each filter by default, and then ever wider beams with no filter.
func (b *vectorBench) ours(ctx context.Context) (o outcome, size int64, err error) {
	space := vector.Space{Metric: vector.Cosine, Dim: b.Dim}
	file, seconds, err := buildFile(ctx, b.dir, func(w io.Writer) error { return vector.Build(ctx, w, space, b.feed) })
	if err != nil {
		return o, 0, err
	}
	o.BuildSeconds = seconds
	segment, err := vector.Open(ctx, file)
	if err != nil {
		return o, 0, err
	}
	searcher, err := vector.NewSearcher(ctx, space, []vector.Part{{Segment: segment}})
	measure := func(name string, options vector.Options) {
		if err != nil {
			return
		}
		var result run
		result, err = timed(name, b.queries(), noSetUp, func(i int) ([]uint64, error) {
			hits, err := searcher.Search(ctx, b.query(i), topK, options)
			rows := make([]uint64, min(topK, len(hits)))
			for i := range rows {
				rows[i] = hits[i].Row
			}
			if want := len(b.Truth[name][i]); err == nil && len(rows) != want {
				err = fmt.Errorf("%s: %d rows came back, want %d", name, len(rows), want)
			}
			return rows, err
		})
		result.Beam = options.Beam
		o.Runs = append(o.Runs, result)
	}
	for _, f := range b.Filters {
		measure(f.Name, vector.Options{Filter: b.passing(f)})
	}
	for _, beam := range b.Beams {
		if measure(unfiltered, vector.Options{Beam: beam}); err != nil || b.recall(o.Runs[len(o.Runs)-1]) >= b.Enough {
			break
		}
	}
	return o, file.Size(), err
}

func (b *vectorBench) passing(f filter) *roaring64.Bitmap {
	if f.Name == unfiltered {
		return nil
	}
	rows := roaring64.New()
	for row, tag := range b.tags {
		if tag < f.Share {
			rows.Add(uint64(row))
		}
	}
	return rows
}

// benchCoder sets coder/hnsw's best recall, over beams of 20 to 400, beside our default.
func benchCoder(ctx context.Context, r *harness.Run, rows int) error {
	b, err := newVectorBench(filepath.Join(r.Dir, "coder"), shape{rows, 128}, 100)
	if err != nil {
		return err
	}
	b.Beams = nil
	ours, _, err := b.ours(ctx)
	if err != nil {
		return err
	}
	began, graph := time.Now(), hnsw.NewGraph[uint64]()
	graph.M = 16
	for row := range rows {
		graph.Add(hnsw.MakeNode(uint64(row), b.vector(row)))
	}
	seconds := time.Since(began).Seconds()
	var best run
	for _, graph.EfSearch = range []int{20, 100, 400} {
		result, err := timed(unfiltered, b.queries(), noSetUp, func(i int) (rows []uint64, err error) {
			for _, node := range graph.Search(b.query(i), topK) {
				rows = append(rows, node.Key)
			}
			return rows, nil
		})
		if err != nil {
			return err
		}
		if result.Beam = graph.EfSearch; best.Rows == nil || b.recall(result) > b.recall(best) {
			best = result
		}
	}
	name := fmt.Sprintf("%dx128 ", rows)
	report(r, harness.Row{Case: name + "build", Unit: "s", Ours: ours.BuildSeconds, PeerName: "coder/hnsw", Peer: seconds})
	report(r, harness.Row{Case: name + "recall@10", Ours: b.recall(ours.Runs[0]), PeerName: "coder/hnsw", Peer: b.recall(best), HigherIsBetter: true,
		Note: fmt.Sprintf("%.3g and %.3g ms; its best, at beam %d", ours.Runs[0].Millis, best.Millis, best.Beam)})
	return nil
}
