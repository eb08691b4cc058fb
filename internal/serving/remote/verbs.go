package remote

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Graphs lists the server's graphs.
func (c *Client) Graphs(ctx context.Context) (api.GraphListOutput, error) {
	return fetch[api.GraphListOutput](ctx, c, request{method: http.MethodGet, url: c.server + "/graphs"})
}

// Queries lists the graph's stored queries.
func (c *Client) Queries(ctx context.Context) (api.StoredQueryListOutput, error) {
	return fetch[api.StoredQueryListOutput](ctx, c, c.get("/queries", nil))
}

// Export implements [api.Service].
func (c *Client) Export(ctx context.Context, w io.Writer, req api.ExportRequest) error {
	return c.copy(ctx, w, c.post("/export", req).at(req.At).using(req.Format != "" && req.Format != "jsonl", "exports other than JSONL"))
}

func (c *Client) copy(ctx context.Context, w io.Writer, r request) error {
	response, err := c.send(ctx, r)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	_, err = io.Copy(w, response.Body)
	return err
}

// Snapshot implements [api.Service].
func (c *Client) Snapshot(ctx context.Context, at api.At) (api.SnapshotOutput, error) {
	return fetch[api.SnapshotOutput](ctx, c, c.get("/snapshot", at).at(at))
}

// Schema implements [api.Service].
func (c *Client) Schema(ctx context.Context, at api.At) (api.SchemaOutput, error) {
	return fetch[api.SchemaOutput](ctx, c, c.get("/schema", at).at(at))
}

// ApplySchema implements [api.Service].
func (c *Client) ApplySchema(ctx context.Context, req api.SchemaApplyRequest) (api.SchemaApplyOutput, error) {
	if req.Branch == omnigraph.Main {
		req.Branch = ""
	}
	r := c.post("/schema/apply", req).writing(api.Conditions{Message: req.Message})
	return fetch[api.SchemaApplyOutput](ctx, c, r.since(2, req.Branch != "", "schema changes on a branch"))
}

// PlanSchema implements [api.Service].
func (c *Client) PlanSchema(ctx context.Context, req api.SchemaApplyRequest) (api.SchemaPlanOutput, error) {
	return fetch[api.SchemaPlanOutput](ctx, c, c.post("/schema/plan", req).since(2, true, "schema plans"))
}

// CreateBranch implements [api.Service].
func (c *Client) CreateBranch(ctx context.Context, req api.BranchCreateRequest) (api.BranchCreateOutput, error) {
	return fetch[api.BranchCreateOutput](ctx, c, c.post("/branches", req).writing(api.Conditions{}))
}

// Branches implements [api.Service].
func (c *Client) Branches(ctx context.Context) (api.BranchListOutput, error) {
	return fetch[api.BranchListOutput](ctx, c, c.get("/branches", nil))
}

// DeleteBranch implements [api.Service].
func (c *Client) DeleteBranch(ctx context.Context, name string) (api.BranchDeleteOutput, error) {
	return fetch[api.BranchDeleteOutput](ctx, c, request{method: http.MethodDelete, url: c.graph + "/branches/" + url.PathEscape(name), writes: true})
}

// Commits implements [api.Service].
func (c *Client) Commits(ctx context.Context, req api.CommitListRequest) (api.CommitListOutput, error) {
	plain := req == api.CommitListRequest{At: req.At}
	return fetch[api.CommitListOutput](ctx, c, c.get("/commits", req).at(req.At).using(!plain, "lists of commits with options").
		since(2, req.Type != "" || req.ID != "", "the history of an entity"))
}

// Commit implements [api.Service].
func (c *Client) Commit(ctx context.Context, id string) (api.Commit, error) {
	return fetch[api.Commit](ctx, c, c.get("/commits/"+url.PathEscape(id), nil))
}

// CommitChanges implements [api.Service].
func (c *Client) CommitChanges(ctx context.Context, id string, filter api.ChangeFilter) iter.Seq2[api.Change, error] {
	return c.changes(ctx, c.get("/commits/"+url.PathEscape(id)+"/changes", filter))
}

// Diff implements [api.Service].
func (c *Client) Diff(ctx context.Context, req api.DiffRequest) iter.Seq2[api.Change, error] {
	return c.changes(ctx, c.get("/diff", req).since(2, req.MergeBase, "diffs from a merge base"))
}

func (c *Client) changes(ctx context.Context, r request) iter.Seq2[api.Change, error] {
	read := func(yield func(api.Change, error) bool) error {
		response, err := c.send(ctx, r.using(true, "diffs"))
		if err != nil {
			return err
		}
		defer func() { _ = response.Body.Close() }()
		lines := json.NewDecoder(bufio.NewReader(response.Body))
		for {
			var change api.Change
			if err := lines.Decode(&change); errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			}
			// A line with no operation is the error that the next read returns.
			if change.Op != "" && !yield(change, nil) {
				return nil
			}
		}
	}
	return func(yield func(api.Change, error) bool) {
		if err := read(yield); err != nil {
			yield(api.Change{}, err)
		}
	}
}

// Poll implements [api.Service].
func (c *Client) Poll(ctx context.Context, req api.PollRequest) (api.PollOutput, error) {
	return fetch[api.PollOutput](ctx, c, c.get("/changes", req).using(true, "a feed of changes"))
}

// Entity implements [api.Service].
func (c *Client) Entity(ctx context.Context, req api.EntityRequest) (api.EntityOutput, error) {
	return fetch[api.EntityOutput](ctx, c, c.get("/entity", req).using(true, "single entities"))
}

// StatBlob implements [api.Service].
func (c *Client) StatBlob(ctx context.Context, req api.BlobRequest) (api.BlobOutput, error) {
	return fetch[api.BlobOutput](ctx, c, c.get("/blob/stat", req).using(true, "blobs"))
}

// ReadBlob implements [api.Service].
func (c *Client) ReadBlob(ctx context.Context, w io.Writer, req api.BlobRequest) error {
	return c.copy(ctx, w, c.get("/blob", req).using(true, "blobs"))
}
