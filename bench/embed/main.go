// Embed measures the local embedding model beside ONNX Runtime, on the comments in
// Go's source. Both sides download sentence-transformers/all-MiniLM-L6-v2 once, use
// the same number of threads, and are timed from the texts to the vectors.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/corpus"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/localembed"
)

const passes = 2

// job is what both sides embed.
type job struct {
	name    string
	Texts   []string `json:"texts"`
	Threads int      `json:"threads"`
	// Alone has each text embedded by a call of its own, as the text of a query is.
	Alone bool `json:"alone"`
}

type outcome struct {
	Seconds float64     `json:"seconds"`
	Vectors [][]float32 `json:"vectors"`
	Setting string      `json:"setting"`
}

func main() {
	harness.Main("embed", func(ctx context.Context, r *harness.Run) error {
		n, cores := harness.Pick(r, 200, 600, 6000), runtime.GOMAXPROCS(0)
		comments, err := corpus.Comments(ctx, 3*n)
		if err != nil {
			return err
		}
		var short, long, queries []string
		for i, comment := range comments {
			short = append(short, comment.Body)
			queries = append(queries, strings.Join(strings.Fields(comment.Body)[:6], " "))
			if i%15 == 14 {
				long = append(long, strings.Join(short[i-14:], " "))
			}
		}
		for _, j := range []job{
			{"comments", short[:n], cores, false},
			{"comments", short[:n/2], 1, false},
			{"texts of 256 tokens", long, cores, false},
			{"queries, one at a time", queries[:n/3], cores, true},
		} {
			if r.Wants(j.name) {
				if err := j.compare(ctx, r); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (j job) compare(ctx context.Context, r *harness.Run) error {
	ours, err := j.ours(ctx)
	if err != nil {
		return err
	}
	path := filepath.Join(r.Dir, "job.json")
	described, _ := json.Marshal(j)
	if err := os.WriteFile(path, described, 0o644); err != nil {
		return err
	}
	var theirs outcome
	if _, err := harness.Python(ctx, &theirs, "embed/peer.py", path); err != nil {
		return err
	}
	lowest := 1.0
	for i, vector := range ours.Vectors {
		var cosine float64
		for d, x := range vector {
			cosine += float64(x) * float64(theirs.Vectors[i][d])
		}
		if lowest = min(lowest, cosine); !(cosine >= 0.999) {
			return fmt.Errorf("the two vectors of %q have a cosine of %v", j.Texts[i], cosine)
		}
	}
	n := float64(len(j.Texts))
	r.Report(harness.Row{
		Case: fmt.Sprintf("%s, threads: %d", j.name, j.Threads), Unit: "/s", Ours: n / ours.Seconds,
		PeerName: "ONNX Runtime", Peer: n / theirs.Seconds, HigherIsBetter: true, Target: 0.5,
		Note: fmt.Sprintf("lowest cosine %.6f; its best was %s", lowest, theirs.Setting),
	})
	return nil
}

func (j job) ours(ctx context.Context) (outcome, error) {
	o, step := outcome{Seconds: math.Inf(1)}, len(j.Texts)
	if j.Alone {
		step = 1
	}
	model, err := localembed.Open(ctx, corpus.Model, &localembed.Options{Threads: j.Threads})
	if err != nil {
		return o, err
	}
	for range passes {
		began := time.Now()
		o.Vectors = nil
		for i := 0; i < len(j.Texts); i += step {
			vectors, err := model.Embed(ctx, omnigraph.EmbedRequest{Texts: j.Texts[i : i+step], Dim: corpus.Dim})
			if err != nil {
				return o, err
			}
			o.Vectors = append(o.Vectors, vectors...)
		}
		o.Seconds = min(o.Seconds, time.Since(began).Seconds())
	}
	return o, nil
}
