// Package manifest is the __manifest dataset: which version of each table a
// branch shows, the commits that led there, and the publish that moves it.
//
// Each graph branch is a Lance branch of __manifest, and each version of it is
// a [Snapshot]. Three rules hold everything up:
//
//   - A table's content is the version that the snapshot pins, never its HEAD.
//   - One create-if-absent of the next manifest version decides a write.
//   - A version number is never current twice. Cleanup and branch deletion
//     raise a fence before they free numbers, and whatever a stalled writer
//     then puts below the fence is ignored by everyone, itself included.
//
// A Manifest and its snapshots are safe for concurrent use.
package manifest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Dir is the folder of the manifest dataset below the graph's root.
const Dir = "__manifest"

// Main is the name by which users know the branch that this package calls "".
const Main = "main"

// Manifest is a handle on one graph's manifest.
type Manifest struct {
	store    objstore.Store
	cache    *cache.Cache
	readOnly bool
	// migrating is set only inside Open.
	migrating bool
	// root is some version of the main branch, from which others are checked out.
	root *dataset.Dataset
	// asked counts the times that WatchedHead has had to ask the store.
	asked atomic.Uint64
	// retired is the handle that reads [RetiredDir], once there is one, and live is set in that handle.
	retired atomic.Pointer[Manifest]
	live    *Manifest
}

// Open opens the manifest of the graph at the root of a store. Unless it is
// read-only, it migrates a graph of an older format. It writes nothing else.
func Open(ctx context.Context, store objstore.Store, c *cache.Cache, readOnly bool) (*Manifest, error) {
	root, err := dataset.Open(ctx, store, Dir, &dataset.OpenOptions{Cache: (*dataset.Cache)(c)})
	if errors.Is(err, dataset.ErrNotExist) {
		return nil, notFound("no graph at %s: create one with `omnigraph init`", store.URI())
	}
	if errors.Is(err, lanceformat.ErrCorrupt) {
		return Locate(store, c, readOnly)
	}
	if err != nil {
		return nil, fmt.Errorf("open the graph at %s: %w", store.URI(), err)
	}
	m := &Manifest{store: store, cache: c, readOnly: readOnly, root: root}
	s, err := m.snapshot(ctx, root, lineage{})
	if err != nil {
		return nil, err
	}
	m.remember(s)
	if s.stamp < Stamp && !readOnly {
		if err := m.migrate(ctx); err != nil {
			return nil, fmt.Errorf("open the graph at %s: %w", store.URI(), err)
		}
	}
	return m, nil
}

// Store returns the store that holds the graph.
func (m *Manifest) Store() objstore.Store { return m.store }

// Cache returns the cache that everything on this handle shares.
func (m *Manifest) Cache() *cache.Cache { return m.cache }

// BranchName spells a branch as users know it.
func BranchName(branch string) string {
	if branch == "" {
		return Main
	}
	return branch
}

// Lineage is the inverse of [BranchName].
func Lineage(name string) string {
	if name == Main {
		return ""
	}
	return name
}
