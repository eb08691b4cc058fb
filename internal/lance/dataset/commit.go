package dataset

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/deletion"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// maxAttempts bounds how often a commit goes on top of yet another writer's.
const maxAttempts = 50

// Flush writes pending data and deletion files, all at once. It makes no version.
func (tx *Tx) Flush(ctx context.Context) error {
	if err := tx.encode(ctx); err != nil {
		return err
	}
	h := tx.next.home
	if err := h.writeBatch(ctx, tx.unsent); err != nil {
		return fmt.Errorf("write to %s: %w", h, err)
	}
	tx.unsent = nil
	return nil
}

func (h *home) writeBatch(ctx context.Context, files []*batch.File) error {
	return batch.Write(ctx, h.store, files, func(ctx context.Context, key string, data []byte) error { return h.store.Put(ctx, key, data) })
}

// Prepare ends the changes to a transaction that does not rebase, and returns the
// files that Commit would write, for a caller that has others to write with them.
// Commit writes whichever the caller has not. Until then the preview cannot be read.
func (tx *Tx) Prepare(ctx context.Context) ([]*batch.File, error) {
	err := tx.encode(ctx)
	if err == nil {
		err = tx.seal()
	}
	if err != nil {
		return nil, err
	}
	return append(slices.Clone(tx.unsent), tx.sealed.file), nil
}

// sealedVersion is a version and its manifest, which is not yet stored.
type sealedVersion struct {
	d    *Dataset
	file *batch.File
}

func (s state) sealFile(record *lancepb.Transaction) (*sealedVersion, error) {
	d, data, err := s.seal(record)
	return &sealedVersion{d, &batch.File{Key: s.home.manifestKey(s.version), Data: data, Role: batch.Deferred}}, err
}

func (tx *Tx) seal() error {
	if tx.sealed != nil {
		return nil
	}
	sealed, err := tx.next.sealFile(tx.describe())
	if err == nil {
		tx.sealed = sealed
	}
	return err
}

// changed drops what was derived from the state.
func (tx *Tx) changed() {
	if tx.sealed != nil {
		tx.sealed.file.Discard()
	}
	tx.preview, tx.sealed = nil, nil
}

// encode turns the pending data and deletion files into bytes, which wait in tx.unsent.
func (tx *Tx) encode(ctx context.Context) error {
	if tx.sealed != nil {
		return tx.err
	}
	return tx.change("write to", func(s *state) error {
		if err := s.settleFormat(); err != nil {
			return err
		}
		var pending []*Fragment
		var jobs []func(context.Context) error
		s.fragments = slices.Clone(s.fragments)
		written, encoded := make([][]string, len(s.fragments)), make([][2]*batch.File, len(s.fragments))
		for i, old := range s.fragments {
			if old.encoded != nil {
				continue
			}
			f := new(*old)
			s.fragments[i], pending = f, append(pending, f)
			if len(old.files) > 0 && old.files[0].unwritten != nil {
				f.files = slices.Clone(old.files)
				jobs = append(jobs, func(ctx context.Context) (err error) {
					f.files[0], encoded[i][0], written[i], err = s.home.encodeHeld(ctx, old.files[0])
					return err
				})
			}
			if d := old.deletions; d != nil && d.unwritten {
				f.deletions = &deletions{object: d.object, pb: d.pb}
				f.deletions.set.Store(d.set.Load())
				tx.written = append(tx.written, d.key)
				jobs = append(jobs, func(context.Context) (err error) {
					encoded[i][1], err = s.home.encodeDeletions(d)
					return err
				})
			}
		}
		err := together(ctx, jobs...)
		tx.written = append(tx.written, slices.Concat(written...)...)
		for i := 0; i < len(pending) && err == nil; i++ {
			err = pending[i].encode()
		}
		for i := 0; i < len(encoded) && err == nil; i++ {
			tx.unsent = append(tx.unsent, slices.DeleteFunc(encoded[i][:], func(f *batch.File) bool { return f == nil })...)
		}
		return err
	})
}

func (h *home) encodeDeletions(d *deletions) (*batch.File, error) {
	set := d.set.Load()
	b, err := deletion.Encode(set)
	if err != nil {
		return nil, err
	}
	cache.Put(h.cache, deletionsKey{h.name(d.object)}, set, int64(set.GetSizeInBytes()))
	return &batch.File{Key: d.key, Data: b, Role: batch.Unlisted}, nil
}

