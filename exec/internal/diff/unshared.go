package diff

import (
	"context"
	"iter"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// unshared yields the live rows of a side that are not known to be live, and the same, in the other.
func unshared(ctx context.Context, side, other Side) iter.Seq2[[]uint64, error] {
	return func(yield func([]uint64, error) bool) {
		if side.Data == nil {
			return
		}
		s := &sharing{side: side, other: other, twins: fragmentsByKey(other.Data)}
		limit := min(access.ChunkRows(side.Entity), access.ChunkRows(side.Shape().Entity))
		var rows []uint64
		for _, f := range side.Data.Fragments() {
			offsets, err := s.unsharedOffsets(ctx, f)
			if err != nil {
				yield(nil, err)
				return
			}
			for next := offsets.Iterator(); next.HasNext(); {
				if rows = append(rows, f.RowID(int(next.Next()))); len(rows) == limit {
					if !yield(rows, nil) {
						return
					}
					rows = nil
				}
			}
		}
		if len(rows) > 0 {
			yield(rows, nil)
		}
	}
}

func fragmentsByKey(d *dataset.Dataset) map[string]*dataset.Fragment {
	all := map[string]*dataset.Fragment{}
	if d != nil {
		for _, f := range d.Fragments() {
			all[f.Key()] = f
		}
	}
	return all
}

// sharing finds the rows of one side that the other has too.
type sharing struct {
	side, other Side
	twins       map[string]*dataset.Fragment // the other's, by key
	// origins are those of the fragments that only the other has. It is made when first needed.
	origins map[string][]dataset.Origin
}

func (s *sharing) unsharedOffsets(ctx context.Context, f *dataset.Fragment) (*roaring.Bitmap, error) {
	offsets := roaring.New()
	switch twin := s.twins[f.Key()]; {
	case twin == nil:
		if rest, err := s.notMoved(ctx, f); rest != nil || err != nil {
			return rest, err
		}
		fallthrough
	case !sameColumns(s.side, s.other, f, twin):
		offsets.AddRange(0, uint64(f.Len()))
	case twin.NumDeleted() == 0 || twin.DeletedKey() == f.DeletedKey():
		return offsets, nil
	default:
		gone, err := twin.Deleted(ctx)
		if err != nil {
			return nil, err
		}
		offsets.Or(gone)
	}
	gone, err := f.Deleted(ctx)
	if gone != nil {
		offsets.AndNot(gone)
	}
	return offsets, err
}

// notMoved returns the offsets of a fragment's live rows but for those that folds have
// only moved to where the other side has them. It returns nil if it knows of none such.
func (s *sharing) notMoved(ctx context.Context, f *dataset.Fragment) (*roaring.Bitmap, error) {
	if !s.side.Data.HasOrigins(f) {
		return nil, nil
	}
	if err := s.findOrigins(ctx); err != nil || len(s.origins) == 0 {
		return nil, err
	}
	origins, err := s.side.Data.Origins(ctx, f)
	if err != nil {
		return nil, err
	}
	moved := roaring.New()
	for _, ours := range origins {
		for _, theirs := range s.origins[ours.Key] {
			if sameColumns(s.side, s.other, ours.Columns, theirs.Columns) {
				// A union in place would add a run of IDs one at a time.
				moved = roaring.Or(moved, roaring.And(ours.Rows, theirs.Rows))
			}
		}
	}
	if moved.IsEmpty() {
		return nil, nil
	}
	offsets := roaring.New()
	for rest := roaring.AndNot(origins[0].Rows, moved).Iterator(); rest.HasNext(); {
		offset, _ := f.Offset(uint64(rest.Next()))
		offsets.AddInt(offset)
	}
	return offsets, nil
}

func (s *sharing) findOrigins(ctx context.Context) error {
	if s.origins != nil || s.other.Data == nil {
		return nil
	}
	s.origins = map[string][]dataset.Origin{}
	shared := fragmentsByKey(s.side.Data)
	for _, f := range s.other.Data.Fragments() {
		if shared[f.Key()] != nil {
			continue
		}
		origins, err := s.other.Data.Origins(ctx, f)
		if err != nil {
			return err
		}
		for _, o := range origins {
			s.origins[o.Key] = append(s.origins[o.Key], o)
		}
	}
	return nil
}
