package manifest

import (
	"context"
	"fmt"
	"net/url"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// A fence is an empty object whose name says which version numbers of a branch
// are spent. It is written before any of them is freed and is never lowered.
//
//	__fences/BRANCH/VERSION-floor-LIFE   cleanup: in that life of the branch,
//	                                     no version below VERSION is current
//	__fences/BRANCH/VERSION-deleted      deletion: the next life of the name
//	                                     starts at VERSION, in every table
//	__fences/BRANCH/VERSION-shared       a merge: see [sharedFence]; VERSION is 0
//	__fences/BRANCH/VERSION-merged       a merge: see [mergedFence]; VERSION is 0
//
// BRANCH is path-escaped, VERSION has 20 digits, and LIFE is a hash of the incarnation.
const fencesDir = "__fences"

const deletedFence = "deleted"

// fenceGap is how far a deletion's fence stands above the numbers in use. It
// leaves room for the versions that writers in flight may still create, one each.
const fenceGap = 1000

func floorFence(incarnation string) string { return "floor-" + shortHash(incarnation) }

func fenceDir(branch string) string { return fencesDir + "/" + url.PathEscape(BranchName(branch)) }

func fenceKey(branch, kind string, version uint64) string {
	return fmt.Sprintf("%s/%020d-%s", fenceDir(branch), version, kind)
}

// fences returns the versions of a branch's fences, by kind and in rising order.
func (m *Manifest) fences(ctx context.Context, branch string) (found map[string][]uint64, err error) {
	for info, err := range m.store.List(ctx, fenceDir(branch)) {
		if err != nil {
			return nil, fmt.Errorf("list the fences of branch %s: %w", BranchName(branch), err)
		}
		number, kind, _ := strings.Cut(path.Base(info.Key), "-")
		if version, err := strconv.ParseUint(number, 10, 64); err == nil {
			if found == nil {
				found = map[string][]uint64{}
			}
			found[kind] = append(found[kind], version)
		}
	}
	return found, nil
}

func highest(versions []uint64) uint64 {
	if len(versions) == 0 {
		return 0
	}
	return versions[len(versions)-1]
}

// raiseFence writes a fence and drops the lower ones of its kind.
func (m *Manifest) raiseFence(ctx context.Context, branch, kind string, version uint64) error {
	found, err := m.fences(ctx, branch)
	if err != nil || highest(found[kind]) > version {
		return err
	}
	if err := m.store.Put(ctx, fenceKey(branch, kind, version), nil); err != nil {
		return err
	}
	for _, lower := range found[kind] {
		if lower < version {
			if err := m.store.Delete(ctx, fenceKey(branch, kind, lower)); err != nil {
				return err
			}
		}
	}
	return nil
}

// readFence returns a branch's ref and the lowest version that can be its head.
func (m *Manifest) readFence(ctx context.Context, branch string) (ref dataset.Branch, floor uint64, err error) {
	var group errgroup.Group
	if branch != "" {
		group.Go(func() (err error) {
			ref, err = m.lookup(ctx, branch)
			return err
		})
	}
	found, err := m.fences(ctx, branch)
	if refErr := group.Wait(); refErr != nil {
		return ref, 0, refErr
	}
	floor = firstVersion(ref)
	if found != nil {
		floor = max(floor, highest(found[floorFence(ref.ID)]))
	}
	return ref, floor, err
}

// Unfenced reports whether the snapshot's branch is still in the same life and
// no number after the snapshot's has been freed. If it holds after a probe found
// no later version, the snapshot was the head at the probe; if it holds after a
// publish, the publish landed in the present.
func (s *Snapshot) Unfenced(ctx context.Context) (bool, error) {
	ref, floor, err := s.m.readFence(ctx, s.Branch())
	return err == nil && ref.ID == s.Incarnation() && s.Version() >= floor, err
}

// RaiseFloor declares the versions of the snapshot's branch below a number
// spent, so that they may be deleted. That version and all after it must stay.
func (s *Snapshot) RaiseFloor(ctx context.Context, version uint64) error {
	return s.m.raiseFence(ctx, s.Branch(), floorFence(s.Incarnation()), version)
}

// Floor returns the lowest version of a branch that has not been declared spent.
func (m *Manifest) Floor(ctx context.Context, branch string) (uint64, error) {
	_, floor, err := m.readFence(ctx, branch)
	return floor, err
}

func versionName(branch string, version uint64) string {
	return fmt.Sprintf("version %d of branch %s", version, BranchName(branch))
}
