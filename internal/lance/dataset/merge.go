package dataset

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Targets of [Tx.Merge] that are not row IDs.
const (
	NewRow  uint64 = math.MaxUint64     // add the row under a new ID
	SkipRow uint64 = math.MaxUint64 - 1 // leave the row out
)

// Append adds rows under consecutive new IDs. Their columns are matched by name,
// and nullable ones may be missing. Files staged in another branch are copied.
func (tx *Tx) Append(ctx context.Context, rows *Staged) error {
	return tx.change("append to", func(s *state) error { return tx.merge(ctx, s, rows, nil) })
}

// Merge adds rows, each as its target says: [NewRow], [SkipRow], or the ID of a
// live row that it replaces, keeping that row's ID and [CreatedAt]. The row may
// be one added earlier in tx. No ID may appear twice. New rows get consecutive IDs.
func (tx *Tx) Merge(ctx context.Context, rows *Staged, targets []uint64) error {
	return tx.change("merge into", func(s *state) error {
		if len(targets) != rows.Len() {
			return fmt.Errorf("%d rows have %d targets", rows.Len(), len(targets))
		}
		return tx.merge(ctx, s, rows, targets)
	})
}

// Delete removes rows. An ID may repeat; one that names no live row fails with [ErrNoRow].
func (tx *Tx) Delete(ctx context.Context, rowIDs []uint64) error {
	return tx.change("delete from", func(s *state) error {
		d := tx.Preview()
		if err := d.loadDeletions(ctx, rowIDs); err != nil {
			return err
		}
		gone := removals{}
		for _, id := range rowIDs {
			fragment, offset, err := d.locateLive(ctx, id)
			if err != nil {
				return err
			}
			gone.add(d.fragments[fragment], offset)
		}
		if err := s.remove(ctx, gone); err != nil {
			return err
		}
		tx.done.changedRows = tx.done.changedRows || len(gone) > 0
		return nil
	})
}

// removals is offsets to delete, by fragment ID.
type removals map[uint32]*roaring.Bitmap

// add reports whether the row was not yet there.
func (r removals) add(f *Fragment, offset int) bool {
	set := r[f.id]
	if set == nil {
		set = roaring.New()
		r[f.id] = set
	}
	return set.CheckedAdd(uint32(offset))
}

// remove deletes rows, and the fragments that have none left. It keeps the bitmaps.
func (s *state) remove(ctx context.Context, gone removals) error {
	fragments := make([]*Fragment, 0, len(s.fragments))
	for _, f := range s.fragments {
		if set := gone[f.id]; set != nil {
			before, err := f.Deleted(ctx)
			if err != nil {
				return err
			}
			if before != nil {
				set.Or(before)
			}
			f = f.withDeleted(s, set)
		}
		if f.live() > 0 {
			fragments = append(fragments, f)
		}
	}
	s.fragments = fragments
	return nil
}

// merging is one call of Append or Merge.
type merging struct {
	tx     *Tx
	before *Dataset
	next   *state
	staged *Staged
	from   []int // the staged column for each of next's, or -1
	gone   removals
	// spareID is the next ID for a skipped row that stays in its file. Those come after the new rows' own.
	spareID uint64
}

// hasUsed reports whether the version that tx makes could come to hold the rows'
// files twice. One that never rebases may take them from a version that it passes over.
func (tx *Tx) hasUsed(s *state, rows *Staged) bool {
	holds := func(f *Fragment) bool {
		return slices.ContainsFunc(f.files, func(file *dataFile) bool { return slices.Contains(rows.keys, file.key) })
	}
	return rows.kept.Load() && (tx.rebases || slices.ContainsFunc(s.fragments, holds)) || slices.Contains(tx.staged, rows) && len(rows.keys) > 0
}

// merge takes nil targets for all new.
func (tx *Tx) merge(ctx context.Context, s *state, rows *Staged, targets []uint64) (err error) {
	if tx.hasUsed(s, rows) {
		return errors.New("the staged rows are used already: stage them again")
	}
	m := &merging{tx: tx, before: tx.Preview(), next: s, staged: rows, gone: removals{}, spareID: s.nextRowID}
	if m.from, err = s.columns.match(rows.rows.columns); err != nil {
		return err
	}
	for i, c := range s.columns.list {
		if !c.field.Nullable && rows.hasNulls[m.from[i]] {
			return notNullable(c)
		}
	}
	if err := m.before.loadDeletions(ctx, targets); err != nil {
		return err
	}
	for _, target := range targets {
		if target == NewRow {
			m.spareID++
		}
	}
	added := s.nextFragmentID
	if rows.hasReferences && targets != nil && s.stable() {
		if targets, err = m.keepBlobs(ctx, targets); err != nil {
			return err
		}
	}
	for _, f := range rows.rows.fragments {
		var part []uint64
		if targets != nil {
			part, targets = targets[:f.Len()], targets[f.Len():]
		}
		if err := m.add(ctx, f, part); err != nil {
			return err
		}
	}
	if s.stable() {
		s.nextRowID = max(s.nextRowID, m.spareID)
	}
	if err := s.remove(ctx, m.gone); err != nil {
		return err
	}
	tx.staged, tx.done.changedRows = append(tx.staged, rows), tx.done.changedRows || s.nextFragmentID > added
	return nil
}

