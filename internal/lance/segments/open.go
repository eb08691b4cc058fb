package segments

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

// segmentKey names an open segment, which holds on to its store.
type segmentKey struct{ store, dir string }

func (s *Set) segmentKey(seg *Segment) any { return segmentKey{s.ds.Store().URI(), seg.Dir} }

// mappingCost is what an open file is charged, which bounds the number of mappings.
const mappingCost = 64 << 10

// Open opens segments that are one file of our own.
func Open[S any](ctx context.Context, s *Set, segments []*Segment, open func(context.Context, *blockfile.File) (S, error)) ([]S, error) {
	type held struct {
		segment S
		file    *blockfile.File
	}
	all, err := LoadAll(ctx, s.cache, segments, s.segmentKey, func(ctx context.Context, seg *Segment) (h held, size int64, err error) {
		if h.file, err = blockfile.Open(ctx, s.ds.Store(), seg.Dir+"/"+File, seg.fileSize(File), s.cache); err == nil {
			h.segment, err = open(ctx, h.file)
		}
		return h, mappingCost, s.indexError(ctx, seg, err)
	})
	if err != nil {
		return nil, err
	}
	opened := make([]S, len(all))
	for i, h := range all {
		if err := h.file.Intact(); err != nil {
			s.cache.Forget(s.segmentKey(segments[i]))
			return nil, err
		}
		opened[i] = h.segment
		s.opened.add(h.file)
	}
	return opened, nil
}

// Trees is a column's open BTREE segments and its tail.
type Trees struct {
	Coverage
	Open []*btree.Segment // beside Coverage.Segments
}

// Trees opens the column's BTREE. Segments in a form that we do not read count as tail.
func (c *Column) Trees(ctx context.Context) (t Trees, err error) {
	var unusable map[string]bool
	for {
		t.Coverage = c.BTree().Cover(unusable)
		if t.Open, err = c.set.openTrees(ctx, c, t.Segments); err != nil {
			return Trees{}, err
		}
		i := slices.Index(t.Open, nil)
		if i < 0 {
			return t, nil
		}
		if unusable == nil {
			unusable = map[string]bool{}
		}
		unusable[t.Segments[i].ID] = true
	}
}

// openTrees gives nil for a segment in a form that we do not read.
func (s *Set) openTrees(ctx context.Context, c *Column, segments []*Segment) ([]*btree.Segment, error) {
	return LoadAll(ctx, s.cache, segments, s.segmentKey, func(ctx context.Context, seg *Segment) (*btree.Segment, int64, error) {
		sizes := btree.Sizes{Lookup: seg.fileSize(btree.LookupFile), Pages: seg.fileSize(btree.PagesFile)}
		tree, err := btree.Open(ctx, s.ds.Store(), seg.Dir, sizes, c.Type, s.cache)
		if errors.Is(err, btree.ErrUnsupported) {
			return nil, 0, nil
		} else if err != nil {
			return nil, 0, s.indexError(ctx, seg, err)
		}
		return tree, tree.MemorySize(), nil
	})
}
