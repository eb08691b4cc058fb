package remote

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Merge implements [api.Service].
func (c *Client) Merge(ctx context.Context, req api.MergeRequest) (api.MergeOutput, error) {
	return fetch[api.MergeOutput](ctx, c, c.post("/branches/merge", req).writing(req.Conditions).
		using(req.Prefer != "" || req.ByProperty || req.DryRun || req.DeleteBranch, "merges with options").
		since(2, len(req.Choices) > 0 || req.IfSourceCommit != "", "merges with choices or a reviewed source"))
}

// Pick implements [api.Service].
func (c *Client) Pick(ctx context.Context, req api.PickRequest) (api.PickOutput, error) {
	return fetch[api.PickOutput](ctx, c, c.post("/"+string(req.Verb), req).writing(req.Conditions).since(2, true, string(req.Verb)))
}

// DiffStat implements [api.Service].
func (c *Client) DiffStat(ctx context.Context, req api.DiffRequest) (api.DiffStatOutput, error) {
	return fetch[api.DiffStatOutput](ctx, c, c.get("/diff/stat", req).since(2, true, "the counts of a diff"))
}
