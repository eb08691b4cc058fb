package manifest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Before format 4 the commits were in two datasets of their own. A migration
// leaves them in place, as the versions from before it still need them.
const (
	// legacyCommitsDir has a Lance branch for each branch of the graph.
	legacyCommitsDir = "_graph_commits.lance"
	// legacyActorsDir has the actors of all branches' commits, and may be missing.
	legacyActorsDir = "_graph_commit_actors.lance"
)

// legacyHead returns the newest commit in a version of an older format, or none
// if the graph recorded none.
func (m *Manifest) legacyHead(ctx context.Context, branch string, version uint64) (commitgraph.Commit, error) {
	log, err := m.legacyLog(ctx, branch)
	if err != nil {
		return commitgraph.Commit{}, err
	}
	for _, c := range slices.Backward(log) {
		if c.Version <= version {
			return c, nil
		}
	}
	return commitgraph.Commit{}, nil
}

// legacyHistory is [Snapshot.History] for a version of an older format.
func (s *Snapshot) legacyHistory(ctx context.Context) (*History, error) {
	log, err := s.m.legacyLog(ctx, s.Head().Branch)
	if err != nil {
		return nil, err
	}
	end := 1 + slices.IndexFunc(log, func(c commitgraph.Commit) bool { return c.ID == s.Head().ID })
	h := &History{Commits: log[:end:end], Graph: commitgraph.Graph{}}
	h.Graph.Add(h.Commits...)
	return h, nil
}

// rewoundTo returns the snapshot as one of its earlier commits left it, if that
// commit has the same version. In the older formats a merge that moved no pin
// was recorded without a version of its own.
func (s *Snapshot) rewoundTo(ctx context.Context, id string) (*Snapshot, error) {
	c, found, err := s.Find(ctx, id)
	if err != nil || !found || c.Version != s.Version() {
		return s, err
	}
	st := s.state
	st.Head = c
	rewound := s.m.newSnapshot(s.data, s.lineage, st, s.stamp)
	rewound.past = true
	return rewound, nil
}

// legacyVersions is the cache key of a branch's log.
type legacyVersions struct{ commits, actors string }

// legacyLog returns the commits of a branch and of its parents before the fork,
// oldest first. The slice is shared.
func (m *Manifest) legacyLog(ctx context.Context, branch string) ([]commitgraph.Commit, error) {
	commits, err := m.OpenTable(ctx, legacyCommitsDir, branch, 0)
	if errors.Is(err, dataset.ErrNotExist) {
		return m.inheritedLog(ctx, branch)
	}
	if err != nil {
		return nil, err
	}
	key := legacyVersions{commits: commits.Manifest().Key}
	actors, err := m.OpenTable(ctx, legacyActorsDir, "", 0)
	if err == nil {
		key.actors = actors.Manifest().Key
	} else if !errors.Is(err, dataset.ErrNotExist) {
		return nil, err
	}
	return cache.Get(ctx, m.cache, key, func() ([]commitgraph.Commit, int64, error) {
		log, err := readLegacyLog(ctx, commits, actors)
		return log, 256 * int64(len(log)), err
	})
}

// inheritedLog is the log of a branch whose maker died before giving it one.
func (m *Manifest) inheritedLog(ctx context.Context, branch string) ([]commitgraph.Commit, error) {
	if branch == "" {
		return nil, nil
	}
	ref, err := m.lookup(ctx, branch)
	if errors.Is(err, fault.NotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	log, err := m.legacyLog(ctx, ref.Parent)
	return slices.DeleteFunc(slices.Clone(log), func(c commitgraph.Commit) bool { return c.Version > ref.ParentVersion }), err
}

// readLegacyLog joins the two datasets. actors may be nil.
func readLegacyLog(ctx context.Context, commits, actors *dataset.Dataset) (log []commitgraph.Commit, _ error) {
	text, actorOf := arrow.STRING, map[string]string{}
	if actors != nil {
		err := eachLegacyRow(ctx, actors, []string{"graph_commit_id", "actor_id"}, []arrow.Type{text, text}, func(columns []arrow.Array, i int) {
			actorOf[textAt(columns[0], i)] = textAt(columns[1], i)
		})
		if err != nil {
			return nil, err
		}
	}
	names := []string{"graph_commit_id", "manifest_branch", "merged_parent_commit_id", "manifest_version", "created_at"}
	err := eachLegacyRow(ctx, commits, names, []arrow.Type{text, text, text, arrow.UINT64, arrow.TIMESTAMP}, func(columns []arrow.Array, i int) {
		id := textAt(columns[0], i)
		log = append(log, commitgraph.Commit{
			ID: id, Branch: Lineage(textAt(columns[1], i)), Merged: textAt(columns[2], i), Actor: actorOf[id],
			Version: columns[3].(*array.Uint64).Value(i), CreatedAt: int64(columns[4].(*array.Timestamp).Value(i)),
		})
	})
	// The stored first parents are not read: two racing writers could give their
	// commits the same one, though the later version holds the earlier one's changes.
	slices.SortFunc(log, byVersion)
	for i := 1; i < len(log); i++ {
		log[i].Parent = log[i-1].ID
	}
	return log, err
}

func eachLegacyRow(ctx context.Context, d *dataset.Dataset, names []string, types []arrow.Type, visit func(columns []arrow.Array, i int)) error {
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: names}) {
		if err != nil {
			return fmt.Errorf("read %s: %w", d.URI(), err)
		}
		for c, values := range batch.Columns() {
			if values.DataType().ID() != types[c] {
				return fault.New(fault.Damaged, "%s: column %s has the type %s", d.URI(), names[c], values.DataType())
			}
		}
		for i := range int(batch.NumRows()) {
			visit(batch.Columns(), i)
		}
	}
	return nil
}

func textAt(values arrow.Array, i int) string {
	return strings.Clone(valueOrZero(values.(*array.String), i))
}
