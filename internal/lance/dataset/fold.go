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
	// ResetLineage records every row as written by this version.
	ResetLineage bool
	// Renumber also gives the rows new, consecutive IDs, so that no index covers them.
	Renumber bool
	// ByRowID stores the rows in order of their IDs, which then take the least room in the manifest.
	ByRowID bool
	// Compress names columns whose values are so alike that compressing them is worth the time.
	Compress []string
	// OmitNulls leaves out of a small file the columns that have only nulls, which
	// Lance reads as such. Each would take some 200 bytes.
	OmitNulls bool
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
	o := orZero(opts)
	o.ResetLineage = o.ResetLineage || o.Renumber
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
		order, err := liveStretches(ctx, sources)
		if err != nil {
			return err
		}
		job := rewriting{d: tx.Preview(), sources: sources, to: s.columns.compressing(o.Compress, live)}
		if o.ByRowID && !slices.IsSortedFunc(order, byFirstID) {
			slices.SortFunc(order, byFirstID)
			job.order = order
		}
		if !o.ResetLineage {
			if job.origins, err = tx.noteOrigins(ctx, sources); err != nil {
				return err
			}
		}
		file, err := tx.rewrite(ctx, job)
		if err != nil {
			return err
		}
		if o.OmitNulls && file.unwritten != nil {
			file = file.withoutNulls(s.home)
		}
		rows, err := s.joinRows(sources, order, o)
		if err != nil {
			return err
		}
		f, err := s.add(file, rows)
		if err != nil {
			return err
		}
		done := fold{ids, f.id}
		if !o.Renumber {
			if err := s.extendCoverage(done); err != nil {
				return err
			}
		}
		tx.done.folds, tx.done.changedRows = append(tx.done.folds, done), tx.done.changedRows || o.ResetLineage
		return nil
	})
}

// joinRows returns the IDs and lineage of rows of some fragments.
func (s *state) joinRows(sources []*Fragment, rows []stretch, o FoldOptions) (*rowInfo, error) {
	var ids rowid.Builder
	var joined [2]rowid.Versions
	for _, part := range rows {
		f := sources[part.source]
		if o.Renumber && s.stable() {
			part.first, s.nextRowID = s.nextRowID, s.nextRowID+uint64(part.n)
		}
		ids.Add(part.first, part.n)
		for i, l := range []*lineage{&f.rows.created, &f.rows.updated} {
			if o.ResetLineage {
				joined[i].Add(s.version, part.n)
				continue
			}
			versions, err := f.versions(l)
			if err != nil {
				return nil, err
			}
			for version, n := range versions.Runs(part.offset, part.offset+part.n) {
				joined[i].Add(version, n)
			}
		}
	}
	return s.encodeRows(&ids, &joined[0], &joined[1])
}

// rewriting says which rows to copy into one data file.
type rewriting struct {
	d       *Dataset
	sources []*Fragment // of d
	order   []stretch   // nil for the live rows as they are stored
	to      *columns
	from    []int  // the column of d that fills each of to, or -1; nil pairs them in order
	origins []byte // the note for the file, or nil
}

func (tx *Tx) rewrite(ctx context.Context, job rewriting) (*dataFile, error) {
	d, to, from := job.d, job.to, job.from
	if err := to.checkWritable(tx.next.minor()); err != nil {
		return nil, err
	}
	r, err := d.newReading(&ReadOptions{BlobRefs: true, json: jsonAsStored})
	if err != nil {
		return nil, err
	}
	out := newSpool(tx.next.home, to, tx.next.minor())
	out.origins = job.origins
	defer func() {
		out.abort()
		tx.written = append(tx.written, out.keys()...)
	}()
	var failure error
	add := func(given []arrow.Array, n int) bool {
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
	}
	if job.order == nil {
		err = r.scan(ctx, job.sources, add)
	} else {
		err = r.gather(ctx, job.sources, job.order, add)
	}
	if err != nil {
		return nil, err
	}
	if failure != nil {
		return nil, failure
	}
	return out.finish(ctx)
}
