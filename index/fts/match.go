package fts

import (
	"cmp"
	"context"
	"runtime"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Match returns the rows that hold at least one term of query.
func (s *Searcher) Match(ctx context.Context, query string) (*roaring64.Bitmap, error) {
	terms, err := s.resolve(ctx, query)
	if err != nil {
		return nil, err
	}
	return s.collect(func(i int, docs segment.Bits) error {
		var lists []list
		for _, t := range terms {
			lists = append(lists, t.in(i)...)
		}
		return s.parts[i].union(ctx, lists, nil, docs)
	})
}

// collect returns the live rows among the docs that mark sets in each part.
func (s *Searcher) collect(mark func(part int, docs segment.Bits) error) (*roaring64.Bitmap, error) {
	defer runtime.KeepAlive(s)
	rows := roaring64.New()
	for i, p := range s.parts {
		docs := segment.NewBits(p.Len())
		if err := mark(i, docs); err != nil {
			return nil, err
		}
		intersect(docs, p.live)
		p.rows.AddTo(rows, docs)
	}
	return rows, nil
}

// union adds to docs those of some lists. It may leave out docs that within, if it is
// not nil, lacks.
func (s *Segment) union(ctx context.Context, lists []list, within, docs segment.Bits) error {
	if err := s.prefetch(ctx, lists, false); err != nil {
		return err
	}
	var c cursor
	for _, l := range lists {
		if err := c.open(ctx, s, l); err != nil {
			return err
		}
		for c.nextBlock(within) {
			c.addTo(docs)
		}
		if err := cmp.Or(c.err(s), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// prefetch asks a remote file for some lists at once.
func (s *Segment) prefetch(ctx context.Context, lists []list, positions bool) error {
	if s.file.Mapped(segment.Section{}) != nil {
		return nil
	}
	wanted := make([]segment.Section, 0, 2*len(lists))
	for _, l := range lists {
		if wanted = append(wanted, l.body); positions {
			wanted = append(wanted, l.positions)
		}
	}
	return s.file.Prefetch(ctx, wanted)
}

// intersect removes from docs what other lacks. A nil other holds everything.
func intersect(docs, other segment.Bits) {
	for i, word := range other {
		docs[i] &= word
	}
}

// emptied makes set an empty set of n docs, in its own memory if that is enough.
func emptied(set *segment.Bits, n int) segment.Bits {
	words := (n + 63) / 64
	*set = slices.Grow((*set)[:0], words)[:words]
	clear(*set)
	return *set
}
