package table

import (
	"context"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Opener returns the version of an entity's table that a snapshot holds, which
// may be a transaction's preview. It may be called concurrently.
type Opener = func(context.Context, *catalog.Entity) (*dataset.Dataset, error)

// View is one snapshot. It opens each table when first asked for it.
type View struct {
	cache   *cache.Cache
	catalog *catalog.Catalog
	open    Opener

	tables     sync.Map                   // *catalog.Entity to *Table
	topologies sync.Map                   // *catalog.Entity to *topology.Graph
	earlier    map[*catalog.Entity]*Table // from the views before

	crossed       sync.Map          // the edge types whose topology was asked for
	crossedBefore []*catalog.Entity // the same, of the view before

	// These are set only by Watch.
	watched *View
	opened  func(*catalog.Entity)
}

// NewView returns a view of the tables that open gives. The cache may be nil.
func NewView(c *cache.Cache, cat *catalog.Catalog, open Opener) *View {
	return &View{cache: c, catalog: cat, open: open}
}

// Watch returns the same view, which also tells opened of each table that is
// asked of it, as often as it is asked and perhaps concurrently.
func (v *View) Watch(opened func(*catalog.Entity)) *View {
	return &View{cache: v.cache, catalog: v.catalog, watched: v, opened: opened}
}

// Next returns the view of another snapshot. Where open gives the very dataset
// that v has, the table is shared with all that it has opened.
func (v *View) Next(cat *catalog.Catalog, open Opener) *View {
	next := NewView(v.cache, cat, open)
	if cat != v.catalog {
		return next
	}
	next.earlier = make(map[*catalog.Entity]*Table, len(v.earlier))
	for e, t := range v.earlier {
		next.earlier[e] = t
	}
	for e, t := range v.tables.Range {
		next.earlier[e.(*catalog.Entity)] = t.(*Table)
		t.(*Table).release()
	}
	for e := range v.crossed.Range {
		next.crossedBefore = append(next.crossedBefore, e.(*catalog.Entity))
	}
	return next
}

// Catalog returns the snapshot's schema.
func (v *View) Catalog() *catalog.Catalog { return v.catalog }

// Cache returns the cache that the view reads through, which may be nil.
func (v *View) Cache() *cache.Cache { return v.cache }

// Table returns the table of an entity of the view's catalog.
func (v *View) Table(ctx context.Context, e *catalog.Entity) (*Table, error) {
	if v.watched != nil {
		v.opened(e)
		return v.watched.Table(ctx, e)
	}
	if t, ok := v.tables.Load(e); ok {
		return t.(*Table), nil
	}
	ds, err := v.open(ctx, e)
	if err != nil {
		return nil, err
	}
	if !ds.StableRowIDs() {
		return nil, fault.New(fault.Unsupported, "table %s has no stable row IDs; export the graph and load it into a new one", e.Key())
	}
	t := v.earlier[e]
	if t == nil || t.ds != ds {
		before := t
		t = newTable(v.cache, e, ds)
		before.retireFor(t)
	}
	first, _ := v.tables.LoadOrStore(e, t)
	return first.(*Table), nil
}
