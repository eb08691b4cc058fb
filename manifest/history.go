package manifest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// History is the commits that a snapshot knows. It is shared and must not be changed.
type History struct {
	// Commits are those published on the branch, or on its parents before the
	// fork, oldest first.
	Commits []commitgraph.Commit
	// Graph has those, and the commits that merges brought in from other
	// branches. They stay after their branch is deleted.
	Graph commitgraph.Graph
}

// lastHistory is the cache key of the history that was read last, of any branch.
type lastHistory struct{}

type historyOf struct {
	data *dataset.Dataset
	*History
}

// commitFootprint is about what a [History] holds for each commit.
const commitFootprint = 512

// History reads the snapshot's commits. Its cost follows their number.
func (s *Snapshot) History(ctx context.Context) (*History, error) {
	if s.stamp < Stamp {
		return s.legacyHistory(ctx)
	}
	if last, _ := cache.Peek[historyOf](s.m.cache, lastHistory{}); last.data == s.data {
		return last.History, nil
	}
	h := &History{Graph: commitgraph.Graph{}}
	for r, err := range scanRows(ctx, s.data) {
		if err != nil {
			return nil, err
		}
		if r.kind != commitRow && r.kind != ancestorRow {
			continue
		}
		c, _, err := r.commit()
		if err != nil {
			return nil, err
		}
		h.Graph.Add(c)
		if r.kind == commitRow {
			h.Commits = append(h.Commits, c)
		}
	}
	slices.SortFunc(h.Commits, byVersion)
	cache.Put(s.m.cache, lastHistory{}, historyOf{s.data, h}, commitFootprint*int64(len(h.Graph)))
	return h, nil
}

// AtCommit returns the snapshot that a commit published.
func (m *Manifest) AtCommit(ctx context.Context, c commitgraph.Commit) (*Snapshot, error) {
	s, err := m.Checkout(ctx, c.Branch, c.Version)
	if err == nil && s.stamp < Stamp && s.Head().ID != c.ID {
		s, err = s.rewoundTo(ctx, c.ID)
	}
	if errors.Is(err, errLost) {
		return nil, fmt.Errorf("commit %s: %w", c.ID, err)
	}
	// Another life of the branch may have a version with the same number.
	if errors.Is(err, fault.Gone) || err == nil && s.Head().ID != "" && s.Head().ID != c.ID {
		return nil, gone("commit " + c.ID)
	}
	return s, err
}

// Ancestry returns a graph that holds all known ancestors of the snapshots'
// heads. A merge by the reference names only its second parent, so where that
// is missing the other branches are searched too.
func (m *Manifest) Ancestry(ctx context.Context, snapshots ...*Snapshot) (commitgraph.Graph, error) {
	graph := commitgraph.Graph{}
	add := func(snapshots []*Snapshot) error {
		for _, s := range snapshots {
			h, err := s.History(ctx)
			if err != nil {
				return err
			}
			for _, c := range h.Graph {
				graph.Add(c)
			}
		}
		return nil
	}
	if err := add(snapshots); err != nil {
		return nil, err
	}
	for _, c := range graph {
		if _, held := graph[c.Merged]; c.Merged != "" && !held {
			heads, err := m.Heads(ctx)
			if err != nil {
				return nil, err
			}
			return graph, add(heads)
		}
	}
	return graph, nil
}

// EverPinned returns every pin that the snapshot or one before it on its branch had.
func (s *Snapshot) EverPinned(ctx context.Context) ([]Pin, error) {
	var pins []Pin
	for r, err := range scanRows(ctx, s.data) {
		if err != nil {
			return nil, err
		}
		if r.kind == versionRow {
			pins = append(pins, Pin{Key: r.key, Path: TablePath(r.key), Branch: r.branch, Version: r.version})
		}
	}
	return pins, nil
}
