// Package access joins a snapshot to the view of its tables, and reads whole rows
// through that view. Every kind of work in package exec builds on it.
package access

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// lastView is the cache key of the view of a branch that was made last.
type lastView struct{ branch string }

// viewFootprint stands for what a view holds beyond the cache's other entries.
const viewFootprint = 64 << 10

// View returns the view of a snapshot. It shares every table that has not
// changed with the branch's previous view, so a read after a write is warm.
func View(ctx context.Context, s *manifest.Snapshot) (*table.View, error) {
	if view, made := s.Derived.Load().(*table.View); made {
		return view, nil
	}
	cat, err := s.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	open := func(ctx context.Context, e *catalog.Entity) (*dataset.Dataset, error) { return s.Table(ctx, e.Key()) }
	c := s.Manifest().Cache()
	view, warm := cache.Peek[*table.View](c, lastView{s.Branch()})
	if warm {
		view = view.Next(cat, open)
	} else {
		view = table.NewView(c, cat, open)
	}
	cache.Put(c, lastView{s.Branch()}, view, viewFootprint)
	s.Derived.CompareAndSwap(nil, view)
	return s.Derived.Load().(*table.View), nil
}

// Forget frees the view of a branch that is deleted, and closes its index files.
func Forget(m *manifest.Manifest, branch string) {
	if view, held := cache.Peek[*table.View](m.Cache(), lastView{branch}); held {
		view.Retire(branch)
		m.Cache().Forget(lastView{branch})
	}
}

// Keys returns the table keys of entities.
func Keys(entities ...*catalog.Entity) []string {
	keys := make([]string, len(entities))
	for i, e := range entities {
		keys[i] = e.Key()
	}
	return keys
}
