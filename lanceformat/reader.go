package lanceformat

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Below this much work, goroutines cost more than they save. A range of rows
// counts as a chunk for each column.
const (
	parallelBytes = 512 << 10
	rangeBytes    = 4 << 10
)

// Reader reads rows of one file. It is cheap to make from a [Footer], and does
// not close its object.
//
// An object that is named by a URL is taken to be far away: its requests are
// joined over wider gaps and sent together.
type Reader struct {
	*Footer
	file source.File
}

// Open returns a reader of the file in object. It is [ReadFooter] and then
// [NewReader], which only a program that caches footers needs apart.
func Open(ctx context.Context, object objstore.Object) (*Reader, error) {
	footer, err := ReadFooter(ctx, object)
	if err != nil {
		return nil, err
	}
	return NewReader(object, footer), nil
}

// OpenBytes is [Open] for a file in memory. It keeps data, which must not change.
// The name is for error messages.
func OpenBytes(name string, data []byte) (*Reader, error) {
	footer := &Footer{name: name, size: int64(len(data))}
	if err := footer.parse(context.Background(), nil, data); err != nil {
		return nil, fileError(name, err)
	}
	return NewReader(nil, footer), nil
}

// NewReader returns a reader of the file that footer describes. The object may
// be nil if [Footer.InMemory] is true.
func NewReader(object objstore.Object, footer *Footer) *Reader {
	return &Reader{footer, source.NewChecked(object, footer.size, footer.tail, footer.sums)}
}

// Buffer returns a global buffer, by the number that [Writer.AddBuffer] gave it.
// The caller must not change the bytes.
func (r *Reader) Buffer(ctx context.Context, index int) ([]byte, error) {
	if index < 0 || index >= len(r.globals) {
		return nil, fmt.Errorf("read %s: it has %d global buffers, and so no buffer %d", r.name, len(r.globals), index)
	}
	b, err := r.file.Read(ctx, r.globals[index])
	if err != nil {
		return nil, fileError(r.name, err)
	}
	return b, nil
}

// ReadAt fills p with the file's own bytes from an offset. It reads a blob, or
// part of one, by the position in its descriptor.
func (r *Reader) ReadAt(ctx context.Context, p []byte, offset int64) error {
	_, err := source.Within(uint64(offset), uint64(len(p)), r.size)
	if err == nil {
		err = r.file.ReadAt(ctx, p, offset)
	}
	if err != nil {
		return fileError(r.name, err)
	}
	return nil
}

// Read returns the rows from start up to end as one batch. No buffer of a
// batch may exceed 2 GiB; [Reader.Scan] has no such limit.
func (r *Reader) Read(ctx context.Context, p *Projection, start, end uint64) (arrow.RecordBatch, error) {
	if err := r.checkRange(start, end); err != nil {
		return nil, err
	}
	plan, err := r.plan(p)
	if err != nil {
		return nil, err
	}
	return r.batch(ctx, &plan, selection{ranges: appendRows(nil, int64(start), int64(end)), limit: leaf.MaxBytes})
}

func (r *Reader) checkRange(start, end uint64) error {
	if start > end || end > r.NumRows() {
		return fmt.Errorf("read %s: it has %d rows, and so no range from %d to %d", r.name, r.rows, start, end)
	}
	return nil
}

// Take returns the given rows as one batch, in their order, which may have
// repeats. It reads only the chunks that hold them, and joins nearby reads.
func (r *Reader) Take(ctx context.Context, p *Projection, rows []uint64) (arrow.RecordBatch, error) {
	plan, err := r.plan(p)
	if err != nil {
		return nil, err
	}
	ascending := true
	for i, row := range rows {
		if row >= r.NumRows() {
			return nil, fmt.Errorf("read %s: it has %d rows, and so no row %d", r.name, r.rows, row)
		}
		ascending = ascending && (i == 0 || rows[i-1] < row)
	}
	s := selection{ranges: make([]rowRange, 0, len(rows)), limit: leaf.MaxBytes}
	if !ascending {
		rows, s.order = sortRows(rows)
	}
	for _, row := range rows {
		s.ranges = appendRows(s.ranges, int64(row), int64(row)+1)
	}
	return r.batch(ctx, &plan, s)
}

