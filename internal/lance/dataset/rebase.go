package dataset

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
)

// A rebase has two parts. The operations committed meanwhile are checked by name
// against Lance's table, in conflict.go. Then the transaction's changes are made again on the
// newest state, which shows whatever touched the same rows, keys or indexes.

// catchUp moves a flushed transaction on top of the newest version and flushes it again.
func (tx *Tx) catchUp(ctx context.Context) error {
	head, err := tx.head.Latest(ctx)
	if err != nil || head == tx.head {
		return err
	}
	r := &rebase{old: tx, changes: tx.fragmentChanges(), head: head}
	if err := r.checkHistory(ctx); err != nil {
		return err
	}
	moved := head.Begin()
	if moved.err != nil {
		return moved.err
	}
	moved.skipHint, moved.properties, moved.written, moved.staged, moved.done = tx.skipHint, tx.properties, tx.written, tx.staged, tx.done
	moved.newIndexes, r.next = tx.newIndexes, &moved.next
	for _, step := range []func(context.Context) error{r.redoSettings, r.redoFiles, r.redoColumns, r.redoRemovals, r.redoAdditions, r.redoIndexes} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	moved.done.folds = r.folds
	*tx = *moved
	return tx.Flush(ctx)
}

type rebase struct {
	old     *Tx
	changes fragmentChanges
	head    *Dataset
	next    *state
	folds   []fold // under their new IDs
}

func (r *rebase) conflict(format string, args ...any) error {
	return &ConflictError{r.head.URI(), r.head.version, fmt.Sprintf(format, args...)}
}

// mergeKeys returns theirs with our changes to base, or a key that both changed.
func mergeKeys[V string | []byte](base, ours, theirs map[string]V) (merged map[string]V, clashing []string) {
	merged = make(map[string]V, len(theirs))
	maps.Copy(merged, theirs)
	others := changedKeys(base, theirs)
	for _, key := range changedKeys(base, ours) {
		if slices.Contains(others, key) {
			clashing = append(clashing, key)
		}
		if value, ok := ours[key]; ok {
			merged[key] = value
		} else {
			delete(merged, key)
		}
	}
	return merged, clashing
}

func (r *rebase) redoSettings(context.Context) error {
	var clashing []string
	if r.next.config, clashing = mergeKeys(r.old.start.config, r.old.next.config, r.next.config); clashing != nil {
		return r.conflict("both set the config keys %q", clashing)
	}
	return nil
}

// redoFiles gives fragments their new data files. The other writers have changed no fragment,
// or their operations would have clashed.
func (r *rebase) redoFiles(context.Context) (err error) {
	old, s := r.old, r.next
	if old.done.overwrote {
		return nil
	}
	if old.next.minor() != old.start.minor() {
		s.format = old.next.format
		if r.head.nextFragmentID != old.start.nextFragmentID {
			return r.conflict("rows were added in the format that this transaction replaces")
		}
	} else if len(r.changes.added)+len(r.changes.refiled) > 0 && s.minor() != old.start.minor() {
		return r.conflict("the format of its data files has changed")
	}
	s.fragments = slices.Clone(s.fragments)
	for _, f := range r.changes.refiled {
		i := s.position(f.id)
		if i < 0 || s.fragments[i].key != old.start.fragment(f.id).key {
			return r.conflict("both changed fragment %d", f.id)
		}
		rows := f.rows
		if s.stable() {
			if rows, err = r.renumber(f); err != nil {
				return err
			}
		}
		s.fragments[i] = s.fragments[i].withFiles(f.files, rows)
	}
	return nil
}

