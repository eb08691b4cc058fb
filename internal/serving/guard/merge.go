package guard

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Merge needs branch_merge, read on the source and, to delete that, branch_delete.
func (s Service) Merge(ctx context.Context, req api.MergeRequest) (api.MergeOutput, error) {
	source, target := orMain(req.Source), orMain(req.Target)
	refusal := s.require(ctx, policy.BranchMerge, source, target)
	if refusal == nil {
		refusal = s.require(ctx, policy.Read, source, "")
	}
	if refusal == nil && req.DeleteBranch {
		refusal = s.require(ctx, policy.BranchDelete, "", source)
	}
	if refusal == nil {
		refusal = s.requireChoosing(ctx, target, req.Choices)
	}
	out, err := write(ctx, s, refusal, s.local.Merge, req)
	return out, s.hideConflicts(err, target)
}

// Pick needs change on the branch, and read where the commit was made. The commit's
// parent is a state that the same branch had.
func (s Service) Pick(ctx context.Context, req api.PickRequest) (api.PickOutput, error) {
	target := orMain(req.Branch)
	refusal := s.require(ctx, policy.Change, target, "")
	// The name is kept where it can be, so that a repeat under an idempotency key is the same request.
	if refusal == nil && req.Commit != "" && !s.readsAll() {
		var c api.Commit
		c, refusal = s.Commit(ctx, req.Commit)
		req.Commit = c.ID
	}
	if refusal == nil {
		refusal = s.requireChoosing(ctx, target, req.Choices)
	}
	out, err := write(ctx, s, refusal, s.local.Pick, req)
	return out, s.hideConflicts(err, target)
}

// requireChoosing requires read on the target, since whether a choice matches a conflict tells of its rows.
func (s Service) requireChoosing(ctx context.Context, target string, choices []api.MergeChoice) error {
	if len(choices) == 0 {
		return nil
	}
	return s.require(ctx, policy.Read, target, "")
}

// hideConflicts leaves conflicts without their contents, unless the actor may read the target.
func (s Service) hideConflicts(err error, target string) error {
	found, ok := errors.AsType[*omnigraph.MergeConflictError](err)
	if !ok || s.may(policy.Read, target) {
		return err
	}
	bare := &omnigraph.MergeConflictError{}
	for _, c := range found.Conflicts {
		bare.Conflicts = append(bare.Conflicts, omnigraph.MergeConflict{
			Kind: c.Kind, Table: c.Table, Message: fmt.Sprintf("in %s; the details need read on branch %s", c.Table, target),
		})
	}
	return bare
}

// Diff needs read on both sides and, to start from their merge base, where that was made.
func (s Service) Diff(ctx context.Context, req api.DiffRequest) iter.Seq2[api.Change, error] {
	if err := s.requireSides(ctx, &req); err != nil {
		return api.Failed[api.Change](err)
	}
	return s.local.Diff(ctx, req)
}

// DiffStat needs what [Service.Diff] does.
func (s Service) DiffStat(ctx context.Context, req api.DiffRequest) (api.DiffStatOutput, error) {
	if err := s.requireSides(ctx, &req); err != nil {
		return api.DiffStatOutput{}, err
	}
	return s.local.DiffStat(ctx, req)
}

// requireSides leaves in the request the names that it has judged.
func (s Service) requireSides(ctx context.Context, req *api.DiffRequest) (err error) {
	for _, ref := range []*string{&req.From, &req.To} {
		if *ref, _, err = s.requireRef(ctx, *ref); err != nil {
			return err
		}
	}
	if !req.MergeBase || s.readsAll() {
		return nil
	}
	base, _, err := s.local.Sides(ctx, *req)
	if err != nil {
		return err
	}
	req.From, req.MergeBase = base.Commit().ID, false
	return s.requireCommit(ctx, policy.Read, base.Commit().Branch)
}
