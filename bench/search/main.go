// Search measures whole text and vector queries, on the comments in Go's source and
// their embeddings, beside tantivy, hnswlib, Faiss, LanceDB, bleve's own index and coder/hnsw.
//
// Builds use every core and end in files on disk. Queries run one at a time,
// and their time is the mean over the fastest of a few passes. The parts for
// -only are text/PEER and vector/PEER, where PEER may be "ours".
package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	topK       = 10
	passes     = 3
	peerScript = "search/peers.py"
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

// buildFile times a build into a file, and opens the file as a table would.
func buildFile(ctx context.Context, dir string, build func(io.Writer) error) (file *blockfile.File, seconds float64, err error) {
	began := time.Now()
	out, err := os.Create(filepath.Join(dir, "ours"))
	if err != nil {
		return nil, 0, err
	}
	defer out.Close()
	if err := build(out); err != nil {
		return nil, 0, err
	}
	seconds = time.Since(began).Seconds()
	store, err := objstore.Open(ctx, dir)
	if err == nil {
		file, err = blockfile.Open(ctx, store, "ours", -1, nil)
	}
	return file, seconds, err
}

func python(ctx context.Context, peer, dir string) (o outcome, err error) {
	_, err = harness.Python(ctx, &o, peerScript, peer, dir)
	return o, err
}