// Commit flushes, then makes the version with one create-if-absent. Unless its
// error is [ErrUnknownOutcome], a failed Commit made no version.
func (tx *Tx) Commit(ctx context.Context) (*Dataset, error) {
	for attempt := 1; ; attempt++ {
		if err := tx.Flush(ctx); err != nil {
			return nil, err
		}
		if tx.rebases {
			if err := tx.catchUp(ctx); err != nil {
				return nil, err
			}
		}
		if err := tx.seal(); err != nil {
			return nil, err
		}
		d, began := tx.sealed.d, time.Now()
		err := tx.sealed.publish(ctx)
		request := time.Since(began)
		if err == nil && d.home.shared {
			err = tx.confirm(ctx, d)
		}
		tx.changed()
		switch {
		case err == nil:
			if !tx.skipHint {
				d.OfferHint(ctx, request)
			}
			tx.end(ctx, d)
			return d, nil
		case errors.Is(err, ErrUnknownOutcome):
			tx.keepFiles()
			return nil, err
		case !errors.Is(err, ErrExist):
			return nil, err
		case !tx.rebases || attempt == maxAttempts:
			return nil, &ConflictError{tx.next.home.String(), tx.next.version, "another writer took the number"}
		}
		if err := backOff(ctx, attempt); err != nil {
			return nil, err
		}
	}
}

// backOff waits a random time that grows with the attempts made.
func backOff(ctx context.Context, attempt int) error {
	timer := time.NewTimer(rand.N(time.Millisecond << min(attempt, 8)))
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// publish creates the manifest. It fails with ErrExist if another has the key.
func (v *sealedVersion) publish(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	d, store, key, file := v.d, v.d.home.store, v.file.Key, v.file.Data
	failure := v.file.Create(ctx, store.Create)
	// A store that cannot create-if-absent refuses before it writes.
	if failure == nil || errors.Is(failure, ErrExist) || errors.Is(failure, errors.ErrUnsupported) {
		return failure
	}
	// The answer may have been lost, or the request be still on its way. Once the
	// key holds something, that settles it; so read it, having tried to fill it.
	// A second Create also makes durable a first that was cut short.
	settling, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTime)
	defer cancel()
	durable := true
	if ctx.Err() == nil {
		err := store.Create(settling, key, file)
		if err == nil {
			return nil
		}
		durable = errors.Is(err, ErrExist)
	}
	found, err := store.Get(settling, key)
	switch {
	case err == nil && !bytes.Equal(found, file):
		return ErrExist
	case err == nil && durable:
		return nil
	case errors.Is(err, ErrNotExist) && d.home.isLocal():
		return failure // a disk has no request on its way
	}
	return fmt.Errorf("%w: look for transaction %s in %s: %w", ErrUnknownOutcome, d.record.ID, d.describe(), failure)
}

// keepFiles ends tx with all its files protected from Abort and Discard.
func (tx *Tx) keepFiles() {
	for _, staged := range tx.staged {
		staged.kept.Store(true)
	}
	tx.written, tx.err = nil, errTxEnded
}

// end follows a successful commit. Nothing in it can undo that, so nothing in it fails.
func (tx *Tx) end(ctx context.Context, d *Dataset) {
	tx.start.forgetReplaced(&d.state)
	used := keySet{}
	for _, f := range d.fragments {
		if tx.start.fragment(f.id) == f {
			continue
		}
		if f.deletions != nil {
			used.add(f.deletions.key)
		}
		for _, file := range f.files {
			used.add(file.key)
		}
	}
	for _, x := range d.indexes {
		used.add(x.dir.key)
	}
	tx.staged = slices.DeleteFunc(tx.staged, func(s *Staged) bool { return !slices.ContainsFunc(s.keys, used.has) })
	superseded := slices.DeleteFunc(tx.written, used.has)
	tx.keepFiles()
	d.home.tidy(ctx, superseded)
}

// conclude commits unless err is set, and removes the transaction's files if there is no version.
func (tx *Tx) conclude(ctx context.Context, err error) (d *Dataset, _ error) {
	if err == nil {
		d, err = tx.Commit(ctx)
	}
	tx.next.home.tidy(ctx, tx.written)
	return d, err
}
