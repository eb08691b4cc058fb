package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const changedRows = 100

func loadParts(ctx context.Context, g *omnigraph.Graph, branch string, grams int, parts []int) error {
	csv := bytes.NewBufferString("code,grams,note\n")
	for _, part := range parts {
		fmt.Fprintf(csv, "p%d,%d,a part of batch %d\n", part, grams+part, part%1000)
	}
	_, err := g.Load(ctx, []omnigraph.Source{{Name: "Part.csv", Reader: csv}},
		&omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: branch}, Mode: omnigraph.Upsert})
	return err
}

// filled returns a graph of n parts, and their numbers in a random order.
func filled(ctx context.Context, r *harness.Run, name string, n int) (*omnigraph.Graph, []int, error) {
	g, err := omnigraph.Init(ctx, filepath.Join(r.Dir, fmt.Sprint(name, n)), schema, nil)
	if err != nil {
		return nil, nil, err
	}
	random := rand.New(rand.NewPCG(1, 0))
	return g, random.Perm(n), loadParts(ctx, g, "", 0, random.Perm(n))
}

// round is one branch that changes some scattered rows while main changes
// others, and is then diffed and merged. With optimize, both rewrite the table before that.
func round(ctx context.Context, g *omnigraph.Graph, n int, parts []int, optimize bool) (times [3]time.Duration, _ error) {
	branch := fmt.Sprint("round", n)
	parts = parts[2*n*changedRows:]
	timed := func(i int, f func() error) error {
		start := time.Now()
		defer func() { times[i] = time.Since(start) }()
		return f()
	}
	base, err := g.Snapshot(ctx, omnigraph.At{})
	err = errors.Join(err,
		timed(0, func() error { return g.CreateBranch(ctx, branch, omnigraph.At{}) }),
		loadParts(ctx, g, branch, 1, parts[:changedRows]),
		loadParts(ctx, g, "", 1, parts[changedRows:2*changedRows]))
	for _, name := range []string{branch, omnigraph.Main} {
		if optimize && err == nil {
			_, err = g.Optimize(ctx, &omnigraph.OptimizeOptions{Branch: name})
		}
	}
	if err != nil {
		return times, err
	}
	var diffed int
	var merged omnigraph.MergeResult
	err = errors.Join(
		timed(1, func() error {
			s, err := g.Snapshot(ctx, omnigraph.At{Branch: branch})
			if err != nil {
				return err
			}
			for _, err = range s.Diff(ctx, base, nil) {
				diffed++
			}
			return err
		}),
		timed(2, func() (err error) {
			merged, err = g.Merge(ctx, branch, nil)
			return err
		}))
	if err == nil && (diffed != changedRows || merged.Updated != changedRows || merged.Outcome != omnigraph.Merged) {
		err = fmt.Errorf("the diff has %d changes and the merge gave %+v", diffed, merged)
	}
	return times, err
}

func smallMerges(ctx context.Context, r *harness.Run) error { return mergeRounds(ctx, r, 15, false) }

func mergesAfterOptimize(ctx context.Context, r *harness.Run) error {
	return mergeRounds(ctx, r, 5, true)
}

func mergeRounds(ctx context.Context, r *harness.Run, rounds int, optimize bool) error {
	sizes := [2]int{harness.Pick(r, 200_000, 1_000_000, 1_000_000), 10_000}
	var graphs [2]*omnigraph.Graph
	var parts [2][]int
	for i, size := range sizes {
		var err error
		if graphs[i], parts[i], err = filled(ctx, r, fmt.Sprint("merge-", optimize), size); err != nil {
			return err
		}
	}
	var samples [3][2][]time.Duration
	for n := range rounds {
		for i, g := range graphs {
			times, err := round(ctx, g, n, parts[i], optimize)
			if err != nil {
				return err
			}
			for step, took := range times {
				samples[step][i] = append(samples[step][i], took)
			}
		}
	}
	median := func(times []time.Duration) float64 {
		return harness.Millis(slices.Sorted(slices.Values(times))[len(times)/2])
	}
	for step, name := range []string{"create a branch of", "diff 100 rows in", "merge 100 rows in"} {
		if name = fmt.Sprint(name, " ", sizes[0]); optimize && step == 0 {
			continue
		} else if optimize {
			name += ", after both branches are optimized"
		}
		r.Report(harness.Row{
			Case: name, Unit: "ms", Ours: median(samples[step][0]),
			PeerName: fmt.Sprint("in ", sizes[1]), Peer: median(samples[step][1]), Target: 0.5,
		})
	}
	return nil
}

// largeMerge changes every row on a branch, and merges it in a process of its own.
func largeMerge(ctx context.Context, r *harness.Run) error {
	if r.Binary == "" {
		return nil
	}
	size := harness.Pick(r, 200_000, 1_000_000, 1_000_000)
	g, parts, err := filled(ctx, r, "memory", size+1)
	if err != nil {
		return err
	}
	err = errors.Join(g.CreateBranch(ctx, "all", omnigraph.At{}), loadParts(ctx, g, "all", 1, parts[1:]), loadParts(ctx, g, "", 1, parts[:1]))
	if err != nil {
		return err
	}
	process, err := harness.Exec(ctx, r.Binary, "branch", "merge", "all", "--store", g.URI())
	if err != nil {
		return err
	}
	s, err := g.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return err
	}
	for _, part := range parts[:100] {
		if e, err := s.Entity(ctx, "Part", fmt.Sprint("p", part)); err != nil || e.Properties()["grams"] != int64(part+1) {
			return fmt.Errorf("after the merge p%d is %v: %w", part, e, err)
		}
	}
	r.Report(harness.Row{
		Case: fmt.Sprintf("peak memory of a merge of %d changed rows", size), Unit: "MB", Ours: float64(process.PeakMemory) / 1e6,
		PeerName: "limit", Peer: 1000, Target: 1, Note: fmt.Sprintf("it took %.1f s", process.Elapsed.Seconds()),
	})
	return nil
}
