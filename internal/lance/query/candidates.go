package query

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// candidates has, for the fragments that indexes can narrow, offsets among which are
// those of all the rows that pass. They ascend and are live.
type candidates = map[*dataset.Fragment][]uint64

const (
	// A BTREE segment is used if it leaves at most one row in rowsPerEntry, or at most
	// fewEntries. Beyond that, placing its entries costs more than testing the column.
	rowsPerEntry = 32
	fewEntries   = 256
	// maxEntries bounds the memory that one segment's entries take.
	maxEntries = 4 << 20
)

func (v *Version) candidates(ctx context.Context, f *filter.Filter) (candidates, error) {
	if !slices.ContainsFunc(v.set.All(), func(d segments.Described) bool { return d.Readable() == segments.BTree }) {
		return nil, nil
	}
	return v.narrow(ctx, f.Fields, f.Root)
}

func (v *Version) narrow(ctx context.Context, fields []filter.Field, c *filter.Condition) (all candidates, _ error) {
	if c.Set != nil {
		return v.lookUp(ctx, fields[c.Field], c.Set)
	}
	all = candidates{}
	for i, part := range c.Parts {
		found, err := v.narrow(ctx, fields, part)
		switch {
		case err != nil:
			return nil, err
		case i == 0 && found != nil:
			all = found
		case c.Any:
			unite(all, found)
		default:
			intersect(all, found)
		}
		if c.Any && len(all) == 0 {
			break
		}
	}
	return all, nil
}

// unite leaves a fragment narrowed only if both have narrowed it.
func unite(all, other candidates) {
	for f, offsets := range all {
		more, narrowed := other[f]
		if !narrowed {
			delete(all, f)
			continue
		}
		offsets = append(offsets, more...)
		slices.Sort(offsets)
		all[f] = slices.Compact(offsets)
	}
}

func intersect(all, other candidates) {
	for f, offsets := range other {
		if earlier, narrowed := all[f]; narrowed {
			offsets = slices.DeleteFunc(offsets, func(offset uint64) bool {
				_, found := slices.BinarySearch(earlier, offset)
				return !found
			})
		}
		all[f] = offsets
	}
}

// lookUp narrows the fragments that a field's BTREE covers, where that pays.
func (v *Version) lookUp(ctx context.Context, field filter.Field, set *scalar.Set) (candidates, error) {
	column := v.set.Column(field.Path...)
	// Whether a field of a null struct is null in an index depends on who wrote that.
	if column == nil || !indexable(column, segments.BTree) || set.Null && len(field.Path) > 1 {
		return nil, nil
	}
	trees, err := column.Trees(ctx)
	if err != nil {
		return nil, err
	}
	found, frags := candidates{}, v.ds.Fragments()
	for i, tree := range trees.Open {
		segment := trees.Segments[i]
		most := min(max(segment.Rows/rowsPerEntry, fewEntries), maxEntries)
		if int64(len(set.Points)) > most {
			continue
		}
		if n, err := tree.Count(ctx, set); err != nil {
			return nil, err
		} else if n > most {
			continue
		}
		entries, err := tree.Search(ctx, set, nil)
		if err != nil {
			return nil, err
		}
		offsets := make([][]uint64, len(frags))
		for _, entry := range segments.Ascending(entries) {
			at, offset, err := v.set.Locate(ctx, &trees.Coverage, segment, entry)
			if err != nil {
				return nil, err
			} else if at >= 0 {
				offsets[at] = append(offsets[at], uint64(offset))
			}
		}
		for _, at := range segment.Covers {
			found[frags[at]] = segments.Ascending(offsets[at])
		}
	}
	return found, nil
}
