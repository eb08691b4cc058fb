package exec

import (
	"cmp"
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/merge"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// The types of a merge.
type (
	MergeOptions       = merge.Options
	MergeSide          = merge.Side
	MergeChoice        = merge.Choice
	MergeConflictError = merge.ConflictError
	PickVerb           = merge.Verb
)

// The verbs of [Engine.Pick].
const (
	Revert     = merge.Revert
	CherryPick = merge.CherryPick
	Restore    = merge.Restore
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
	req.Fingerprint, how.Embedder = fmt.Sprintf("%q", how.Source), e.embedder
	return e.replay(ctx, req, how, func(ctx context.Context, attempt *recovery.Attempt) (merge.Result, error) {
		return merge.Run(ctx, attempt, how)
	})
}

// Pick reverts, cherry-picks or restores the commit with a name, as one commit.
func (e *Engine) Pick(ctx context.Context, w Write, verb PickVerb, name string, how MergeOptions) (Merged, error) {
	req, err := w.request(recovery.BranchMerge)
	if err != nil {
		return Merged{}, err
	}
	req.Fingerprint, how.Embedder = fmt.Sprintf("%s %q", verb, name), e.embedder
	var commit commitgraph.Commit
	return e.replay(ctx, req, how, func(ctx context.Context, attempt *recovery.Attempt) (_ merge.Result, err error) {
		// A name such as main~1 must not move on between attempts.
		if commit.ID == "" {
			if commit, err = e.m.Resolve(ctx, name); err != nil {
				return merge.Result{}, err
			}
		}
		result, err := merge.Pick(ctx, attempt, verb, commit, how)
		attempt.SetMessage(cmp.Or(w.Message, defaultMessage(verb, commit)))
		return result, err
	})
}

func defaultMessage(verb PickVerb, c commitgraph.Commit) string {
	switch verb {
	case Revert:
		return "Revert " + c.ID
	case Restore:
		return "Restore " + c.ID
	}
	return cmp.Or(c.Message, "Cherry-pick "+c.ID)
}

// replay runs a three-way operation as a write. The request's fingerprint so far says which.
func (e *Engine) replay(ctx context.Context, req *recovery.Request, how MergeOptions, run func(context.Context, *recovery.Attempt) (merge.Result, error)) (_ Merged, err error) {
	if req.Tables, err = e.allTables(ctx, req.Branch); err != nil {
		return Merged{}, err
	}
	var r merge.Result
	req.DryRun, req.Result = how.DryRun, &r
	req.Fingerprint += fmt.Sprintf(" %q %t", how.Prefer, how.ByProperty)
	if len(how.Choices) > 0 {
		req.Fingerprint += fmt.Sprintf(" %q", how.Choices)
	}
	outcome, err := e.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) (err error) {
		r, err = run(ctx, attempt)
		return err
	})
	if err != nil {
		return Merged{}, err
	}
	return Merged{writtenOf(outcome), r}, nil
}

// MergeBase returns the snapshot that a merge of two others would start from.
func (e *Engine) MergeBase(ctx context.Context, a, b *manifest.Snapshot) (*manifest.Snapshot, error) {
	if a.Manifest().Store().URI() != b.Manifest().Store().URI() {
		return nil, invalid("the snapshots are of two graphs, which have no merge base")
	}
	return merge.Base(ctx, a, b)
}
