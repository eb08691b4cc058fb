package manifest

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// RefIsLost reports whether a branch that has versions, up to top, has lost its
// ref by accident. A deletion of ours raises a fence above them first. The
// reference raises none, and when it dies making a branch it leaves one version.
func (m *Manifest) RefIsLost(ctx context.Context, branch string, top uint64, versions int) (bool, error) {
	if _, err := m.lookup(ctx, branch); !errors.Is(err, fault.NotFound) || branch == SchemaLockBranch {
		return false, nil
	}
	found, err := m.fences(ctx, branch)
	if err != nil || highest(found[deletedFence]) > top {
		return false, err
	}
	d, err := m.root.Checkout(ctx, branch, top)
	if errors.Is(err, dataset.ErrNotExist) {
		return false, nil // its deleter has got further
	}
	return err != nil || versions > 1 || d.Properties()[stateProperty] != "", nil
}
