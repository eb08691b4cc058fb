package dataset

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"math/bits"
	"runtime"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

const (
	// A batch aims at batchBytes, within these numbers of rows.
	batchBytes   = 8 << 20
	maxBatchRows = 1 << 16
	// aheadBytes bounds the batches that a scan has read and not yet yielded.
	aheadBytes = 64 << 20
)

// Batches is a stream of rows that ends at its first error.
type Batches = iter.Seq2[arrow.RecordBatch, error]

// Rows returns a stream of the given batches.
func Rows(batches ...arrow.RecordBatch) Batches {
	return func(yield func(arrow.RecordBatch, error) bool) {
		for _, b := range batches {
			if !yield(b, nil) {
				return
			}
		}
	}
}

// Scan streams the live rows in order, decoding ahead in parallel in bounded
// memory. No batch is empty or has rows of two fragments. opts may be nil.
func (d *Dataset) Scan(ctx context.Context, opts *ReadOptions) Batches {
	return func(yield func(arrow.RecordBatch, error) bool) {
		r, err := d.newReading(opts)
		if err == nil {
			fragments := orZero(opts).Fragments
			if fragments == nil {
				fragments = d.fragments
			}
			err = r.scan(ctx, fragments, func(arrays []arrow.Array, n int) bool { return yield(r.batch(arrays, n), nil) })
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

// piece is a range of one fragment on its way through a scan.
type piece struct {
	fragment *Fragment
	lo, hi   int
	offsets  []uint64      // if not nil, the piece is only the rows at offsets[lo:hi]
	bytes    int64         // estimated
	done     chan struct{} // nil if it is cheaper to read than to hand to a goroutine

	arrays []arrow.Array
	n      int
	err    error
}

// scan returns nil if yield stops it.
func (r *reading) scan(ctx context.Context, fragments []*Fragment, yield func([]arrow.Array, int) bool) error {
	return r.deliver(ctx, func(yield func(*piece) bool) {
		for _, f := range fragments {
			if !r.cut(f, yield) {
				return
			}
		}
	}, yield)
}

// cut yields the pieces of a whole fragment, and reports whether to go on.
func (r *reading) cut(f *Fragment, yield func(*piece) bool) bool {
	width := r.rowBytes(f)
	step := batchRows(width)
	for lo := 0; lo < f.Len(); lo += min(step, f.Len()-lo) {
		n := min(step, f.Len()-lo)
		if !yield(&piece{fragment: f, lo: lo, hi: lo + n, bytes: int64(n) * width}) {
			return false
		}
	}
	return true
}

// deliver reads pieces and yields their rows. It returns nil if yield stops it.
func (r *reading) deliver(ctx context.Context, pieces iter.Seq[*piece], yield func([]arrow.Array, int) bool) error {
	for p := range r.readAhead(ctx, pieces, r.readLive) {
		if more, err := r.yieldPiece(ctx, p, yield); !more {
			return err
		}
	}
	return nil
}

// readAhead reads pieces in parallel, and yields each in its turn once it is read.
func (r *reading) readAhead(ctx context.Context, pieces iter.Seq[*piece], read func(context.Context, *piece)) iter.Seq[*piece] {
	return func(yield func(*piece) bool) {
		ctx, cancel := context.WithCancel(ctx)
		var workers sync.WaitGroup
		defer workers.Wait()
		defer cancel()

		// A disk needs only the cores kept busy; a network needs requests in flight.
		window := maxRequests
		if r.d.home.isLocal() {
			window = runtime.GOMAXPROCS(0) + 1
		}
		var queue []*piece
		var ahead int64
		next := func() bool {
			p := queue[0]
			queue[0], queue, ahead = nil, queue[1:], ahead-p.bytes
			if p.done != nil {
				<-p.done
			} else if p.lo < p.hi {
				read(ctx, p)
			}
			return yield(p)
		}
		for p := range pieces {
			for len(queue) >= window || len(queue) > 1 && ahead+p.bytes > aheadBytes {
				if !next() {
					return
				}
			}
			queue, ahead = append(queue, p), ahead+p.bytes
			if f := p.fragment; p.lo < p.hi && (len(f.files) != 1 || f.home.held(f.files[0]) == nil) {
				p.done = make(chan struct{})
				workers.Go(func() {
					defer close(p.done)
					read(ctx, p)
				})
			}
		}
		for len(queue) > 0 {
			if !next() {
				return
			}
		}
	}
}

// rowBytes estimates the memory that a row of f takes. The columns of varying
// width are taken to share the files' bytes that the others leave.
func (r *reading) rowBytes(f *Fragment) int64 {
	width, varies := int64(1), false
	for _, field := range r.fields {
		width += splice.Width(field.Type)
		varies = varies || !isFixedWidth(field.Type)
	}
	if !varies {
		return width
	}
	const compression = 2
	rest := f.Size() / int64(f.Len())
	for _, c := range r.d.columns.list {
		if t, ok := c.field.Type.(*arrow.FixedSizeListType); ok && isFixedWidth(t) {
			rest -= splice.Width(t)
		}
	}
	return width + compression*min(max(rest, 0), batchBytes)
}

func isFixedWidth(t arrow.DataType) bool {
	if list, ok := t.(*arrow.FixedSizeListType); ok {
		return isFixedWidth(list.Elem())
	}
	_, ok := t.(arrow.FixedWidthDataType)
	return ok
}

// batchRows is a power of two, so that batches seldom share a chunk of a file.
func batchRows(rowBytes int64) int {
	return 1 << (bits.Len64(uint64(min(max(batchBytes/rowBytes, 1), maxBatchRows))) - 1)
}

func (r *reading) readLive(ctx context.Context, p *piece) {
	if p.offsets != nil {
		r.readOffsets(ctx, p)
		return
	}
	deleted, err := p.fragment.Deleted(ctx)
	if err != nil {
		p.err = err
		return
	}
	var live []splice.Run
	first := 0
	for lo, hi := range liveRuns(deleted, p.lo, p.hi) {
		if live == nil {
			first = lo
		}
		live, p.n = append(live, splice.Run{Lo: lo - first, Hi: hi - first}), p.n+hi-lo
	}
	if p.n == 0 {
		return
	}
	// Compression can hide a piece's size. One that turns out far too large is read in halves.
	if p.hi-p.lo > 1 {
		ctx = allowance.With(ctx, 8*batchBytes)
	}
	p.arrays, p.err = r.read(ctx, p.fragment, selection{lo: first, hi: first + live[len(live)-1].Hi})
	for i := 0; i < len(p.arrays) && len(live) > 1 && p.err == nil; i++ {
		p.arrays[i], p.err = splice.Array(p.arrays[i].DataType(), p.arrays[i:i+1], live)
	}
}

// halves returns nil unless the piece turned out too large to read at once.
func (p *piece) halves() []*piece {
	middle := p.lo + (p.hi-p.lo)/2
	if !errors.Is(p.err, lanceformat.ErrTooLarge) || middle == p.lo {
		return nil
	}
	return []*piece{{fragment: p.fragment, offsets: p.offsets, lo: p.lo, hi: middle}, {fragment: p.fragment, offsets: p.offsets, lo: middle, hi: p.hi}}
}

// yieldPiece reports whether to go on. It splits a piece whose values are too many
// for one batch, or whose blobs are too many bytes to fetch at once.
func (r *reading) yieldPiece(ctx context.Context, p *piece, yield func([]arrow.Array, int) bool) (bool, error) {
	if halves := p.halves(); halves != nil {
		for _, half := range halves {
			r.readLive(ctx, half)
			if more, err := r.yieldPiece(ctx, half, yield); !more {
				return false, err
			}
		}
		return true, nil
	}
	if err := cmp.Or(ctx.Err(), p.err); err != nil {
		return false, err
	}
	if !r.fetches {
		return p.n == 0 || yield(p.arrays, p.n), nil
	}
	for lo := 0; lo < p.n; {
		part := selection{lo: lo, hi: r.blobBatchEnd(p.arrays, lo, p.n)}
		arrays := make([]arrow.Array, len(p.arrays))
		for i, a := range p.arrays {
			var err error
			if arrays[i], err = part.of(a); err != nil {
				return false, err
			}
		}
		if err := r.fetchBlobs(ctx, p.fragment, arrays); err != nil || !yield(arrays, part.len()) {
			return false, err
		}
		lo = part.hi
	}
	return true, nil
}
