package table

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// sorted is a scalar column's open BTREE segments and its tail.
type sorted struct {
	segments.Trees
	hashes memo[[]*hashed] // one for each fragment of the tail
}

func (c *Column) openSorted(ctx context.Context) (*sorted, error) {
	return c.sorted.get(func() (*sorted, error) {
		if !c.property.Type.Scalar() {
			return nil, fmt.Errorf("%s.%s is of type %s, which cannot be looked up by value", c.table.entity.Name, c.property.Name, c.property.Type)
		}
		trees, err := c.stored.Trees(ctx)
		return &sorted{Trees: trees}, err
	})
}

// Indexed reports whether BTREE segments hold all but a short tail of the column.
// It does no I/O.
func (c *Column) Indexed() bool {
	return *c.indexed.must(func() *bool {
		cov := c.stored.BTree().Cover(nil)
		tail := liveRows(c.table.set.FragmentsAt(cov.Tail)...)
		declared := c.property.Type.Scalar() && c.table.entity.Indexed(c.property)
		return new((declared || cov.Segments != nil) && tail < max(TailRows, c.table.Len()/4))
	})
}

// Lookup appends the rows whose value equals v, in no particular order.
func (c *Column) Lookup(ctx context.Context, v any, dst []uint64) ([]uint64, error) {
	s, err := c.openSorted(ctx)
	if err != nil {
		return nil, err
	}
	if isNaN(v) {
		return c.search(ctx, s, Equal(v).set(c.property.Type.Kind), dst)
	}
	key, ok := keyOf(c.property.Type.Kind, v)
	if !ok {
		return dst, nil
	}
	return c.lookup(ctx, s, key, dst)
}

func (c *Column) lookup(ctx context.Context, s *sorted, key string, dst []uint64) ([]uint64, error) {
	hashes, err := c.tailHashes(ctx, s)
	if err != nil {
		return nil, err
	}
	for i, tree := range s.Open {
		found := len(dst)
		if dst, err = tree.Lookup(ctx, key, dst); err != nil {
			return nil, err
		}
		if len(dst) == found {
			continue
		}
		if dst, err = c.keepLive(ctx, s, i, dst, found); err != nil {
			return nil, err
		}
		if !tree.Ours() {
			if dst, err = c.recheck(ctx, &scalar.Set{Points: []string{key}}, dst, found); err != nil {
				return nil, err
			}
		}
	}
	for _, h := range hashes {
		dst = h.appendRows(dst, h.hash.Last(key))
	}
	return dst, nil
}

// keepLive filters rows[from:], the entries of segment i, down to those that count.
func (c *Column) keepLive(ctx context.Context, s *sorted, i int, rows []uint64, from int) ([]uint64, error) {
	// A tree of ours has one entry for each row that it covers. If it has no more, all count.
	if tree, seg := s.Open[i], s.Segments[i]; tree.Ours() && tree.Len() == seg.Rows && seg.Whole() && !seg.HoldsAddresses() {
		return rows, nil
	}
	t, kept := c.table, rows[:from]
	for _, entry := range rows[from:] {
		at, offset, err := t.set.Locate(ctx, &s.Coverage, s.Segments[i], entry)
		if err != nil {
			return nil, err
		}
		if at < 0 {
			continue
		}
		if s.Segments[i].HoldsAddresses() {
			entry = t.frags[at].RowID(offset)
		}
		kept = append(kept, entry)
	}
	return kept, nil
}

// recheck filters rows[from:] by their stored values. When Lance 7 extends a
// BTREE over an updated row, it keeps the row's old entry beside the new one.
func (c *Column) recheck(ctx context.Context, set *scalar.Set, rows []uint64, from int) ([]uint64, error) {
	slices.Sort(rows[from:])
	candidates := slices.Compact(rows[from:])
	kept, matcher := rows[:from], set.Matcher(c.stored.Type)
	for part := range slices.Chunk(candidates, 64*MorselRows) {
		values, err := c.Take(ctx, part)
		if err != nil {
			return nil, err
		}
		matched, err := matcher.Match(values)
		if err != nil {
			return nil, err
		}
		for i := range matched.All() {
			kept = append(kept, part[i])
		}
	}
	return kept, nil
}

// hashed is a hash table over all stored rows of some fragments. Deleted rows
// are in it too, so that it serves every version that has those fragments.
type hashed struct {
	hash    *scalar.Hash
	frags   []*dataset.Fragment
	starts  []uint32 // each fragment's first position
	deleted []*roaring.Bitmap
	// The positions below plain are live rows whose IDs count up from first, as
	// after a load.
	plain uint32
	first uint64
}

type hashKey struct{ columns string }

// hashGroups returns one table for each group of fragments.
func (c *Column) hashGroups(ctx context.Context, groups [][]int) ([]*hashed, error) {
	key := func(group []int) any {
		if len(group) == 1 {
			return hashKey{c.keys[group[0]]}
		}
		var b strings.Builder
		for _, at := range group {
			b.WriteString(c.keys[at] + "\x00")
		}
		return hashKey{b.String()}
	}
	hashes, err := segments.LoadAll(ctx, c.table.cache, groups, key, c.buildHash)
	if err != nil {
		return nil, err
	}
	all := make([]*hashed, len(groups))
	for i, group := range groups {
		h := &hashed{hash: hashes[i], frags: c.table.set.FragmentsAt(group), starts: make([]uint32, len(group))}
		for j, f := range h.frags[:len(group)-1] {
			h.starts[j+1] = h.starts[j] + uint32(f.Len())
		}
		if h.deleted, err = deletions(ctx, h.frags); err != nil {
			return nil, err
		}
		for first, n := range h.frags[0].RowIDRuns() {
			if h.deleted[0] == nil {
				h.first, h.plain = first, uint32(n)
			}
			break
		}
		all[i] = h
	}
	return all, nil
}

func (c *Column) buildHash(ctx context.Context, group []int) (*scalar.Hash, int64, error) {
	n := 0
	for _, at := range group {
		n += c.table.frags[at].Len()
	}
	hash := scalar.NewHash(n)
	for _, at := range group {
		err := c.stream(ctx, at, func(_ int, values arrow.Array) error {
			keys, err := scalar.KeysOf(values)
			hash.Add(&keys)
			return err
		})
		if err != nil {
			return nil, 0, err
		}
	}
	return hash, hash.MemorySize(), nil
}

func (c *Column) tailHashes(ctx context.Context, s *sorted) ([]*hashed, error) {
	hashes, err := s.hashes.get(func() (*[]*hashed, error) {
		hashes, err := c.hashGroups(ctx, slices.Collect(slices.Chunk(s.Tail, 1)))
		return &hashes, err
	})
	if err != nil {
		return nil, err
	}
	return *hashes, nil
}

// row returns the row at a position, if it is live.
func (h *hashed) row(position uint32) (uint64, bool) {
	if position < h.plain {
		return h.first + uint64(position), true
	}
	i := 0
	if len(h.starts) > 1 && position >= h.starts[1] {
		i = sort.Search(len(h.starts), func(i int) bool { return h.starts[i] > position }) - 1
	}
	offset := position - h.starts[i]
	if h.deleted[i] != nil && h.deleted[i].Contains(offset) {
		return 0, false
	}
	return h.frags[i].RowID(int(offset)), true
}

// appendRows appends the live rows that share their key with a last position.
func (h *hashed) appendRows(dst []uint64, position uint32) []uint64 {
	for ; position != scalar.None; position = h.hash.Previous(position) {
		if row, ok := h.row(position); ok {
			dst = append(dst, row)
		}
	}
	return dst
}