// add makes a fragment of one staged file.
func (m *merging) add(ctx context.Context, source *Fragment, targets []uint64) error {
	skipped := roaring.New()
	for offset, target := range targets {
		if target == SkipRow {
			skipped.Add(uint32(offset))
		}
	}
	if skipped.GetCardinality() == uint64(source.Len()) {
		return nil
	}
	// A stored file is used as it is, with the skipped rows deleted, unless most are skipped.
	file := m.adopt(source.files[0])
	inPlace := file != nil && 2*skipped.GetCardinality() < uint64(source.Len())
	rows, err := m.identify(ctx, source.Len(), targets, inPlace)
	if err != nil {
		return err
	}
	if !inPlace {
		if !skipped.IsEmpty() {
			source = source.withDeleted(m.next, skipped)
		}
		if file, err = m.tx.rewrite(ctx, rewriting{d: m.staged.rows, sources: []*Fragment{source}, to: m.next.columns, from: m.from}); err != nil {
			return err
		}
	}
	f, err := m.next.add(file, rows)
	if err == nil && inPlace && !skipped.IsEmpty() {
		m.gone[f.id] = skipped
	}
	return err
}

// adopt returns a stored, staged file under the transaction's field IDs, or nil if it cannot serve.
func (m *merging) adopt(file *dataFile) *dataFile {
	if file.unwritten != nil || m.staged.hasReferences || file.minor() != m.next.minor() || m.staged.rows.URI() != m.next.home.String() {
		return nil
	}
	ids := map[int32]int32{}
	for i, c := range m.next.columns.list {
		if m.from[i] < 0 {
			continue
		}
		given := m.staged.rows.columns.list[m.from[i]]
		if !slices.EqualFunc(lanceschema.Leaves(given.node), lanceschema.Leaves(c.node), func(a, b *lanceschema.Node) bool {
			return a.LogicalType == b.LogicalType
		}) {
			return nil // a struct is packed in one and not in the other
		}
		stored := storedFields(nil, c.node, file.minor())
		for k, id := range storedFields(nil, given.node, file.minor()) {
			ids[id] = stored[k]
		}
	}
	adopted := file.stored(file.size())
	adopted.pb.Fields = make([]int32, len(file.pb.Fields))
	for k, id := range file.pb.Fields {
		adopted.pb.Fields[k] = ids[id]
	}
	return adopted
}

// identify gives n rows their IDs and lineage, and notes the rows that they replace.
func (m *merging) identify(ctx context.Context, n int, targets []uint64, keepSkipped bool) (*rowInfo, error) {
	s := m.next
	var ids rowid.Builder
	var created, updated rowid.Versions
	fresh := func(next *uint64, n int) {
		ids.Add(*next, n)
		created.Add(s.version, n)
		if s.stable() {
			*next += uint64(n)
		}
	}
	if targets == nil {
		fresh(&s.nextRowID, n)
	}
	for _, target := range targets {
		switch {
		case target == NewRow:
			fresh(&s.nextRowID, 1)
		case target == SkipRow && keepSkipped:
			fresh(&m.spareID, 1)
		case target != SkipRow:
			fragment, offset, err := m.before.locateLive(ctx, target)
			if err != nil {
				return nil, err
			}
			f := m.before.fragments[fragment]
			if !m.gone.add(f, offset) {
				return nil, fmt.Errorf("row ID %d is the target of two rows", target)
			}
			versions, err := f.versions(&f.rows.created)
			if err != nil {
				return nil, err
			}
			ids.Add(target, 1)
			created.Add(versions.At(offset), 1)
		}
	}
	updated.Add(s.version, created.Len())
	return s.encodeRows(&ids, &created, &updated)
}

// encodeRows returns what [state.add] takes.
func (s *state) encodeRows(ids *rowid.Builder, created, updated *rowid.Versions) (*rowInfo, error) {
	if !s.stable() {
		return addresses(0, created.Len()), nil
	}
	return stableRows(ids.Bytes(), created.Bytes(), updated.Bytes())
}
