package query

import (
	"context"
	"errors"
	"maps"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Compact is [dataset.Dataset.Compact], followed if need be by a version in which the
// segments of our own type cover the new fragments. That cannot be part of the first
// commit, as the fragments' IDs change if it has to go on top of another writer's.
func (v *Version) Compact(ctx context.Context, opts *dataset.CompactOptions) (*dataset.Dataset, error) {
	tx := v.ds.Begin()
	defer func() { _ = tx.Abort(context.WithoutCancel(ctx)) }()
	if changed, err := tx.Compact(ctx, opts); err != nil {
		return nil, err
	} else if !changed {
		return v.ds, nil
	}
	compacted, err := tx.Commit(ctx)
	if err != nil || !compacted.StableRowIDs() {
		return compacted, err
	}
	prints := map[string][]uint64{}
	indexes, _ := v.indexes()
	for _, ix := range indexes {
		maps.Copy(prints, ix.Follow(Of(compacted).set, tx.Folds()))
	}
	if len(prints) == 0 {
		return compacted, nil
	}
	followed, err := compacted.Revise(ctx, func(r *dataset.Revision) (changed bool, err error) {
		for _, d := range Of(r.Base()).set.All() {
			if prints[d.ID] != nil {
				changed, err = true, errors.Join(err, r.AddIndex(d.Covering(prints[d.ID])))
			}
		}
		return changed, err
	})
	if err != nil {
		// The compaction stands, and its fragments are scanned until the indexes are updated.
		return compacted, nil //nolint:nilerr
	}
	return followed, nil
}
