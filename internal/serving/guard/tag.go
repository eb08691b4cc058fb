package guard

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// A tag keeps a commit as a branch does, so the actions that make and delete branches
// make and delete tags. Their target is the branch where the commit was made.

// CreateTag needs read and branch_create where the commit was made.
func (s Service) CreateTag(ctx context.Context, req api.TagCreateRequest) (api.Tag, error) {
	ref, _, err := s.requireRef(ctx, req.Commit)
	if err != nil {
		return api.Tag{}, err
	}
	// A branch's head may be a commit of its parent, and may move.
	c, refusal := s.Commit(ctx, orMain(ref))
	if req.Commit = c.ID; refusal == nil {
		refusal = s.require(ctx, policy.BranchCreate, branchOf(c), branchOf(c))
	}
	return write(ctx, s, refusal, s.local.CreateTag, req)
}

// Tags needs read on some branch, and leaves out the tags of commits made on branches without it.
func (s Service) Tags(ctx context.Context) (api.TagListOutput, error) {
	if !s.may(policy.Read, omnigraph.Main) {
		names, err := s.g.Graph.Branches(ctx)
		if err == nil && !slices.ContainsFunc(names, func(name string) bool { return s.may(policy.Read, name) }) {
			err = s.require(ctx, policy.Read, omnigraph.Main, "")
		}
		if err != nil {
			return api.TagListOutput{}, err
		}
	}
	out, err := s.local.Tags(ctx)
	out.Tags = slices.DeleteFunc(out.Tags, func(t api.Tag) bool { return !s.may(policy.Read, t.Branch) })
	return out, err
}

// DeleteTag needs read and branch_delete where the commit was made.
func (s Service) DeleteTag(ctx context.Context, name string) (api.TagDeleteOutput, error) {
	t, refusal := s.g.Graph.Tag(ctx, name)
	if refusal == nil {
		refusal = s.requireCommit(ctx, policy.Read, t.Commit.Branch)
	}
	if refusal == nil {
		refusal = s.require(ctx, policy.BranchDelete, "", t.Commit.Branch)
	}
	return write(ctx, s, refusal, s.local.DeleteTag, name)
}
