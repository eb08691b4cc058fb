package segment

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// MaxRows is the most rows in one segment.
const MaxRows = math.MaxInt32 - 64

// Rows maps between ordinals and row IDs. It is stored as runs of consecutive
// IDs, so the usual segment needs a few bytes for it:
//
//	u64 × runs      the first row ID of each run, ascending
//	u32 × runs + 1  the first ordinal of each run, then the number of rows
type Rows struct {
	firsts []uint64
	starts []uint32
}

// SortRows numbers distinct row IDs. order[ordinal] is the row's index in ids.
func SortRows(ids []uint64) (rows Rows, order []uint32, err error) {
	if len(ids) > MaxRows {
		return Rows{}, nil, fmt.Errorf("an index segment holds at most %d rows, not %d", MaxRows, len(ids))
	}
	order = make([]uint32, len(ids))
	for i := range order {
		order[i] = uint32(i)
	}
	if !slices.IsSorted(ids) {
		slices.SortFunc(order, func(a, b uint32) int { return cmp.Compare(ids[a], ids[b]) })
	}
	for ordinal, i := range order {
		if ordinal > 0 && ids[i] == ids[order[ordinal-1]] {
			return Rows{}, nil, fmt.Errorf("row %d was given twice for one index segment", ids[i])
		}
		if ordinal == 0 || ids[i] != ids[order[ordinal-1]]+1 {
			rows.firsts, rows.starts = append(rows.firsts, ids[i]), append(rows.starts, uint32(ordinal))
		}
	}
	rows.starts = append(rows.starts, uint32(len(ids)))
	return rows, order, nil
}

// Write adds the rows to a file.
func (r Rows) Write(w *Writer) Section {
	start := w.Align()
	w.Append(le.Bytes(r.firsts))
	w.Append(le.Bytes(r.starts))
	return w.Since(start)
}

// ReadRows returns the rows that Write put at s. They are valid while f is.
func ReadRows(ctx context.Context, f *File, s Section) (Rows, error) {
	data, err := f.Read(ctx, s)
	if err != nil {
		return Rows{}, err
	}
	runs := len(data) / 12
	r := Rows{le.View[uint64](data[:8*runs]), le.View[uint32](data[8*runs:])}
	ok := len(data)%12 == 4 && r.starts[0] == 0 && r.starts[runs] <= MaxRows
	for i := 0; ok && i < runs; i++ {
		ok = r.starts[i] < r.starts[i+1] && r.last(i) >= r.firsts[i] && (i == 0 || r.firsts[i] > r.last(i-1))
	}
	if !ok {
		return Rows{}, f.Damaged("its row IDs are out of order")
	}
	return r, nil
}

// Len is the number of rows.
func (r Rows) Len() int { return int(r.starts[len(r.firsts)]) }

// MemorySize is the number of bytes that r refers to.
func (r Rows) MemorySize() int64 { return 12*int64(len(r.firsts)) + 4 }

func (r Rows) last(run int) uint64 { return r.firsts[run] + uint64(r.starts[run+1]-r.starts[run]-1) }

// floor returns the index of the last value at or below x, or -1.
func floor[T cmp.Ordered](sorted []T, x T) int {
	i, found := slices.BinarySearch(sorted, x)
	if found {
		return i
	}
	return i - 1
}

// ID returns the row ID of an ordinal below Len.
func (r Rows) ID(ordinal uint32) uint64 {
	run := floor(r.starts, ordinal)
	return r.firsts[run] + uint64(ordinal-r.starts[run])
}

// Ordinal returns the ordinal of a row, if it is in the segment.
func (r Rows) Ordinal(id uint64) (uint32, bool) {
	run := floor(r.firsts, id)
	if run < 0 || id > r.last(run) {
		return 0, false
	}
	return r.starts[run] + uint32(id-r.firsts[run]), true
}

// AddTo adds the IDs of some ordinals to set.
func (r Rows) AddTo(set *roaring64.Bitmap, ordinals Bits) {
	ids, run := make([]uint64, 0, min(r.Len(), 1024)), 0
	for ordinal := range ordinals.All() {
		for ordinal >= r.starts[run+1] {
			run++
		}
		if ids = append(ids, r.firsts[run]+uint64(ordinal-r.starts[run])); len(ids) == cap(ids) {
			set.AddMany(ids)
			ids = ids[:0]
		}
	}
	set.AddMany(ids)
}

// In returns the ordinals of the rows that are in set, or nil if there are
// none. The set may be nil, and may hold other rows too.
func (r Rows) In(set *roaring64.Bitmap) Bits {
	if set == nil {
		return nil
	}
	var ordinals Bits
	ids := set.Iterator()
	for run := 0; run < len(r.firsts); run++ {
		if ids.AdvanceIfNeeded(r.firsts[run]); !ids.HasNext() {
			break
		}
		run += max(0, floor(r.firsts[run:], ids.PeekNext()))
		for last := r.last(run); ids.HasNext() && ids.PeekNext() <= last; {
			if ordinals == nil {
				ordinals = NewBits(r.Len())
			}
			ordinals.Set(r.starts[run] + uint32(ids.Next()-r.firsts[run]))
		}
	}
	return ordinals
}

// Filter is a set of allowed row IDs, prepared once for all the segments of a
// search. The zero Filter allows every row.
type Filter struct {
	set   *roaring64.Bitmap
	dense Bits // by row ID, if the set is thick enough to copy a word at a time
}

// NewFilter prepares set, where nil allows every row.
func NewFilter(set *roaring64.Bitmap) Filter {
	f := Filter{set: set}
	if set == nil || set.IsEmpty() {
		return f
	}
	if last := set.Maximum(); last > MaxRows || last/256 > set.GetCardinality() {
		return f
	}
	// The 64-bit type hides its 32-bit parts, which alone can be made dense,
	// but its portable form is a count and a key followed by the first of them.
	var low roaring.Bitmap
	if data, err := set.ToBytes(); err == nil {
		if _, err := low.FromBuffer(data[12:]); err == nil {
			f.dense = low.ToDense()
		}
	}
	return f
}

// Allowed returns how many of the rows pass f and are in live, and which. A nil
// Bits, given or returned, stands for all the rows.
func (r Rows) Allowed(f Filter, live Bits, liveCount int) (Bits, int) {
	if f.set == nil {
		return live, liveCount
	}
	var ordinals Bits
	if f.dense == nil {
		ordinals = r.In(f.set)
	} else {
		ordinals = NewBits(r.Len())
		for run, first := range r.firsts {
			ordinals.copyFrom(f.dense, first, r.starts[run], r.starts[run+1])
		}
	}
	if live != nil {
		for i := range ordinals {
			ordinals[i] &= live[i]
		}
	}
	return ordinals, ordinals.Count()
}
