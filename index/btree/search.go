package btree

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
)

// Lookup appends the ids of the entries that have a key.
func (s *Segment) Lookup(ctx context.Context, key string, dst []uint64) ([]uint64, error) {
	p := s.firstPage(key)
	if p == s.maxes.Len() || !s.mins.Null(p) && s.mins.At(p) > key {
		return dst, nil
	}
	if p+1 < s.mins.Len() && s.mins.At(p+1) == key {
		return s.Search(ctx, &scalar.Set{Ranges: []scalar.Range{{Lo: key, Hi: scalar.After(key)}}}, dst)
	}
	page, err := s.page(ctx, p)
	if err != nil {
		return nil, err
	}
	for i := page.keys.Search(s.nullsIn(p), key); i < len(page.ids) && page.keys.At(i) == key; i++ {
		dst = append(dst, page.ids[i])
	}
	return dst, nil
}

// Search appends the ids of the entries whose keys are in a set.
func (s *Segment) Search(ctx context.Context, set *scalar.Set, dst []uint64) (_ []uint64, err error) {
	if set.Null {
		if dst, err = s.appendIDs(ctx, dst, 0, s.nulls); err != nil {
			return nil, err
		}
	}
	for _, r := range set.Ranges {
		begin, end, err := s.bounds(ctx, r)
		if err != nil {
			return nil, err
		}
		if dst, err = s.appendIDs(ctx, dst, begin, end); err != nil {
			return nil, err
		}
	}
	for _, key := range set.Points {
		if dst, err = s.Lookup(ctx, key, dst); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// Count counts the entries whose keys are in a set. It reads at most two pages
// for each point and range.
func (s *Segment) Count(ctx context.Context, set *scalar.Set) (n int64, err error) {
	if set.Null {
		n = s.nulls
	}
	add := func(r scalar.Range) {
		if err == nil {
			var begin, end int64
			begin, end, err = s.bounds(ctx, r)
			n += end - begin
		}
	}
	for _, r := range set.Ranges {
		add(r)
	}
	for _, key := range set.Points {
		add(scalar.Range{Lo: key, Hi: scalar.After(key)})
	}
	return n, err
}

// firstPage returns the first page with a key of at least key, or the number of pages.
func (s *Segment) firstPage(key string) int {
	if s.nulls == s.entries {
		return s.maxes.Len()
	}
	return s.maxes.Search(int(s.nulls/s.pageRows), key)
}

func (s *Segment) nullsIn(p int) int { return int(max(0, s.nulls-int64(p)*s.pageRows)) }

// seek returns the first entry with a key of at least key, or the number of entries.
func (s *Segment) seek(ctx context.Context, key string) (int64, error) {
	p := s.firstPage(key)
	if p == s.maxes.Len() {
		return s.entries, nil
	}
	begin, _ := s.pageRange(p)
	if !s.mins.Null(p) && s.mins.At(p) >= key {
		return begin, nil
	}
	page, err := s.page(ctx, p)
	if err != nil {
		return 0, err
	}
	return begin + int64(page.keys.Search(s.nullsIn(p), key)), nil
}

func (s *Segment) bounds(ctx context.Context, r scalar.Range) (begin, end int64, err error) {
	if begin, err = s.seek(ctx, r.Lo); err != nil || r.Open {
		return begin, s.entries, err
	}
	end, err = s.seek(ctx, r.Hi)
	return begin, max(begin, end), err
}

func (s *Segment) appendIDs(ctx context.Context, dst []uint64, begin, end int64) ([]uint64, error) {
	// A short range lies in the pages that finding it has read.
	short := end-begin <= s.pageRows
	for begin < end {
		var ids []uint64
		if short {
			page, err := s.page(ctx, int(begin/s.pageRows))
			if err != nil {
				return nil, err
			}
			ids = page.ids[begin%s.pageRows:]
		} else {
			block, err := s.block(ctx, begin/blockRows)
			if err != nil {
				return nil, err
			}
			ids = block[begin%blockRows:]
		}
		ids = ids[:min(int64(len(ids)), end-begin)]
		dst, begin = append(dst, ids...), begin+int64(len(ids))
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	return dst, nil
}