func (r *rebase) redoColumns(context.Context) error {
	base, ours, theirs := r.old.start.columns, r.old.next.columns, r.next.columns
	if r.old.done.overwrote {
		r.next.fragments, r.next.indexes, r.next.format = nil, nil, r.old.next.format
		r.next.setColumns(ours)
		return nil
	}
	metadata, clashing := mergeKeys(base.metadata, ours.metadata, theirs.metadata)
	if clashing != nil {
		return r.conflict("both set the schema metadata %q", clashing)
	}
	if sameFields(base.fields, ours.fields) {
		ours = theirs
	} else if !sameFields(base.fields, theirs.fields) {
		return r.conflict("both changed the columns")
	}
	for _, field := range theirs.fields {
		if old := base.field(field.Id); len(r.changes.added) > 0 && r.old.done.changedRows && !field.Nullable && (old == nil || old.Nullable) {
			return r.conflict("the new rows may have no value for %q, which is no longer nullable", theirs.path(field.Id))
		}
	}
	r.next.setColumns(ours.withMetadata(metadata))
	if err := r.next.dropUnused(); err != nil {
		return r.conflict("%v", err)
	}
	return nil
}

// sameValues reports whether a fragment has had no data file added or replaced.
func sameValues(then, now *Fragment) bool {
	return now != nil && !slices.ContainsFunc(now.files, func(file *dataFile) bool {
		return !slices.ContainsFunc(then.files, func(old *dataFile) bool {
			return old.object == file.object && slices.Equal(old.pb.Fields, file.pb.Fields)
		})
	})
}

// redoRemovals deletes the same rows, and removes the same folded fragments.
func (r *rebase) redoRemovals(ctx context.Context) error {
	if r.old.done.overwrote {
		return nil
	}
	gone := removals{}
	for _, f := range slices.Concat(r.changes.updated, r.changes.removed) {
		then, now := r.old.start.fragment(f.id), r.head.fragment(f.id)
		if !sameValues(then, now) {
			return r.conflict("both changed fragment %d", f.id)
		}
		// Of a fragment that was folded or emptied, every row was taken.
		ours := roaring.New()
		if f != then {
			ours.Or(f.deletions.set.Load())
		} else {
			ours.AddRange(0, uint64(f.Len()))
		}
		before, err := then.Deleted(ctx)
		if err != nil {
			return err
		}
		if before != nil {
			ours.AndNot(before)
		}
		theirs, err := now.Deleted(ctx)
		if err != nil {
			return err
		}
		if theirs != nil && theirs.Intersects(ours) {
			return r.conflict("both changed row ID %d", f.RowID(int(roaring.And(ours, theirs).Minimum())))
		}
		gone[f.id] = ours
	}
	return r.next.remove(ctx, gone)
}

// newID returns a fragment's ID after the rebase.
func (r *rebase) newID(id uint32) uint32 {
	if first := r.old.start.nextFragmentID; uint64(id) >= first {
		return uint32(uint64(id) - first + r.head.nextFragmentID)
	}
	return id
}

// redoAdditions moves the new fragments' IDs, row IDs and versions above those used meanwhile.
func (r *rebase) redoAdditions(context.Context) error {
	old, s := r.old, r.next
	if old.done.insertedByKey && r.head.nextFragmentID != old.start.nextFragmentID {
		return r.conflict("both added rows, perhaps with the same keys")
	}
	for _, now := range r.head.fragments {
		if then := old.start.fragment(now.id); old.done.insertedByKey && (then == nil || !sameValues(then, now)) {
			return r.conflict("the values of fragment %d have changed, perhaps to the keys of the new rows", now.id)
		}
	}
	for _, f := range r.changes.added {
		rows, err := r.renumber(f)
		if err != nil {
			return err
		}
		s.nextFragmentID = uint64(f.id) - old.start.nextFragmentID + r.head.nextFragmentID
		moved, err := s.add(f.files[0], rows)
		if err != nil {
			return err
		}
		if moved = moved.withFiles(f.files, moved.rows); f.deletions != nil {
			moved = moved.withDeleted(s, f.deletions.set.Load().Clone())
		}
		if s.fragments[len(s.fragments)-1], err = moved.withoutUnusedFiles(s.columns); err != nil {
			return r.conflict("every column of the new rows was dropped")
		}
	}
	s.nextFragmentID = old.next.nextFragmentID - old.start.nextFragmentID + r.head.nextFragmentID
	s.nextRowID += old.next.nextRowID - old.start.nextRowID
	for _, done := range old.done.folds {
		moved := fold{to: r.newID(done.to)}
		for _, id := range done.from {
			moved.from = append(moved.from, r.newID(id))
		}
		r.folds = append(r.folds, moved)
	}
	return nil
}

