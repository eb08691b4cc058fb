// Package mutate runs the statements of a mutation as one write. Each statement
// sees what those before it did, and nothing reaches storage until all have run.
package mutate

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/manifest"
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
		entities = append(entities, s.Entity)
		if s.Verb == ir.Delete && !s.Entity.IsEdge() {
			entities = append(entities, cat.Incident(s.Entity)...)
		}
	}
	return access.Keys(entities...)
}

// Mutation is a compiled mutation with its arguments, ready for any number of attempts.
type Mutation struct {
	Query *ir.Query
	Args  ir.Args
	// MemoryLimit is as in [query.Options].
	MemoryLimit int64
	// vectors has what Embed made, by statement and property.
	vectors map[*ir.Statement]map[*catalog.Property]any
}

// Run stages the mutation in an area whose schema it was compiled for. The area
// may hold earlier changes, and the caller validates and finishes it.
func (m *Mutation) Run(ctx context.Context, area *stage.Area) (Result, error) {
	r := &run{Mutation: m, area: area, inserts: map[*catalog.Entity][][]any{}, given: map[*catalog.Entity]bool{}}
	for _, s := range m.Query.Mutation {
		if err := r.statement(ctx, s); err != nil {
			return Result{}, err
		}
	}
	for _, e := range area.Catalog().Entities() {
		if err := r.flush(ctx, e); err != nil {
			return Result{}, err
		}
	}
	return Result{Counts: r.counts}, nil
}

type run struct {
	*Mutation
	area   *stage.Area
	counts Counts
	// inserts wait here, to be staged as one batch when their table is next read.
	inserts map[*catalog.Entity][][]any
	given   map[*catalog.Entity]bool // some waiting row's ID was not generated
}

func (r *run) statement(ctx context.Context, s *ir.Statement) error {
	if s.Verb == ir.Insert {
		r.insert(s)
		return nil
	}
	for _, e := range append(r.area.Catalog().Incident(s.Entity), s.Entity) {
		if err := r.flush(ctx, e); err != nil {
			return err
		}
	}
	rows, err := query.Match(ctx, r.area.View(), s, r.Args, query.Options{MemoryLimit: r.MemoryLimit})
	if err != nil || len(rows) == 0 {
		return err
	}
	r.counts.add(s.Entity, len(rows))
	if s.Verb == ir.Update {
		return r.update(ctx, s, rows)
	}
	return r.delete(ctx, s.Entity, rows)
}

// assigned returns the values that a statement sets, embeddings included.
func (r *run) assigned(s *ir.Statement) map[*catalog.Property]any {
	values := make(map[*catalog.Property]any, len(s.Set))
	for _, set := range s.Set {
		values[set.Property] = r.Args.Assigned(set)
	}
	for p, vector := range r.vectors[s] {
		values[p] = vector
	}
	return values
}

func (r *run) insert(s *ir.Statement) {
	e := s.Entity
	row := make([]any, len(e.Columns))
	for p, v := range r.assigned(s) {
		row[p.Column] = v
	}
	if len(e.KeyProps) > 0 {
		key := make([]any, len(e.KeyProps))
		for i, p := range e.KeyProps {
			key[i] = row[p.Column]
		}
		row[catalog.IDColumn] = column.NodeID(e, key...)
	}
	if row[catalog.IDColumn] == nil {
		row[catalog.IDColumn] = manifest.NewID()
	} else {
		r.given[e] = true
	}
	r.inserts[e] = append(r.inserts[e], row)
	r.counts.add(e, 1)
}

func (r *run) flush(ctx context.Context, e *catalog.Entity) error {
	waiting := r.inserts[e]
	if len(waiting) == 0 {
		return nil
	}
	batch := stage.Batch{Rows: access.BatchOf(e, waiting), NewIDs: !r.given[e]}
	delete(r.inserts, e)
	delete(r.given, e)
	rows, err := r.area.NewRows(ctx, e)
	if err == nil {
		err = rows.Write(batch)
	}
	if err != nil {
		return err
	}
	return r.area.Upsert(ctx, rows)
}

func (r *run) update(ctx context.Context, s *ir.Statement, targets []uint64) error {
	e, values := s.Entity, r.assigned(s)
	t, err := r.area.View().Table(ctx, e)
	if err != nil {
		return err
	}
	rows, err := r.area.NewRows(ctx, e)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(targets, access.ChunkRows(e)) {
		old, err := t.Dataset().Take(ctx, chunk, access.WholeRows(e))
		if err != nil {
			return err
		}
		if err := checkFresh(e, old, values); err != nil {
			return err
		}
		columns := slices.Clone[[]arrow.Array](old.Columns())
		for p, v := range values {
			columns[p.Column] = column.Array(p.Type, slices.Repeat([]any{v}, len(chunk))...)
		}
		if err := rows.Write(stage.Batch{Rows: access.Batch(e, columns)}); err != nil {
			return err
		}
	}
	return r.area.Replace(ctx, rows, targets)
}

func (r *run) delete(ctx context.Context, e *catalog.Entity, rows []uint64) error {
	if !e.IsEdge() {
		for _, edge := range r.area.Catalog().Incident(e) {
			edges, err := r.area.EdgesOf(ctx, edge, e, rows)
			if err == nil {
				err = r.area.Delete(ctx, edge, edges)
			}
			if err != nil {
				return err
			}
			r.counts.add(edge, len(edges))
		}
	}
	return r.area.Delete(ctx, e, rows)
}
