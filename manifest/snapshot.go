package manifest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Snapshot is one version of one branch. It never changes.
type Snapshot struct {
	m       *Manifest
	data    *dataset.Dataset
	lineage lineage
	state   state
	stamp   int
	past    bool                              // found by its number, so perhaps not a head
	tables  []atomic.Pointer[dataset.Dataset] // beside state.Pins
	catalog atomic.Pointer[catalog.Catalog]
	// stillHead, if set, is true while nothing has changed since s was found to be the head.
	stillHead atomic.Pointer[func() bool]

	// Derived is for the layer above, to keep what it builds from the snapshot.
	Derived atomic.Value
}

// lineage is one life of a branch. The zero value is main.
type lineage struct {
	branch string
	// incarnation differs each time the name is used.
	incarnation string
	// base is above every version number that earlier lives used, in any table.
	base uint64
}

func (m *Manifest) snapshot(ctx context.Context, d *dataset.Dataset, l lineage) (*Snapshot, error) {
	stamp, err := readStamp(d)
	if err != nil {
		return nil, err
	}
	st, ok, err := m.storedState(ctx, d)
	if err != nil {
		return nil, err
	}
	if !ok {
		if st, err = stateFromRows(ctx, d); err == nil && stamp < Stamp {
			st.Head, err = m.legacyHead(ctx, d.Branch(), d.Version())
		}
		if err != nil {
			return nil, err
		}
	}
	return m.newSnapshot(d, l, st, stamp), nil
}

func (m *Manifest) newSnapshot(d *dataset.Dataset, l lineage, st state, stamp int) *Snapshot {
	return &Snapshot{m: m, data: d, lineage: l, state: st, stamp: stamp, tables: make([]atomic.Pointer[dataset.Dataset], len(st.Pins))}
}

// Manifest returns the handle that the snapshot came from.
func (s *Snapshot) Manifest() *Manifest { return s.m }

// Dataset returns the version of the manifest dataset.
func (s *Snapshot) Dataset() *dataset.Dataset { return s.data }

// Branch returns the snapshot's branch; empty for main.
func (s *Snapshot) Branch() string { return s.lineage.branch }

// Incarnation differs each time the branch's name is used. It is empty for
// main, and for a snapshot that was found by its commit.
func (s *Snapshot) Incarnation() string { return s.lineage.incarnation }

// Base returns a number above every version, in any table, of the earlier lives
// of the branch's name, and at most that of any version of this life.
func (s *Snapshot) Base() uint64 { return s.lineage.base }

// Version returns the manifest version.
func (s *Snapshot) Version() uint64 { return s.data.Version() }

// Stamp returns the format version of the manifest.
func (s *Snapshot) Stamp() int { return s.stamp }

// Head returns the newest commit in the snapshot.
func (s *Snapshot) Head() commitgraph.Commit { return s.state.Head }

// Pins returns the tables, by key. The slice is shared.
func (s *Snapshot) Pins() []Pin { return s.state.Pins }

// Pin returns one table's pin.
func (s *Snapshot) Pin(key string) (Pin, bool) {
	if i, found := s.state.find(key); found {
		return s.state.Pins[i], true
	}
	return Pin{}, false
}

// String names the snapshot for messages.
func (s *Snapshot) String() string {
	return fmt.Sprintf("version %d of branch %s", s.Version(), BranchName(s.Branch()))
}

// Table opens the pinned version of a table.
func (s *Snapshot) Table(ctx context.Context, key string) (*dataset.Dataset, error) {
	i, found := s.state.find(key)
	if !found {
		return nil, notFound("%s has no table %s", s, key)
	}
	if d := s.tables[i].Load(); d != nil {
		return d, nil
	}
	d, err := s.m.openPin(ctx, s.state.Pins[i])
	if errors.Is(err, dataset.ErrNotExist) {
		return nil, s.tableGone(s.state.Pins[i])
	}
	if err != nil {
		return nil, err
	}
	s.tables[i].Store(d)
	return d, nil
}

// lastTable is the cache key of the version of a table's branch that was used
// last. Keeping one a branch lets the next version share what it has parsed,
// without every version of a busy table crowding the cache.
type lastTable struct{ path, branch string }

type pinnedTable struct {
	pin  Pin
	data *dataset.Dataset
}

func (m *Manifest) openPin(ctx context.Context, pin Pin) (d *dataset.Dataset, err error) {
	last, warm := cache.Peek[pinnedTable](m.cache, lastTable{pin.Path, pin.Branch})
	switch {
	case warm && last.pin.Same(pin) && last.pin.Op == pin.Op && last.pin.Tag == pin.Tag:
		return last.data, nil
	case warm:
		d, err = last.data.Checkout(ctx, pin.Branch, pin.Version)
	default:
		d, err = m.OpenTable(ctx, pin.Path, pin.Branch, pin.Version)
	}
	if err != nil {
		return nil, err
	}
	if pin.Op != "" && d.Properties()[OpProperty] != pin.Op || d.Properties()[standInProperty] != "" {
		// A stalled writer has used the number since cleanup freed it.
		return nil, dataset.ErrNotExist
	}
	m.RememberTable(pin, d)
	return d, nil
}

// OpenTable opens any version of a table, pinned or not. Version 0 is the newest.
func (m *Manifest) OpenTable(ctx context.Context, path, branch string, version uint64) (*dataset.Dataset, error) {
	return dataset.Open(ctx, m.store, path, &dataset.OpenOptions{Branch: branch, Version: version, Cache: (*dataset.Cache)(m.cache)})
}

// RememberTable saves the next snapshot that has the pin from reading d back.
func (m *Manifest) RememberTable(pin Pin, d *dataset.Dataset) {
	cache.Put(m.cache, lastTable{pin.Path, pin.Branch}, pinnedTable{pin, d}, footprint(d))
}

// footprint estimates the memory that an open version holds.
func footprint(d *dataset.Dataset) int64 { return 4<<10 + 4*d.Manifest().Size }
