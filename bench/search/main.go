// Search measures whole text and vector queries, on the comments in Go's source and
// their embeddings, beside tantivy, hnswlib, Faiss, LanceDB, bleve's own index and coder/hnsw.
//
// Builds use every core and end in files on disk. Queries run one at a time. The time
// of a vector query is the mean over the fastest of a few passes, and text.go says how
// text queries are timed. The parts for -only are text/PEER and vector/PEER, where PEER may be "ours".
package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const (
	topK   = 10
	passes = 3
)

func main() {
	harness.Main("search", func(ctx context.Context, r *harness.Run) error {
		if err := benchText(ctx, r); err != nil {
			return err
		}
		return benchVectors(ctx, r)
	})
}

// report adds a row to the table and shows it at once, as a large run takes
// many minutes to reach its table.
func report(r *harness.Run, row harness.Row) {
	r.Report(row)
	line := strings.TrimSpace(fmt.Sprintf("%s: %.4g %s", row.Case, row.Ours, row.Unit))
	if row.PeerName != "" {
		line += fmt.Sprintf(", %s %.4g, ratio %.2f", row.PeerName, row.Peer, row.Ratio())
	}
	fmt.Fprintln(os.Stderr, line, "", row.Note)
}

// outcome is what one engine did: its build, and one run for each case.
type outcome struct {
	BuildSeconds float64 `json:"build_seconds"`
	Runs         []run   `json:"runs"`
}

// run is the answers to a list of queries, and the time that one took.
type run struct {
	Case   string     `json:"case"`
	Beam   int        `json:"beam"` // 0 for the engine's default
	Millis float64    `json:"millis"`
	Rows   [][]uint64 `json:"rows"`
}

// timed runs n queries, calling start before each pass.
func timed(name string, n int, start func() error, query func(i int) ([]uint64, error)) (run, error) {
	result := run{Case: name, Millis: math.Inf(1), Rows: make([][]uint64, n)}
	for range passes {
		err := start()
		began := time.Now()
		for i := 0; i < n && err == nil; i++ {
			result.Rows[i], err = query(i)
		}
		if err != nil {
			return result, err
		}
		result.Millis = min(result.Millis, harness.Millis(time.Since(began))/float64(n))
	}
	return result, nil
}

func noSetUp() error { return nil }
