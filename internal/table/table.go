package table

import (
	"context"
	"fmt"
	"math"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Table is one version of a node or edge table.
type Table struct {
	cache   *cache.Cache
	entity  *catalog.Entity
	ds      *dataset.Dataset
	frags   []*dataset.Fragment
	preview bool // of a transaction that may yet lose

	columns  []memo[Column]
	span     memo[span]
	morsels  memo[[]Morsel]
	manifest memo[[]described]
	epoch    memo[string]
	opened   openFiles
}

func newTable(c *cache.Cache, e *catalog.Entity, ds *dataset.Dataset) *Table {
	return &Table{
		cache: c, entity: e, ds: ds, frags: ds.Fragments(), preview: ds.Manifest().Size == 0,
		columns: make([]memo[Column], len(e.Columns)),
	}
}

// Entity returns the type whose rows the table holds.
func (t *Table) Entity() *catalog.Entity { return t.entity }

// Dataset returns the version itself, for streaming scans that bypass the cache.
func (t *Table) Dataset() *dataset.Dataset { return t.ds }

// Len counts the live rows.
func (t *Table) Len() int64 { return t.ds.NumRows() }

// Span returns bounds on the row IDs: every live one is at least lo and below hi.
func (t *Table) Span() (lo, hi uint64) {
	s := t.span.must(func() *span { return new(t.spanOf(t.frags)) })
	return s.lo, s.hi
}

type span struct{ lo, hi uint64 }

type spanKey struct{ fragment string }

func (t *Table) spanOf(frags []*dataset.Fragment) span {
	all := span{lo: math.MaxUint64}
	for _, f := range frags {
		s, ok := cache.Peek[span](t.cache, spanKey{f.Key()})
		if !ok {
			s.lo = math.MaxUint64
			for first, n := range f.RowIDRuns() {
				s = span{min(s.lo, first), max(s.hi, first+uint64(n))}
			}
			cache.Put(t.cache, spanKey{f.Key()}, s, 0)
		}
		all = span{min(all.lo, s.lo), max(all.hi, s.hi)}
	}
	all.lo = min(all.lo, all.hi)
	return all
}

// rowSet divides the row IDs stored in one fragment.
type rowSet struct{ live, deleted *roaring64.Bitmap }

type rowSetKey struct{ fragment, deleted string }

func (t *Table) rowSets(ctx context.Context, frags []*dataset.Fragment) ([]rowSet, error) {
	key := func(f *dataset.Fragment) any { return rowSetKey{f.Key(), f.DeletedKey()} }
	return loadAll(ctx, t.cache, frags, key, func(ctx context.Context, f *dataset.Fragment) (rowSet, int64, error) {
		offsets, err := f.Deleted(ctx)
		if err != nil {
			return rowSet{}, 0, err
		}
		s := rowSet{roaring64.New(), roaring64.New()}
		for first, n := range f.RowIDRuns() {
			s.live.AddRange(first, first+uint64(n))
		}
		if offsets != nil {
			for it := offsets.Iterator(); it.HasNext(); {
				s.deleted.Add(f.RowID(int(it.Next())))
			}
			s.live.AndNot(s.deleted)
		}
		return s, int64(s.live.GetSizeInBytes() + s.deleted.GetSizeInBytes()), nil
	})
}

// deletions returns the deleted offsets of each fragment, nil where there are none.
func deletions(ctx context.Context, frags []*dataset.Fragment) ([]*roaring.Bitmap, error) {
	sets := make([]*roaring.Bitmap, len(frags))
	for i, f := range frags {
		var err error
		if sets[i], err = f.Deleted(ctx); err != nil {
			return nil, err
		}
	}
	return sets, nil
}

func liveRows(frags ...*dataset.Fragment) (n int64) {
	for _, f := range frags {
		n += int64(f.Len() - f.NumDeleted())
	}
	return n
}

// scan streams columns of the live rows of some fragments, bypassing the cache.
func (t *Table) scan(ctx context.Context, frags []*dataset.Fragment, columns []string, visit func([]arrow.Array, []uint64) error) error {
	if len(frags) == 0 {
		return nil
	}
	for batch, err := range t.ds.Scan(ctx, &dataset.ReadOptions{Columns: columns, WithRowID: true, Fragments: frags}) {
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

// MorselRows is the most rows in a [Morsel].
const MorselRows = 1024

// Morsel is a run of stored rows, deleted ones included: a unit of parallel
// scanning. [Column.Read] gives its values.
type Morsel struct {
	fragment *dataset.Fragment
	at       int // of the fragment in its table
	lo, hi   int
	deleted  *roaring.Bitmap // nil if no row of the morsel is
}

// Morsels returns morsels that hold every live row once.
func (t *Table) Morsels(ctx context.Context) ([]Morsel, error) {
	all, err := t.morsels.get(func() (*[]Morsel, error) {
		deleted, err := deletions(ctx, t.frags)
		if err != nil {
			return nil, err
		}
		var all []Morsel
		for at := range t.frags {
			all = t.appendMorsels(all, at, deleted[at])
		}
		return &all, nil
	})
	if err != nil {
		return nil, err
	}
	return *all, nil
}

func (t *Table) appendMorsels(dst []Morsel, at int, deleted *roaring.Bitmap) []Morsel {
	f := t.frags[at]
	for lo := 0; lo < f.Len(); lo += MorselRows {
		m := Morsel{fragment: f, at: at, lo: lo, hi: min(lo+MorselRows, f.Len())}
		if deleted != nil && deleted.IntersectsWithInterval(uint64(m.lo), uint64(m.hi)) {
			m.deleted = deleted
		}
		dst = append(dst, m)
	}
	return dst
}

// Len counts the morsel's rows, deleted ones included.
func (m Morsel) Len() int { return m.hi - m.lo }

// Rows returns the IDs of the live rows and their offsets in the morsel, in
// the space of the given buffers. The offsets are nil if every row is live.
func (m Morsel) Rows(rows []uint64, offsets []int32) ([]uint64, []int32) {
	rows = m.fragment.AppendRowIDs(rows[:0], m.lo, m.hi)
	if m.deleted == nil {
		return rows, nil
	}
	if offsets = offsets[:0]; offsets == nil {
		offsets = make([]int32, 0, len(rows))
	}
	it := m.deleted.Iterator()
	it.AdvanceIfNeeded(uint32(m.lo))
	for i, row := range rows {
		if it.HasNext() && int(it.PeekNext()) == m.lo+i {
			it.Next()
			continue
		}
		rows[len(offsets)] = row
		offsets = append(offsets, int32(i))
	}
	return rows[:len(offsets)], offsets
}

// Run returns the first row ID if the morsel's IDs are consecutive and all live.
func (m Morsel) Run() (first uint64, ok bool) {
	if m.deleted != nil {
		return 0, false
	}
	return m.fragment.RowID(m.lo), consecutive(m.fragment, m.lo, m.Len()) == m.Len()
}

// consecutive counts how many row IDs from an offset on, up to limit, ascend by one.
func consecutive(f *dataset.Fragment, offset, limit int) int {
	for _, n := range f.RowIDRuns() {
		if offset+limit <= n {
			return limit
		}
		break
	}
	var buf [64]uint64
	first := f.RowID(offset)
	for n := 0; n < limit; {
		for _, row := range f.AppendRowIDs(buf[:0], offset+n, offset+min(n+len(buf), limit)) {
			if row != first+uint64(n) {
				return n
			}
			n++
		}
	}
	return limit
}

// Column returns a column by name.
func (t *Table) Column(name string) (*Column, error) {
	p := t.entity.Column(name)
	if p == nil {
		return nil, fmt.Errorf("%s has no property %q", t.entity.Key(), name)
	}
	return t.column(p)
}
