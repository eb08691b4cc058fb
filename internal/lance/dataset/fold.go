package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// FoldOptions changes how [Tx.Fold] works.
type FoldOptions struct {
	// ResetLineage records every row as written by this version. Lineage lives in
	// the manifest, which otherwise grows by some 22 bytes with each commit folded.
	ResetLineage bool
}

// fold records that fragments became one.
type fold struct {
	from []uint32
	to   uint32
}

// Fold rewrites fragments, committed or pending, as one new last fragment, in
// order of ID and without their deleted rows. It streams. Rows keep their IDs and
// lineage. An index segment covers the new fragment if it covered all the old
// ones and names rows by stable ID. opts may be nil.
func (tx *Tx) Fold(ctx context.Context, fragmentIDs []uint32, opts *FoldOptions) error {
	ids := slices.Compact(slices.Sorted(slices.Values(fragmentIDs)))
	reset := orZero(opts).ResetLineage
	return tx.change("fold fragments of", func(s *state) error {
		if len(ids) == 0 {
			return nil
		}
		sources, live := make([]*Fragment, len(ids)), int64(0)
		for i, id := range ids {
			if sources[i] = s.fragment(id); sources[i] == nil {
				return fmt.Errorf("there is no fragment %d", id)
			}
			live += int64(sources[i].live())
		}
		if live > rowid.MaxRows {
			return fmt.Errorf("%d rows are too many for one fragment", live)
		}
		s.fragments = slices.DeleteFunc(slices.Clone(s.fragments), func(f *Fragment) bool {
			_, folded := slices.BinarySearch(ids, f.id)
			return folded
		})
		if live == 0 {
			return nil
		}
		file, err := tx.rewrite(ctx, tx.Preview(), sources, s.columns, nil)
		if err != nil {
			return err
		}
		rows, err := s.joinRows(ctx, sources, reset)
		if err != nil {
			return err
		}
		f, err := s.add(file, rows)
		if err != nil {
			return err
		}
		done := fold{ids, f.id}
		if err := s.extendCoverage(done); err != nil {
			return err
		}
		tx.done.folds, tx.done.changedRows = append(tx.done.folds, done), tx.done.changedRows || reset
		return nil
	})
}

// joinRows returns the IDs and lineage of the fragments' live rows.
func (s *state) joinRows(ctx context.Context, sources []*Fragment, reset bool) (*rowInfo, error) {
	var ids rowid.Builder
	var joined [2]rowid.Versions
	for _, f := range sources {
		deleted, err := f.Deleted(ctx)
		if err != nil {
			return nil, err
		}
		for lo, hi := range liveRuns(deleted, 0, f.Len()) {
			for first, n := range f.rows.ids.Runs(lo, hi) {
				ids.Add(first, n)
			}
			for i, l := range []*lineage{&f.rows.created, &f.rows.updated} {
				if reset {
					joined[i].Add(s.version, hi-lo)
					continue
				}
				versions, err := f.versions(l)
				if err != nil {
					return nil, err
				}
				for version, n := range versions.Runs(lo, hi) {
					joined[i].Add(version, n)
				}
			}
		}
	}
	return s.encodeRows(&ids, &joined[0], &joined[1])
}

// rewrite copies the live rows of some of d's fragments into one data file of the
// given columns. from gives the column of d that fills each, or -1; nil pairs them in order.
func (tx *Tx) rewrite(ctx context.Context, d *Dataset, sources []*Fragment, to *columns, from []int) (*dataFile, error) {
	if err := to.checkWritable(); err != nil {
		return nil, err
	}
	r, err := d.newReading(&ReadOptions{BlobValues: true})
	if err != nil {
		return nil, err
	}
	if r.fetches {
		fields := r.schema.Fields()
		for i, c := range r.columns {
			fields[i].Type = c.heldType()
		}
		r.schema = arrow.NewSchema(fields, nil)
	}
	out := newSpool(tx.next.home, to)
	defer func() {
		out.abort()
		tx.written = append(tx.written, out.keys()...)
	}()
	var failure error
	err = r.scan(ctx, sources, func(given []arrow.Array, n int) bool {
		arrays := given
		if from != nil {
			arrays = make([]arrow.Array, len(from))
			for i, c := range to.list {
				if from[i] < 0 {
					arrays[i] = splice.Nulls(c.heldType(), n)
				} else {
					arrays[i] = splice.Retype(given[from[i]], c.heldType())
				}
			}
		}
		failure = out.add(ctx, arrays)
		return failure == nil
	})
	if err != nil {
		return nil, err
	}
	if failure != nil {
		return nil, failure
	}
	return out.finish(ctx)
}
