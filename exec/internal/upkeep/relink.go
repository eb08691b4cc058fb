package upkeep

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// relinkTable writes the ref of a table's branch, naming what its graph branch started from.
func relinkTable(ctx context.Context, m *manifest.Manifest, l lineage) error {
	located, err := lineage{manifest.Dir, ""}.locate(m)
	if err != nil {
		return err
	}
	ref, err := located.LookupBranch(ctx, l.branch)
	if err != nil {
		return err
	}
	start, err := m.Checkout(ctx, ref.Parent, ref.ParentVersion)
	if err != nil {
		return err
	}
	for _, pin := range start.Pins() {
		if pin.Path == l.path {
			parent, err := start.Table(ctx, pin.Key)
			if err == nil {
				_, err = parent.LinkBranch(ctx, l.branch, &dataset.BranchOptions{Replace: true})
			}
			return err
		}
	}
	// The type is the branch's own, so its table started from the empty one on main.
	root, err := m.OpenTable(ctx, l.path, "", 0)
	if err == nil {
		_, err = root.LinkBranch(ctx, l.branch, &dataset.BranchOptions{Replace: true})
	}
	return err
}

// relinkRemade follows the removal of objects. A table's ref has the same key in every
// life of a branch, so one that was removed may have been the next life's already. Its
// writer links the table again after forking it, so either that or this puts the ref back.
func relinkRemade(ctx context.Context, m *manifest.Manifest, removed []object) error {
	for _, o := range removed {
		if o.branch == "" || o.Key != o.refKey() {
			continue
		}
		located, err := o.locate(m)
		if err != nil {
			return err
		}
		versions, err := located.Versions(ctx, o.branch)
		if err != nil {
			return err
		}
		if len(versions) == 0 {
			continue
		}
		head, err := m.Head(ctx, o.branch)
		if err == nil && slices.Max(versions) >= head.Base() {
			err = relinkTable(ctx, m, o.lineage)
		}
		if err != nil && !errors.Is(err, fault.NotFound) && !isLoss(err) {
			return err
		}
	}
	return nil
}
