package server

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
	"github.com/omnigraph-go/omnigraph/internal/serving/mcp"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// verb is the handler of a request that goes to the graph as it is.
func verb[In, Out any](method func(guard.Service, context.Context, In) (Out, error)) func(*call, In) (Out, error) {
	return func(c *call, in In) (Out, error) { return method(c.graph, c.ctx, in) }
}

func missing(field string) error { return api.Errorf(api.Invalid, "the request needs %q", field) }

func (*call) health(none) (api.Health, error) {
	return api.Health{Status: "ok", Version: api.Version, FormatVersion: api.FormatVersion, Level: api.Level}, nil
}

func (c *call) graphs(none) (out api.GraphListOutput, _ error) {
	request := policy.Request{Actor: c.actor.name, Action: policy.GraphList}
	decision := policy.Decision{Request: request, Why: "the server has no policy of its own, and without one nobody may list its graphs"}
	if c.s.policy != nil {
		decision = c.s.policy.rules.Decide(request)
	}
	if err := guard.Enforce(c.ctx, c.s.logger, decision); err != nil {
		return out, err
	}
	for _, id := range slices.Sorted(maps.Keys(c.s.graphs)) {
		out.Graphs = append(out.Graphs, api.Graph{ID: id, URI: c.s.graphs[id].Graph.URI()})
	}
	return out, nil
}

func (c *call) query(req api.QueryRequest) error {
	if req.Source == "" {
		return missing("query")
	}
	return c.rows(req)
}

// readRequest is a query under the names that came first.
type readRequest struct {
	Source string          `json:"query_source"`
	Name   string          `json:"query_name,omitempty"`
	Params json.RawMessage `json:"params,omitempty"`
	api.At
}

func (c *call) legacyQuery(req readRequest) error {
	if req.Source == "" {
		return missing("query_source")
	}
	return c.rows(api.QueryRequest{Statement: api.Statement{Source: req.Source, Name: req.Name, Params: req.Params}, At: req.At})
}

func (c *call) rows(req api.QueryRequest) error {
	if req.Branch != "" && req.Snapshot != "" {
		return api.Errorf(api.Invalid, "give a branch or a snapshot, not both")
	}
	result, err := c.graph.Query(c.ctx, req)
	if err != nil {
		return err
	}
	if c.accepts(api.Arrow) {
		return api.WriteArrow(c.w.as(api.Arrow), result)
	}
	return result.WriteJSON(c.w.as(api.JSON), false)
}

// accepts reports whether the Accept header names a media type and does not refuse it.
func (c *call) accepts(media string) bool {
	for item := range strings.SplitSeq(strings.Join(c.r.Header["Accept"], ","), ",") {
		if name, params, _ := strings.Cut(item, ";"); strings.EqualFold(strings.TrimSpace(name), media) {
			weight, weighed := strings.CutPrefix(strings.TrimSpace(params), "q=")
			return !weighed || strings.Trim(weight, "0.") != ""
		}
	}
	return false
}

// changeRequest is a mutation under either set of names.
type changeRequest struct {
	api.MutateRequest
	OldSource string `json:"query_source,omitempty"`
	OldName   string `json:"query_name,omitempty"`
}

func (c *call) mutate(req changeRequest) (api.MutateOutput, error) {
	if req.Source != "" && req.OldSource != "" || req.Name != "" && req.OldName != "" {
		return api.MutateOutput{}, api.Errorf(api.Invalid, "query_source and query_name are the old names of query and name: give each only once")
	}
	if req.Source, req.Name = cmp.Or(req.Source, req.OldSource), cmp.Or(req.Name, req.OldName); req.Source == "" && req.Mutations == nil {
		return api.MutateOutput{}, missing("query")
	}
	return c.change(req.MutateRequest)
}

func (c *call) change(req api.MutateRequest) (_ api.MutateOutput, err error) {
	if req.Conditions, err = c.conditions(req.Conditions); err != nil {
		return api.MutateOutput{}, err
	}
	return c.graph.Mutate(c.ctx, req)
}

func (c *call) storedQueries(none) (api.StoredQueryListOutput, error) {
	return c.graph.StoredQueries(c.ctx)
}

