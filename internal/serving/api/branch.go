package api

import (
	"cmp"
	"context"
	"errors"

	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph"
)

// Resolve returns the state that a name stands for: a branch, or the ID of the commit
// that any other name leads to. An ID comes first, so no branch can pass for one.
func (l Local) Resolve(ctx context.Context, ref string) (At, error) {
	if _, err := ulid.ParseStrict(ref); err == nil {
		if c, err := l.Graph.Commit(ctx, ref); c.ID == ref || err != nil && !errors.Is(err, omnigraph.ErrNotFound) {
			return At{Snapshot: ref}, err
		}
	}
	if _, err := l.Graph.Snapshot(ctx, omnigraph.At{Branch: ref}); !errors.Is(err, omnigraph.ErrNotFound) {
		return At{Branch: ref}, err
	}
	c, err := l.Graph.Commit(ctx, ref)
	return At{Snapshot: c.ID}, err
}

// BranchCreateRequest asks for a branch.
type BranchCreateRequest struct {
	// From is a branch or a commit.
	From string `json:"from,omitempty"`
	Name string `json:"name"`
}

// BranchCreateOutput names a new branch.
type BranchCreateOutput struct {
	URI   string  `json:"uri"`
	From  string  `json:"from"`
	Name  string  `json:"name"`
	Actor *string `json:"actor_id"`
}

// CreateBranch starts a branch.
func (l Local) CreateBranch(ctx context.Context, req BranchCreateRequest) (BranchCreateOutput, error) {
	from, err := l.Resolve(ctx, req.From)
	if err == nil {
		err = l.Graph.CreateBranch(ctx, req.Name, from.Graph())
	}
	return BranchCreateOutput{l.URI, cmp.Or(req.From, omnigraph.Main), req.Name, nullable(l.Actor)}, err
}

// BranchListOutput has the names of the branches, in order.
type BranchListOutput struct {
	Branches []string `json:"branches"`
	// Heads is set, in the same order, if it was asked for.
	Heads []BranchHead `json:"heads,omitempty"`
}

// Branches lists the branches.
func (l Local) Branches(ctx context.Context) (BranchListOutput, error) {
	names, err := l.Graph.Branches(ctx)
	return BranchListOutput{Branches: names}, err
}

// BranchDeleteOutput names a deleted branch.
type BranchDeleteOutput struct {
	URI   string  `json:"uri"`
	Name  string  `json:"name"`
	Actor *string `json:"actor_id"`
}

// DeleteBranch deletes a branch.
func (l Local) DeleteBranch(ctx context.Context, name string) (BranchDeleteOutput, error) {
	return BranchDeleteOutput{l.URI, name, nullable(l.Actor)}, l.Graph.DeleteBranch(ctx, name)
}

// MergeRequest asks for a merge. See [omnigraph.MergeOptions].
type MergeRequest struct {
	Source     string        `json:"source"`
	Target     string        `json:"target,omitempty"`
	Prefer     string        `json:"prefer,omitempty"`
	ByProperty bool          `json:"by_property,omitempty"`
	DryRun     bool          `json:"dry_run,omitempty"`
	Choices    []MergeChoice `json:"choices,omitempty"`
	// IfSourceCommit must be the head of the source, as If-Commit must be that of the target.
	IfSourceCommit string `json:"if_source_commit,omitempty"`
	// DeleteBranch deletes the source after the merge, if it holds nothing more.
	DeleteBranch bool `json:"delete_branch,omitempty"`
	Conditions
}

// MergeOutput is what a merge did.
type MergeOutput struct {
	Source  string `json:"source"`
	Target  string `json:"target"`
	Outcome string `json:"outcome"`
	Written
	Base string `json:"base_commit_id,omitempty"`
	// Merged is the head of the source.
	Merged   string `json:"source_commit_id,omitempty"`
	Inserted int64  `json:"inserted,omitempty"`
	Updated  int64  `json:"updated,omitempty"`
	Deleted  int64  `json:"deleted,omitempty"`
	DryRun   bool   `json:"dry_run,omitempty"`
	// SchemaChanged says that the branch gets another schema. The counts leave out what that alone does to rows.
	SchemaChanged bool `json:"schema_changed,omitempty"`
	// BranchDeleted is set if a deletion was tried. The merge stands either way.
	BranchDeleted     *bool  `json:"branch_deleted,omitempty"`
	BranchDeleteError string `json:"branch_delete_error,omitempty"`
}

// MergeConflict is one entity that cannot be merged, in the common ancestor and
// on each side.
type MergeConflict struct {
	Table   string  `json:"table_key"`
	ID      *string `json:"row_id"`
	Kind    string  `json:"kind"`
	Message string  `json:"message"`
	Base    Record  `json:"base"`
	Ours    Record  `json:"ours"`
	Theirs  Record  `json:"theirs"`
}

// Merge merges one branch into another.
func (l Local) Merge(ctx context.Context, req MergeRequest) (MergeOutput, error) {
	if req.Source == "" {
		return MergeOutput{}, Errorf(Invalid, "name the branch to merge")
	}
	r, err := l.Graph.Merge(ctx, req.Source, &omnigraph.MergeOptions{
		CheckSchema:  l.schemaCheck(ctx, req.Target),
		WriteOptions: l.writeOptions(req.Target, req.Conditions),
		Prefer:       omnigraph.Side(req.Prefer), ByProperty: req.ByProperty, DryRun: req.DryRun,
		Choices: mergeChoices(req.Choices), IfSourceCommit: req.IfSourceCommit,
	})
	if err != nil {
		return MergeOutput{}, err
	}
	out := MergeOutput{
		Source: req.Source, Target: cmp.Or(req.Target, omnigraph.Main), Outcome: string(r.Outcome), Written: l.written(r.Written),
		Base: r.Base, Merged: r.Source, Inserted: r.Inserted, Updated: r.Updated, Deleted: r.Deleted, DryRun: req.DryRun, SchemaChanged: r.SchemaChanged,
	}
	if req.DeleteBranch && !req.DryRun {
		err := l.deleteMerged(ctx, req.Source, r.Source)
		if out.BranchDeleted = new(err == nil); err != nil {
			out.BranchDeleteError = err.Error()
		}
	}
	return out, nil
}

// deleteMerged deletes a branch unless it has moved on from the merged commit.
func (l Local) deleteMerged(ctx context.Context, branch, merged string) error {
	err := l.Graph.DeleteBranchAt(ctx, branch, merged)
	switch {
	case errors.Is(err, omnigraph.ErrNotFound):
		return nil
	case errors.Is(err, omnigraph.ErrPrecondition):
		return Errorf(Conflict, "branch %s has commits after the merged one, %s: merge it again", branch, merged)
	}
	return err
}
