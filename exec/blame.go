package exec

import (
	"context"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/blame"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Origin is the commit that gave a property its value.
type Origin = blame.Origin

// Blame returns the origin of each column of a node or edge.
func (e *Engine) Blame(ctx context.Context, s *manifest.Snapshot, typeName, id string) ([]Origin, error) {
	_, kind, err := typeNamed(ctx, s, typeName)
	if err != nil {
		return nil, err
	}
	origins, err := blame.Blame(ctx, s, kind, id)
	if err == nil && origins == nil {
		err = fault.New(fault.NotFound, "%w: if it was deleted, `omnigraph commit list --entity` says when", noEntity(s, kind, id))
	}
	return origins, err
}

// EntityLog returns the commits that changed a node or edge, and whether none can be missing.
func (e *Engine) EntityLog(ctx context.Context, s *manifest.Snapshot, typeName, id string) ([]commitgraph.Commit, bool, error) {
	_, kind, err := typeNamed(ctx, s, typeName)
	if err != nil {
		return nil, false, err
	}
	log, whole, err := blame.Log(ctx, s, kind, id)
	if err == nil && whole && log == nil {
		err = fault.New(fault.NotFound, "%w, and none in its history", noEntity(s, kind, id))
	}
	return log, whole, err
}
