package dataset

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
)

// A selective read has two stages, each with its own pieces and read-ahead.
// [Dataset.Choose] reads only the columns that decide, and [Dataset.Fetch] reads the
// wanted columns of the rows that it chose.

// Choice says how [Dataset.Choose] decides.
type Choice struct {
	// Keep removes from a mask the rows to leave out, given their values in Columns. It is
	// called from several goroutines. Nil keeps every row.
	Keep    func(columns []arrow.Array, mask scalar.Mask) error
	Columns []string
	// Candidates has, for some fragments, the only offsets worth looking at. They ascend and are live.
	Candidates map[*Fragment][]uint64
	// Fragments, if not nil, limits the choice to these, in this order.
	Fragments []*Fragment
}

// Chosen is live rows of one fragment, by ascending offset. It may have none.
type Chosen struct {
	Fragment *Fragment
	Offsets  []uint64
}

// Choose streams the places of the live rows that pass a test, in order.
func (d *Dataset) Choose(ctx context.Context, c Choice) iter.Seq2[Chosen, error] {
	return func(yield func(Chosen, error) bool) {
		r, err := d.newReading(&ReadOptions{Columns: append([]string{}, c.Columns...)})
		if err != nil {
			yield(Chosen{}, err)
			return
		}
		if c.Fragments == nil {
			c.Fragments = d.fragments
		}
		pieces := func(yield func(*piece) bool) {
			for _, f := range c.Fragments {
				if offsets, narrowed := c.Candidates[f]; narrowed && !r.cutOffsets(f, offsets, yield) || !narrowed && !r.cut(f, yield) {
					return
				}
			}
		}
		for p := range r.readAhead(ctx, pieces, func(ctx context.Context, p *piece) { p.offsets, p.err = r.test(ctx, p, c.Keep) }) {
			if err := cmp.Or(ctx.Err(), p.err); !yield(Chosen{p.fragment, p.offsets}, err) || err != nil {
				return
			}
		}
	}
}

// test returns the offsets of the rows of a piece that pass.
func (r *reading) test(ctx context.Context, p *piece, keep func([]arrow.Array, scalar.Mask) error) ([]uint64, error) {
	mask := scalar.FullMask(p.hi - p.lo)
	if p.offsets != nil {
		r.readOffsets(ctx, p)
	} else {
		p.arrays, p.err = r.readMasked(ctx, p, mask)
	}
	if halves := p.halves(); halves != nil {
		first, err := r.test(ctx, halves[0], keep)
		if err != nil {
			return nil, err
		}
		second, err := r.test(ctx, halves[1], keep)
		return append(first, second...), err
	}
	if p.err == nil && keep != nil && p.arrays != nil {
		p.err = keep(p.arrays, mask)
	}
	if p.arrays = nil; p.err != nil {
		return nil, p.err
	}
	passed := make([]uint64, 0, mask.Count())
	for i := range mask.All() {
		passed = append(passed, uint64(p.lo+i))
	}
	if p.offsets != nil {
		for i, at := range passed {
			passed[i] = p.offsets[at]
		}
	}
	return passed, nil
}

// readMasked reads a range, deleted rows included, and removes those from a mask. If no row is left it reads nothing.
func (r *reading) readMasked(ctx context.Context, p *piece, mask scalar.Mask) ([]arrow.Array, error) {
	deleted, err := p.fragment.Deleted(ctx)
	if err != nil {
		return nil, err
	}
	if deleted != nil {
		dead := deleted.Iterator()
		for dead.AdvanceIfNeeded(uint32(p.lo)); dead.HasNext() && int(dead.PeekNext()) < p.hi; {
			mask.Clear(int(dead.Next()) - p.lo)
		}
		if mask.Count() == 0 {
			return nil, nil
		}
	}
	return r.read(p.bounded(ctx), p.fragment, selection{lo: p.lo, hi: p.hi})
}

// bounded makes the read of a piece fail if it is far larger than its estimate, as compression can hide.
func (p *piece) bounded(ctx context.Context) context.Context {
	if p.hi-p.lo > 1 {
		return allowance.With(ctx, 8*batchBytes)
	}
	return ctx
}

// Fetch streams chosen rows, as [Dataset.Scan] does all. It ignores [ReadOptions.Fragments].
func (d *Dataset) Fetch(ctx context.Context, rows iter.Seq2[Chosen, error], opts *ReadOptions) Batches {
	return func(yield func(arrow.RecordBatch, error) bool) {
		r, err := d.newReading(opts)
		if err == nil {
			err = r.deliver(ctx, func(yield func(*piece) bool) {
				for c, err := range rows {
					// An empty piece moves the queue on, so that a batch does not wait for the next row to be found.
					if err != nil || len(c.Offsets) == 0 {
						if !yield(&piece{err: err}) || err != nil {
							return
						}
					} else if !r.cutOffsets(c.Fragment, c.Offsets, yield) {
						return
					}
				}
			}, func(arrays []arrow.Array, n int) bool { return yield(r.batch(arrays, n), nil) })
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

// denseGap is the most rows for each wanted one at which decoding them all is quicker than seeking.
const denseGap = 8

// sparseRows bounds a piece whose rows lie far apart, as each then costs about a chunk of every column.
const sparseRows = 1024

func isDense(offsets []uint64) bool {
	return offsets[len(offsets)-1]-offsets[0] < denseGap*uint64(len(offsets))
}

// cutOffsets yields the pieces of some rows of a fragment, and reports whether to go on.
func (r *reading) cutOffsets(f *Fragment, offsets []uint64, yield func(*piece) bool) bool {
	width := r.rowBytes(f)
	step := batchRows(width)
	for len(offsets) > 0 {
		n := min(step, len(offsets))
		if !isDense(offsets[:n]) {
			n = min(n, sparseRows)
		}
		if isDense(offsets[:n]) {
			// The rows between them are read too.
			n, _ = slices.BinarySearch(offsets[:n], (offsets[0]/uint64(step)+1)*uint64(step))
		}
		if !yield(&piece{fragment: f, offsets: offsets, hi: n, bytes: int64(n) * width}) {
			return false
		}
		offsets = offsets[n:]
	}
	return true
}

// readOffsets is readLive for a piece that has offsets.
func (r *reading) readOffsets(ctx context.Context, p *piece) {
	offsets := p.offsets[p.lo:p.hi]
	if p.n, ctx = len(offsets), p.bounded(ctx); !isDense(offsets) {
		p.arrays, p.err = r.read(ctx, p.fragment, selection{offsets: offsets})
		return
	}
	span := selection{lo: int(offsets[0]), hi: int(offsets[p.n-1]) + 1}
	if p.arrays, p.err = r.read(ctx, p.fragment, span); span.len() == p.n {
		return
	}
	positions := make([]uint32, p.n)
	for i, at := range offsets {
		positions[i] = uint32(at - offsets[0])
	}
	for i := 0; i < len(p.arrays) && p.err == nil; i++ {
		p.arrays[i], p.err = splice.Gather(p.arrays[i], positions)
	}
}
