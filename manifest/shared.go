package manifest

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// A commit of a deleted branch must stay readable if it is the merge base of two
// others. That can happen only once it has been merged into a branch other than
// main, by a path that does not lead through main. Such a merge leaves a mark among
// the fences of the commit's branch, and deleting a branch that has no mark need
// not read any other.
const sharedFence = "shared"

// mergedFence marks a branch of which any other has merged a commit. Deleting such a
// branch moves its versions to [RetiredDir], and leaves its other files to cleanup.
const mergedFence = "merged"

// MarkShared leaves the marks for a merge into the snapshot's branch. The merge
// must see that its source still exists afterwards.
func (s *Snapshot) MarkShared(ctx context.Context, change *Change) error {
	reached, marks := map[string]bool{change.Merged: true}, map[string]string{}
	for _, c := range change.Ancestors {
		if c.Branch == "" {
			continue
		}
		shared := reached[c.ID] && s.Branch() != ""
		if shared {
			reached[c.Parent], reached[c.Merged] = true, true
		}
		if c.Branch == s.Branch() {
			continue
		}
		if marks[fenceKey(c.Branch, mergedFence, 0)] = c.Branch; shared {
			marks[fenceKey(c.Branch, sharedFence, 0)] = c.Branch
		}
	}
	var group errgroup.Group
	group.SetLimit(8)
	for key, branch := range marks {
		group.Go(func() error {
			if err := s.m.store.Create(ctx, key, nil); err != nil && !errors.Is(err, objstore.ErrExist) {
				return fmt.Errorf("mark branch %s as merged: %w", branch, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// MayBeMergeBase reports whether a commit of the snapshot's branch, which has just
// been deleted, could be the merge base of two other branches.
func (s *Snapshot) MayBeMergeBase(ctx context.Context) (bool, error) {
	if !s.state.Marked {
		return true, nil
	}
	found, err := s.m.fences(ctx, s.Branch())
	return found[sharedFence] != nil, err
}
