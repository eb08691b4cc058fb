package api

import (
	"cmp"
	"context"

	"github.com/omnigraph-go/omnigraph"
)

// SnapshotOutput describes a state of the graph.
type SnapshotOutput struct {
	Branch        string  `json:"branch"`
	Version       uint64  `json:"manifest_version"`
	FormatVersion int     `json:"internal_schema_version"`
	Tables        []Table `json:"tables"`
	Commit        string  `json:"graph_commit_id,omitempty"`
}

// Table is the dataset version that holds one type.
type Table struct {
	Key     string  `json:"table_key"`
	Path    string  `json:"table_path"`
	Version uint64  `json:"table_version"`
	Branch  *string `json:"table_branch"`
	Rows    int64   `json:"row_count"`
}

// Snapshot describes a state of the graph.
func (l Local) Snapshot(ctx context.Context, at At) (SnapshotOutput, error) {
	s, err := l.Graph.Snapshot(ctx, at.Graph())
	if err != nil {
		return SnapshotOutput{}, err
	}
	out := SnapshotOutput{cmp.Or(at.Branch, s.Branch()), s.Version(), s.FormatVersion(), []Table{}, s.Commit().ID}
	for _, t := range s.Tables() {
		out.Tables = append(out.Tables, Table{t.Key, t.Path, t.Version, lineage(t.Branch), t.Rows})
	}
	return out, nil
}

// Commit is one published write.
type Commit struct {
	ID           string  `json:"graph_commit_id"`
	Branch       *string `json:"manifest_branch"`
	Version      uint64  `json:"manifest_version"`
	Parent       *string `json:"parent_commit_id"`
	MergedParent *string `json:"merged_parent_commit_id"`
	Actor        *string `json:"actor_id"`
	// CreatedAt is in microseconds since 1970.
	CreatedAt int64 `json:"created_at"`
}

func commitOf(c omnigraph.Commit) Commit {
	return Commit{c.ID, lineage(c.Branch), c.Version, nullable(c.Parent), nullable(c.MergedParent), nullable(c.Actor), c.Time.UnixMicro()}
}

// CommitListRequest asks for the commits that lead to a state.
type CommitListRequest struct {
	At
	// Ancestry adds those that merges brought in from other branches.
	Ancestry bool `json:"ancestry,omitempty"`
	// Actor, if set, keeps only that actor's.
	Actor string `json:"actor,omitempty"`
	// Limit, if above zero, keeps only so many of the newest.
	Limit int `json:"limit,omitempty"`
}

// CommitListOutput has commits, each after its parents.
type CommitListOutput struct {
	Commits []Commit `json:"commits"`
}

// Commits lists commits.
func (l Local) Commits(ctx context.Context, req CommitListRequest) (CommitListOutput, error) {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return CommitListOutput{}, err
	}
	list := s.Log
	if req.Ancestry {
		list = s.Ancestry
	}
	all, err := list(ctx)
	commits := []Commit{}
	for _, c := range all {
		if req.Actor == "" || c.Actor == req.Actor {
			commits = append(commits, commitOf(c))
		}
	}
	if req.Limit > 0 {
		commits = commits[max(0, len(commits)-req.Limit):]
	}
	return CommitListOutput{commits}, err
}

// Commit returns the commit with an ID.
func (l Local) Commit(ctx context.Context, id string) (Commit, error) {
	c, err := l.Graph.Commit(ctx, id)
	return commitOf(c), err
}
