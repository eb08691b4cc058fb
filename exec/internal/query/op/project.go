package op

import (
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// projection turns rows into parts of the result.
type projection struct {
	*worker
	output  *plan.Output
	schema  *arrow.Schema
	columns []projected
	wanted  int64 // no worker need make more rows than the limit
}

// projected is a result column. A stored list or vector is taken as it is.
type projected struct {
	taken  *table.Column
	values values
}

func (w *worker) projection(out *plan.Output, schema *arrow.Schema) (p *projection, err error) {
	p = &projection{worker: w, output: out, schema: schema, columns: make([]projected, len(out.Columns)), wanted: out.Limit}
	for i := 0; i < len(out.Columns) && err == nil; i++ {
		c := &p.columns[i]
		if prop, ok := out.Columns[i].Expr.(*ir.Prop); !ok {
			c.values, err = w.compiler(nil).values(out.Columns[i].Expr)
		} else if prop.Type().Scalar() {
			c.values, err = w.verbatim(prop)
		} else {
			c.taken, err = w.Column(prop)
		}
	}
	return p, err
}

func (p *projection) push(in *batch) error {
	n := int(min(int64(in.n), p.wanted))
	if n == 0 {
		return nil
	}
	p.wanted -= int64(n)
	if p.schema == nil {
		return p.emitRows(in, n)
	}
	arrays := make([]arrow.Array, len(p.columns))
	for i := range arrays {
		var err error
		if arrays[i], err = p.array(i, in, n); err != nil {
			return err
		}
	}
	return p.emit(Part{Batch: array.NewRecordBatch(p.schema, arrays, int64(n))})
}

// emitRows makes no Arrow arrays for scalars, which for a small result cost more than finding it.
func (p *projection) emitRows(in *batch, n int) error {
	rows := make([][]any, n)
	for i := range rows {
		rows[i] = make([]any, len(p.columns))
	}
	for c := range p.columns {
		if !p.output.Columns[c].Expr.Type().Scalar() {
			cells, err := p.array(c, in, n)
			if err != nil {
				return err
			}
			for i, row := range rows {
				row[c] = column.Value(cells, i)
			}
			continue
		}
		cells, err := p.columns[c].values.eval(in, everyRow[:n])
		if err != nil {
			return err
		}
		for i, row := range rows {
			row[c] = cells.Result(i)
		}
	}
	return p.emit(Part{Rows: rows})
}

func (p *projection) array(i int, in *batch, n int) (arrow.Array, error) {
	e := p.output.Columns[i].Expr
	if col := p.columns[i].taken; col != nil {
		return col.Take(p.ctx, in.cols[e.(*ir.Prop).Var.Index][:n])
	}
	cells, err := p.columns[i].values.eval(in, everyRow[:n])
	if err != nil {
		return nil, err
	}
	return cells.Array(e.Type())
}

// project runs a Project step.
func (r *run) project(step *plan.Step, rows feed, schema *arrow.Schema, yield func(Part) bool) error {
	if schema == nil && r.Profile == nil && rows.single() && !slices.ContainsFunc(step.Output.Columns, isComputed) {
		return r.projectRow(step.Output, rows.rows, yield)
	}
	wanted := step.Output.Limit
	j := job{run: r, feed: rows, reads: step.Uses}
	j.newSink = func(w *worker) (operator, error) {
		p, err := w.projection(step.Output, schema)
		return r.Profile.entering(step, p), err
	}
	j.deliver = func(part Part) error {
		part, n := part.first(wanted)
		wanted -= n
		r.Profile.gave(step, int(n))
		if !yield(part) || wanted == 0 {
			return errDone
		}
		return r.ctx.Err()
	}
	return j.drive()
}

func isComputed(c ir.Column) bool {
	_, stored := c.Expr.(*ir.Prop)
	return !stored
}

// projectRow gives the stored properties of one row. That is all that a look-up
// by key has left to do, and setting up a job would take longer.
func (r *run) projectRow(out *plan.Output, b *batch, yield func(Part) bool) error {
	row := make([]any, len(out.Columns))
	for i, c := range out.Columns {
		prop := c.Expr.(*ir.Prop)
		col, err := r.Column(prop)
		if err != nil {
			return err
		}
		reader := col.Reader(r.ctx)
		cells, at := reader.At(b.cols[prop.Var.Index][0])
		if cells == nil {
			return reader.Err()
		}
		row[i] = column.Value(cells, at)
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	yield(Part{Rows: [][]any{row}})
	return nil
}
