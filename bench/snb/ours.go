package main

import (
	"context"
	_ "embed"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/pprof"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

var (
	//go:embed queries.gq
	queries string
	//go:embed writes.gq
	mutations string
)

// runOurs does to the graph at uri what peer.py does to a peer's database.
func runOurs(ctx context.Context, w workload, uri string) (results, error) {
	done := results{}
	for _, r := range w.Reads {
		db, err := omnigraph.Open(ctx, uri, nil)
		if err != nil {
			return nil, err
		}
		runtime.GC() // The handle before this one is not this read's garbage.
		if err := done.record(ctx, firstTouch, r.Name, func(ctx context.Context) (outcome, error) {
			return w.timeRuns(ctx, db, r.Name, []params{r.First})
		}); err != nil {
			return nil, err
		}
	}
	db, err := omnigraph.Open(ctx, uri, nil)
	if err != nil {
		return nil, err
	}
	for _, r := range w.Reads {
		if err := done.record(ctx, warm, r.Name, w.timeSeries(db, r.Name, r.Warm)); err != nil {
			return nil, err
		}
	}
	if len(w.Writes) == 0 {
		return done, nil
	}
	if err := done.record(ctx, writing, writing, func(ctx context.Context) (outcome, error) { return w.timeWrites(ctx, db) }); err != nil {
		return nil, err
	}
	for _, r := range w.Reads {
		if err := done.record(ctx, written, r.Name, w.timeSeries(db, r.Name, r.Written)); err != nil {
			return nil, err
		}
	}
	return done, nil
}

// record keeps the outcome of one read in one phase, and labels its samples in a CPU profile.
func (done results) record(ctx context.Context, phase, name string, run func(context.Context) (outcome, error)) (err error) {
	if done[phase] == nil {
		done[phase] = map[string]outcome{}
	}
	pprof.Do(ctx, pprof.Labels("phase", phase, "read", name), func(ctx context.Context) { done[phase][name], err = run(ctx) })
	if err != nil {
		return fmt.Errorf("%s, %s: %w", name, phase, err)
	}
	return nil
}

func (w workload) timeSeries(db *omnigraph.Graph, name string, s series) func(context.Context) (outcome, error) {
	return func(ctx context.Context) (outcome, error) {
		if _, err := w.timeRuns(ctx, db, name, s.WarmUp); err != nil {
			return outcome{}, err
		}
		o, err := w.timeRuns(ctx, db, name, s.Timed)
		if err == nil && *showPlans {
			err = printPlan(ctx, db, name, s.Timed[o.medianRun()])
		}
		return o, err
	}
}

// timeRuns runs a read with one set of parameters after another, until its time is up.
func (w workload) timeRuns(ctx context.Context, db *omnigraph.Graph, name string, runs []params) (o outcome, err error) {
	var total time.Duration
	for i, p := range runs {
		if i >= w.Least && total.Seconds() > w.Seconds {
			break
		}
		began := time.Now()
		_, rows, err := fetch(ctx, db, name, p, nil)
		elapsed := time.Since(began)
		if err != nil {
			return o, err
		}
		total += elapsed
		o.Millis, o.Answers = append(o.Millis, harness.Millis(elapsed)), append(o.Answers, rows)
	}
	return o, nil
}

func (w workload) timeWrites(ctx context.Context, db *omnigraph.Graph) (o outcome, err error) {
	for _, write := range w.Writes {
		p := maps.Clone(write.Params)
		for name, value := range p {
			if key, ok := value.(id); ok {
				p[name] = key.String()
			}
		}
		began := time.Now()
		if _, err := db.Mutate(ctx, omnigraph.Query{Source: mutations, Name: write.Name, Params: p}, nil); err != nil {
			return o, fmt.Errorf("%s with %v: %w", write.Name, p, err)
		}
		o.Millis = append(o.Millis, harness.Millis(time.Since(began)))
	}
	return o, nil
}

func fetch(ctx context.Context, db *omnigraph.Graph, name string, p params, opts *omnigraph.QueryOptions) (*omnigraph.Rows, [][]any, error) {
	result, err := db.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: queries, Name: name, Params: p, File: "queries.gq"}, opts)
	if err != nil {
		return nil, nil, err
	}
	var rows [][]any
	for row, err := range result.Values() {
		if err != nil {
			return nil, nil, fmt.Errorf("with %v: %w", p, err)
		}
		rows = append(rows, row)
	}
	return result, rows, nil
}

func printPlan(ctx context.Context, db *omnigraph.Graph, name string, p params) error {
	result, _, err := fetch(ctx, db, name, p, &omnigraph.QueryOptions{Profile: true})
	if err != nil {
		return err
	}
	phase, _ := pprof.Label(ctx, "phase")
	_, err = fmt.Fprintf(os.Stdout, "%s, %s, with %v\n%s\n", name, phase, p, result.Plan())
	return err
}
