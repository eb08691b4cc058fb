package dataset

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A shared dataset is one that other programs may clean up. They keep no floor, may
// leave the hint as it was, and spare tagged and forked versions. So any version may
// have a gap above it, and no number of probes can show that it is the newest. Only a
// listing can. Under the newer names of manifests that is its first entry.

// latestListed is [Dataset.Latest] for a shared dataset.
func (d *Dataset) latestListed(ctx context.Context) (*Dataset, error) {
	var top listedManifest
	var same bool
	err := d.home.askAll(ctx,
		func(ctx context.Context) (err error) { top, err = d.home.newestListed(ctx); return err },
		func(ctx context.Context) (err error) { same, err = d.stillThere(ctx); return err })
	switch {
	case err != nil:
		return nil, err
	case same && top.version == d.version:
		return d, nil
	case top.version > 0:
		if last, err := d.home.withPlainNames(top.plain).load(ctx, top.version, d); !errors.Is(err, ErrNotExist) {
			return last, err
		}
	}
	return d.home.newest(ctx, d)
}

// confirm checks that d, which tx has just published in a shared dataset, is part of its
// history. While a writer stalls, others may use its number and a cleanup may free
// it again. Its create then succeeds, but no later version has its changes. In that
// case confirm removes the manifest and fails with ErrExist.
func (tx *Tx) confirm(ctx context.Context, d *Dataset) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTime)
	defer cancel()
	unknown := func(why error) error {
		return fmt.Errorf("%w: look for the changes of transaction %s in the versions after %s: %w", ErrUnknownOutcome, d.record.ID, d.describe(), why)
	}
	var own, next listedManifest
	hasBase := d.version == 1
	for m, err := range d.home.manifests(ctx) {
		switch {
		case err != nil:
			return unknown(err)
		case m.version > d.version && (next.version == 0 || m.version < next.version):
			next = m
		case m.version == d.version:
			own = m
		case m.version == d.version-1:
			hasBase = true
		}
		if !m.plain && (m.version < d.version || next.version == 0) {
			break
		}
	}
	switch {
	case next.version == 0:
		return nil
	case own.version != 0 && next.written.Before(own.written):
		if err := d.home.store.Delete(ctx, d.Manifest().Key); err != nil {
			return unknown(err)
		}
		return ErrExist
	case next.version == d.version+1 && own.version != 0 && hasBase:
		return nil // another writer has followed at once, and no cleanup has been here
	}
	// A cleanup has just run, and the store's clock does not tell whether d came before it.
	later, err := d.home.newest(ctx, d)
	if err != nil {
		return unknown(err)
	}
	if !tx.wroteFileOf(later) {
		return unknown(errors.New("a cleanup ran during the commit"))
	}
	return nil
}

func (tx *Tx) wroteFileOf(d *Dataset) bool {
	used := keySet{}
	used.addFiles(d)
	return slices.ContainsFunc(tx.written, used.has) ||
		slices.ContainsFunc(tx.staged, func(s *Staged) bool { return slices.ContainsFunc(s.keys, used.has) })
}

// listedManifest is a manifest as a listing shows it.
type listedManifest struct {
	version uint64
	plain   bool      // whether it has the older kind of name
	written time.Time // by the store's clock
}
