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
	// Message is what its writer said of it, if anything.
	Message string
}

func commitOf(c commitgraph.Commit) Commit {
	return Commit{c.ID, manifest.BranchName(c.Branch), c.Version, c.Parent, c.Merged, c.Actor, time.UnixMicro(c.CreatedAt).UTC(), c.Message}
}

// Commit returns the commit that a name stands for, on whichever branch it is, or
// fails with [ErrNotFound]. Cleanup removes a commit's snapshot, but never this record of it.
//
// A name is a commit's ID, a branch for its head, a tag, or four or more characters
// that begin the ID of only one commit. Any of these steps may follow it:
//
//	main~2           two commits back, by first parents
//	main^2           the second parent of a merge
//	main@2030-01-31  the newest commit by the end of that day in UTC; a time may follow
func (g *Graph) Commit(ctx context.Context, name string) (Commit, error) {
	c, err := g.m.Resolve(ctx, name)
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

// Kept reports, for each commit, whether its snapshot is still there, or only its
// record is. [Graph.Purge] may have taken some types from a snapshot that is kept.
func (g *Graph) Kept(ctx context.Context, commits ...Commit) ([]bool, error) {
	kept, err := g.m.Kept(ctx, convert(commits, func(c Commit) commitgraph.Commit {
		return commitgraph.Commit{ID: c.ID, Branch: manifest.Lineage(c.Branch), Version: c.Version}
	}))
	return kept, public(err)
}

// AheadBehind counts the commits in the snapshot's ancestry that another lacks, and
// those in the other's that it lacks. Its cost follows those counts, not the history.
func (s *Snapshot) AheadBehind(ctx context.Context, other *Snapshot) (ahead, behind int, _ error) {
	ours, err := s.g.m.Diverge(ctx, other.s, s.s)
	if err != nil {
		return 0, 0, s.readError(err)
	}
	theirs, err := s.g.m.Diverge(ctx, s.s, other.s)
	return len(ours.Brought), len(theirs.Brought), s.readError(err)
}
