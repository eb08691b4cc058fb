package dataset

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// settleTime bounds the requests that go on after a caller's context has ended.
const settleTime = 10 * time.Second

var errTxEnded = errors.New("the transaction is committed or aborted")

// Tx builds one version from any mix of changes. It is for one goroutine. A
// method that fails leaves it as it was, so the others may still be committed.
type Tx struct {
	start   state // next, before any change
	next    state
	preview *Dataset // of next, or nil
	base    *Dataset // the content that it starts from
	head    *Dataset // the version that it is to follow
	err     error    // if set, nothing more can be done

	rebases, skipHint bool
	properties        map[string]string
	done              effects

	unsent []*batch.File  // what next refers to as stored, but is not yet
	sealed *sealedVersion // of next, or nil

	written []string // what it may have stored
	staged  []*Staged
	// newIndexes are the IDs that it has given out for segments.
	newIndexes []string
}

// effects is what a transaction has done that comparing its state with its base does not show.
type effects struct {
	overwrote    bool
	addedColumns bool // or data files to fragments that were there
	changedRows  bool // as opposed to only moving them
	// insertedByKey is set if it added rows because it found none with their keys.
	insertedByKey bool
	// outdatesRows is set if rows that were written for the old columns would be wrong under the new.
	outdatesRows bool
	folds        []fold
}

// Begin starts a transaction on d. Its Commit follows Lance's rules: it goes on
// top of versions committed meanwhile unless they conflict with it.
func (d *Dataset) Begin() *Tx {
	tx := d.BeginAfter(d)
	tx.rebases = true
	return tx
}

// BeginAfter starts a transaction whose content is d's plus its own changes,
// whatever lies between d and head, and whose version is exactly the one after
// head, in head's branch. Its fragment and row IDs are above those of both. If the
// number is taken, Commit fails with a [*ConflictError]. With no changes it restores d.
//
// d must be of head's branch or of one that it descends from.
func (d *Dataset) BeginAfter(head *Dataset) *Tx {
	tx := &Tx{next: d.state, base: d, head: head}
	if err := tx.follow(); err != nil {
		tx.err = fmt.Errorf("write after %s: %w", head.describe(), err)
	}
	tx.start = tx.next
	return tx
}

// follow makes tx.next the version after tx.head.
func (tx *Tx) follow() (err error) {
	s, head := &tx.next, tx.head
	if tx.base.isPreview() || head.isPreview() {
		return errors.New("a transaction cannot start from a preview")
	}
	if err := checkFlags(s.writerFlags|head.writerFlags, "write"); err != nil {
		return err
	}
	if !s.home.sameDataset(head.home) || s.stable() != head.stable() {
		return fmt.Errorf("%s is of another dataset", s.describe())
	}
	if s.home.branch != head.home.branch {
		if !head.bases.has(s.home) {
			return fmt.Errorf("it does not descend from the branch of %s", s.describe())
		}
		if *s, err = s.moveTo(head.home); err != nil {
			return err
		}
	}
	s.home, s.version = head.home, head.version+1
	s.time, s.record, s.recordFile = time.Time{}, Transaction{}, ""
	s.nextFragmentID, s.nextRowID = max(s.nextFragmentID, head.nextFragmentID), max(s.nextRowID, head.nextRowID)
	s.readerFlags, s.writerFlags = s.readerFlags|head.readerFlags&stickyFlags, s.writerFlags|head.writerFlags&stickyFlags
	if head.maxFieldID != nil {
		s.maxFieldID = new(max(*head.maxFieldID, s.freshFieldID()-1))
	}
	return nil
}

// Base returns the version whose content tx started from.
func (tx *Tx) Base() *Dataset { return tx.base }

// Overwrites reports whether [Tx.Overwrite] was called.
func (tx *Tx) Overwrites() bool { return tx.done.overwrote }

// Preview returns the state so far, readable like any version, with the version
// number and IDs that it will have unless Commit rebases. It does no I/O.
func (tx *Tx) Preview() *Dataset {
	if tx.preview == nil {
		tx.preview = &Dataset{state: tx.next}
		tx.preview.record.Properties = tx.properties
	}
	return tx.preview
}

// change applies an edit to a copy of the state, and keeps the copy if the edit succeeds.
func (tx *Tx) change(verb string, edit func(s *state) error) error {
	if tx.err != nil {
		return tx.err
	}
	s := tx.next
	if err := edit(&s); err != nil {
		return fmt.Errorf("%s %s: %w", verb, s.home, err)
	}
	tx.next = s
	tx.changed()
	return nil
}

// SetProperty sets one of [Transaction.Properties].
func (tx *Tx) SetProperty(key, value string) {
	properties := make(map[string]string, len(tx.properties)+1)
	maps.Copy(properties, tx.properties)
	properties[key] = value
	tx.properties = properties
	tx.changed()
}

// SetConfig sets a key of [Dataset.Config]. An empty value removes it.
func (tx *Tx) SetConfig(key, value string) {
	tx.next.config = with(tx.next.config, key, value)
	tx.changed()
}

// SkipHint makes Commit leave [Dataset.OfferHint] to the caller.
func (tx *Tx) SkipHint() { tx.skipHint = true }

// with returns a copy of m with a key set, or removed for an empty value.
func with[V string | []byte](m map[string]V, key string, value V) map[string]V {
	next := make(map[string]V, len(m)+1)
	maps.Copy(next, m)
	if next[key] = value; len(value) == 0 {
		delete(next, key)
	}
	return next
}

// add appends a fragment of one file under the next ID. Without stable row IDs, rows is only its length.
func (s *state) add(file *dataFile, rows *rowInfo) (*Fragment, error) {
	if s.nextFragmentID > math.MaxUint32 {
		return nil, errors.New("every fragment ID has been used: copy the rows to a new dataset")
	}
	f := &Fragment{home: s.home, id: uint32(s.nextFragmentID), files: []*dataFile{file}, rows: rows}
	if !s.stable() {
		f.rows = addresses(f.id, rows.ids.Len())
	}
	f.setKey()
	s.fragments = append(slices.Clip(s.fragments), f)
	s.nextFragmentID++
	return f, nil
}

// Abort deletes the files that tx wrote, and those of the index segments that were
// made for it, unless a version has or may have them.
// Staged rows stay usable. After a successful Commit it does nothing.
func (tx *Tx) Abort(ctx context.Context) error {
	tx.changed()
	keys := tx.written
	tx.written, tx.err = nil, errTxEnded
	return tx.next.home.deleteAll(ctx, keys)
}

// tidy deletes files that nothing refers to, even if ctx has ended. Those that
// it fails on are only wasted space, which [Dataset.Cleanup] reclaims.
func (h *home) tidy(ctx context.Context, keys []string) {
	if len(keys) > 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTime)
		defer cancel()
		_ = h.deleteAll(ctx, keys, objstore.NoSync)
	}
}
