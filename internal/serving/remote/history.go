package remote

import (
	"context"
	"net/http"
	"net/url"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// CreateTag implements [api.Service].
func (c *Client) CreateTag(ctx context.Context, req api.TagCreateRequest) (api.Tag, error) {
	return fetch[api.Tag](ctx, c, c.post("/tags", req).writing(api.Conditions{}).since(2, true, "tags"))
}

// Tags implements [api.Service].
func (c *Client) Tags(ctx context.Context) (api.TagListOutput, error) {
	return fetch[api.TagListOutput](ctx, c, c.get("/tags", nil).since(2, true, "tags"))
}

// DeleteTag implements [api.Service].
func (c *Client) DeleteTag(ctx context.Context, name string) (api.TagDeleteOutput, error) {
	r := request{method: http.MethodDelete, url: c.graph + "/tags/" + url.PathEscape(name), writes: true}
	return fetch[api.TagDeleteOutput](ctx, c, r.since(2, true, "tags"))
}

// BranchHeads implements [api.Service].
func (c *Client) BranchHeads(ctx context.Context, req api.BranchHeadsRequest) (api.BranchListOutput, error) {
	return fetch[api.BranchListOutput](ctx, c, c.get("/heads", req).since(2, true, "the heads of branches"))
}

// Blame implements [api.Service].
func (c *Client) Blame(ctx context.Context, req api.EntityRequest) (api.BlameOutput, error) {
	return fetch[api.BlameOutput](ctx, c, c.get("/blame", req).since(2, true, "blame"))
}
