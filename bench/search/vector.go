package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/coder/hnsw"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/corpus"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// filter passes the rows whose tag, a random number below 1000, is below Below.
type filter struct {
	Name  string `json:"name"`
	Below int32  `json:"below"`
}

const (
	unfiltered = "no filter"
	// A pass takes only tens of milliseconds, so both sides get more of them than text does.
	vectorPasses = 9
)

var filters = []filter{{unfiltered, 1000}, {"50% pass", 500}, {"5% pass", 50}, {"0.1% pass", 1}}

// vectorBench is the input, which the Python peers read from files, and its answers.
type vectorBench struct {
	Rows    int      `json:"rows"`
	Dim     int      `json:"dim"`
	Filters []filter `json:"filters"`
	// Truth has the nearest rows by filter and query. Recall has ours by filter: a
	// peer widens its beam until it finds as many.
	Truth  map[string][][]uint64 `json:"truth"`
	Recall map[string]float64    `json:"recall"`

	name, dir string
	vectors   []float32 // the rows, then the queries
	tags      []int32
}

// benchVectors searches the embeddings of comments with those of other comments.
// There are too few for the large size, which adds made-up vectors.
func benchVectors(ctx context.Context, r *harness.Run) error {
	if !slices.ContainsFunc([]string{"ours", "hnswlib", "faiss", "lancedb", "coder"}, func(peer string) bool { return r.Wants("vector/" + peer) }) {
		return nil
	}
	rows, queries := harness.Pick(r, 4500, 30_000, 30_000), 500
	texts, err := corpus.Comments(ctx, rows+queries)
	if err != nil {
		return err
	}
	b := &vectorBench{name: fmt.Sprintf("%d comments", rows), Rows: rows, Dim: corpus.Dim}
	if b.vectors, err = corpus.Vectors(ctx, texts); err != nil {
		return err
	}
	if err := b.run(ctx, r); err != nil || r.Size != harness.Large {
		return err
	}
	b = &vectorBench{name: "1000000 made-up vectors", Rows: 1_000_000, Dim: 128, vectors: embeddings(1_000_000+queries, 128)}
	return b.run(ctx, r)
}

func (b *vectorBench) run(ctx context.Context, r *harness.Run) error {
	b.dir = filepath.Join(r.Dir, "vector")
	b.findTruth()
	ours, err := b.ours(ctx, filepath.Join(r.Dir, b.name))
	if err != nil {
		return err
	}
	for _, result := range ours.Runs {
		b.Recall[result.Case] = b.recall(result)
		report(r, harness.Row{Case: b.name + ": recall@10, " + result.Case, Ours: b.recall(result), PeerName: "limit", Peer: 0.95,
			HigherIsBetter: true, Target: 1, Note: fmt.Sprintf("%.3g ms", result.Millis)})
	}
	err = cmp.Or(writeJSON(b.dir, b), os.WriteFile(filepath.Join(b.dir, "tags"), le.Bytes(b.tags), 0o644),
		os.WriteFile(filepath.Join(b.dir, "vectors"), le.Bytes(b.vectors), 0o644))
	for _, peer := range []struct {
		part, name string
		target     float64
	}{{"hnswlib", "hnswlib", 2.5}, {"faiss", "Faiss", 2.5}, {"faiss", "Faiss SQ8", 2.5}, {"lancedb", "LanceDB", 5}} {
		if err != nil || !r.Wants("vector/"+peer.part) {
			continue
		}
		var theirs outcome
		if _, err = harness.Python(ctx, &theirs, "search/vector_peers.py", peer.name, b.dir); err == nil {
			report(r, harness.Row{Case: b.name + ": build", Unit: "s", Ours: ours.BuildSeconds, PeerName: peer.name, Peer: theirs.BuildSeconds})
			err = b.compare(r, harness.Row{Unit: "ms", PeerName: peer.name, Target: peer.target}, ours, theirs)
		}
	}
	if err == nil && r.Wants("vector/coder") && b.Rows <= 100_000 {
		err = b.coder(r)
	}
	return cmp.Or(err, os.RemoveAll(b.dir))
}

