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
	last *plan.Step // nil if there are no steps
	size int
	task int // how many positions make a task

	rows    *batch         // the source, or else
	morsels []table.Morsel // each of which has maxBatch positions, not all of them filled
	scanned int            // the variable of the morsels
}

// feed does whatever must be done before the first row of a step can be given.
func (r *run) feed(last *plan.Step) (f feed, err error) {
	perPosition := float64(nanosPerHeldRow)
	switch source := last.Source(); {
	case last.Kind == plan.Group:
		f.rows, err = r.group(last)
	case last.Kind == plan.Sort:
		f.rows, err = r.sort(last)
	case source.Kind == plan.Scan:
		f.last, f.scanned = last, source.Var.Index
		f.morsels, err = r.Tables[f.scanned].Morsels(r.ctx)
		f.size = len(f.morsels) * maxBatch
		perPosition = last.Cost / max(source.Rows, 1)
	default:
		stop := r.Profile.start(source)
		f.last = last
		f.rows, err = r.seek(source)
		stop()
		perPosition = (last.Cost - source.Cost) / max(source.Rows, 1)
	}
	if f.rows != nil {
		f.size = f.rows.n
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
	return f, err
}

const (
	nanosPerTask    = 200_000
	nanosPerHeldRow = 100
)

// single reports whether the feed is one row, with no step left to take.
func (f *feed) single() bool {
	return f.rows != nil && f.size == 1 && (f.last == nil || f.last.Input == nil)
}

// read puts into w.in a batch of the rows from position begin on, and returns
// where the next begins.
func (f *feed) read(w *worker, begin, end int) int {
	if f.rows != nil {
		end = min(end, begin+w.batchRows)
		w.in.slice(f.rows, begin, end)
		return end
	}
	base := begin - begin%maxBatch
	end = min(end, base+maxBatch)
	morsel := f.morsels[base/maxBatch]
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
	w.in.n, w.in.cols[f.scanned] = len(rows), rows
	return end
}

// seek returns the rows of a source other than Scan, in ascending order unless
// they are ranked.
func (r *run) seek(source *plan.Step) (*batch, error) {
	b := r.newBatch()
	if source.Kind == plan.Start {
		b.n = 1
		return &b, nil
	}
	var rows []uint64
	var err error
	switch source.Kind {
	case plan.Lookup:
		rows, err = r.lookup(source)
	case plan.Ranked:
		rows, err = r.ranked(source.Ranking)
	case plan.Members:
		rows, err = r.rows(source.Set)
	default:
		rows, err = r.selected(source)
	}
	b.n, b.cols[source.Var.Index] = len(rows), rows
	return &b, err
}

const listTask = "list the rows that an index found"

func (r *run) lookup(source *plan.Step) ([]uint64, error) {
	key := r.Args.Value(source.Key)
	col, err := r.Column(source.Prop)
	if key == nil || err != nil {
		return nil, err
	}
	rows, err := col.Lookup(r.ctx, key, nil)
	if err != nil {
		return nil, err
	}
	slices.Sort(rows)
	return rows, r.reserve(listTask, len(rows), 8)
}

func (r *run) selected(source *plan.Step) ([]uint64, error) {
	var found *roaring64.Bitmap
	col, err := r.Column(source.Prop)
	switch {
	case err != nil:
	case source.Kind == plan.Text:
		found, err = r.textMatches(source.Conds[0].(*ir.Search))
	default:
		found, err = col.Select(r.ctx, source.Predicate)
	}
	if err == nil {
		err = r.reserve(listTask, int(min(found.GetCardinality(), maxRows+1)), 8)
	}
	if err != nil {
		return nil, err
	}
	return found.ToArray(), nil
}