// sortRows returns the distinct rows in order, and where each of rows is among them.
func sortRows(rows []uint64) (distinct []uint64, order []uint32) {
	type placed struct {
		row uint64
		at  int
	}
	sorted := make([]placed, len(rows))
	for i, row := range rows {
		sorted[i] = placed{row, i}
	}
	slices.SortFunc(sorted, func(a, b placed) int { return cmp.Compare(a.row, b.row) })
	distinct, order = make([]uint64, 0, len(rows)), make([]uint32, len(rows))
	for i, p := range sorted {
		if i == 0 || p.row != sorted[i-1].row {
			distinct = append(distinct, p.row)
		}
		order[p.at] = uint32(len(distinct) - 1)
	}
	return distinct, order
}

// selection is the rows of one batch.
type selection struct {
	ranges []rowRange // ascending
	order  []uint32   // if not nil, which of those rows each row of the batch is
	limit  int        // bytes in one buffer
	serial bool       // other batches keep the cores busy
}

func (r *Reader) batch(ctx context.Context, p *plan, s selection) (arrow.RecordBatch, error) {
	var rows int64
	for _, span := range s.ranges {
		rows += span.hi - span.lo
	}
	if rows > leaf.MaxBytes {
		return nil, fileError(r.name, leaf.ErrTooLarge)
	}
	s.limit = int(min(int64(s.limit), max(allowance.Spend(ctx, 0), 1)))
	n, parts := int(rows), make([]leaf.Part, len(p.leaves))
	err := forEach(len(parts), r.workers(p, s, rows), func(i int) (err error) {
		if l := p.leaves[i]; l.column != nil {
			if parts[i], err = r.part(ctx, l, s, n); err != nil {
				return l.column.wrap(err)
			}
		}
		return nil
	})
	if err != nil {
		return nil, fileError(r.name, err)
	}
	if s.order != nil {
		rows = int64(len(s.order))
	}
	columns := make([]arrow.Array, len(p.fields))
	for i, f := range p.fields {
		leaves := leaf.CountLeaves(f)
		if columns[i], err = leaf.Assemble(f, parts[:leaves], int(rows)); err != nil {
			return nil, fileError(r.name, fmt.Errorf("column %q: %w", f.Name, err))
		}
		parts = parts[leaves:]
	}
	if allowance.Spend(ctx, 0) < math.MaxInt64 {
		for _, column := range columns {
			if allowance.Spend(ctx, int64(column.Data().SizeInBytes())) < 0 {
				return nil, fileError(r.name, leaf.ErrTooLarge)
			}
		}
	}
	return array.NewRecordBatch(p.schema, columns, rows), nil
}

func (r *Reader) part(ctx context.Context, l plannedLeaf, s selection, n int) (leaf.Part, error) {
	part, err := r.readLeaf(ctx, &r.file, l.column, s.ranges, n, s.limit)
	if err == nil && l.blobBytes {
		part.Values, err = readBlobs(ctx, &r.file, part.Values)
	}
	if err == nil && s.order != nil {
		return part.Gather(l.column.Path, s.order)
	}
	return part, err
}

// workers returns how many columns to read at once.
func (r *Reader) workers(p *plan, s selection, rows int64) int {
	switch {
	case r.file.Remote():
		return source.MaxRequests
	case s.serial || len(p.leaves) < 2 || rows < 2:
		return 1
	case len(s.ranges)*len(p.leaves) < parallelBytes/rangeBytes && p.rowBytes(s.ranges[0].lo, r.rows) < parallelBytes/rows:
		return 1
	}
	return runtime.GOMAXPROCS(0)
}

// forEach calls do for 0 to n-1 on up to workers goroutines, the caller's
// among them, until a call fails.
func forEach(n, workers int, do func(int) error) error {
	if min(n, workers) <= 1 {
		for i := range n {
			if err := do(i); err != nil {
				return err
			}
		}
		return nil
	}
	var (
		next   atomic.Int32
		failed atomic.Pointer[error]
		left   sync.WaitGroup
	)
	// Waiting for calls, and not for goroutines, lets the caller finish alone
	// when the other cores are slow to wake.
	left.Add(n)
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			if failed.Load() == nil {
				if err := do(i); err != nil {
					failed.CompareAndSwap(nil, &err)
				}
			}
			left.Done()
		}
	}
	for range min(n, workers) - 1 {
		go work()
	}
	work()
	left.Wait()
	if err := failed.Load(); err != nil {
		return *err
	}
	return nil
}