// compare reports, for each filter, a peer's time at our recall. That lies between the times
// of its last two beams, unless it has a faster run that finds enough.
func (b *vectorBench) compare(r *harness.Run, row harness.Row, ours, theirs outcome) error {
	for _, us := range ours.Runs {
		runs := slices.DeleteFunc(slices.Clone(theirs.Runs), func(them run) bool { return them.Case != us.Case })
		if len(runs) == 0 {
			continue
		}
		wanted, reached := b.Recall[us.Case], 0.0
		row.Case, row.Ours, row.Peer = b.name+": nearest top-10, "+us.Case, us.Millis, math.Inf(1)
		for i, them := range runs {
			recall, millis := b.recall(them), them.Millis
			if i > 0 && runs[i-1].Beam > 0 && them.Beam > runs[i-1].Beam && recall >= wanted {
				before := b.recall(runs[i-1])
				millis -= max(0, them.Millis-runs[i-1].Millis) * (recall - wanted) / (recall - before)
			}
			// A peer that never finds as much is taken at its best recall.
			if recall >= wanted && (reached < wanted || millis < row.Peer) || reached < wanted && recall > reached {
				row.Peer, reached = millis, recall
				row.Note = fmt.Sprintf("recall %.3f; its beam of %d has %.3f", wanted, them.Beam, recall)
			}
		}
		if reached < 0.9 {
			return fmt.Errorf("%s: %s finds other neighbours than brute force does", row.Case, row.PeerName)
		}
		report(r, row)
	}
	return nil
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

func (b *vectorBench) vector(row int) []float32 { return b.vectors[row*b.Dim:][:b.Dim] }
func (b *vectorBench) query(i int) []float32    { return b.vector(b.Rows + i) }
func (b *vectorBench) queries() int             { return len(b.vectors)/b.Dim - b.Rows }

// findTruth tags the rows, and finds the nearest under each filter by brute force.
func (b *vectorBench) findTruth() {
	b.Filters, b.Truth, b.Recall = filters, map[string][][]uint64{}, map[string]float64{}
	r := rand.New(rand.NewPCG(4, 4))
	for range b.Rows {
		b.tags = append(b.tags, r.Int32N(1000))
	}
	for _, f := range b.Filters {
		b.Truth[f.Name] = make([][]uint64, b.queries())
	}
	var group sync.WaitGroup
	for first := 0; first < b.queries(); first += 50 {
		group.Go(func() { b.bruteForce(first, min(50, b.queries()-first)) })
	}
	group.Wait()
}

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
				if b.tags[row] >= f.Below || len(*best) == topK && d >= (*best)[topK-1] {
					continue
				}
				at, _ := slices.BinarySearch(*best, d)
				rows, kept := &b.Truth[f.Name][first+i], min(topK, len(*best)+1)
				*best, *rows = slices.Insert(*best, at, d)[:kept], slices.Insert(*rows, at, uint64(row))[:kept]
			}
		}
	}
}

// load makes a graph of the rows, with its indexes.
func (b *vectorBench) load(ctx context.Context, dir string) (*omnigraph.Graph, error) {
	type point struct {
		Row, Tag int32
		Meaning  []float32
	}
	points := make([]point, b.Rows)
	for row := range points {
		points[row] = point{int32(row), b.tags[row], b.vector(row)}
	}
	g, err := omnigraph.Init(ctx, dir, fmt.Sprintf("node Point { row: I32  tag: I32 @index  meaning: Vector(%d) @index }", b.Dim), nil)
	if err == nil {
		_, err = g.Load(ctx, []omnigraph.Source{omnigraph.FromSlice("Point", points)}, &omnigraph.LoadOptions{Mode: omnigraph.Append})
	}
	return g, err
}

// ours times whole queries, from the call of Graph.Query to the last row as Go values.
func (b *vectorBench) ours(ctx context.Context, dir string) (o outcome, _ error) {
	began := time.Now()
	g, err := b.load(ctx, dir)
	if err != nil {
		return o, err
	}
	o.BuildSeconds = time.Since(began).Seconds()
	for _, f := range b.Filters {
		best := run{Millis: math.Inf(1)}
		for range vectorPasses / passes {
			result, err := timed(f.Name, b.queries(), noSetUp, b.asker(ctx, g, f))
			if err != nil {
				return o, err
			} else if result.Millis < best.Millis {
				best = result
			}
		}
		o.Runs = append(o.Runs, best)
	}
	return o, os.RemoveAll(dir)
}

func (b *vectorBench) asker(ctx context.Context, g *omnigraph.Graph, f filter) func(i int) ([]uint64, error) {
	condition := fmt.Sprintf("$p.tag < %d", f.Below)
	if f.Name == unfiltered {
		condition = ""
	}
	source := fmt.Sprintf("query near($v: Vector(%d)) { match { $p: Point %s } return { $p.row } order { nearest($p.meaning, $v) } limit %d }", b.Dim, condition, topK)
	return func(i int) ([]uint64, error) {
		rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source, Params: map[string]any{"v": b.query(i)}}, nil)
		if err != nil {
			return nil, err
		}
		found := make([]uint64, 0, topK)
		for row, err := range rows.Values() {
			if err != nil {
				return nil, err
			}
			found = append(found, uint64(row[0].(int64)))
		}
		if want := len(b.Truth[f.Name][i]); len(found) != want {
			return nil, fmt.Errorf("%s: %d rows came back, want %d", f.Name, len(found), want)
		}
		return found, nil
	}
}

// coder sets the best recall of coder/hnsw, over beams of 20 to 400, beside ours.
func (b *vectorBench) coder(r *harness.Run) error {
	graph := hnsw.NewGraph[uint64]()
	graph.M = 16
	for row := range b.Rows {
		graph.Add(hnsw.MakeNode(uint64(row), b.vector(row)))
	}
	var best run
	for _, graph.EfSearch = range []int{20, 100, 400} {
		result, err := timed(unfiltered, min(100, b.queries()), noSetUp, func(i int) (rows []uint64, err error) {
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
	report(r, harness.Row{Case: b.name + ": recall@10", Ours: b.Recall[unfiltered], PeerName: "coder/hnsw", Peer: b.recall(best), HigherIsBetter: true,
		Note: fmt.Sprintf("its best, in %.3g ms at beam %d", best.Millis, best.Beam)})
	return nil
}
