package manifest

import (
	"context"
	"errors"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// maxFoldRows bounds the rows that one commit rewrites. Past it a ledger gains
// a fragment for every so many rows, which optimize joins.
const maxFoldRows = 1 << 16

// minFragmentRows is the size up to which the last fragment is rewritten by
// every commit: that costs less than the deletion file it saves.
const minFragmentRows = 10

// wordyColumns hold most of the manifest's bytes, and much the same in every row.
var wordyColumns = []string{"object_id", "metadata"}

// replaceRows may give other rows new IDs if the last of the rows is the head's,
// since that is the only row that is ever found by its ID. Each commit replaces
// it, and the holes that this leaves among the IDs would grow every manifest.
func replaceRows(ctx context.Context, tx *dataset.Tx, obsolete []uint64, rows []row) error {
	if len(obsolete) > 0 {
		if err := tx.Delete(ctx, obsolete); err != nil {
			return err
		}
	}
	if len(rows) == 0 {
		return nil
	}
	how := &dataset.FoldOptions{ResetLineage: true, Renumber: rows[len(rows)-1].kind == headRow, Compress: wordyColumns, OmitNulls: true}
	return appendAndFold(ctx, tx, rowBatch(tx.Base().Schema(), rows), how)
}

// AppendToLedger adds rows to a bookkeeping dataset, and folds its last
// fragments so that each is more than one and a half times the size of the next. Their number
// then grows with the logarithm of the rows, as does the work for each row.
func AppendToLedger(ctx context.Context, tx *dataset.Tx, batch arrow.RecordBatch) error {
	// The rows say for themselves which version wrote them.
	return appendAndFold(ctx, tx, batch, &dataset.FoldOptions{ResetLineage: true})
}

func appendAndFold(ctx context.Context, tx *dataset.Tx, batch arrow.RecordBatch, how *dataset.FoldOptions) error {
	stager := tx.Base().Stage(ctx, nil)
	defer stager.Abort()
	if err := stager.Write(batch); err != nil {
		return err
	}
	staged, err := stager.Finish()
	if err != nil {
		return err
	}
	if err := tx.Append(ctx, staged); err != nil {
		return err
	}
	all := tx.Preview().Fragments()
	var ids []uint32
	for i, rows := len(all)-1, 0; i >= 0; i-- {
		size := all[i].Len()
		if len(ids) > 0 && (size > max(rows+rows/2, minFragmentRows) || rows+size > maxFoldRows) {
			break
		}
		ids, rows = append(ids, all[i].ID()), rows+size
	}
	if len(ids) < 2 {
		return nil
	}
	return tx.Fold(ctx, ids, how)
}

// Compact publishes a version of the snapshot's branch whose rows are in few
// fragments, and returns how many fragments there were and are. It gives way to
// any other writer, and then reports no change.
func (m *Manifest) Compact(ctx context.Context, s *Snapshot) (before, after int, err error) {
	before = len(s.data.Fragments())
	if err := s.checkWritable(); err != nil {
		return before, before, err
	}
	var ids []uint32
	for _, f := range s.data.Fragments() {
		ids = append(ids, f.ID())
	}
	if before == 0 || before == 1 && s.data.Fragments()[0].Checksummed() {
		return before, before, nil
	}
	tx := s.data.BeginAfter(s.data)
	st := s.state
	tx.SetProperty(stateProperty, st.encode())
	if err = tx.Fold(ctx, ids, &dataset.FoldOptions{ResetLineage: true, Compress: wordyColumns}); err == nil {
		_, err = tx.Commit(ctx)
	}
	if err == nil {
		return before, 1, nil
	}
	_ = tx.Abort(ctx) // cleanup gets what this misses
	if _, lost := errors.AsType[*dataset.ConflictError](err); lost {
		err = nil
	}
	return before, before, err
}
