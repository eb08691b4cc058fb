package dataset

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// CompactOptions says which fragments are worth rewriting.
type CompactOptions struct {
	// TargetRows is the rows in a full fragment. 0 means 1,048,576.
	TargetRows int
	// MaxDeleted is the share of deleted rows that a fragment may keep.
	// 0 means 0.1, and a negative number means none.
	MaxDeleted float64
	// Upgrade also rewrites every fragment of format 2.0 or 2.1 as 2.2.
	// Afterwards the dataset needs a Lance that reads 2.2.
	Upgrade bool
	// Unindex also rewrites the fragments that an index would then no longer cover.
	Unindex bool
}

// Compact commits a version with small fragments joined and deleted rows dropped.
// With nothing to do it returns d. opts may be nil.
func (d *Dataset) Compact(ctx context.Context, opts *CompactOptions) (*Dataset, error) {
	tx := d.Begin()
	changed, err := tx.Compact(ctx, opts)
	if err == nil && !changed {
		return d, nil
	}
	return tx.conclude(ctx, err)
}

// Compact folds the fragments that are worth it and reports whether there were
// any. It joins only neighbours that the same index segments cover, so those
// stay valid, and leaves alone those of a segment that could not follow them.
func (tx *Tx) Compact(ctx context.Context, opts *CompactOptions) (changed bool, err error) {
	if tx.err != nil {
		return false, tx.err
	}
	o := orZero(opts)
	if o.TargetRows < 0 {
		return false, fmt.Errorf("compact %s: TargetRows is %d", tx.next.home, o.TargetRows)
	}
	o.TargetRows, o.MaxDeleted = cmp.Or(o.TargetRows, 1<<20), cmp.Or(o.MaxDeleted, 0.1)
	undo := tx.Savepoint()
	if o.Upgrade {
		changed, err = tx.upgrade(ctx, o.Unindex)
	}
	for _, group := range tx.next.compactionGroups(o) {
		if err == nil {
			changed, err = true, tx.Fold(ctx, group, nil)
		}
	}
	if err != nil {
		undo()
		return false, err
	}
	return changed, nil
}

// upgrade makes the newest format the dataset's, and reports whether it has changed anything. The
// fragments that must not be folded get a file of that format here, in the place of their others.
func (tx *Tx) upgrade(ctx context.Context, unindex bool) (changed bool, err error) {
	if tx.next.minor() < lanceschema.NewestMinor {
		changed, err = true, tx.change("upgrade", func(s *state) error {
			s.format = lanceschema.Format(lanceschema.NewestMinor)
			return s.columns.checkWritable(s.minor())
		})
	}
	if err != nil || unindex {
		return changed, err
	}
	err = tx.change("upgrade", func(s *state) error {
		job := copying(s.columns)
		s.fragments = slices.Clone(s.fragments)
		for i, f := range s.fragments {
			if !f.isCurrent() && f.live() > 0 && s.wouldLoseCoverage(f.id) {
				file, err := tx.fillFile(ctx, f, job)
				if err != nil {
					return err
				}
				s.fragments[i], changed = f.withFiles([]*dataFile{file}, f.rows), true
			}
		}
		return nil
	})
	return changed, err
}

func (s *state) compactionGroups(o CompactOptions) (groups [][]uint32) {
	var group []uint32
	var rows int64
	var worthAlone bool
	end := func() {
		if len(group) > 1 || worthAlone {
			groups = append(groups, group)
		}
		group, rows, worthAlone = nil, 0, false
	}
	for _, f := range s.fragments {
		worth := f.NumDeleted() > 0 && float64(f.NumDeleted()) > o.MaxDeleted*float64(f.Len()) || o.Upgrade && !f.isCurrent()
		if !o.Unindex && f.live() > 0 && s.wouldLoseCoverage(f.id) {
			end()
			continue
		}
		full := f.live() >= o.TargetRows
		if full || len(group) > 0 && !s.coveredAlike(group[0], f.id) {
			end()
		}
		group, rows, worthAlone = append(group, f.id), rows+int64(f.live()), worthAlone || worth
		if rows >= int64(o.TargetRows) {
			end()
		}
	}
	end()
	return groups
}
