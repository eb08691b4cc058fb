package exec

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/exec/internal/merge"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// The types of a merge.
type (
	MergeOptions       = merge.Options
	MergeSide          = merge.Side
	MergeConflictError = merge.ConflictError
)

// Merged is what a merge did.
type Merged struct {
	Written
	merge.Result
}

// Merge brings the changes of one branch into that of the write, as one commit.
func (e *Engine) Merge(ctx context.Context, w Write, how MergeOptions) (Merged, error) {
	req, err := w.request(recovery.BranchMerge)
	if err != nil {
		return Merged{}, err
	}
	if how.Source == req.Branch {
		return Merged{}, invalid("branch %s cannot be merged into itself", manifest.BranchName(req.Branch))
	}
	if req.Tables, err = e.allTables(ctx, req.Branch); err != nil {
		return Merged{}, err
	}
	var r merge.Result
	req.DryRun, req.Result, req.Fingerprint = how.DryRun, &r, fmt.Sprintf("%q %q %t", how.Source, how.Prefer, how.ByProperty)
	outcome, err := e.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) (err error) {
		r, err = merge.Run(ctx, attempt, how)
		return err
	})
	if err != nil {
		return Merged{}, err
	}
	return Merged{writtenOf(outcome), r}, nil
}
