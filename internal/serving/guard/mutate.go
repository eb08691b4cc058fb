package guard

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Mutate needs change. Without read, the rows that it returns are left out.
func (s Service) Mutate(ctx context.Context, req api.MutateRequest) (_ api.MutateOutput, err error) {
	if req, err = s.withTexts(ctx, req); err != nil {
		return api.MutateOutput{}, err
	}
	branch := orMain(req.Branch)
	if err := s.require(ctx, policy.Change, branch, ""); err != nil {
		return api.MutateOutput{}, err
	}
	if req.ShareCommit == nil {
		req.ShareCommit = &s.g.ShareCommits
	}
	ctx, stop := s.withTimeout(ctx)
	defer stop()
	var out api.MutateOutput
	if req.Shares() {
		out, err = s.mutateInLine(ctx, req)
	} else {
		out, err = write(ctx, s, nil, s.mutateInMemory, req)
	}
	if err != nil && ctx.Err() != nil && api.ErrorOf(err).Kind == api.Timeout {
		err = context.Cause(ctx)
	}
	s.withhold(&out.Mutated, branch)
	for i := range out.Results {
		s.withhold(&out.Results[i], branch)
	}
	return out, err
}

// withTexts gives the stored mutations of a request their texts.
func (s Service) withTexts(ctx context.Context, req api.MutateRequest) (_ api.MutateRequest, err error) {
	req.Statement, err = s.statement(ctx, req.Statement, true)
	req.Mutations = slices.Clone(req.Mutations)
	for i := 0; i < len(req.Mutations) && err == nil; i++ {
		req.Mutations[i], err = s.statement(ctx, req.Mutations[i], true)
	}
	return req, err
}

func (s Service) withhold(m *api.Mutated, branch string) {
	if m.Columns != nil && !s.may(policy.Read, branch) {
		m.Returned, m.Warnings = api.Returned{}, append(m.Warnings, "the returned rows are left out, since they need read on branch "+branch)
	}
}

// sharedSlots counts an actor's mutations that share commits. Those for one branch
// make one commit at a time, and so take one write slot between them.
type sharedSlots struct {
	mu    sync.Mutex
	users map[sharedSlot]int
}

type sharedSlot struct {
	graph  *Graph
	branch string
}

func (s Service) mutateInLine(ctx context.Context, req api.MutateRequest) (api.MutateOutput, error) {
	slot := sharedSlot{s.g, orMain(req.Branch)}
	if err := s.quota.joinLine(slot); err != nil {
		return api.MutateOutput{}, err
	}
	defer s.quota.leaveLine(slot)
	return s.mutateInMemory(ctx, req)
}

func (q *Quota) joinLine(slot sharedSlot) error {
	q.shared.mu.Lock()
	defer q.shared.mu.Unlock()
	if q.shared.users[slot] == 0 {
		if err := q.writes.take(1); err != nil {
			return err
		}
	}
	if q.shared.users == nil {
		q.shared.users = map[sharedSlot]int{}
	}
	q.shared.users[slot]++
	return nil
}

func (q *Quota) leaveLine(slot sharedSlot) {
	q.shared.mu.Lock()
	defer q.shared.mu.Unlock()
	if q.shared.users[slot]--; q.shared.users[slot] == 0 {
		delete(q.shared.users, slot)
		q.writes.give(1)
	}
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
