package op

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// feed is the rows of a chain: a source whose rows lie at positions from 0 to
// size, and the steps through which they pass.
type feed struct {
	last *plan.Step
	size int
	task int // how many positions make a task

	rows    *batch    // the source, or else
	sought  batch     // what rows points to, unless the source blocks
	tables  []scanned // one after another
	scanned int       // the variable of the tables
}

// scanned is one table of a scan.
type scanned struct {
	morsels []table.Morsel // each of which has maxBatch positions, not all of them filled
	base    uint64         // see plan.Inputs.Columns
}

// open does whatever must be done before the first row of a chain can be given, and
// makes that chain the job's feed.
func (j *job) open(last, source *plan.Step) (err error) {
	r, f := j.run, &j.feed
	*f = feed{last: last}
	perPosition := (last.Cost - source.Cost) / max(source.Rows, 1)
	switch source.Kind {
	case plan.Group:
		f.rows, err = r.group(source)
	case plan.Sort:
		f.rows, err = r.sort(source)
	case plan.Scan:
		err = f.scan(r, source.Var)
		perPosition = last.Cost / max(source.Rows, 1)
	default:
		stop := r.Profile.start(source)
		f.rows = &f.sought
		f.sought, err = r.seek(source)
		stop()
	}
	if f.rows != nil {
		f.size = f.rows.n
	}
	if source.Blocks() {
		perPosition += nanosPerHeldRow
	}
	f.task = int(min(max(nanosPerTask/max(perPosition, 1), 1), 16*maxBatch))
	if f.task > maxBatch {
		f.task -= f.task % maxBatch
	}
	if r.Tiny > 0 {
		f.task = r.Tiny
		if f.rows == nil && f.task < maxBatch {
			f.task = max(f.task, 8) // most positions of a small table are empty
		}
	}
	return err
}

func (f *feed) scan(r *run, v *ir.Var) error {
	f.scanned = v.Index
	for _, e := range v.T.Entities() {
		morsels, err := r.Table(e).Morsels(r.ctx)
		if err != nil {
			return err
		}
		f.tables, f.size = append(f.tables, scanned{morsels, r.Base(v, e)}), f.size+len(morsels)*maxBatch
	}
	return nil
}

const (
	nanosPerTask    = 200_000
	nanosPerHeldRow = 100
)

// read puts into w.in a batch of the rows from position begin on, and returns
// where the next begins.
func (f *feed) read(w *worker, begin, end int) int {
	if f.rows != nil {
		end = min(end, begin+w.batchRows)
		w.in.slice(f.rows, begin, end)
		return end
	}
	base := begin - begin%maxBatch
	end = min(end, base+maxBatch, begin+w.batchRows)
	t, at := f.tables, base/maxBatch
	for at >= len(t[0].morsels) {
		t, at = t[1:], at-len(t[0].morsels)
	}
	morsel := t[0].morsels[at]
	rows := w.scanned[:0]
	if first, whole := morsel.Run(); whole {
		rows = sized(rows, max(min(end-base, morsel.Len())-(begin-base), 0))
		for i := range rows {
			rows[i] = first + uint64(begin-base+i)
		}
		w.scanned = rows
	} else if begin-base < morsel.Len() {
		w.scanned, _ = morsel.Rows(rows, nil)
		rows = w.scanned[min(begin-base, len(w.scanned)):min(end-base, len(w.scanned))]
	}
	w.in.n, w.in.cols[f.scanned] = len(rows), rebase(rows, t[0].base)
	return end
}

// rebase changes rows of one table into the form in which a variable holds them.
func rebase(rows []uint64, base uint64) []uint64 {
	for i := 0; base != 0 && i < len(rows); i++ {
		rows[i] |= base
	}
	return rows
}

// seek returns the rows of a source other than Scan, in ascending order unless
// they are ranked.
func (r *run) seek(source *plan.Step) (batch, error) {
	b := r.newBatch()
	var rows []uint64
	var err error
	switch source.Kind {
	case plan.Start:
		b.n = 1
		return b, nil
	case plan.Given:
		b.n = r.Given.N
		positions := counting[uint64](nil, b.n)
		for i, v := range source.Output.Into {
			b.bind(v, r.Given.Columns[i], positions, nil)
		}
		return b, r.reserve("hold the rows of the mutation", b.n, 8*int64(1+len(source.Output.Into)))
	case plan.Lookup:
		if rows, err = r.lookup(source.Prop, r.Args.Value(source.Key), nil); err == nil {
			err = r.reserve(listTask, len(rows), 8)
		}
	case plan.Ranked:
		rows, err = r.ranked(source.Ranking)
	case plan.Members:
		rows, err = r.rows(source.Set)
	default:
		rows, err = r.selected(source)
	}
	b.n, b.cols[source.Var.Index] = len(rows), rows
	return b, err
}

const listTask = "list the rows that an index found"

// lookup returns, in ascending order and in the space of rows, those whose property equals key.
func (r *run) lookup(prop *ir.Prop, key any, rows []uint64) ([]uint64, error) {
	if rows = rows[:0]; key == nil {
		return rows, nil
	}
	err := r.Columns(prop, func(col *table.Column, base uint64) (err error) {
		before := len(rows)
		if rows, err = col.Lookup(r.ctx, key, rows); err == nil {
			rebase(rows[before:], base)
		}
		return err
	})
	slices.Sort(rows)
	return rows, err
}

func (r *run) selected(source *plan.Step) (rows []uint64, err error) {
	parts := 0
	add := func(found *roaring64.Bitmap, base uint64, err error) error {
		if err == nil {
			err = r.reserve(listTask, int(min(found.GetCardinality(), maxRows+1)), 8)
		}
		if parts++; err == nil && rows == nil {
			rows = rebase(found.ToArray(), base)
		} else if err == nil {
			rows = append(rows, rebase(found.ToArray(), base)...)
		}
		return err
	}
	if source.Kind == plan.Select {
		err = r.Columns(source.Prop, func(col *table.Column, base uint64) error {
			found, err := col.Select(r.ctx, source.Predicate)
			return add(found, base, err)
		})
	} else {
		ir.Any(source.Conds[0], func(e ir.Expr) bool {
			if search, ok := e.(*ir.Search); ok {
				err = r.Columns(search.Field, func(col *table.Column, base uint64) error {
					found, err := r.steadyMatches(search, col)
					return add(found, base, err)
				})
			}
			return err != nil
		})
	}
	if parts > 1 {
		slices.Sort(rows)
		rows = slices.Compact(rows)
	}
	return rows, err
}
