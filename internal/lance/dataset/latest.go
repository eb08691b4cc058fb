package dataset

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The newest version is found without a listing: start from one that exists and
// probe upwards. Two files beside the manifests help, each {"version":N}.
//
// The hint is Lance's own. It is a place to start, and may be stale or missing.
//
// The floor makes probing safe where deleting versions has left gaps. Whoever
// deletes a version first raises the floor to it, so there is no gap above the
// floor. If N+1 is absent and the floor, read afterwards, is below N, then N was
// the newest. Anything else is settled by a listing. Lance ignores the floor and
// does not keep it; most of its gaps show in its hint, or in a missing N-1. A
// dataset that Lance may clean up is opened as shared, and trusts neither file.
const (
	hintFile  = "latest_version_hint.json"
	floorFile = "highest_deleted_version.json"
)

// readMarker returns the number in the hint or the floor, or 0 if there is none.
func (h *home) readMarker(ctx context.Context, name string) (uint64, error) {
	version, _, err := h.readSealedMarker(ctx, name)
	return version, err
}

// readSealedMarker also reports whether the number has a checksum.
func (h *home) readSealedMarker(ctx context.Context, name string) (version uint64, sealed bool, _ error) {
	key := h.key(versionsDir, name)
	b, err := h.store.Get(ctx, key)
	if errors.Is(err, ErrNotExist) {
		return 0, false, nil
	} else if err != nil {
		return 0, false, err
	}
	var marker struct{ Version uint64 }
	if err := unsealJSON(b, &marker); err != nil && name == floorFile {
		return 0, false, damaged("%s is damaged; write the highest version number that was ever deleted in it, as {\"version\":N}: %w", h.uri(key), err)
	}
	sealed, _ = checksum.CheckJSON(b) // if it fails, the number is 0
	return marker.Version, sealed, nil
}

func (h *home) writeMarker(ctx context.Context, name string, version uint64, opts ...objstore.WriteOption) error {
	text := fmt.Appendf(nil, `{"version":%d}`, version)
	if name == floorFile {
		text = checksum.SealJSON(text)
	}
	return h.store.Put(ctx, h.key(versionsDir, name), text, opts...)
}

func (h *home) raiseFloor(ctx context.Context, version uint64) error {
	floor, err := h.readMarker(ctx, floorFile)
	if err != nil || floor >= version {
		return err
	}
	return h.writeMarker(ctx, floorFile, version)
}

// WriteHint tells later opens to start their search for the newest version at d.
// A commit does this unless told to [Tx.SkipHint]. A stale hint costs only time.
func (d *Dataset) WriteHint(ctx context.Context) error {
	return d.home.writeMarker(ctx, hintFile, d.version, objstore.NoSync)
}

// OfferHint writes the hint if that takes not much longer than a request just did, and
// reports whether it has. A store may allow only one write a second to a key, and
// retrying a hint must not hold up the commit that it follows.
func (d *Dataset) OfferHint(ctx context.Context, request time.Duration) bool {
	return d.home.offer(ctx, request, d.WriteHint)
}

