// Command write measures commits, and what history and size do to the cost of
// writing, opening, branching, diffing, merging and blaming. Its peers are this
// implementation at another size, an earlier release, and the disk.
package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const schema = `
node Part { code: String @key  grams: I64  note: String? }
edge Fits: Part -> Part
`

const insert = `query insert($code: String) { insert Part { code: $code, grams: 1 } }`

func main() { harness.Main("write", suite) }

func suite(ctx context.Context, r *harness.Run) error {
	for _, part := range []struct {
		name string
		run  func(context.Context, *harness.Run) error
	}{{"commit", commits}, {"lone", loneWriter}, {"model", modelled}, {"merge", smallMerges}, {"optimized", mergesAfterOptimize}, {"memory", largeMerge}, {"blame", blames}} {
		if r.Wants(part.name) {
			if err := part.run(ctx, r); err != nil {
				return fmt.Errorf("%s: %w", part.name, err)
			}
		}
	}
	return nil
}

// ageing is a graph that grows by one commit at a time.
type ageing struct {
	g       *omnigraph.Graph
	commits int
}

func (a *ageing) commit(ctx context.Context) error {
	a.commits++
	_, err := a.g.Mutate(ctx, omnigraph.Query{Source: insert, Params: map[string]any{"code": fmt.Sprint("p", a.commits)}}, nil)
	return err
}

// open opens the graph afresh, as a new process would, and counts the rows of the table that the commits wrote.
func (a *ageing) open(ctx context.Context) error {
	g, err := omnigraph.Open(ctx, a.g.URI(), nil)
	if err != nil {
		return err
	}
	s, err := g.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return err
	}
	rows, err := s.Query(ctx, omnigraph.Query{Source: `query count() { match { $p: Part } return { count($p) } }`}, nil)
	if err != nil {
		return err
	}
	for row, err := range rows.Values() {
		if err != nil || row[0] != int64(a.commits) {
			return errors.Join(err, fmt.Errorf("%v rows after %d commits", row, a.commits))
		}
	}
	return nil
}

func grow(ctx context.Context, store objstore.Store, commits int) (*ageing, time.Duration, error) {
	g, err := omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: store})
	a, start := &ageing{g: g}, time.Now()
	for err == nil && a.commits < commits {
		err = a.commit(ctx)
	}
	return a, time.Since(start), err
}

// rate reports what a synced file costs in a store, and then the commits a second into it.
func rate(ctx context.Context, r *harness.Run, where string, store objstore.Store, commits int) (*ageing, error) {
	files := 0
	synced, err := harness.Median(500, func() error {
		files++
		return store.Create(ctx, fmt.Sprint("scratch/", files), make([]byte, 1024))
	})
	if err != nil {
		return nil, err
	}
	a, took, err := grow(ctx, store, commits)
	r.Report(harness.Row{
		Case: fmt.Sprintf("the first %d one-row commits, %s", commits, where), Unit: "/s", Ours: float64(commits) / took.Seconds(),
		PeerName: "goal", Peer: 300, HigherIsBetter: true, Target: 1, Note: fmt.Sprintf("a synced file of 1 KiB takes %.2f ms", harness.Millis(synced)),
	})
	return a, err
}

// syncCost is that of the disk which the goal for commits assumes.
const syncCost = 400 * time.Microsecond

// modelled stands in for that disk: files are in Linux's RAM disk, and each synced
// write first spins for syncCost, since a sleep cannot be so short. Writes may overlap.
func modelled(ctx context.Context, r *harness.Run) error {
	dir, err := os.MkdirTemp("/dev/shm", "omnigraph-bench-")
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	store := storetest.Wrap(objstore.NewLocal(dir), storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		for start := time.Now(); op.Kind.Writes() && !op.NoSync && time.Since(start) < syncCost; {
			runtime.Gosched()
		}
		return nil
	}})
	_, err = rate(ctx, r, "on a modelled disk", store, harness.Pick(r, 500, 5000, 10_000))
	return err
}

func commits(ctx context.Context, r *harness.Run) error {
	age := harness.Pick(r, 1000, 10_000, 10_000)
	old, err := rate(ctx, r, "on this disk", objstore.NewLocal(filepath.Join(r.Dir, "old")), age)
	if err != nil {
		return err
	}
	young, _, err := grow(ctx, objstore.NewLocal(filepath.Join(r.Dir, "young")), 100)
	if err != nil {
		return err
	}
	for _, step := range []struct {
		name string
		do   func(*ageing, context.Context) error
	}{{"open", (*ageing).open}, {"write", (*ageing).commit}} {
		times, err := harness.Alternate(101, func() error { return step.do(old, ctx) }, func() error { return step.do(young, ctx) })
		if err != nil {
			return err
		}
		r.Report(harness.Row{
			Case: fmt.Sprintf("%s after %d commits", step.name, age), Unit: "ms", Ours: harness.Millis(times[0]),
			PeerName: "after 100", Peer: harness.Millis(times[1]), Target: 1 / 1.5,
		})
	}
	return nil
}
