package manifest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// forkProperty marks the first version of a table's branch with the pin that it
// copies and the life of the graph branch that it was made for.
const forkProperty = "omnigraph.fork"

// Inherited returns the properties that a version with the same content as d
// keeps: those of the layers above, which describe the rows.
func Inherited(d *dataset.Dataset) map[string]string {
	kept := maps.Clone(d.Properties())
	if kept == nil {
		kept = map[string]string{}
	}
	delete(kept, OpProperty)
	delete(kept, forkProperty)
	delete(kept, standInProperty)
	return kept
}

// Writable returns the pinned content of a table as a version in the snapshot's
// own branch, on which a write can build. The first call for a table on a
// branch forks it, which publishes nothing.
func (s *Snapshot) Writable(ctx context.Context, key string) (*dataset.Dataset, error) {
	pinned, err := s.Table(ctx, key)
	if err != nil || pinned.Branch() == s.Branch() {
		return pinned, err
	}
	opts := &dataset.BranchOptions{Properties: Inherited(pinned), Replace: true}
	opts.Properties[forkProperty] = fmt.Sprintf("%s %s", shortHash(s.Incarnation()), versionName(pinned.Branch(), pinned.Version()))
	for {
		fork, free, err := s.findFork(ctx, pinned, opts.Properties[forkProperty])
		if err == nil && fork == nil {
			err = s.checkUnforked(ctx, key)
		}
		if err == nil && fork == nil {
			// The ref goes first, so that a fork which exists has one.
			opts.Version = free
			if _, err = pinned.LinkBranch(ctx, s.Branch(), opts); err == nil {
				fork, err = pinned.Fork(ctx, s.Branch(), opts)
			}
			// Whoever removes the files of the name's last life may have taken the ref just now.
			if err == nil && s.lineage.base > 0 {
				_, err = pinned.LinkBranch(ctx, s.Branch(), opts)
			}
		}
		if errors.Is(err, dataset.ErrExist) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("fork %s for branch %s: %w", key, s.Branch(), err)
		}
		return fork, nil
	}
}

// checkUnforked comes between choosing a fork's number and taking it. Had the branch been
// made again, or its fork been written on and cleaned up, that number would be on top of live versions.
func (s *Snapshot) checkUnforked(ctx context.Context, key string) error {
	head, err := s.Latest(ctx)
	if err != nil {
		return err
	}
	pin, _ := s.Pin(key)
	if now, _ := head.Pin(key); !now.Same(pin) {
		return &ConflictError{Table: key, Expected: pin.Version, Actual: now.Version}
	}
	return nil
}

// Latest returns the head of the life of the branch that s is of.
func (s *Snapshot) Latest(ctx context.Context) (*Snapshot, error) {
	head, err := s.m.Head(ctx, s.Branch())
	if err == nil && head.Incarnation() != s.Incarnation() {
		return nil, remade(s.Branch())
	}
	return head, err
}

// findFork returns the fork with a mark, or else a number for it that is above
// whatever earlier lives of the branch have left.
func (s *Snapshot) findFork(ctx context.Context, pinned *dataset.Dataset, mark string) (*dataset.Dataset, uint64, error) {
	lowest := max(pinned.Version(), s.lineage.base)
	versions, err := pinned.Versions(ctx, s.Branch())
	if err != nil {
		return nil, 0, err
	}
	for _, version := range slices.Backward(versions) {
		if version < lowest {
			break
		}
		d, err := pinned.Checkout(ctx, s.Branch(), version)
		if errors.Is(err, dataset.ErrNotExist) {
			continue
		}
		if err != nil || d.Properties()[forkProperty] == mark {
			return d, 0, err
		}
	}
	return nil, max(lowest, highest(versions)+1), nil
}

// NewTable returns the version to write after in the folder of a type that the snapshot
// lacks, on the snapshot's own branch. The folder follows the type's name, so it may hold
// a table that was dropped, or one of that name that another branch has.
func (s *Snapshot) NewTable(ctx context.Context, e *catalog.Entity, op string) (*dataset.Dataset, error) {
	root, err := s.m.EnsureTable(ctx, e, op)
	if err != nil || s.Branch() == "" {
		return root, err
	}
	for {
		versions, err := root.Versions(ctx, s.Branch())
		var head *dataset.Dataset
		if top := highest(versions); err == nil && top >= max(s.lineage.base, 1) {
			head, err = root.Checkout(ctx, s.Branch(), top)
		} else if err == nil {
			head, err = s.forkNewTable(ctx, root, e.Key(), op)
		}
		if errors.Is(err, dataset.ErrExist) {
			continue
		}
		if errors.Is(err, dataset.ErrNotExist) {
			return nil, &ConflictError{Reason: "a cleanup has changed the folder of " + e.Key()}
		}
		if err != nil {
			return nil, fmt.Errorf("create the table %s on branch %s: %w", e.Key(), s.Branch(), err)
		}
		return head, nil
	}
}

func (s *Snapshot) forkNewTable(ctx context.Context, root *dataset.Dataset, key, op string) (*dataset.Dataset, error) {
	if err := s.checkUnforked(ctx, key); err != nil {
		return nil, err
	}
	opts := &dataset.BranchOptions{Version: max(root.Version(), s.lineage.base), Properties: map[string]string{OpProperty: op}, Replace: true}
	if _, err := root.LinkBranch(ctx, s.Branch(), opts); err != nil {
		return nil, err
	}
	return root.Fork(ctx, s.Branch(), opts)
}
