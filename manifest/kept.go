package manifest

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// This file tells what is left of the history after cleanups, deletions and erasures.

const parallelRequests = 16

// Kept reports, for each commit, whether its version of the manifest is still there, or retired.
func (m *Manifest) Kept(ctx context.Context, commits []commitgraph.Commit) ([]bool, error) {
	if len(commits) == 1 {
		_, err := m.Recall(ctx, commits[0])
		if errors.Is(err, fault.Gone) {
			return []bool{false}, nil
		}
		return []bool{true}, err
	}
	versions := map[string]*[]uint64{}
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for _, c := range commits {
		if versions[c.Branch] == nil {
			found := new([]uint64)
			versions[c.Branch] = found
			group.Go(func() (err error) {
				*found, err = m.keptVersions(ctx, c.Branch)
				return err
			})
		}
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	kept := make([]bool, len(commits))
	for i, c := range commits {
		_, kept[i] = slices.BinarySearch(*versions[c.Branch], c.Version)
	}
	return kept, nil
}

// keptVersions lists a branch's versions, with those that are retired, in rising order.
func (m *Manifest) keptVersions(ctx context.Context, branch string) ([]uint64, error) {
	m = cmp.Or(m.live, m)
	versions, err := m.root.Versions(ctx, branch)
	if err != nil || branch == "" {
		return versions, err
	}
	view, err := m.retiredView()
	if err != nil {
		return nil, err
	}
	retired, err := view.root.Versions(ctx, branch)
	return slices.Sorted(slices.Values(append(versions, retired...))), err
}

// LostTables returns the keys of the tables whose pinned versions have been removed.
func (s *Snapshot) LostTables(ctx context.Context) ([]string, error) {
	lost := make([]string, len(s.Pins()))
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for i, pin := range s.Pins() {
		group.Go(func() error {
			// This asks the store, since the handle may still hold what the store has lost.
			_, err := s.m.OpenTable(ctx, pin.Path, pin.Branch, pin.Version)
			if errors.Is(err, dataset.ErrNotExist) {
				lost[i], err = pin.Key, nil
			}
			return err
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(lost, func(key string) bool { return key == "" }), err
}

// CheckTables fails with [fault.Gone] if the snapshot has lost a table.
func (s *Snapshot) CheckTables(ctx context.Context) error {
	lost, err := s.LostTables(ctx)
	if err != nil || len(lost) == 0 {
		return err
	}
	pin, _ := s.Pin(lost[0])
	return s.tableGone(pin)
}

// FirstWhole returns the index in [History.Commits] of the oldest commit that can be
// read whole, as can all after it. It is at most that of the snapshot's own.
func (s *Snapshot) FirstWhole(ctx context.Context) (int, error) {
	h, err := s.History(ctx)
	if err != nil || len(h.Commits) == 0 {
		return 0, err
	}
	kept, err := s.m.Kept(ctx, h.Commits)
	if err != nil {
		return 0, err
	}
	last := len(kept) - 1
	first := last
	for first > 0 && kept[first-1] {
		first--
	}
	if first == last {
		return last, nil
	}
	oldest, err := s.m.AtCommit(ctx, h.Commits[first])
	if err == nil {
		if whole, err := s.tablesKeptSince(ctx, oldest); whole || err != nil {
			return first, err
		}
	}
	for i := last - 1; i >= first; i-- {
		past, err := s.m.AtCommit(ctx, h.Commits[i])
		if err == nil {
			err = past.CheckTables(ctx)
		}
		if errors.Is(err, fault.Gone) {
			return i + 1, nil
		} else if err != nil {
			return 0, err
		}
	}
	return first, nil
}

// tablesKeptSince finds from listings alone whether every table version that has been
// pinned since an earlier snapshot is there. It may say no of one that was dropped before that.
func (s *Snapshot) tablesKeptSince(ctx context.Context, earlier *Snapshot) (bool, error) {
	pins, err := s.EverPinned(ctx)
	if err != nil {
		return false, err
	}
	present := map[lastTable][]uint64{}
	for _, pin := range slices.Concat(earlier.Pins(), pins) {
		if was, _ := earlier.Pin(pin.Key); pin.Version < was.Version {
			continue
		}
		versions, listed := present[lastTable{pin.Path, pin.Branch}]
		if !listed {
			d, err := dataset.Locate(s.m.store, pin.Path, pin.Branch, (*dataset.Cache)(s.m.cache))
			if err == nil {
				versions, err = d.Versions(ctx, pin.Branch)
			}
			if err != nil {
				return false, err
			}
			present[lastTable{pin.Path, pin.Branch}] = versions
		}
		if _, found := slices.BinarySearch(versions, pin.Version); !found {
			return false, nil
		}
	}
	return true, nil
}
