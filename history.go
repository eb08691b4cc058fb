package omnigraph

import (
	"context"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// RecoveryActor is the actor of the commits by which recovery finishes or undoes a write.
// It is "omnigraph:recovery".
const RecoveryActor = recovery.Actor

// Commit is one published write.
type Commit struct {
	ID string
	// Branch is where it was published, and Version its manifest version there.
	Branch  string
	Version uint64
	// Parent is empty for a graph's first commit. MergedParent is set on a merge.
	Parent, MergedParent string
	Actor                string
	Time                 time.Time
}

func commitOf(c commitgraph.Commit) Commit {
	return Commit{c.ID, manifest.BranchName(c.Branch), c.Version, c.Parent, c.Merged, c.Actor, time.UnixMicro(c.CreatedAt).UTC()}
}

// Commit returns the commit with an ID, on whichever branch it is. Cleanup
// removes a commit's snapshot, but never this record of it. An ID that no branch
// has in its history fails with [ErrNotFound].
func (g *Graph) Commit(ctx context.Context, id string) (Commit, error) {
	c, err := g.m.FindCommit(ctx, id)
	if err != nil {
		return Commit{}, public(err)
	}
	return commitOf(c), nil
}

// Log returns the snapshot's commit and its chain of first parents, oldest first.
func (s *Snapshot) Log(ctx context.Context) ([]Commit, error) {
	h, err := s.s.History(ctx)
	if err != nil {
		return nil, s.readError(err)
	}
	return convert(h.Commits, commitOf), nil
}

// Ancestry is [Snapshot.Log] with the commits that merges brought in from other
// branches. Each comes after its parents.
func (s *Snapshot) Ancestry(ctx context.Context) ([]Commit, error) {
	graph, err := s.g.m.Ancestry(ctx, s.s)
	if err != nil {
		return nil, s.readError(err)
	}
	commits := convert(graph.Log(s.s.Head().ID), commitOf)
	slices.Reverse(commits)
	return commits, nil
}
