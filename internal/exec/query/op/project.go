package op

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/compiler/ir"
	"github.com/omnigraph-go/omnigraph/internal/exec/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/exec/table"
)

// projection turns rows into records.
type projection struct {
	*worker
	output  *plan.Output
	schema  *arrow.Schema
	columns []projected
	wanted  int64 // no worker need make more rows than the limit
	rows    []int32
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
			c.taken, err = w.column(prop)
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
	arrays := make([]arrow.Array, len(p.columns))
	for i := range arrays {
		var err error
		if arrays[i], err = p.array(i, in, n); err != nil {
			return err
		}
	}
	return p.emit(array.NewRecordBatch(p.schema, arrays, int64(n)))
}

func (p *projection) array(i int, in *batch, n int) (arrow.Array, error) {
	e := p.output.Columns[i].Expr
	if col := p.columns[i].taken; col != nil {
		return col.Take(p.ctx, in.cols[e.(*ir.Prop).Var.Index][:n])
	}
	p.rows = counting(p.rows, n)
	cells, err := p.columns[i].values.eval(in, p.rows)
	if err != nil {
		return nil, err
	}
	return cells.Array(e.Type())
}

// project runs a Project step.
func (r *run) project(step *plan.Step, rows feed, schema *arrow.Schema, yield func(arrow.RecordBatch) bool) error {
	wanted := step.Output.Limit
	j := job{run: r, feed: rows, reads: step.Uses}
	j.newSink = func(w *worker) (operator, error) {
		p, err := w.projection(step.Output, schema)
		return r.Profile.entering(step, p), err
	}
	j.deliver = func(record arrow.RecordBatch) error {
		if record.NumRows() > wanted {
			record = record.NewSlice(0, wanted)
		}
		wanted -= record.NumRows()
		r.Profile.gave(step, int(record.NumRows()))
		if !yield(record) || wanted == 0 {
			return errDone
		}
		return r.ctx.Err()
	}
	return j.drive()
}
