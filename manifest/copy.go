package manifest

import (
	"context"
	"path"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// While the first copy of a graph is being made, its newest version of main is a
// barrier: one with a number above all others, and a stamp that no release knows.
const (
	// BarrierVersion is that number.
	BarrierVersion  = 1 << 62
	unfinishedStamp = "1000"
)

// Barrier returns the manifest file of the barrier.
func Barrier(ctx context.Context) ([]byte, error) {
	stamp, scratch := arrow.MetadataFrom(map[string]string{stampMetadata: unfinishedStamp}), objstore.NewMemory()
	d, err := dataset.Create(ctx, scratch, Dir, arrow.NewSchema(rowSchema().Fields(), &stamp), nil, nil)
	if err == nil {
		d, err = d.Restate(ctx, "", BarrierVersion, nil, false)
	}
	if err != nil {
		return nil, err
	}
	return scratch.Get(ctx, d.Manifest().Key)
}

// SchemasDir holds the schemas that versions name.
const SchemasDir = schemasDir

// RootSchemaFiles returns, by key, the copies of the snapshot's schema that belong at the graph's root.
func (s *Snapshot) RootSchemaFiles(ctx context.Context) (map[string][]byte, error) {
	cat, err := s.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	return map[string][]byte{rootSource: []byte(cat.Source), rootIR: schemair.JSON(cat), rootState: schemair.State(cat)}, nil
}

// CopyFences gives a copy of the graph the fences that it lacks, other than floors.
func (m *Manifest) CopyFences(ctx context.Context, to *Manifest) error {
	has := map[string]bool{}
	for i, store := range []objstore.Store{to.store, m.store} {
		for info, err := range store.List(ctx, fencesDir) {
			if err == nil && i == 1 && !has[info.Key] && !strings.Contains(path.Base(info.Key), "-floor-") {
				err = to.store.Put(ctx, info.Key, nil)
			}
			if err != nil {
				return err
			}
			has[info.Key] = true
		}
	}
	return nil
}

// CopyFloor raises the floor of the snapshot's branch in a copy of the graph.
func (s *Snapshot) CopyFloor(ctx context.Context, to *Manifest, floor uint64) error {
	found, err := to.fences(ctx, s.Branch())
	if kind := floorFence(s.Incarnation()); err == nil && highest(found[kind]) < floor {
		return to.raiseFence(ctx, s.Branch(), kind, floor)
	}
	return err
}
