package lanceformat

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"runtime"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

const (
	defaultBatchRows = 64 << 10
	// A batch aims at batchBytes. Compression can hide its size, so one whose
	// buffer outgrows batchLimit is given up and read in halves.
	batchBytes = 8 << 20
	batchLimit = 8 * batchBytes
	// remoteBatches is how many batches hide the latency of a remote file.
	remoteBatches = 8
)

// ScanOptions says what [Reader.Scan] reads. The zero value is the whole file.
type ScanOptions struct {
	Projection *Projection
	// Start and End bound the rows. An End of 0 is the end of the file.
	Start, End uint64
	// BatchRows is the most rows in a batch, by default 65536. Batches of wide
	// rows have fewer, so as to stay near 8 MiB.
	BatchRows int
	// ReadAhead is how many batches are prepared at once, each on its own
	// goroutine. The default suits the number of cores and the kind of store.
	ReadAhead int

	_ [0]func() // not comparable, so that it can gain a field of any type
}

// Scan yields rows in order, in bounded memory. An error is the last thing it
// yields. When the loop ends, no read of the file is under way.
func (r *Reader) Scan(ctx context.Context, options *ScanOptions) iter.Seq2[arrow.RecordBatch, error] {
	var o ScanOptions
	if options != nil {
		o = *options
	}
	o.End = cmp.Or(o.End, r.NumRows())
	if o.BatchRows <= 0 {
		o.BatchRows = defaultBatchRows
	}
	if o.ReadAhead <= 0 {
		if o.ReadAhead = runtime.GOMAXPROCS(0) + 1; r.file.Remote() {
			o.ReadAhead = max(o.ReadAhead, remoteBatches)
		}
	}
	return func(yield func(arrow.RecordBatch, error) bool) {
		plan, err := r.plan(o.Projection)
		if err = cmp.Or(err, r.checkRange(o.Start, o.End)); err != nil {
			yield(nil, err)
			return
		}
		s := scan{r: r, plan: &plan, yield: yield}
		s.run(ctx, o)
	}
}

type scan struct {
	r     *Reader
	plan  *plan
	yield func(arrow.RecordBatch, error) bool
}

// attempt is the reading of one batch.
type attempt struct {
	rows  rowRange
	batch arrow.RecordBatch
	err   error
	done  chan struct{}
}

func (s *scan) run(ctx context.Context, o ScanOptions) {
	next, end := int64(o.Start), int64(o.End)
	cut := func() rowRange {
		rows := min(int64(o.BatchRows), max(1, batchBytes/s.plan.rowBytes(next, s.r.rows)))
		lo := next
		next += min(rows, end-next)
		return rowRange{lo, next}
	}
	ctx, cancel := context.WithCancel(ctx)
	var queue []*attempt
	defer func() {
		cancel()
		for _, a := range queue {
			<-a.done
		}
	}()
	for next < end || len(queue) > 0 {
		for next < end && len(queue) < o.ReadAhead {
			a := &attempt{rows: cut()}
			if next == end && len(queue) == 0 {
				s.deliver(ctx, s.read(ctx, a, false))
				return
			}
			a.done, queue = make(chan struct{}), append(queue, a)
			go func() {
				defer close(a.done)
				s.read(ctx, a, true)
			}()
		}
		a := queue[0]
		<-a.done
		queue[0], queue = nil, queue[1:]
		if !s.deliver(ctx, a) {
			return
		}
	}
}

func (s *scan) read(ctx context.Context, a *attempt, serial bool) *attempt {
	limit := batchLimit
	if a.rows.hi-a.rows.lo == 1 {
		limit = leaf.MaxBytes
	}
	a.batch, a.err = s.r.batch(ctx, s.plan, selection{ranges: []rowRange{a.rows}, limit: limit, serial: serial})
	return a
}

// deliver yields an attempt's rows, and reports whether to go on.
func (s *scan) deliver(ctx context.Context, a *attempt) bool {
	if middle := a.rows.lo + (a.rows.hi-a.rows.lo)/2; errors.Is(a.err, ErrTooLarge) && middle > a.rows.lo {
		return s.deliver(ctx, s.read(ctx, &attempt{rows: rowRange{a.rows.lo, middle}}, false)) &&
			s.deliver(ctx, s.read(ctx, &attempt{rows: rowRange{middle, a.rows.hi}}, false))
	}
	if err := ctx.Err(); err != nil && a.err == nil {
		a.batch, a.err = nil, err
	}
	return s.yield(a.batch, a.err) && a.err == nil
}
