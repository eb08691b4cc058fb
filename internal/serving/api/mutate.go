package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// MutateRequest asks for a mutation, or for a list of them as one commit.
type MutateRequest struct {
	Statement
	// Mutations is the list, in place of the one statement.
	Mutations []Statement `json:"mutations,omitzero"`
	// ShareCommit is as in [omnigraph.WriteOptions]. Without it, the server's default holds.
	ShareCommit *bool  `json:"share_commit,omitempty"`
	Branch      string `json:"branch,omitempty"`
	// MemoryLimit is as in [omnigraph.WriteOptions].
	MemoryLimit int64 `json:"memory_limit,omitempty"`
	// ArrowRows asks for returned rows as Arrow, which keeps their types, and not as JSON.
	ArrowRows bool `json:"arrow_rows,omitempty"`
	Conditions
}

// Shares reports whether the mutation may share its commit.
func (r MutateRequest) Shares() bool {
	return r.ShareCommit != nil && *r.ShareCommit && r.IfCommit == ""
}

// MutateOutput is what a mutation did. For a list it has the sums of the counts,
// and no name.
type MutateOutput struct {
	Branch string `json:"branch"`
	Mutated
	// Results has what each mutation of a list did.
	Results []Mutated `json:"results,omitempty"`
	Written
}

// Mutated is what one mutation did within a commit.
type Mutated struct {
	Name  string `json:"query_name"`
	Nodes int64  `json:"affected_nodes"`
	Edges int64  `json:"affected_edges"`
	Returned
	Warnings []string `json:"warnings,omitempty"`
}

// Returned is the rows of a mutation's return clause, and empty if it has none.
type Returned struct {
	Columns  []string          `json:"columns,omitempty"`
	Rows     []json.RawMessage `json:"rows,omitzero"`
	RowCount *int              `json:"row_count,omitempty"`
	// Arrow is an IPC stream, in place of Rows.
	Arrow []byte `json:"arrow_rows,omitempty"`
}

// Mutate runs a mutation, or a list of them.
func (l Local) Mutate(ctx context.Context, req MutateRequest) (MutateOutput, error) {
	opts := l.writeOptions(req.Branch, req.Conditions)
	opts.MemoryLimit, opts.ShareCommit = req.MemoryLimit, req.Shares()
	if req.Mutations != nil {
		return l.mutateAll(ctx, req, &opts)
	}
	q, err := req.query()
	if err != nil {
		return MutateOutput{}, err
	}
	r, err := l.Graph.Mutate(ctx, q, &opts)
	if err != nil {
		return MutateOutput{}, err
	}
	mutated, err := mutatedOf(r, req.ArrowRows)
	return MutateOutput{Branch: cmp.Or(req.Branch, omnigraph.Main), Mutated: mutated, Written: l.written(r.Written)}, err
}

func (l Local) mutateAll(ctx context.Context, req MutateRequest, opts *omnigraph.WriteOptions) (_ MutateOutput, err error) {
	if req.Source != "" || req.Name != "" || req.Params != nil {
		return MutateOutput{}, Errorf(Invalid, "a request has either mutations, or a query with its name and params: move those into the list")
	}
	list := make([]omnigraph.Query, len(req.Mutations))
	for i, s := range req.Mutations {
		if list[i], err = s.query(); err != nil {
			return MutateOutput{}, Errorf(Invalid, "mutation %d of %d: %v", i+1, len(list), err)
		}
	}
	results, err := l.Graph.MutateAll(ctx, list, opts)
	if err != nil {
		return MutateOutput{}, err
	}
	out := MutateOutput{Branch: cmp.Or(req.Branch, omnigraph.Main), Written: l.written(results[0].Written)}
	for _, r := range results {
		mutated, err := mutatedOf(r, req.ArrowRows)
		if err != nil {
			return MutateOutput{}, err
		}
		out.Results, out.Nodes, out.Edges = append(out.Results, mutated), out.Nodes+r.Nodes, out.Edges+r.Edges
	}
	return out, nil
}

func mutatedOf(r omnigraph.MutateResult, asArrow bool) (Mutated, error) {
	m := Mutated{Name: r.Name, Nodes: r.Nodes, Edges: r.Edges, Warnings: r.Warnings()}
	rows := r.Rows()
	if rows == nil {
		return m, nil
	}
	var batches []arrow.RecordBatch
	for batch, err := range rows.Batches() {
		if err != nil {
			return m, err
		}
		batches = append(batches, batch)
	}
	if !asArrow {
		m.Returned = jsonRows(rows.Schema(), batches)
		return m, nil
	}
	var stream bytes.Buffer
	err := column.WriteStream(&stream, rows.Schema(), batches)
	m.Columns, m.Arrow = rows.Columns(), stream.Bytes()
	return m, err
}

func jsonRows(schema *arrow.Schema, batches []arrow.RecordBatch) Returned {
	r := Result{Schema: schema}
	returned, object := Returned{Columns: r.Columns(), Rows: []json.RawMessage{}}, r.JSONRow()
	for _, batch := range batches {
		for row := range int(batch.NumRows()) {
			returned.Rows = append(returned.Rows, object(nil, batch.Columns(), row))
		}
	}
	returned.RowCount = new(len(returned.Rows))
	return returned
}

// Result gives rows that were asked for as Arrow in the form of a read's, or nil if there are none.
func (m Mutated) Result(branch string) (*Result, error) {
	if m.Arrow == nil {
		return nil, nil
	}
	schema, batches, err := column.ReadStream(bytes.NewReader(m.Arrow))
	if err != nil {
		return nil, err
	}
	return &Result{
		Name: m.Name, Target: At{Branch: branch}.Target(), Schema: schema, Summary: func() Summary { return Summary{} },
		Batches: func(yield func(arrow.RecordBatch, error) bool) {
			for _, batch := range batches {
				if !yield(batch, nil) {
					return
				}
			}
		},
	}, nil
}