func (r *rebase) renumber(f *Fragment) (*rowInfo, error) {
	var ids rowid.Builder
	firstNew := r.old.start.nextRowID
	for first, n := range f.RowIDRuns() {
		kept := int(min(uint64(n), firstNew-min(first, firstNew)))
		ids.Add(first, kept)
		ids.Add(first+uint64(kept)-firstNew+r.head.nextRowID, n-kept)
	}
	var moved [2]rowid.Versions
	for i, l := range []*lineage{&f.rows.created, &f.rows.updated} {
		versions, err := f.versions(l)
		if err != nil {
			return nil, err
		}
		for version, n := range versions.Runs(0, f.Len()) {
			if version == r.old.next.version {
				version = r.next.version
			}
			moved[i].Add(version, n)
		}
	}
	return r.next.encodeRows(&ids, &moved[0], &moved[1])
}

func (r *rebase) redoIndexes(context.Context) error {
	// What folding did to the segments is done again last, and is no change of ours.
	expected := r.old.start
	for _, done := range r.old.done.folds {
		if err := expected.extendCoverage(done); err != nil {
			return err
		}
	}
	added, removed := indexChanges(expected.indexes, r.old.next.indexes)
	theirs, theyRemoved := indexChanges(r.old.start.indexes, r.head.indexes)
	if r.old.done.overwrote {
		added, theirs, theyRemoved = r.old.next.indexes, nil, nil
	}
	// Two writers may both remove a segment. Anything else that they do to one index could
	// bring back what one has dropped, or leave a part of it.
	for _, pair := range [][2][]*segment{{theirs, added}, {theirs, removed}, {theyRemoved, added}} {
		for _, x := range pair[0] {
			if slices.ContainsFunc(pair[1], func(y *segment) bool { return x.pb.Name == y.pb.Name }) {
				return r.conflict("both changed index %q", x.pb.Name)
			}
		}
	}
	for _, x := range theirs {
		if r.old.done.outdatesRows {
			return r.conflict("index %q was built for the columns as they were", x.pb.Name)
		}
		if slices.ContainsFunc(r.folds, func(done fold) bool { return slices.ContainsFunc(done.from, x.covers.Contains) }) {
			return r.conflict("index %q covers fragments that this transaction folds", x.pb.Name)
		}
	}
	for _, x := range added {
		if err := r.checkCoverage(x); err != nil {
			return err
		}
	}
	for _, x := range removed {
		r.next.removeIndex(x.id)
	}
	for _, done := range r.folds {
		if err := r.next.extendCoverage(done); err != nil {
			return err
		}
	}
	r.next.indexes = append(slices.Clip(r.next.indexes), added...)
	return nil
}

// checkCoverage checks that a segment built before the rebase still holds what it says.
func (r *rebase) checkCoverage(x *segment) error {
	if !x.covers.IsEmpty() && uint64(x.covers.Maximum()) >= r.old.start.nextFragmentID {
		return r.conflict("index %q covers new rows, whose IDs have been taken", x.pb.Name)
	}
	if slices.ContainsFunc(x.pb.Fields, func(id int32) bool { return !r.next.columns.hasField(id) }) {
		return r.conflict("a column of index %q was dropped", x.pb.Name)
	}
	for _, then := range r.old.start.fragments {
		if x.covers.Contains(then.id) && !sameValues(then, r.head.fragment(then.id)) {
			return r.conflict("fragment %d, which index %q covers, was rewritten", then.id, x.pb.Name)
		}
	}
	return nil
}