func (h *home) offer(ctx context.Context, request time.Duration, write func(context.Context) error) bool {
	patience := max(2*request, 20*time.Millisecond)
	if h.isLocal() {
		patience = time.Second // a disk never refuses, and a write to it cannot be called off
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	written := make(chan bool, 1)
	go func() { written <- write(ctx) == nil }()
	select {
	case ok := <-written:
		return ok
	case <-ctx.Done():
		return false
	}
}

func (h *home) exists(ctx context.Context, version uint64) (bool, error) {
	_, err := h.store.Stat(ctx, h.manifestKey(version))
	if errors.Is(err, ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// lastFrom returns a version at or after the given one, which exists, whose successor does not.
func (h *home) lastFrom(ctx context.Context, version uint64) (uint64, error) {
	absent := uint64(0)
	for step := uint64(1); absent != version+1; step *= 2 {
		try := version + step
		if absent != 0 {
			try = version + (absent-version)/2
		}
		found, err := h.exists(ctx, try)
		if err != nil {
			return 0, err
		}
		if found {
			version = try
		} else {
			absent = try
		}
	}
	return version, nil
}

// Probe returns the last of the run of versions that follows d, or d after one
// request. Unlike [Dataset.Latest] it trusts that d's successor was not deleted.
func (d *Dataset) Probe(ctx context.Context) (*Dataset, error) {
	h := d.home
	file, err := h.store.Get(ctx, h.manifestKey(d.version+1))
	if errors.Is(err, ErrNotExist) {
		return d, nil
	} else if err != nil {
		return nil, err
	}
	last, err := h.lastFrom(ctx, d.version+1)
	if err != nil {
		return nil, err
	}
	if last == d.version+1 {
		return parseManifest(h, last, file, d)
	}
	return h.load(ctx, last, d)
}

// HeadFolders names the folders whose objects say which version of d's branch is
// the newest, and whether the branch exists.
func (d *Dataset) HeadFolders() []string {
	h := d.home
	if h.branch == "" {
		return []string{h.key(versionsDir, "")}
	}
	return []string{h.key(versionsDir, ""), path.Join(h.root, refsDir, branchRefs)}
}

// Intact reports whether d's manifest is still the one that was read and no
// later version of its branch has been deleted. If it holds after a commit on
// top of d, that commit did not land in a freed number or a remade branch.
func (d *Dataset) Intact(ctx context.Context) (bool, error) {
	var same bool
	var floor uint64
	err := d.home.askAll(ctx,
		func(ctx context.Context) (err error) { same, err = d.stillThere(ctx); return err },
		func(ctx context.Context) (err error) { floor, err = d.home.readMarker(ctx, floorFile); return err })
	return err == nil && same && floor <= d.version, err
}

// askAll makes small requests at once, or in order on a local disk, where that is faster.
func (h *home) askAll(ctx context.Context, jobs ...func(context.Context) error) error {
	if !h.isLocal() {
		return together(ctx, jobs...)
	}
	for _, job := range jobs {
		if err := job(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *Dataset) stillThere(ctx context.Context) (bool, error) {
	if d.isPreview() {
		return false, nil
	}
	mark := make([]byte, len(d.file.mark))
	obj, err := d.home.store.Open(ctx, d.home.manifestKey(d.version), d.file.size)
	if err == nil {
		defer obj.Close()
		err = obj.ReadAt(ctx, mark, d.file.markAt)
	}
	if errors.Is(err, ErrNotExist) || errors.Is(err, io.ErrUnexpectedEOF) {
		return false, nil
	}
	return err == nil && string(mark) == d.file.mark, err
}

// Latest returns the newest version of d's branch, which is d itself, after one
// round trip, if nothing is new. If the branch was deleted and made again it
// returns the newest version of the new one.
//
// The requests of that round trip go out together, so a cleanup that begins after
// they are sent and deletes d's successor before the last arrives can be missed.
// [Dataset.Checkout] of version 0 has no such window.
func (d *Dataset) Latest(ctx context.Context) (*Dataset, error) {
	if d.home.shared {
		return d.latestListed(ctx)
	}
	var last *Dataset
	var intact bool
	var hint uint64
	err := d.home.askAll(ctx,
		func(ctx context.Context) (err error) { last, err = d.Probe(ctx); return err },
		func(ctx context.Context) (err error) { intact, err = d.Intact(ctx); return err },
		func(ctx context.Context) (err error) { hint, err = d.home.readMarker(ctx, hintFile); return err })
	sure := err == nil && intact && hint <= last.version
	if sure && last != d {
		sure, err = last.aboveGaps(ctx)
	}
	if sure {
		return last, nil
	}
	if err != nil && !errors.Is(err, ErrNotExist) {
		return nil, err
	}
	if last, err = d.home.newest(ctx, d); err == nil && last.version == d.version && last.file == d.file {
		return d, nil
	}
	return last, err
}

// aboveGaps reports whether d, whose successor was just found absent, is sure to be the newest.
func (d *Dataset) aboveGaps(ctx context.Context) (bool, error) {
	var floor uint64
	followsOn := d.version == 1 || d.record.Operation == opClone
	jobs := []func(context.Context) error{
		func(ctx context.Context) (err error) { floor, err = d.home.readMarker(ctx, floorFile); return err },
	}
	if !followsOn {
		jobs = append(jobs, func(ctx context.Context) (err error) { followsOn, err = d.home.exists(ctx, d.version-1); return err })
	}
	// A lost manifest leaves a gap that no floor records. On a disk the hint may lag
	// far enough for a search to stop there, and looking past it costs little.
	var skipped bool
	if d.home.isLocal() {
		jobs = append(jobs, func(ctx context.Context) (err error) { skipped, err = d.home.exists(ctx, d.version+2); return err })
	}
	err := d.home.askAll(ctx, jobs...)
	return err == nil && followsOn && !skipped && floor < d.version, err
}

// newest finds the newest version knowing nothing.
func (h *home) newest(ctx context.Context, near *Dataset) (*Dataset, error) {
	d, err := h.newestByHint(ctx, near)
	// A version found may be cleaned up before it is read, if a newer one has come.
	for tries := 0; d == nil && (err == nil || errors.Is(err, ErrNotExist)) && tries < 3; tries++ {
		var top listedManifest
		if top, err = h.newestListed(ctx); err == nil {
			err = h.checkWitness(ctx, top.version)
		}
		if err == nil && top.version == 0 {
			if h.branch != "" {
				return nil, errorOf(ErrNotExist, "there is no branch %q of %s", h.branch, h.uri(h.root))
			}
			return nil, errorOf(ErrNotExist, "there is no Lance dataset at %s", h)
		} else if err == nil {
			d, err = h.withPlainNames(top.plain).load(ctx, top.version, near)
		}
	}
	return d, err
}

// newestByHint returns nil if the hint does not settle it.
func (h *home) newestByHint(ctx context.Context, near *Dataset) (*Dataset, error) {
	if h.shared {
		return nil, nil
	}
	hint, err := h.readMarker(ctx, hintFile)
	if err != nil || hint == 0 || hint >= firstDetached {
		return nil, err
	}
	var d *Dataset
	var stale bool
	var unreadable error
	err = h.askAll(ctx,
		func(ctx context.Context) error { d, unreadable = h.load(ctx, hint, near); return nil },
		func(ctx context.Context) (err error) { stale, err = h.exists(ctx, hint+1); return err })
	// A version that cannot be read matters only if the listing shows it to be the newest.
	if err != nil || unreadable != nil {
		return nil, err
	}
	if stale || d.home != h {
		if d, err = d.Probe(ctx); err != nil {
			return nil, err
		}
	}
	if sure, err := d.aboveGaps(ctx); !sure {
		return nil, err
	}
	return d, nil
}

// newestListed returns version 0 if there is none.
func (h *home) newestListed(ctx context.Context) (top listedManifest, err error) {
	for m, err := range h.manifests(ctx) {
		if err != nil {
			return top, err
		}
		if m.version > top.version {
			top = m
		}
		if !m.plain {
			break
		}
	}
	return top, nil
}
