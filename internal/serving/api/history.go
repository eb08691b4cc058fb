package api

import (
	"cmp"
	"context"
	"slices"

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
	CreatedAt int64  `json:"created_at"`
	Message   string `json:"message,omitempty"`
	// Gone says that a cleanup has removed its snapshot, and left only this record.
	Gone bool `json:"gone,omitempty"`
}

func commitOf(c omnigraph.Commit) Commit {
	return Commit{c.ID, lineage(c.Branch), c.Version, nullable(c.Parent), nullable(c.MergedParent), nullable(c.Actor), c.Time.UnixMicro(), c.Message, false}
}

// CommitListRequest asks for the commits that lead to a state.
type CommitListRequest struct {
	At
	// Ancestry adds those that merges brought in from other branches.
	Ancestry bool `json:"ancestry,omitempty"`
	// Type and ID, if set, keep only those that changed that node or edge, on any branch that merges brought in.
	Type string `json:"type,omitempty"`
	ID   string `json:"id,omitempty"`
	// Actor, if set, keeps only that actor's.
	Actor string `json:"actor,omitempty"`
	// Limit, if above zero, keeps only so many of the newest.
	Limit int `json:"limit,omitempty"`
}

// CommitListOutput has commits, each after its parents.
type CommitListOutput struct {
	Commits []Commit `json:"commits"`
	// Incomplete says that history is gone in which more commits may have changed the node or edge.
	Incomplete bool `json:"incomplete,omitempty"`
}

// Commits lists commits.
func (l Local) Commits(ctx context.Context, req CommitListRequest) (CommitListOutput, error) {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return CommitListOutput{}, err
	}
	var all []omnigraph.Commit
	whole := true
	switch {
	case req.Type != "":
		all, whole, err = s.EntityLog(ctx, req.Type, req.ID)
	case req.ID != "":
		err = Errorf(Invalid, "give the type of the node or edge %q", req.ID)
	case req.Ancestry:
		all, err = s.Ancestry(ctx)
	default:
		all, err = s.Log(ctx)
	}
	if err != nil {
		return CommitListOutput{}, err
	}
	all = slices.DeleteFunc(all, func(c omnigraph.Commit) bool { return req.Actor != "" && c.Actor != req.Actor })
	if req.Limit > 0 {
		all = all[max(0, len(all)-req.Limit):]
	}
	commits, err := l.marked(ctx, all...)
	return CommitListOutput{commits, !whole}, err
}

// marked returns the wire form of commits, with those that are gone marked.
func (l Local) marked(ctx context.Context, all ...omnigraph.Commit) ([]Commit, error) {
	kept, err := l.Graph.Kept(ctx, all...)
	if err != nil {
		return nil, err
	}
	commits := make([]Commit, len(all))
	for i, c := range all {
		commits[i] = commitOf(c)
		commits[i].Gone = !kept[i]
	}
	return commits, nil
}

// Commit returns the commit with a name.
func (l Local) Commit(ctx context.Context, id string) (Commit, error) {
	c, err := l.Graph.Commit(ctx, id)
	if err != nil {
		return Commit{}, err
	}
	commits, err := l.marked(ctx, c)
	if err != nil {
		return Commit{}, err
	}
	return commits[0], nil
}
