package guard

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// write runs a verb in one of the actor's write slots, unless it has been refused.
func write[Req, Out any](ctx context.Context, s Service, refusal error, verb func(context.Context, Req) (Out, error), req Req) (none Out, _ error) {
	if refusal != nil {
		return none, refusal
	}
	if err := s.quota.writes.take(1); err != nil {
		return none, err
	}
	defer s.quota.writes.give(1)
	return verb(ctx, req)
}

// timeout is the cause of a context that the server's own limit has ended.
type timeout struct{ limit time.Duration }

func (t timeout) Error() string {
	return fmt.Sprintf("the query was stopped after the server's time limit of %s: narrow it", t.limit)
}

func (timeout) Unwrap() error { return context.DeadlineExceeded }

// Load needs change and, if it makes its branch, what [Service.CreateBranch] needs.
func (s Service) Load(ctx context.Context, req api.LoadRequest) (api.LoadOutput, error) {
	branch, from := orMain(req.Branch), req.From
	refusal := s.require(ctx, policy.Change, branch, "")
	if refusal == nil && from != "" {
		switch _, err := s.g.Graph.Snapshot(ctx, omnigraph.At{Branch: branch}); {
		case err == nil:
			// Should the branch be deleted meanwhile, the load must not make it unasked.
			req.From = ""
		case !errors.Is(err, omnigraph.ErrNotFound):
			refusal = err
		default:
			var home string
			if req.From, home, refusal = s.requireRef(ctx, from); refusal == nil {
				refusal = s.require(ctx, policy.BranchCreate, home, branch)
			}
		}
	}
	out, err := write(ctx, s, refusal, s.local.Load, req)
	if from != "" {
		out.BaseBranch = &from
	}
	return out, err
}

// CreateBranch needs read on the source and branch_create.
func (s Service) CreateBranch(ctx context.Context, req api.BranchCreateRequest) (api.BranchCreateOutput, error) {
	judged, from, refusal := s.requireRef(ctx, req.From)
	if refusal == nil {
		refusal = s.require(ctx, policy.BranchCreate, from, orMain(req.Name))
	}
	out, err := write(ctx, s, refusal, s.local.CreateBranch, api.BranchCreateRequest{From: judged, Name: req.Name})
	out.From = orMain(req.From)
	return out, err
}

// DeleteBranch needs branch_delete.
func (s Service) DeleteBranch(ctx context.Context, name string) (api.BranchDeleteOutput, error) {
	return write(ctx, s, s.require(ctx, policy.BranchDelete, "", orMain(name)), s.local.DeleteBranch, name)
}
