package omnigraph

import (
	"context"
	"encoding/json"
	"errors"
	"iter"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Query is a read or a mutation, in the .gq language, with its parameters. A
// handle compiles each text once, so there is no step of preparing one.
type Query struct {
	// Source declares one or more queries.
	Source string
	// Name picks one of them. It may be empty if there is only one.
	Name string
	// Params gives the parameters by name, without the $. It takes Go's numbers,
	// strings, booleans, slices, [time.Time] and [json.Number]; nil is null.
	Params map[string]any
	// File names the source in errors.
	File string
}

// QueryOptions adjusts a read. Its deadline is that of its context.
type QueryOptions struct {
	// MemoryLimit bounds the bytes that the read holds to sort, group and join,
	// past which it fails with [ErrLimit]. Zero means 1 GiB, and less no limit.
	MemoryLimit int64
	// Profile makes [Rows.Plan] tell each step's rows and time.
	Profile bool

	_ growable
}

// Query runs a read on a state of the graph. It is [Graph.Snapshot] and then
// [Snapshot.Query], except that a read of a branch's head moves to the newer head
// if a cleanup removes its files before it has given any row.
func (g *Graph) Query(ctx context.Context, at At, q Query, opts *QueryOptions) (*Rows, error) {
	return headRead{ctx, g, at, q, orZero(opts)}.start(nil, nil)
}

// headRead is a call of [Graph.Query], which can be made again.
type headRead struct {
	ctx  context.Context
	g    *Graph
	at   At
	q    Query
	opts QueryOptions
}

// start fails with cause if there is no newer snapshot than the last one tried.
func (h headRead) start(last *Snapshot, cause error) (*Rows, error) {
	s, err := h.g.Snapshot(h.ctx, h.at)
	if err != nil {
		return nil, err
	}
	if last != nil && s.Version() == last.Version() {
		return nil, cause
	}
	rows, err := s.Query(h.ctx, h.q, &h.opts)
	if errors.Is(err, ErrGone) {
		return h.start(s, err)
	}
	if err == nil {
		rows.again = h
	}
	return rows, err
}

// Query plans a read. The work is done, under ctx, while the rows are read.
func (s *Snapshot) Query(ctx context.Context, q Query, opts *QueryOptions) (*Rows, error) {
	o := orZero(opts)
	result, err := s.g.engine.Query(ctx, s.s, exec.Statement(q), exec.QueryOptions{MemoryLimit: o.MemoryLimit, Profile: o.Profile})
	if err != nil {
		return nil, s.ownReadError(ctx, err)
	}
	return &Rows{ctx: ctx, s: s, result: result}, nil
}

// Rows is the result of a read, for one goroutine to go through once. It needs no closing.
type Rows struct {
	ctx    context.Context
	s      *Snapshot
	result rowSource
	again  headRead // the zero value if the snapshot was the caller's choice
}

// rowSource is a read that is ready to run, or the rows that a mutation returned.
type rowSource interface {
	Name() string
	Schema() *arrow.Schema
	Each(yield func(exec.Part) bool) error
	Plan() *exec.Plan
}

// Name returns the name of the query.
func (r *Rows) Name() string { return r.result.Name() }

// Snapshot returns the state of the graph that is read.
func (r *Rows) Snapshot() *Snapshot { return r.s }

// Warnings returns what the read has met so far that its author may not expect, such as
// a nearest over a property that has no vectors. Call it after the rows have been read.
func (r *Rows) Warnings() []string {
	if read, ok := r.result.(*exec.Result); ok {
		return read.Warnings()
	}
	return nil
}

// Schema returns the Arrow schema of the batches.
func (r *Rows) Schema() *arrow.Schema { return r.result.Schema() }

// Columns returns the names of the columns.
func (r *Rows) Columns() []string {
	names := make([]string, r.Schema().NumFields())
	for i := range names {
		names[i] = r.Schema().Field(i).Name
	}
	return names
}

// Batches runs the read and yields its rows as Arrow batches. They are ordinary
// Go memory, to keep for as long as needed, and must not be changed or released.
// An error ends the sequence, and leaving the loop stops the read.
func (r *Rows) Batches() iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		err := r.each(func(part exec.Part) bool {
			batch, err := part.Batch()
			return yield(batch, err) && err == nil
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

// each runs the read. It returns nil once yield has returned false.
func (r *Rows) each(yield func(exec.Part) bool) error {
	started, wanted := false, true
	err := r.result.Each(func(part exec.Part) bool {
		started, wanted = true, yield(part)
		return wanted
	})
	if err == nil || !wanted {
		return nil
	}
	if err = r.s.ownReadError(r.ctx, err); started || r.again.g == nil || !errors.Is(err, ErrGone) {
		return err
	}
	next, err := r.again.start(r.s, err)
	if err != nil {
		return err
	}
	if !next.Schema().Equal(r.Schema()) {
		return invalid("the schema changed during the read: run it again")
	}
	*r = *next
	return r.each(yield)
}

// QueryPlan says how a read runs, as text or as JSON. Both are for people: their
// form may change from one release to the next.
type QueryPlan struct{ tree *exec.Plan }

// Plan returns the read's plan, which does not need the rows to have been read.
// With [QueryOptions.Profile] it also tells what reading them has done so far.
func (r *Rows) Plan() QueryPlan { return QueryPlan{r.result.Plan()} }

// String draws the plan as a tree.
func (p QueryPlan) String() string { return p.tree.String() }

// MarshalJSON gives the same tree as JSON.
func (p QueryPlan) MarshalJSON() ([]byte, error) { return json.Marshal(p.tree) }
