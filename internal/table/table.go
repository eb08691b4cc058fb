package table

import (
	"context"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Table is one version of a node or edge table.
type Table struct {
	cache   *cache.Cache
	entity  *catalog.Entity
	ds      *dataset.Dataset
	frags   []*dataset.Fragment
	set     *segments.Set
	preview bool // of a transaction that may yet lose

	columns []memo[Column]
	span    memo[segments.Span]
	morsels memo[[]Morsel]
	epoch   memo[string]
}

func newTable(c *cache.Cache, e *catalog.Entity, ds *dataset.Dataset) *Table {
	return &Table{
		cache: c, entity: e, ds: ds, frags: ds.Fragments(), preview: ds.Manifest().Size == 0,
		set:     segments.NewSet(ds, c, segments.Owner{Name: e.Key(), Repair: "omnigraph index build"}),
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
	s := t.span.must(func() *segments.Span { return new(t.set.SpanOf(t.frags)) })
	return s.Lo, s.Hi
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
