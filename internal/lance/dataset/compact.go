package dataset

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// CompactOptions says which fragments are worth rewriting.
type CompactOptions struct {
	// TargetRows is the rows in a full fragment. 0 means 1,048,576.
	TargetRows int
	// MaxDeleted is the share of deleted rows that a fragment may keep.
	// 0 means 0.1, and a negative number means none.
	MaxDeleted float64
	// Upgrade also rewrites every fragment of format 2.0 or 2.1 as 2.2. Until then
	// such a dataset takes no new rows; afterwards it needs a Lance that reads 2.2.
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
// stay valid, and leaves alone those of a segment that could not follow them. If it fails, some may be folded already.
func (tx *Tx) Compact(ctx context.Context, opts *CompactOptions) (bool, error) {
	if tx.err != nil {
		return false, tx.err
	}
	o := orZero(opts)
	if o.TargetRows < 0 {
		return false, fmt.Errorf("compact %s: TargetRows is %d", tx.next.home, o.TargetRows)
	}
	o.TargetRows, o.MaxDeleted = cmp.Or(o.TargetRows, 1<<20), cmp.Or(o.MaxDeleted, 0.1)
	groups := tx.next.compactionGroups(o)
	for _, group := range groups {
		if err := tx.Fold(ctx, group, nil); err != nil {
			return false, err
		}
	}
	return len(groups) > 0, nil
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
		if !o.Unindex && !(o.Upgrade && !f.isCurrent()) && s.wouldLoseCoverage(f.id) {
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

func (f *Fragment) isCurrent() bool {
	return !slices.ContainsFunc(f.files, func(file *dataFile) bool { return !file.isCurrent() })
}
