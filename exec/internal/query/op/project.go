package op

import (
	"errors"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// partBytes is about how many bytes of values go in one part of a result. Rows may be of
// any size, and a thousand of them at a time could take any amount of memory.
const partBytes = 1 << 20

// projection turns rows into parts of the result.
type projection struct {
	*worker
	columns []values
	results []*vec.Vec
	wanted  int64 // no worker need make more rows than the limit
	stride  int   // how many rows are expected to fit in a part
}

func (w *worker) projection(step *plan.Step) (p *projection, err error) {
	const unproven = 32 // rows, before their size is known
	out, s := step.Output, w.stock
	p = &draw(s.projections[:], &s.drawn.projections, 1)[0]
	p.worker, p.wanted, p.stride = w, out.Limit, unproven
	p.columns, p.results = draw(s.values[:], &s.drawn.values, len(out.Columns)), draw(s.results[:], &s.drawn.results, len(out.Columns))
	for i := 0; i < len(out.Columns) && err == nil; i++ {
		p.columns[i], err = compiler{w, step.Subs, out.Held}.values(out.Columns[i].Expr)
		if s, ok := p.columns[i].(*stored); ok && err == nil {
			s.keepVerbatim()
		}
	}
	return p, err
}

func (p *projection) push(in *batch) error {
	for rows := everyRow[:min(int64(in.n), p.wanted)]; len(rows) > 0; {
		n := min(len(rows), p.stride)
		size, err := p.evaluate(in, rows[:n])
		if _, over := errors.AsType[*MemoryError](err); n > 1 && (over || size > 4*partBytes) {
			p.stride = max(n/8, 1)
			continue
		}
		if err == nil {
			err = p.emit(Rows{n, p.results})
		}
		if err != nil {
			return err
		}
		rows, p.wanted = rows[n:], p.wanted-int64(n)
		p.stride = int(min(max(partBytes/(size/int64(n)+1), 1), maxBatch))
	}
	return nil
}

// evaluate puts the columns of some rows in p.results, and returns their size.
func (p *projection) evaluate(in *batch, rows []int32) (size int64, err error) {
	if p.results, err = evalAll(p.results, p.columns, in, rows); err != nil {
		return 0, err
	}
	for _, values := range p.results {
		size += values.Size(0, len(rows))
	}
	if size > partBytes && size > p.Memory-p.used.Load() {
		return size, &MemoryError{Limit: p.Memory, Task: "hold one row of its result"}
	}
	return size, nil
}

// projector is the job of a Project step.
type projector struct {
	job
	step   *plan.Step
	wanted int64
	yield  func(Rows) bool
}

func (r *run) project(step *plan.Step, yield func(Rows) bool) error {
	p := &r.stock.projector
	p.run, p.reads, p.step, p.wanted, p.yield = r, step.Uses, step, step.Output.Limit, yield
	p.newSink, p.deliver = r.stock.sink, r.stock.take
	return p.drive(step.Input)
}

func (p *projector) sink(w *worker) (operator, error) {
	sink, err := w.projection(p.step)
	return p.Profile.entering(p.step, sink), err
}

func (p *projector) take(part Rows) error {
	if int64(part.N) > p.wanted {
		part.N = int(p.wanted)
		for i, values := range part.Columns {
			part.Columns[i] = values.Copy(0, part.N)
		}
	}
	p.wanted -= int64(part.N)
	p.Profile.gave(p.step, part.N)
	if !p.yield(part) || p.wanted == 0 {
		return errDone
	}
	return p.ctx.Err()
}
