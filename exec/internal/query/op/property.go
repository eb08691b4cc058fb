package op

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// property reads the cells of a column. It looks each up in the table's chunks
// until it has done so for so many scattered rows that copying the column into
// one array would have been cheaper, and then does that.
type property struct {
	run    *run
	prop   *ir.Prop
	column *table.Column
	reader table.Reader
	ids    []uint64
	out    vec.Vec

	patience int // how many more scattered rows to look up; below 0 for all
	whole    *vec.Vec
	base     uint64
}

func (r *run) property(p *ir.Prop) (*property, error) {
	col, err := r.Column(p)
	if err != nil {
		return nil, err
	}
	cells := &property{run: r, prop: p, column: col, reader: *col.Reader(r.ctx), out: *vec.New(p.Type()), patience: -1}
	if base, size := r.span(p.Var); p.Type().Scalar() {
		cells.base, cells.patience = base, size/16+r.batchRows
	}
	return cells, nil
}

// verbatim is property for cells that go into the result.
func (r *run) verbatim(p *ir.Prop) (*property, error) {
	cells, err := r.property(p)
	if kind := p.Type().Kind; err == nil {
		cells.out.Verbatim = kind == catalog.F32 || kind == catalog.F64
	}
	return cells, err
}

func (p *property) eval(b *batch, rows []int32) (*vec.Vec, error) {
	col := b.cols[p.prop.Var.Index]
	if len(rows) > 0 && &rows[0] == &everyRow[0] {
		return p.fetch(col[:len(rows)])
	}
	p.ids = appendAt(p.ids[:0], col, rows)
	return p.fetch(p.ids)
}

func (p *property) fetch(ids []uint64) (_ *vec.Vec, err error) {
	if p.patience == 0 || p.patience > 0 && p.patience <= len(ids) && len(ids) > 2 && scattered(ids) {
		p.patience = -1
		if p.whole, err = p.run.wholeColumn(p.prop, p.out.Verbatim); err != nil {
			return nil, err
		}
	}
	if p.whole == nil {
		return &p.out, p.lookUp(ids)
	}
	if !p.out.Gather(p.whole, ids, p.base) {
		return nil, errStrayEdge
	}
	return &p.out, nil
}

// scattered guesses whether the first of ids lies apart from the next few.
func scattered(ids []uint64) bool { return len(ids) < 3 || ids[2]-ids[0] >= maxBatch }

// lookUp takes as many rows at a time as lie in one run of a chunk.
func (p *property) lookUp(ids []uint64) error {
	p.out.Reset()
	var watch coldWatch
	for len(ids) > 0 {
		first, run := ids[0], 1
		var chunk arrow.Array
		var at int
		if !scattered(ids) {
			chunk, at, run = p.reader.Run(first)
		} else {
			if len(ids) > 2 && watch.waited() {
				if err := p.column.Prefetch(p.run.ctx, ids); err != nil {
					return err
				}
			}
			chunk, at = p.reader.At(first)
		}
		if chunk == nil {
			return p.reader.Err()
		}
		n := 1
		for n < len(ids) && ids[n]-first < uint64(run) {
			n++
		}
		p.out.AppendCells(chunk, ids[:n], uint64(at)-first)
		if ids = ids[n:]; p.patience > 0 {
			p.patience--
		}
	}
	return nil
}

// coldWatch notices that look-ups are waiting for storage, and then it pays to
// ask for the rest at once. Asking first would double the cost of a warm one.
type coldWatch struct {
	since time.Time
	calls int
	fired bool
}

// waited is called before each look-up, and is true at most once.
func (w *coldWatch) waited() bool {
	const slow = 200 * time.Microsecond
	if w.calls++; w.fired || w.calls > 2 && w.calls%8 != 0 {
		return false
	}
	now := time.Now()
	w.fired, w.since = w.calls > 1 && now.Sub(w.since) > slow, now
	return w.fired
}

type wholeKey struct {
	property *catalog.Property
	verbatim bool
}

var errTooLarge = errors.New("the column is too large to copy")

// wholeColumn returns a scalar column by row ID, less that of the table's first.
// Copies only save time, so they have an allowance of their own, a quarter of
// the budget, and past it the result is nil.
func (r *run) wholeColumn(prop *ir.Prop, verbatim bool) (*vec.Vec, error) {
	return shared(r, wholeKey{prop.Property, verbatim}, func() (*vec.Vec, error) {
		base, size := r.span(prop.Var)
		var held atomic.Int64
		hold := func(bytes int64) error {
			if held.Add(bytes); r.copied.Add(bytes) > r.Memory/4 {
				return errTooLarge
			}
			return nil
		}
		whole, err := (*vec.Vec)(nil), hold(17*int64(size))
		if err == nil && size <= maxRows {
			whole = vec.Sized(prop.Type(), size)
			err = r.scanColumn(prop, verbatim, func(rows []uint64, cells *vec.Vec) error {
				whole.Put(rows, base, cells)
				text := 0
				for _, s := range cells.Strings {
					text += len(s) // which keeps its chunk in memory
				}
				return hold(int64(text))
			})
		}
		if errors.Is(err, errTooLarge) {
			r.copied.Add(-held.Load())
			return nil, nil
		}
		return whole, err
	})
}

// scanColumn calls visit, from several goroutines, on all the cells of a column.
func (r *run) scanColumn(prop *ir.Prop, verbatim bool, visit func(rows []uint64, cells *vec.Vec) error) error {
	size := float64(r.Tables[prop.Var.Index].Len())
	rows, err := r.feed(&plan.Step{Kind: plan.Scan, Var: prop.Var, Rows: size})
	if err != nil {
		return err
	}
	j := job{run: r, feed: rows, newSink: func(*worker) (operator, error) {
		p, err := r.property(prop)
		return operatorFunc(func(in *batch) error {
			ids := in.cols[prop.Var.Index][:in.n]
			p.out.Verbatim = verbatim
			if err := p.lookUp(ids); err != nil {
				return err
			}
			return visit(ids, &p.out)
		}), err
	}}
	return j.drive()
}
