package dataset

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// OpenOptions chooses a version. The zero value is the newest of the main branch.
type OpenOptions struct {
	Branch  string // "" and "main" both mean the main branch
	Version uint64 // 0 means the newest
	Tag     string // instead of Branch and Version
	Cache   *Cache // nil gives the dataset a small cache of its own
	// OpenBase opens a base path that lies outside the store, as those of a
	// shallow clone may. If it is nil, reading a file there fails.
	OpenBase func(ctx context.Context, uri string) (objstore.Store, error)
	// Shared says that other programs may delete versions. The newest is then found
	// by a listing, and each commit makes one more to check that it is not in a gap.
	Shared bool
	// JSONText reads every JSON column as text, and not only those that were declared so here.
	JSONText bool
}

// Open opens the dataset in the folder dir of a store; "" is the store's root.
// A given version costs one request. opts may be nil.
func Open(ctx context.Context, store objstore.Store, dir string, opts *OpenOptions) (*Dataset, error) {
	o := orZero(opts)
	h, err := newHome(store, dir, o.Cache)
	if err != nil {
		return nil, err
	}
	h.openBase, h.shared, h.jsonText = o.OpenBase, o.Shared, o.JSONText
	if o.Tag != "" {
		if o.Branch != "" || o.Version != 0 {
			return nil, errors.New("open a dataset either by tag or by branch and version, not both")
		}
		tag, err := h.readTag(ctx, o.Tag)
		if err != nil {
			return nil, err
		}
		o.Branch, o.Version = tag.Branch, tag.Version
	}
	return h.checkout(ctx, o.Branch, o.Version, nil)
}

func orZero[T any](opts *T) (o T) {
	if opts != nil {
		o = *opts
	}
	return o
}

// Checkout opens another version of the same dataset, sharing what d has parsed.
// Version 0 is the branch's newest.
func (d *Dataset) Checkout(ctx context.Context, branch string, version uint64) (*Dataset, error) {
	return d.home.checkout(ctx, branch, version, d)
}

func (h *home) checkout(ctx context.Context, branch string, version uint64, near *Dataset) (*Dataset, error) {
	h, err := h.at(branch)
	if err != nil {
		return nil, err
	}
	if version == 0 {
		return h.newest(ctx, near)
	}
	if version >= firstDetached {
		return nil, errorOf(ErrNotExist, "there is no version %d in the history of %s: such a number is that of a detached version, which only Lance opens", version, h)
	}
	return h.load(ctx, version, near)
}

// load reads one version, under either kind of name.
func (h *home) load(ctx context.Context, version uint64, near *Dataset) (*Dataset, error) {
	for _, h := range []*home{h, h.withPlainNames(!h.plainNames)} {
		file, err := h.store.Get(ctx, h.manifestKey(version))
		if err == nil {
			return parseManifest(h, version, file, near)
		}
		if !errors.Is(err, ErrNotExist) {
			return nil, err
		}
	}
	return nil, errorOf(ErrNotExist, "there is no version %d of %s: it was never made, or it was cleaned up", version, h)
}

// Versions lists the versions of a branch that exist now, oldest first.
func (d *Dataset) Versions(ctx context.Context, branch string) ([]uint64, error) {
	h, err := d.home.at(branch)
	if err != nil {
		return nil, err
	}
	versions, _, err := h.versions(ctx)
	return versions, err
}

// versions also returns h set to the kind of name that the manifests have.
func (h *home) versions(ctx context.Context) ([]uint64, *home, error) {
	var versions []uint64
	for m, err := range h.manifests(ctx) {
		if err != nil {
			return nil, nil, err
		}
		versions, h = append(versions, m.version), h.withPlainNames(m.plain)
	}
	slices.Sort(versions)
	return versions, h, nil
}

// manifests lists the branch's manifests in key order.
func (h *home) manifests(ctx context.Context) iter.Seq2[listedManifest, error] {
	return func(yield func(listedManifest, error) bool) {
		dir := h.key(versionsDir, "")
		for info, err := range h.store.List(ctx, dir) {
			version, plain, ok := parseManifestName(strings.TrimPrefix(info.Key, dir+"/"))
			if (ok || err != nil) && !yield(listedManifest{version, plain, info.ModTime}, err) {
				return
			}
		}
	}
}
