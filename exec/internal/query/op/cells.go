package op

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// cells reads a column of one table. It looks each up in the table's chunks
// until it has done so for so many scattered rows that copying the column into
// one array would have been cheaper, and then does that. The rows that other
// queries looked up count too, if the copy is small enough to be kept for them.
type cells struct {
	run    *run
	entity *catalog.Entity
	column *table.Column
	reader table.Reader
	out    vec.Vec
	wide   lease // the very large values in out

	patience int // how many more scattered rows to look up; below 0 for all
	whole    *vec.Vec
	base     uint64
}

func (r *run) cells(e *catalog.Entity, p *catalog.Property) (*cells, error) {
	c := new(cells)
	return c, c.init(r, e, p)
}

func (p *cells) init(r *run, e *catalog.Entity, property *catalog.Property) (err error) {
	if p.column, err = r.Table(e).Column(property.Name); err != nil {
		return err
	}
	p.run, p.entity, p.reader, p.patience = r, e, *p.column.Reader(r.ctx), -1
	if p.out.Init(property.Type); property.Type.Scalar() {
		base, size := r.span(e)
		p.base, p.patience = base, size/16+r.batchRows
	}
	return nil
}

// keepVerbatim is for cells that go into the result as they are.
func (p *cells) keepVerbatim() {
	floats := &p.out
	if floats.Items != nil {
		floats = floats.Items
	}
	floats.Verbatim = floats.Kind == catalog.F32 || floats.Kind == catalog.F64
}

func (p *cells) fetch(ids []uint64) (_ *vec.Vec, err error) {
	if p.whole == nil && p.patience >= 0 {
		if p.whole = p.column.Dense(p.out.Verbatim).Values(); p.whole == nil && p.exhausted(ids) {
			p.patience = -1
			if p.whole, err = p.run.wholeColumn(p.entity, p.column, p.out.Verbatim); err != nil {
				return nil, err
			}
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

// exhausted reports whether the column is better copied than searched for ids.
func (p *cells) exhausted(ids []uint64) bool {
	const few = 4 // a query that wants no more than these should never wait for a copy
	if p.patience == 0 {
		return true
	}
	return len(ids) > few && ids[len(ids)-1]-ids[0] >= 8*uint64(len(ids)) && (p.patience <= len(ids) || p.column.Dense(p.out.Verbatim).Spend(len(ids)))
}

// scattered guesses whether the first of ids lies apart from the next few.
func scattered(ids []uint64) bool { return len(ids) < 3 || ids[2]-ids[0] >= maxBatch }

// lookUp takes as many rows at a time as lie in one run of a chunk.
func (p *cells) lookUp(ids []uint64) error {
	p.letGo()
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
		if p.reader.Wide() {
			if err := p.appendWide(chunk, at); err != nil {
				return err
			}
		} else {
			for n < len(ids) && ids[n]-first < uint64(run) {
				n++
			}
			column.AppendCells(&p.out, chunk, ids[:n], uint64(at)-first)
		}
		if ids = ids[n:]; p.patience > 0 {
			p.patience--
		}
	}
	return nil
}

// letGo frees the very large values that were last looked up.
func (p *cells) letGo() {
	if p.wide.bytes > 0 {
		clear(p.out.Strings)
		p.wide.release()
	}
}

// appendWide adds a value that may be very large. It counts against the budget, and is
// copied, so that it does not keep its neighbours in memory.
func (p *cells) appendWide(chunk arrow.Array, at int) error {
	texts := &p.out.Strings
	if p.out.Items != nil {
		texts = &p.out.Items.Strings
	}
	row, before := p.out.Len(), len(*texts)
	column.AppendCells(&p.out, chunk, []uint64{0}, uint64(at))
	p.run.metWide.Store(true)
	p.wide.run, p.wide.task = p.run, "read "+p.entity.Name+"."+p.column.Property().Name
	// A first value is refused only for its own size. Other workers may fill the budget
	// for a moment, until they too find their batches too large.
	size := p.wide.bytes + p.out.Size(row, row+1)
	if err := p.wide.resizeWith(0, 0, size); err != nil && (row > 0 || size > p.run.Memory) {
		p.letGo()
		return err
	}
	for i := before; i < len(*texts); i++ {
		(*texts)[i] = strings.Clone((*texts)[i])
	}
	return p.run.ctx.Err()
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
func (r *run) wholeColumn(e *catalog.Entity, c *table.Column, verbatim bool) (*vec.Vec, error) {
	prop := c.Property()
	return shared(r, wholeKey{prop, verbatim}, func() (*vec.Vec, error) {
		base, size := r.span(e)
		var held atomic.Int64
		hold := func(bytes int64) error {
			if held.Add(bytes); r.copied.Add(bytes) > r.Memory/4 {
				return errTooLarge
			}
			return nil
		}
		width := int64(9)
		if prop.Type.Text() {
			width = 17
		}
		whole, err := (*vec.Vec)(nil), hold(width*int64(size))
		if err == nil && size <= maxRows {
			whole = vec.Sized(prop.Type, size)
			err = r.scanColumn(e, prop, verbatim, func(rows []uint64, cells *vec.Vec) error {
				text := 0
				for i, s := range cells.Strings {
					// The schema's own strings are few, so they are seldom far from the processor.
					if at, declared := slices.BinarySearch(prop.Type.Enum, s); declared {
						cells.Strings[i] = prop.Type.Enum[at]
					} else {
						text += len(s) // which keeps its chunk in memory
					}
				}
				whole.Put(rows, base, cells)
				return hold(int64(text))
			})
		}
		if _, over := errors.AsType[*MemoryError](err); over || errors.Is(err, errTooLarge) {
			r.copied.Add(-held.Load())
			return nil, nil
		}
		if err == nil && whole != nil {
			c.Dense(verbatim).Keep(whole, held.Load())
		}
		return whole, err
	})
}

// scanColumn calls visit, from several goroutines, on all the cells of a column.
func (r *run) scanColumn(e *catalog.Entity, prop *catalog.Property, verbatim bool, visit func(rows []uint64, cells *vec.Vec) error) error {
	j := job{run: r, newSink: func(*worker) (operator, error) {
		p, err := r.cells(e, prop)
		return operatorFunc(func(in *batch) error {
			ids := in.cols[0][:in.n]
			p.out.Verbatim = verbatim
			defer p.letGo()
			if err := p.lookUp(ids); err != nil {
				return err
			}
			return visit(ids, &p.out)
		}), err
	}}
	return j.drive(r.scanOf(ir.NewVar("_", 0, catalog.RefTo(e))))
}

func (r *run) scanOf(v *ir.Var) *plan.Step {
	return &plan.Step{Kind: plan.Scan, Var: v, Rows: float64(r.Len(v))}
}
