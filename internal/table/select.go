package table

import (
	"context"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// Select returns the rows for which p holds. The bitmap is the caller's.
func (c *Column) Select(ctx context.Context, p Predicate) (*roaring64.Bitmap, error) {
	s, err := c.openSorted(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := c.search(ctx, s, p.set(c.property.Type.Kind), nil)
	if err != nil {
		return nil, err
	}
	set := roaring64.New()
	set.AddMany(segments.Ascending(rows))
	return set, nil
}

func (c *Column) search(ctx context.Context, s *sorted, set *scalar.Set, dst []uint64) (_ []uint64, err error) {
	for i, tree := range s.Open {
		found := len(dst)
		if dst, err = tree.Search(ctx, set, dst); err != nil {
			return nil, err
		}
		if dst, err = c.keepLive(ctx, s, i, dst, found); err != nil {
			return nil, err
		}
		if !tree.Ours() {
			if dst, err = c.recheck(ctx, set, dst, found); err != nil {
				return nil, err
			}
		}
	}
	return c.searchTail(ctx, s, set, dst)
}

func (c *Column) searchTail(ctx context.Context, s *sorted, set *scalar.Set, dst []uint64) ([]uint64, error) {
	if !set.Null && set.Ranges == nil && c.Indexed() {
		hashes, err := c.tailHashes(ctx, s)
		for _, h := range hashes {
			for _, key := range set.Points {
				dst = h.appendRows(dst, h.hash.Last(key))
			}
		}
		return dst, err
	}
	deleted, err := deletions(ctx, c.table.set.FragmentsAt(s.Tail))
	if err != nil {
		return nil, err
	}
	var morsels []Morsel
	for i, at := range s.Tail {
		morsels = c.table.appendMorsels(morsels, at, deleted[i])
	}
	if len(morsels) == 0 {
		return dst, nil
	}
	matcher := set.Matcher(c.stored.Type)
	for _, m := range morsels {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		err := c.Read(ctx, m, func(first int, values arrow.Array) error {
			matched, err := matcher.Match(values)
			for i := range matched.All() {
				if offset := m.lo + first + i; m.deleted == nil || !m.deleted.Contains(uint32(offset)) {
					dst = append(dst, m.fragment.RowID(offset))
				}
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// Estimate guesses how many rows p holds for. On an indexed column it counts
// entries, reading at most the pages at the ends of each range. On any other it
// does no I/O and goes by the form of p.
func (c *Column) Estimate(ctx context.Context, p Predicate) (int64, error) {
	total := c.table.Len()
	if !c.Indexed() {
		return int64(float64(total)*p.share() + 0.5), nil
	}
	s, err := c.openSorted(ctx)
	if err != nil {
		return 0, err
	}
	set := p.set(c.property.Type.Kind)
	var count, covered int64
	for i, tree := range s.Open {
		n, err := tree.Count(ctx, set)
		if err != nil {
			return 0, err
		}
		count, covered = count+n, covered+s.Segments[i].Rows
	}
	switch tail := total - covered; {
	case tail < TailRows && (covered < tail || set.Ranges == nil && !set.Null):
		rows, err := c.searchTail(ctx, s, set, nil)
		return min(count+int64(len(rows)), total), err
	case covered == 0:
		return int64(float64(total)*p.share() + 0.5), nil
	}
	return min(int64(float64(count)*float64(total)/float64(covered)), total), nil
}

// share is the part of a column that p is taken to select when nothing is known.
func (p Predicate) share() float64 {
	switch {
	case p.op == opIn:
		return min(0.05*float64(len(p.values)), 0.5)
	case p.op == opBetween && (p.lo.Value == nil || p.hi.Value == nil):
		return 0.33
	}
	return 0.1
}
