package dataset

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Only a branch's own ref names its parent, so finding the forks of a branch means
// reading every ref. Most are of children of the main branch, and those are read
// once: the cache notes their names and sizes, which a listing shows.
//
// A name that is deleted and used again cannot fool this. As we and Lance write it,
// a ref has some 70 bytes for each ancestor, and that of a grandchild has over maxChildRef.
const maxChildRef = 300

type childOfMain struct {
	uri  string
	size int64
}

// noteRef takes any kind of ref, as it was just read or written.
func (h *home) noteRef(name string, ref any, size int) {
	if ref, isBranch := ref.(*branchRef); !isBranch || size > maxChildRef || ref.branch(name).Parent != "" {
		return
	}
	key := childOfMain{h.uri(h.refKey(branchRefs, name)), int64(size)}
	if _, known := cache.Peek[bool](h.cache, key); !known {
		cache.Put(h.cache, key, true, int64(len(key.uri)))
	}
}

// BranchNames lists the names of the dataset's branches, in one listing.
func (d *Dataset) BranchNames(ctx context.Context) ([]string, error) {
	return d.home.refNames(ctx, branchRefs, func(string, int64) bool { return true })
}

// NestedBranches is [Dataset.Branches] without the children of the main branch.
func (d *Dataset) NestedBranches(ctx context.Context) ([]Branch, error) {
	names, err := d.home.refNames(ctx, branchRefs, func(key string, size int64) bool {
		_, known := cache.Peek[bool](d.home.cache, childOfMain{d.home.uri(key), size})
		return !known
	})
	if err != nil {
		return nil, err
	}
	refs, err := readEach(ctx, names, d.LookupBranch)
	return slices.DeleteFunc(refs, func(ref Branch) bool { return ref.Parent == "" }), err
}

// MayNeed reports whether another branch may refer to the files of the named one:
// a fork of it, or a fork of a branch whose ref is gone and whose ancestry is lost.
func (d *Dataset) MayNeed(ctx context.Context, name string) (bool, error) {
	nested, err := d.NestedBranches(ctx)
	if err != nil {
		return false, err
	}
	present := map[string]bool{}
	for _, ref := range nested {
		if ref.Name == name || present[ref.Parent] {
			continue
		}
		if ref.Parent == name {
			return true, nil
		}
		if _, err := d.LookupBranch(ctx, ref.Parent); errors.Is(err, ErrNotExist) {
			return true, nil
		} else if err != nil {
			return false, err
		}
		present[ref.Parent] = true
	}
	return false, nil
}
