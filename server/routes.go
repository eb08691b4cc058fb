package server

import (
	"net/http"
	"reflect"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

const (
	healthPath  = "/healthz"
	metricsPath = "/metrics"
	graphPath   = "/graphs/{graph_id}"
)

// route is one line of the table from which requests are routed and /openapi.json is made.
type route struct {
	method, path string
	id, summary  string
	endpoint
	// public needs no token.
	public bool
	// conditional takes the headers of [api.Conditions].
	conditional bool
	// added is not in the Rust implementation 0.8.0, whose routes ignore unknown fields.
	added bool
	// successor is the route that replaces a deprecated one.
	successor string
}

func (rt *route) name() string {
	if rt.method == "" {
		return "unknown"
	}
	return rt.method + " " + rt.path
}

// endpoint is a route's handler, with the forms that it takes and gives.
type endpoint struct {
	run func(*call) error
	// query is the type of the query string, and request that of the JSON body.
	query, request reflect.Type
	// answers are the types of a JSON answer, of which it is one.
	answers []reflect.Type
	// takes and gives are the media types of other bodies.
	takes, gives []string
}

// fromQuery is an endpoint whose request is its query string.
func fromQuery[In any](handle func(*call, In) error) endpoint {
	return endpoint{query: reflect.TypeFor[In](), run: func(c *call) error {
		var in In
		if err := api.DecodeQuery(c.r.URL.RawQuery, &in, c.route.added); err != nil {
			return err
		}
		return handle(c, in)
	}}
}

// fromBody is an endpoint whose request is JSON.
func fromBody[In any](handle func(*call, In) error) endpoint {
	return endpoint{request: reflect.TypeFor[In](), run: func(c *call) error {
		var in In
		if err := c.decode(&in); err != nil {
			return err
		}
		return handle(c, in)
	}}
}

// answer is an endpoint that gives one JSON value.
func answer[In, Out any](from func(func(*call, In) error) endpoint, handle func(*call, In) (Out, error)) endpoint {
	return from(func(c *call, in In) error {
		out, err := handle(c, in)
		if err != nil {
			return err
		}
		return c.w.json(out)
	}).answering(reflect.TypeFor[Out]())
}

func (e endpoint) answering(types ...reflect.Type) endpoint {
	e.answers = types
	return e
}

func (e endpoint) taking(media ...string) endpoint {
	e.takes = media
	return e
}

func (e endpoint) giving(media ...string) endpoint {
	e.gives = media
	return e
}

// none is the request of a route that takes only its path.
type none struct{}

func routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	rows, counts := reflect.TypeFor[api.ReadOutput](), reflect.TypeFor[api.MutateOutput]()
	return []route{
		{method: get, path: healthPath, id: "health", summary: "Say that the server is up", public: true,
			endpoint: answer(fromQuery, (*call).health)},
		{method: get, path: "/openapi.json", id: "getOpenAPI", summary: "Describe the API", public: true,
			endpoint: fromQuery((*call).openAPI).giving(api.JSON)},
		{method: get, path: metricsPath, id: "getMetrics", summary: "Give metrics for Prometheus",
			endpoint: fromQuery((*call).metrics).giving(metricsMedia)},
		{method: get, path: "/graphs", id: "listGraphs", summary: "List the graphs",
			endpoint: answer(fromQuery, (*call).graphs)},

		{method: post, path: graphPath + "/query", id: "cluster_query", summary: "Run a read",
			endpoint: fromBody((*call).query).answering(rows).giving(api.Arrow)},
		{method: post, path: graphPath + "/read", id: "cluster_read", summary: "Run a read", successor: "query",
			endpoint: fromBody((*call).legacyQuery).answering(rows).giving(api.Arrow)},
		{method: post, path: graphPath + "/mutate", id: "cluster_mutate", summary: "Run a mutation", conditional: true,
			endpoint: answer(fromBody, (*call).mutate)},
		{method: post, path: graphPath + "/change", id: "cluster_change", summary: "Run a mutation", conditional: true, successor: "mutate",
			endpoint: answer(fromBody, (*call).mutate)},
		{method: get, path: graphPath + "/queries", id: "cluster_list_queries", summary: "List the stored queries",
			endpoint: answer(fromQuery, (*call).storedQueries)},
		{method: post, path: graphPath + "/queries/{name}", id: "cluster_invoke_query", summary: "Run a stored query", conditional: true,
			endpoint: fromBody((*call).invoke).answering(rows, counts).giving(api.Arrow)},

		{method: post, path: graphPath + "/load", id: "cluster_load", summary: "Load JSONL that is inside the request", conditional: true,
			endpoint: answer(fromBody, (*call).loadInline)},
		{method: post, path: graphPath + "/ingest", id: "cluster_ingest", summary: "Load JSONL that is inside the request", conditional: true, successor: "load",
			endpoint: answer(fromBody, (*call).loadInline)},
		{method: post, path: graphPath + "/load/stream", id: "cluster_loadStream", summary: "Load the file that is the body", conditional: true, added: true,
			endpoint: answer(fromQuery, (*call).loadStream).taking(api.Bytes)},
		{method: post, path: graphPath + "/load/files", id: "cluster_loadFiles", summary: "Load several files as one commit", conditional: true, added: true,
			endpoint: answer(fromQuery, (*call).loadFiles).taking("multipart/form-data")},
		{method: post, path: graphPath + "/export", id: "cluster_export", summary: "Export rows",
			endpoint: fromBody((*call).export).giving(api.NDJSON, csvMedia, tsvMedia, parquetMedia, graphMLMedia)},

		{method: get, path: graphPath + "/snapshot", id: "cluster_getSnapshot", summary: "Describe a state of the graph",
			endpoint: answer(fromQuery, verb(guard.Service.Snapshot))},
		{method: get, path: graphPath + "/schema", id: "cluster_getSchema", summary: "Give the schema",
			endpoint: answer(fromQuery, verb(guard.Service.Schema))},
		{method: post, path: graphPath + "/schema/plan", id: "cluster_planSchema", summary: "List the steps to another schema",
			endpoint: answer(fromBody, (*call).planSchema)},
		{method: post, path: graphPath + "/schema/apply", id: "cluster_applySchema", summary: "Change the schema",
			endpoint: answer(fromBody, (*call).applySchema)},

		{method: get, path: graphPath + "/branches", id: "cluster_listBranches", summary: "List the branches",
			endpoint: answer(fromQuery, (*call).branches)},
		{method: post, path: graphPath + "/branches", id: "cluster_createBranch", summary: "Start a branch",
			endpoint: answer(fromBody, verb(guard.Service.CreateBranch))},
		{method: http.MethodDelete, path: graphPath + "/branches/{branch}", id: "cluster_deleteBranch", summary: "Delete a branch",
			endpoint: answer(fromQuery, (*call).deleteBranch)},
		{method: post, path: graphPath + "/branches/merge", id: "cluster_mergeBranches", summary: "Merge one branch into another", conditional: true,
			endpoint: answer(fromBody, (*call).merge)},
		{method: post, path: graphPath + "/revert", id: "cluster_revert", summary: "Undo a commit", conditional: true, added: true,
			endpoint: answer(fromBody, pick(api.Revert))},
		{method: post, path: graphPath + "/cherry-pick", id: "cluster_cherryPick", summary: "Repeat a commit on a branch", conditional: true, added: true,
			endpoint: answer(fromBody, pick(api.CherryPick))},
		{method: post, path: graphPath + "/restore", id: "cluster_restore", summary: "Put a branch back as it was at a commit", conditional: true, added: true,
			endpoint: answer(fromBody, pick(api.Restore))},

		{method: get, path: graphPath + "/heads", id: "cluster_listHeads", summary: "List the branches with their heads, and how far each is ahead and behind", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.BranchHeads))},
		{method: get, path: graphPath + "/tags", id: "cluster_listTags", summary: "List the tags", added: true,
			endpoint: answer(fromQuery, (*call).tags)},
		{method: post, path: graphPath + "/tags", id: "cluster_createTag", summary: "Name a commit", added: true,
			endpoint: answer(fromBody, verb(guard.Service.CreateTag))},
		{method: http.MethodDelete, path: graphPath + "/tags/{tag}", id: "cluster_deleteTag", summary: "Delete a tag", added: true,
			endpoint: answer(fromQuery, (*call).deleteTag)},

		{method: get, path: graphPath + "/commits", id: "cluster_listCommits", summary: "List commits",
			endpoint: answer(fromQuery, verb(guard.Service.Commits))},
		{method: get, path: graphPath + "/commits/{commit_id}", id: "cluster_getCommit", summary: "Describe a commit",
			endpoint: answer(fromQuery, (*call).commit)},
		{method: get, path: graphPath + "/commits/{commit_id}/changes", id: "cluster_getCommitChanges", summary: "Stream what a commit changed", added: true,
			endpoint: fromQuery((*call).commitChanges).giving(api.NDJSON)},
		{method: get, path: graphPath + "/diff", id: "cluster_diff", summary: "Stream what differs between two states", added: true,
			endpoint: fromQuery((*call).diff).giving(api.NDJSON)},
		{method: get, path: graphPath + "/diff/stat", id: "cluster_diffStat", summary: "Count what differs between two states", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.DiffStat))},
		{method: get, path: graphPath + "/changes", id: "cluster_pollChanges", summary: "Give the next page of a branch's changes", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.Poll))},

		{method: get, path: graphPath + "/entity", id: "cluster_getEntity", summary: "Give a node or an edge", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.Entity))},
		{method: get, path: graphPath + "/blame", id: "cluster_blame", summary: "Give the commit that set each property of a node or an edge", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.Blame))},
		{method: get, path: graphPath + "/blob", id: "cluster_getBlob", summary: "Give a blob, or a range of it", added: true,
			endpoint: fromQuery((*call).blob).giving(api.Bytes)},
		{method: get, path: graphPath + "/blob/stat", id: "cluster_statBlob", summary: "Describe a blob", added: true,
			endpoint: answer(fromQuery, verb(guard.Service.StatBlob))},

		{method: post, path: graphPath + "/mcp", id: "cluster_mcp", summary: "Speak the Model Context Protocol", added: true,
			endpoint: fromQuery((*call).mcp).taking(api.JSON).giving(api.JSON)},
	}
}
