// Package mutate runs the statements of a mutation as one write.
//
// A mutation works on a set of rows, which its matches find. For each statement, the query
// engine computes the values from those rows and from the graph as the statements before
// have left it. Only then are they staged, so a statement never sees its own writes.
// Nothing reaches storage until all have run.
package mutate

import (
	"cmp"
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/embedded"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// Counts are the rows that a mutation's statements applied to.
type Counts struct {
	Nodes int64 `json:"nodes"`
	Edges int64 `json:"edges"`
}

// Result is what a mutation did.
type Result struct {
	Counts
	Warnings []string
	// Schema and Rows are those of its return clause. Schema is nil without one.
	Schema *arrow.Schema
	Rows   []arrow.RecordBatch
}

func (c *Counts) add(e *catalog.Entity, n int) {
	if e.IsEdge() {
		c.Edges += int64(n)
	} else {
		c.Nodes += int64(n)
	}
}

// Tables returns the keys of the tables that a mutation may write.
func Tables(cat *catalog.Catalog, q *ir.Query) []string {
	var entities []*catalog.Entity
	for _, s := range q.Mutation {
		entities = append(entities, s.Writes(cat)...)
	}
	return access.Keys(entities...)
}

// Mutation is a compiled mutation with its arguments, ready for any number of attempts.
type Mutation struct {
	Query *ir.Query
	Args  ir.Args
	// MemoryLimit is as in [query.Options].
	MemoryLimit int64

	memo *embedded.Memo // set by Embed
}

// Run stages the mutation in an area whose schema it was compiled for. The area
// may hold earlier changes, and the caller validates and finishes it.
func (m *Mutation) Run(ctx context.Context, area *stage.Area) (Result, error) {
	r := &run{Mutation: m, ctx: ctx, area: area}
	for _, w := range m.Query.Warnings {
		r.result.Warnings = append(r.result.Warnings, w.Summary())
	}
	r.result.Warnings = append(r.result.Warnings, m.Args.Warnings...)
	for i, s := range m.Query.Mutation {
		r.last = i == len(m.Query.Mutation)-1
		if err := r.statement(s); err != nil {
			return Result{}, err
		}
	}
	return r.result, r.flush()
}

// run is one attempt at a mutation.
type run struct {
	*Mutation
	ctx    context.Context
	area   *stage.Area
	result Result

	rows *query.Rows // nil for the one empty row that a mutation starts from
	held int64       // the bytes of rows
	last bool        // no statement follows this one

	// inserts wait here, so that many statements are staged as one batch.
	inserts []*adding
}

func (r *run) statement(s *ir.Statement) error {
	if s.Afresh {
		r.rows, r.held = nil, 0
	}
	if s.Verb == ir.Return {
		return r.giveRows(s)
	}
	computed, size, err := r.compute(s.Rows)
	if err != nil {
		return err
	}
	w := &write{run: r, s: s, computed: computed}
	switch s.Verb {
	case ir.Match:
		r.rows, r.held = computed, size
		return nil
	case ir.Require:
		return require(s, computed)
	case ir.Insert:
		return w.insert()
	case ir.Upsert:
		return w.upsert()
	case ir.Delete:
		return w.delete()
	}
	return w.update()
}

// plan readies a stage to run on the mutation's rows, and on all that has been written so far.
func (r *run) plan(s *ir.Stage) (*query.Result, error) {
	if r.Query.Types != nil {
		if err := r.flush(); err != nil {
			return nil, err
		}
	}
	opts := query.Options{MemoryLimit: r.MemoryLimit, Embed: r.embedTexts}
	if r.MemoryLimit > 0 {
		opts.MemoryLimit = max(r.MemoryLimit-r.held, 1)
	}
	return query.RunStage(r.ctx, r.area.View(), r.Query, s, r.rows, r.Args, opts)
}

// each gives visit the rows of a stage, which it keeps, and returns their size.
func (r *run) each(planned *query.Result, visit func(query.Part) error) (size int64, err error) {
	stopped := planned.Each(func(part query.Part) bool {
		size += int64(part.Len())
		for _, values := range part.Columns {
			size += values.Size(0, part.Len())
		}
		if limit := cmp.Or(r.MemoryLimit, query.DefaultMemoryLimit); limit > 0 && r.held+size > limit {
			err = &query.MemoryError{Limit: limit, Task: "hold the rows of the mutation"}
		} else {
			err = visit(part)
		}
		return err == nil
	})
	return size, cmp.Or(err, stopped)
}

// compute returns all the rows of a stage, and their size.
func (r *run) compute(s *ir.Stage) (*query.Rows, int64, error) {
	all := &query.Rows{Columns: make([]*vec.Vec, len(s.Columns))}
	if s.Columns == nil && s.Sources == nil && s.Match.Vars == nil && s.Match.Conditions == nil {
		if all.N = 1; r.rows != nil { // as for an insert of constants, which needs no plan
			all.N = r.rows.N
		}
		return all, 0, nil
	}
	for i, c := range s.Columns {
		all.Columns[i] = vec.New(c.Expr.Type())
	}
	planned, err := r.plan(s)
	if err != nil {
		return nil, 0, err
	}
	size, err := r.each(planned, func(part query.Part) error {
		for i, values := range part.Columns {
			all.Columns[i].AppendAll(values)
		}
		all.N += part.Len()
		return nil
	})
	return all, size, err
}

func (r *run) giveRows(s *ir.Statement) error {
	planned, err := r.plan(s.Rows)
	if err != nil {
		return err
	}
	r.result.Schema = planned.Schema()
	_, err = r.each(planned, func(part query.Part) error {
		batch, err := part.Batch()
		r.result.Rows = append(r.result.Rows, batch)
		return err
	})
	return err
}

func require(s *ir.Statement, computed *query.Rows) error {
	if computed.N == 0 {
		return fault.New(fault.Invalid, "a requirement failed: %s (the match found no rows)", s.Message)
	}
	if slices.Contains(computed.Columns[0].Words, 0) { // the word of false and of null
		return fault.New(fault.Invalid, "a requirement failed: %s", s.Message)
	}
	return nil
}
