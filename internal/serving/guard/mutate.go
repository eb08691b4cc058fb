package guard

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Mutate needs change. Without read, the rows that it returns are left out.
func (s Service) Mutate(ctx context.Context, req api.MutateRequest) (_ api.MutateOutput, err error) {
	if req.Statement, err = s.statement(ctx, req.Statement, true); err != nil {
		return api.MutateOutput{}, err
	}
	ctx, stop := s.withTimeout(ctx)
	defer stop()
	branch := orMain(req.Branch)
	out, err := write(ctx, s, s.require(ctx, policy.Change, branch, ""), s.mutateInMemory, req)
	if err != nil && ctx.Err() != nil && api.ErrorOf(err).Kind == api.Timeout {
		err = context.Cause(ctx)
	}
	if out.Columns != nil && !s.may(policy.Read, branch) {
		out.Returned, out.Warnings = api.Returned{}, append(out.Warnings, "the returned rows are left out, since they need read on branch "+branch)
	}
	return out, err
}

// mutateInMemory runs a mutation within the shared [Memory]. Most need next to
// nothing, so each first runs within [SmallQuery]. One that fails has changed
// nothing, and can run again under a reservation.
func (s Service) mutateInMemory(ctx context.Context, req api.MutateRequest) (api.MutateOutput, error) {
	if most := s.g.QueryMemory; most > 0 && (req.MemoryLimit <= 0 || req.MemoryLimit > most) {
		req.MemoryLimit = most
	}
	if s.g.Memory == nil || req.MemoryLimit <= SmallQuery {
		return s.local.Mutate(ctx, req)
	}
	small := req
	small.MemoryLimit = SmallQuery
	if out, err := s.local.Mutate(ctx, small); !errors.Is(err, omnigraph.ErrLimit) {
		return out, err
	}
	if err := s.g.Memory.await(ctx, s.quota, req.MemoryLimit); err != nil {
		return api.MutateOutput{}, err
	}
	defer s.g.Memory.hold(ctx, req.MemoryLimit)()
	return s.local.Mutate(ctx, req)
}
