package segments

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Set is the index segments of one version.
type Set struct {
	ds    *dataset.Dataset
	frags []*dataset.Fragment
	cache *cache.Cache
	owner Owner

	described atomic.Pointer[[]Described]
	opened    openFiles
}

// Owner words the errors of a [Set].
type Owner struct {
	Name   string // of the table or dataset
	Repair string // the command that replaces damaged segments
}

// NewSet returns the segments of a version. It does no work. The cache may be nil.
func NewSet(ds *dataset.Dataset, c *cache.Cache, owner Owner) *Set {
	return &Set{ds: ds, frags: ds.Fragments(), cache: c, owner: owner}
}

// All returns every segment in the manifest, of kinds known or not.
func (s *Set) All() []Described {
	if s.described.Load() == nil {
		indexes := s.ds.Indexes()
		all := make([]Described, len(indexes))
		for i, ix := range indexes {
			all[i] = Describe(ix)
		}
		s.described.CompareAndSwap(nil, &all)
	}
	return *s.described.Load()
}

// Forget drops the chosen segments from the cache, if the set may have opened any.
func (s *Set) Forget(chosen func(*Described) bool) {
	all := s.described.Load()
	if all == nil {
		return
	}
	for i := range *all {
		if d := &(*all)[i]; chosen(d) {
			s.cache.Forget(s.segmentKey(&Segment{Described: d}))
		}
	}
}

// FragmentsAt returns the fragments at some positions.
func (s *Set) FragmentsAt(positions []int) []*dataset.Fragment {
	frags := make([]*dataset.Fragment, len(positions))
	for i, at := range positions {
		frags[i] = s.frags[at]
	}
	return frags
}

// Rows counts the live rows of the fragments at some positions.
func (s *Set) Rows(positions ...int) (n int64) {
	for _, at := range positions {
		n += int64(s.frags[at].Len() - s.frags[at].NumDeleted())
	}
	return n
}

// Span bounds row IDs: each is at least Lo and below Hi.
type Span struct{ Lo, Hi uint64 }

type spanKey struct{ fragment string }

// SpanOf bounds the row IDs of some fragments.
func (s *Set) SpanOf(frags []*dataset.Fragment) Span {
	all := Span{Lo: math.MaxUint64}
	for _, f := range frags {
		one, ok := cache.Peek[Span](s.cache, spanKey{f.Key()})
		if !ok {
			one.Lo = math.MaxUint64
			for first, n := range f.RowIDRuns() {
				one = Span{min(one.Lo, first), max(one.Hi, first+uint64(n))}
			}
			cache.Put(s.cache, spanKey{f.Key()}, one, 0)
		}
		all = Span{min(all.Lo, one.Lo), max(all.Hi, one.Hi)}
	}
	all.Lo = min(all.Lo, all.Hi)
	return all
}

// RowSet divides the row IDs stored in one fragment.
type RowSet struct{ Live, Deleted *roaring64.Bitmap }

type rowSetKey struct{ fragment, deleted string }

// RowSets returns the row IDs of each fragment.
func (s *Set) RowSets(ctx context.Context, frags ...*dataset.Fragment) ([]RowSet, error) {
	key := func(f *dataset.Fragment) any { return rowSetKey{f.Key(), f.DeletedKey()} }
	return LoadAll(ctx, s.cache, frags, key, func(ctx context.Context, f *dataset.Fragment) (RowSet, int64, error) {
		offsets, err := f.Deleted(ctx)
		if err != nil {
			return RowSet{}, 0, err
		}
		set := RowSet{roaring64.New(), roaring64.New()}
		for first, n := range f.RowIDRuns() {
			set.Live.AddRange(first, first+uint64(n))
		}
		if offsets != nil {
			for it := offsets.Iterator(); it.HasNext(); {
				set.Deleted.Add(f.RowID(int(it.Next())))
			}
			set.Live.AndNot(set.Deleted)
		}
		return set, int64(set.Live.GetSizeInBytes() + set.Deleted.GetSizeInBytes()), nil
	})
}

// Ascending sorts row IDs or offsets in place and drops repeats, through a bitset where they are dense.
func Ascending(rows []uint64) []uint64 {
	if len(rows) < 256 {
		slices.Sort(rows)
		return slices.Compact(rows)
	}
	lo := slices.Min(rows)
	words := (slices.Max(rows)-lo)/64 + 1
	if words > 4*uint64(len(rows)) {
		slices.Sort(rows)
		return slices.Compact(rows)
	}
	set := make([]uint64, words)
	for _, row := range rows {
		set[(row-lo)/64] |= 1 << ((row - lo) % 64)
	}
	rows = rows[:0]
	for i, word := range set {
		for ; word != 0; word &= word - 1 {
			rows = append(rows, lo+64*uint64(i)+uint64(bits.TrailingZeros64(word)))
		}
	}
	return rows
}

// Scan streams columns of the live rows of some fragments, bypassing the cache.
func (s *Set) Scan(ctx context.Context, frags []*dataset.Fragment, columns []string, visit func([]arrow.Array, []uint64) error) error {
	if len(frags) == 0 {
		return nil
	}
	for batch, err := range s.ds.Scan(ctx, &dataset.ReadOptions{Columns: columns, WithRowID: true, Fragments: frags}) {
		if err != nil {
			return err
		}
		rows := batch.Column(len(columns)).(*array.Uint64).Uint64Values()
		if err := visit(batch.Columns()[:len(columns)], rows); err != nil {
			return err
		}
	}
	return nil
}

// Column is a column, or a field inside a struct column, that may have indexes.
type Column struct {
	set   *Set
	Path  []string
	Field int32 // its ID
	Type  arrow.DataType
	Keys  []string // identifies the values in each fragment
}

// Column returns the column of a name, or the field at a path, or nil if there is none.
func (s *Set) Column(path ...string) *Column {
	id, typ := s.ds.FieldAt(path)
	if typ == nil {
		return nil
	}
	c := &Column{set: s, Path: slices.Clone(path), Field: id, Type: typ, Keys: make([]string, len(s.frags))}
	for at, f := range s.frags {
		c.Keys[at] = s.ds.ColumnKey(f, path[0])
	}
	return c
}

// indexError adds the way out to an error from opening a segment.
func (s *Set) indexError(ctx context.Context, seg *Segment, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return fmt.Errorf("index %s of %s: %w; if its files are lost or damaged, `%s` replaces them", seg.Name, s.owner.Name, err, s.owner.Repair)
}