func (c *call) invoke(req api.InvokeRequest) error {
	statement := api.Statement{Name: c.r.PathValue("name"), Params: req.Params}
	mutation, err := c.graph.IsMutation(c.ctx, statement.Name)
	if err != nil {
		return err
	}
	if req.ExpectMutation != nil {
		mutation = *req.ExpectMutation
	}
	if !mutation {
		if _, given := c.r.Header[api.IfCommit]; given {
			return errUnconditional()
		}
		return c.rows(api.QueryRequest{
			Statement: statement, At: req.At, Explain: req.Explain, Profile: req.Profile, MemoryLimit: req.MemoryLimit, TimeoutMillis: req.TimeoutMillis,
		})
	}
	if req.Snapshot != "" || req.Version != 0 || req.Explain || req.Profile {
		return api.Errorf(api.Invalid, "a stored mutation takes a branch, and no snapshot, version, explain or profile")
	}
	out, err := c.change(api.MutateRequest{
		Statement: statement, Branch: req.Branch, MemoryLimit: req.MemoryLimit, ArrowRows: req.ArrowRows, ShareCommit: req.ShareCommit,
		Conditions: api.Conditions{Message: req.Message},
	})
	if err != nil {
		return err
	}
	return c.w.json(out)
}

const (
	csvMedia     = "text/csv"
	tsvMedia     = "text/tab-separated-values"
	parquetMedia = "application/vnd.apache.parquet"
	graphMLMedia = "application/graphml+xml"
)

func (c *call) export(req api.ExportRequest) error {
	const text = "; charset=utf-8"
	media := map[string]string{"csv": csvMedia + text, "tsv": tsvMedia + text, "parquet": parquetMedia, "graphml": graphMLMedia}[req.Format]
	return c.graph.Export(c.ctx, c.w.as(cmp.Or(media, api.NDJSON+text)), req)
}

func (c *call) planSchema(req api.SchemaApplyRequest) (api.SchemaPlanOutput, error) {
	if strings.TrimSpace(req.Source) == "" {
		return api.SchemaPlanOutput{}, missing("schema_source")
	}
	return c.graph.PlanSchema(c.ctx, req)
}

func (c *call) applySchema(req api.SchemaApplyRequest) (api.SchemaApplyOutput, error) {
	// An empty schema would drop every type.
	if strings.TrimSpace(req.Source) == "" {
		return api.SchemaApplyOutput{}, missing("schema_source")
	}
	return c.graph.ApplySchema(c.ctx, req)
}

func (c *call) branches(none) (api.BranchListOutput, error) { return c.graph.Branches(c.ctx) }

func (c *call) deleteBranch(none) (api.BranchDeleteOutput, error) {
	return c.graph.DeleteBranch(c.ctx, c.r.PathValue("branch"))
}

func (c *call) merge(req api.MergeRequest) (_ api.MergeOutput, err error) {
	if req.Conditions, err = c.conditions(req.Conditions); err != nil {
		return api.MergeOutput{}, err
	}
	return c.graph.Merge(c.ctx, req)
}

func pick(verb api.PickVerb) func(*call, api.PickRequest) (api.PickOutput, error) {
	return func(c *call, req api.PickRequest) (_ api.PickOutput, err error) {
		if req.Conditions, err = c.conditions(req.Conditions); err != nil {
			return api.PickOutput{}, err
		}
		req.Verb = verb
		return c.graph.Pick(c.ctx, req)
	}
}

func (c *call) tags(none) (api.TagListOutput, error) { return c.graph.Tags(c.ctx) }

func (c *call) deleteTag(none) (api.TagDeleteOutput, error) {
	return c.graph.DeleteTag(c.ctx, c.r.PathValue("tag"))
}

func (c *call) commit(none) (api.Commit, error) {
	return c.graph.Commit(c.ctx, c.r.PathValue("commit_id"))
}

func (c *call) commitChanges(filter api.ChangeFilter) error {
	return c.changes(c.graph.CommitChanges(c.ctx, c.r.PathValue("commit_id"), filter))
}

func (c *call) diff(req api.DiffRequest) error { return c.changes(c.graph.Diff(c.ctx, req)) }

func (c *call) changes(changes iter.Seq2[api.Change, error]) error {
	lines := json.NewEncoder(c.w.as(api.NDJSON))
	lines.SetEscapeHTML(false)
	for change, err := range changes {
		if err == nil {
			err = lines.Encode(change)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *call) mcp(none) error {
	if err := c.expect(c.s.limits.BodyBytes); err != nil {
		return err
	}
	tools, made := c.actor.tools.Load(c.graphID)
	if !made {
		tools, _ = c.actor.tools.LoadOrStore(c.graphID, mcp.New(c.graph, mcp.Options{Queries: c.graph.Invocable(), Logger: c.s.logger}))
	}
	r := *c.r
	r.Body = io.NopCloser(c.body)
	tools.(*mcp.Server).ServeHTTP(c.w, &r)
	return c.body.failure()
}
