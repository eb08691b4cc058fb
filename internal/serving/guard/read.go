package guard

import (
	"context"
	"io"
	"iter"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Query needs read. Its work waits for one of the actor's query slots, and may wait for [Memory].
func (s Service) Query(ctx context.Context, req api.QueryRequest) (_ *api.Result, err error) {
	if req.Statement, err = s.statement(ctx, req.Statement, false); err != nil {
		return nil, err
	}
	if err := s.requireState(ctx, policy.Read, &req.At); err != nil {
		return nil, err
	}
	if most := s.g.QueryMemory; most > 0 && (req.MemoryLimit <= 0 || req.MemoryLimit > most) {
		req.MemoryLimit = most
	}
	ctx, stop := s.withTimeout(ctx)
	result, err := s.inMemory(ctx, req)
	if err != nil {
		stop()
		return nil, err
	}
	result.Batches = then(result.Batches, stop)
	return result, nil
}

// then calls done once the batches have ended.
func then(batches iter.Seq2[arrow.RecordBatch, error], done func()) iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		defer done()
		batches(yield)
	}
}

func (s Service) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if s.g.QueryTimeout <= 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, s.g.QueryTimeout, timeout{s.g.QueryTimeout})
}

// Export needs export.
func (s Service) Export(ctx context.Context, w io.Writer, req api.ExportRequest) error {
	if err := s.requireState(ctx, policy.Export, &req.At); err != nil {
		return err
	}
	return s.local.Export(ctx, w, req)
}

// read runs a verb that needs read on one state, which is a part of its request.
func read[Req, Out any](ctx context.Context, s Service, at *api.At, verb func(context.Context, Req) (Out, error), req *Req) (none Out, _ error) {
	if err := s.requireState(ctx, policy.Read, at); err != nil {
		return none, err
	}
	return verb(ctx, *req)
}

// Snapshot needs read.
func (s Service) Snapshot(ctx context.Context, at api.At) (api.SnapshotOutput, error) {
	return read(ctx, s, &at, s.local.Snapshot, &at)
}

// Schema needs read.
func (s Service) Schema(ctx context.Context, at api.At) (api.SchemaOutput, error) {
	return read(ctx, s, &at, s.local.Schema, &at)
}

// Entity needs read.
func (s Service) Entity(ctx context.Context, req api.EntityRequest) (api.EntityOutput, error) {
	return read(ctx, s, &req.At, s.local.Entity, &req)
}

// StatBlob needs read.
func (s Service) StatBlob(ctx context.Context, req api.BlobRequest) (api.BlobOutput, error) {
	return read(ctx, s, &req.At, s.local.StatBlob, &req)
}

// OpenBlob needs read.
func (s Service) OpenBlob(ctx context.Context, req api.BlobRequest) (*api.BlobRange, error) {
	return read(ctx, s, &req.At, s.local.OpenBlob, &req)
}

// ReadBlob needs read.
func (s Service) ReadBlob(ctx context.Context, w io.Writer, req api.BlobRequest) error {
	if err := s.requireState(ctx, policy.Read, &req.At); err != nil {
		return err
	}
	return s.local.ReadBlob(ctx, w, req)
}

// Branches needs read on every branch.
func (s Service) Branches(ctx context.Context) (api.BranchListOutput, error) {
	if err := s.require(ctx, policy.Read, "", ""); err != nil {
		return api.BranchListOutput{}, err
	}
	return s.local.Branches(ctx)
}

// BranchHeads needs read on every branch.
func (s Service) BranchHeads(ctx context.Context, req api.BranchHeadsRequest) (api.BranchListOutput, error) {
	if err := s.require(ctx, policy.Read, "", ""); err != nil {
		return api.BranchListOutput{}, err
	}
	return s.local.BranchHeads(ctx, req)
}

// Commits needs read, and leaves out the commits of branches without it.
func (s Service) Commits(ctx context.Context, req api.CommitListRequest) (api.CommitListOutput, error) {
	if s.readsAll() {
		return read(ctx, s, &req.At, s.local.Commits, &req)
	}
	limit := req.Limit
	req.Limit = 0
	out, err := read(ctx, s, &req.At, s.local.Commits, &req)
	out.Commits = slices.DeleteFunc(out.Commits, func(c api.Commit) bool { return !s.may(policy.Read, branchOf(c)) })
	if limit > 0 {
		out.Commits = out.Commits[max(0, len(out.Commits)-limit):]
	}
	return out, err
}

func branchOf(c api.Commit) string {
	if c.Branch == nil {
		return orMain("")
	}
	return *c.Branch
}

// Commit needs read where the commit was made.
func (s Service) Commit(ctx context.Context, name string) (api.Commit, error) {
	c, err := s.commitNamed(ctx, policy.Read, name)
	if err == nil {
		err = s.requireCommit(ctx, policy.Read, c.Branch)
	}
	if err != nil {
		return api.Commit{}, err
	}
	return s.local.Commit(ctx, c.ID)
}

// CommitChanges needs read where the commit was made. Its parent is a state
// that the same branch had, even if another branch published it.
func (s Service) CommitChanges(ctx context.Context, id string, filter api.ChangeFilter) iter.Seq2[api.Change, error] {
	c, err := s.Commit(ctx, id)
	if err != nil {
		return api.Failed[api.Change](err)
	}
	return s.local.CommitChanges(ctx, c.ID, filter)
}

// Poll needs read on the branch, and wherever the commits after the cursor were made.
func (s Service) Poll(ctx context.Context, req api.PollRequest) (api.PollOutput, error) {
	err := s.require(ctx, policy.Read, orMain(req.Branch), "")
	if err == nil {
		err = s.requireCursor(ctx, req.Branch, &req.Cursor)
	}
	if err != nil {
		return api.PollOutput{}, err
	}
	return s.local.Poll(ctx, req)
}
