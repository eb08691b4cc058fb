package dataset

import (
	"context"
	"iter"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Revision is one attempt at a write that depends on what it reads.
type Revision struct {
	*Tx
	staged []*Staged
}

// Revise has edit change the newest version, and commits that. If the commit conflicts
// it starts again. If edit reports no change, it returns the newest version as it is.
func (d *Dataset) Revise(ctx context.Context, edit func(r *Revision) (changed bool, err error)) (*Dataset, error) {
	return d.onNewest(ctx, func(head *Dataset) (*Dataset, error) {
		r := &Revision{Tx: head.Begin()}
		if r.err != nil {
			return nil, r.err
		}
		defer func() {
			for _, staged := range r.staged {
				staged.abandon(ctx)
			}
		}()
		changed, err := edit(r)
		if err == nil && !changed {
			return head, nil
		}
		return r.conclude(ctx, err)
	})
}

// Stage collects rows whose files are deleted unless the attempt commits them.
func (r *Revision) Stage(ctx context.Context, rows Batches) (*Staged, error) {
	staged, err := r.base.Stage(ctx, nil).Collect(rows)
	if err == nil {
		r.staged = append(r.staged, staged)
	}
	return staged, err
}

// ReliesOnAbsence makes the commit conflict with any that adds or replaces rows meanwhile.
func (r *Revision) ReliesOnAbsence() { r.done.insertedByKey = true }

// DeleteChosen removes rows of the version that the attempt read, and counts them.
func (r *Revision) DeleteChosen(ctx context.Context, rows iter.Seq2[Chosen, error]) (n int64, err error) {
	gone := removals{}
	for c, err := range rows {
		if err != nil {
			return 0, err
		}
		for _, offset := range c.Offsets {
			if gone.add(c.Fragment, int(offset)) {
				n++
			}
		}
	}
	return n, r.change("delete from", func(s *state) error {
		r.done.changedRows = r.done.changedRows || n > 0
		return s.remove(ctx, gone)
	})
}

// Abandon deletes the rows' files unless a version has or may have them, even if ctx has ended.
func (s *Staged) Abandon(ctx context.Context) { s.abandon(ctx) }

// Cache returns the cache that d reads through.
func (d *Dataset) Cache() *cache.Cache { return d.home.cache }

// Folds returns the IDs of the fragments that went into each that tx has made by folding.
// After Commit they are those of the committed version.
func (tx *Tx) Folds() map[uint32][]uint32 {
	folds := make(map[uint32][]uint32, len(tx.done.folds))
	for _, done := range tx.done.folds {
		folds[done.to] = done.from
	}
	return folds
}
