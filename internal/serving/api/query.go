package api

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Statement is a read or a mutation with its parameters.
type Statement struct {
	// Source declares one or more queries. If it is empty, Name is that of a
	// stored query, which only a server has.
	Source string `json:"query"`
	Name   string `json:"name,omitempty"`
	// Params is a JSON object, kept as text so that no integer is rounded.
	Params json.RawMessage `json:"params,omitempty"`
	// File names the source in errors. It is never opened.
	File string `json:"file,omitempty"`
}

func (s Statement) query() (omnigraph.Query, error) {
	if s.Source == "" && s.Name != "" {
		return omnigraph.Query{}, Errorf(Invalid, "only a server has stored queries such as %q: give --server, or the query's text with -e or --query", s.Name)
	}
	params, err := ir.DecodeParams(s.Params)
	if err != nil {
		return omnigraph.Query{}, Errorf(Invalid, "%v", err)
	}
	return omnigraph.Query{Source: s.Source, Name: s.Name, Params: params, File: s.File}, nil
}

// QueryRequest asks for a read.
type QueryRequest struct {
	Statement
	At
	// Explain gives the plan and no rows. Profile gives both, with each step's rows and time.
	Explain bool `json:"explain,omitempty"`
	Profile bool `json:"profile,omitempty"`
	// MemoryLimit is as in [omnigraph.QueryOptions].
	MemoryLimit int64 `json:"memory_limit,omitempty"`
	// TimeoutMillis bounds the read from its start to its last row. Zero means no bound.
	TimeoutMillis int64 `json:"timeout_ms,omitempty"`
}

// Result is the answer to a read, to be gone through once.
type Result struct {
	Name   string
	Target ReadTarget
	Schema *arrow.Schema
	// Batches does the work. It must be started, so that it can free what it holds.
	Batches iter.Seq2[arrow.RecordBatch, error]
	// Summary may be called once Batches has ended without an error.
	Summary func() Summary
}

// ReadTarget repeats what a read was asked of.
type ReadTarget struct {
	Branch   *string `json:"branch"`
	Snapshot *string `json:"snapshot"`
	Version  uint64  `json:"version,omitempty"`
}

// Target returns the state as an answer names it.
func (at At) Target() ReadTarget {
	if at.Snapshot == "" {
		at.Branch = cmp.Or(at.Branch, omnigraph.Main)
	}
	return ReadTarget{nullable(at.Branch), nullable(at.Snapshot), at.Version}
}

// Summary is what is known of a read only at its end.
type Summary struct {
	// Commit is the newest one in the state that was read.
	Commit string `json:"graph_commit_id,omitempty"`
	Plan   *Plan  `json:"plan,omitempty"`
	// Warnings say what the read met that may not have been expected.
	Warnings []string `json:"warnings,omitempty"`
}

// Plan says how a read runs, in two forms.
type Plan struct {
	Text string          `json:"text"`
	Tree json.RawMessage `json:"tree"`
}

// ReadOutput is the form of what [Result.WriteJSON] writes.
type ReadOutput struct {
	Name     string            `json:"query_name"`
	Target   ReadTarget        `json:"target"`
	Columns  []string          `json:"columns,omitempty"`
	Rows     []json.RawMessage `json:"rows"`
	RowCount int64             `json:"row_count"`
	Summary
}

// Query plans a read.
func (l Local) Query(ctx context.Context, req QueryRequest) (*Result, error) {
	q, err := req.query()
	if err != nil {
		return nil, err
	}
	stop := func() {}
	if req.TimeoutMillis > 0 {
		limit := time.Duration(min(req.TimeoutMillis, maxTimeoutMillis)) * time.Millisecond
		ctx, stop = context.WithTimeoutCause(ctx, limit, Errorf(Timeout, "the query was stopped after its time limit of %s: narrow it, or raise --timeout", limit))
	}
	rows, err := l.Graph.Query(ctx, req.Graph(), q, &omnigraph.QueryOptions{MemoryLimit: req.MemoryLimit, Profile: req.Profile})
	if err != nil {
		defer stop()
		return nil, whyStopped(ctx, err)
	}
	batches := func(yield func(arrow.RecordBatch, error) bool) {
		defer stop()
		if req.Explain {
			return
		}
		for batch, err := range rows.Batches() {
			if !yield(batch, whyStopped(ctx, err)) {
				return
			}
		}
	}
	summary := func() Summary {
		s := Summary{Commit: rows.Snapshot().Commit().ID, Warnings: rows.Warnings()}
		if req.Explain || req.Profile {
			plan := rows.Plan()
			tree, _ := plan.MarshalJSON() // strings and integers
			s.Plan = &Plan{plan.String(), tree}
		}
		return s
	}
	return &Result{rows.Name(), req.Target(), rows.Schema(), batches, summary}, nil
}

// maxTimeoutMillis, some thirty years, keeps a time.Duration from overflowing.
const maxTimeoutMillis = 1e12

// whyStopped replaces the bare error of an ended context with its cause.
func whyStopped(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil && ErrorOf(err).Kind == Timeout {
		return context.Cause(ctx)
	}
	return err
}
