package server

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// sample is a request that a route carries out for the owner.
type sample struct {
	request, body string
	headers       []string
	// holds is in the owner's answer.
	holds string
	// denied is the status for an actor with no rights, if it is not 403, and
	// deniedHolds is in that answer.
	denied      int
	deniedHolds string
}

func form(parts ...string) (text string) {
	for _, p := range parts {
		text += "--cut\r\nContent-Disposition: form-data; name=\"x\"\r\n\r\n" + p + "\r\n"
	}
	return text + "--cut--\r\n"
}

var (
	formHeaders = []string{"Content-Type", "multipart/form-data; boundary=cut"}
	mcpHeaders  = []string{"Content-Type", api.JSON, "Accept", api.JSON + ", text/event-stream"}
)

// samples has one for each route, by its ID. COMMIT stands for the commit that loaded the graph.
func samples() map[string]sample {
	const blob = "?type=Manual&id=guide&property=scan"
	return map[string]sample{
		"health":     {request: "GET /healthz", holds: `"status":"ok"`, denied: 200},
		"getOpenAPI": {request: "GET /openapi.json", holds: `"bearer_token"`, denied: 200},
		"getMetrics": {request: "GET /metrics", holds: `omnigraph_http_requests_total{route="GET /metrics",status="401"} 2`, denied: 200},
		"listGraphs": {request: "GET /graphs", holds: `"graph_id":"g"`},

		"cluster_query":        {request: "POST ~/query", body: jsonOf("query", readParts, "branch", nil), holds: `"p.serial":9007199254740993`},
		"cluster_read":         {request: "POST ~/read", body: jsonOf("query_source", readParts, "query_name", "parts", "snapshot", "COMMIT"), holds: `"row_count":2`},
		"cluster_mutate":       {request: "POST ~/mutate", body: adding("pin"), holds: `"actor_id":"owner"`},
		"cluster_change":       {request: "POST ~/change", body: jsonOf("query_source", addPart, "query_name", "add", "params", object{"name": "pin"}), holds: `"affected_nodes":1`},
		"cluster_list_queries": {request: "GET ~/queries", holds: `{"name":"serial","kind":"bigint","nullable":true}`},
		"cluster_invoke_query": {request: "POST ~/queries/parts", holds: `"query_name":"parts"`, denied: 404},

		"cluster_load":       {request: "POST ~/load", body: jsonOf("data", partLine("pin"), "branch", "new", "from", "main"), holds: `"branch_created":true`},
		"cluster_ingest":     {request: "POST ~/ingest", body: jsonOf("data", partLine("bolt")), holds: `"mode":"merge"`},
		"cluster_loadStream": {request: "POST ~/load/stream?type=Part&format=csv&map=title=name&mode=append", body: "title\npin\n", holds: `"rows_loaded":1`},
		"cluster_loadFiles": {request: "POST ~/load/files", headers: formHeaders, holds: `"table_key":"edge:Fits"`,
			body: form(`{"files":[{"name":"Fits.csv"},{"name":"a.jsonl"}]}`, "from,to\npin,nut\n", partLine("pin"))},
		"cluster_export": {request: "POST ~/export", body: `{"type_names":["Fits"]}`, holds: `"from":"nut"`},

		"cluster_getSnapshot": {request: "GET ~/snapshot?branch=main", holds: `"table_key":"node:Part"`},
		"cluster_getSchema":   {request: "GET ~/schema", holds: "node Manual"},
		"cluster_planSchema":  {request: "POST ~/schema/plan", body: jsonOf("schema_source", schema+"node Bin { name: String @key }"), holds: `"add_type"`},
		"cluster_applySchema": {request: "POST ~/schema/apply", body: jsonOf("schema_source", schema+"node Bin { name: String @key }"), holds: `"applied":true`},

		"cluster_listBranches":  {request: "GET ~/branches", holds: `["a/draft","main"]`},
		"cluster_createBranch":  {request: "POST ~/branches", body: `{"name":"new"}`, holds: `"from":"main"`},
		"cluster_deleteBranch":  {request: "DELETE ~/branches/a%2Fdraft", holds: `"name":"a/draft"`},
		"cluster_mergeBranches": {request: "POST ~/branches/merge", body: `{"source":"a/draft"}`, holds: `"outcome":"fast_forward"`},
		"cluster_revert":        {request: "POST ~/revert", body: `{"commit":"COMMIT"}`, holds: `"picked_commit_id":"COMMIT"`},
		"cluster_cherryPick":    {request: "POST ~/cherry-pick", body: `{"commit":"a/draft"}`, holds: `"inserted":1`},
		"cluster_restore":       {request: "POST ~/restore", body: `{"commit":"v1","branch":"a/draft"}`, holds: `"deleted":1`},

		"cluster_listHeads": {request: "GET ~/heads", holds: `"ahead":1,"behind":0`},
		"cluster_listTags":  {request: "GET ~/tags", holds: `"name":"v1"`},
		"cluster_createTag": {request: "POST ~/tags", body: `{"name":"v2","commit":"a/draft~1"}`, holds: `"graph_commit_id":"COMMIT"`},
		"cluster_deleteTag": {request: "DELETE ~/tags/v1", holds: `"graph_commit_id":"COMMIT"`},

		"cluster_listCommits":      {request: "GET ~/commits", holds: "COMMIT"},
		"cluster_getCommit":        {request: "GET ~/commits/COMMIT", holds: `"graph_commit_id":"COMMIT"`},
		"cluster_getCommitChanges": {request: "GET ~/commits/COMMIT/changes?kinds=edge", holds: `"op":"insert"`},
		"cluster_diff":             {request: "GET ~/diff?from=main&to=a/draft", holds: `"id":"washer"`},
		"cluster_diffStat":         {request: "GET ~/diff/stat?from=main&to=a/draft&merge_base=true", holds: `{"table_key":"node:Part","inserted":1,`},
		"cluster_pollChanges":      {request: "GET ~/changes?cursor=beginning&limit=1", holds: `"more":true`},

		"cluster_getEntity": {request: "GET ~/entity?type=Part&id=bolt", holds: `"weight":2.5`},
		"cluster_blame":     {request: "GET ~/blame?type=Part&id=bolt", holds: `{"property":"weight","commit":{"graph_commit_id":"COMMIT"`},
		"cluster_getBlob":   {request: "GET ~/blob" + blob, holds: scan},
		"cluster_statBlob":  {request: "GET ~/blob/stat" + blob, holds: `"size":10`},

		"cluster_mcp": {request: "POST ~/mcp", headers: mcpHeaders, holds: "node Manual", denied: 200, deniedHolds: "forbidden",
			body: `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"schema"}}`},
	}
}

// exercise sends each route's sample with no token, a wrong one, and those of two
// denied actors and an allowed one. It checks the answers and passes them on.
func exercise(t *testing.T, seen func(*testing.T, route, response)) {
	all := samples()
	for _, rt := range routes() {
		s, covered := all[rt.id]
		if delete(all, rt.id); !covered {
			t.Errorf("%s has no sample", rt.name())
			continue
		}
		t.Run(rt.id, func(t *testing.T) {
			f := start(t)
			if rt.id != "cluster_applySchema" {
				f.branch("a/draft", "main")
				f.load("a/draft", partLine("washer"))
			}
			f.tag("v1", "main")
			fill := strings.NewReplacer("COMMIT", f.first).Replace
			if _, pattern := f.server.mux.Handler(f.request("", fill(s.request), nil)); strings.Replace(pattern, "...", "", 1) != rt.name() {
				t.Fatalf("the sample goes to %q", pattern)
			}
			try := func(actor string, status int, holds string) response {
				t.Helper()
				r := f.do(actor, fill(s.request), fill(s.body), s.headers...).want(t, status, fill(holds))
				seen(t, rt, r)
				return r
			}
			before := f.heads()
			for _, actor := range []string{"", "nobody"} {
				if rt.path == healthPath || rt.path == "/openapi.json" {
					try(actor, 200, s.holds)
				} else if r := try(actor, 401, `"code":"unauthorized"`); r.Header.Get("WWW-Authenticate") != "Bearer" {
					t.Errorf("401 with the headers %v", r.Header)
				}
			}
			try("idler", cmp.Or(s.denied, 403), s.deniedHolds)
			try("stranger", cmp.Or(s.denied, 403), s.deniedHolds)
			if after := f.heads(); after != before {
				t.Errorf("refused requests moved %s to %s", before, after)
			}
			r := try("owner", 200, s.holds)
			if deprecated := r.Header.Get("Deprecation") == "true" && strings.Contains(r.Header.Get("Link"), "<"+rt.successor+">"); deprecated != (rt.successor != "") {
				t.Errorf("the headers are %v", r.Header)
			}
			if log := f.log.String(); strings.Contains(log, "secret-of") || strings.Contains(log, "pin") || !strings.Contains(log, `"route":"`+rt.name()) {
				t.Errorf("the log has a token or data, or lacks the request:\n%s", log)
			}
		})
	}
	for id := range all {
		t.Errorf("the sample %s has no route", id)
	}
}

// document is as much of an OpenAPI document as checking answers needs.
type document struct {
	Paths map[string]map[string]struct {
		ID        string `json:"operationId"`
		Responses map[string]struct {
			Content map[string]struct{ Schema *jsonschema.Schema }
		}
	}
	Components struct{ Schemas map[string]*jsonschema.Schema }
}

func parseDocument(t *testing.T, text []byte) (d document) {
	if err := json.Unmarshal(bytes.ReplaceAll(text, []byte("#/components/schemas/"), []byte("#/$defs/")), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

// check fails unless the document has the answer's status and media type, and a schema that it fits.
func (d document) check(t *testing.T, rt route, r response) {
	t.Helper()
	responses := d.Paths[rt.path][strings.ToLower(rt.method)].Responses
	described, ok := responses[strconv.Itoa(r.StatusCode)]
	if !ok && r.StatusCode != http.StatusOK {
		described = responses["default"]
	}
	media := r.Header.Get("Content-Type")
	content, ok := described.Content[media]
	if !ok {
		media, _, _ = strings.Cut(media, ";")
		content, ok = described.Content[media]
	}
	if !ok {
		t.Errorf("%s: the document has no answer %d of type %s", rt.name(), r.StatusCode, media)
	}
	if content.Schema == nil {
		return
	}
	root := &jsonschema.Schema{AllOf: []*jsonschema.Schema{content.Schema}, Defs: d.Components.Schemas}
	var value any
	err := json.Unmarshal([]byte(r.text), &value)
	if err == nil {
		err = must(root.Resolve(nil)).Validate(value)
	}
	if err != nil {
		t.Errorf("%s: %d %s: %v", rt.name(), r.StatusCode, r.text, err)
	}
}

func TestEveryRouteIsGuardedAndDescribed(t *testing.T) {
	ours := parseDocument(t, []byte(start(t).do("", "GET /openapi.json", "").text))
	exercise(t, ours.check)
}

func TestAnswersFitTheReferenceDocument(t *testing.T) {
	path := os.Getenv("OMNIGRAPH_REFERENCE_OPENAPI")
	if path == "" {
		t.Skip("OMNIGRAPH_REFERENCE_OPENAPI is not set")
	}
	theirs := parseDocument(t, must(os.ReadFile(path)))
	byID, unmet := map[string]route{}, map[string]string{}
	for path, operations := range theirs.Paths {
		for method, operation := range operations {
			unmet[strings.ToUpper(method)+" "+path] = operation.ID
		}
	}
	for _, rt := range routes() {
		if id, shared := unmet[rt.name()]; shared && id == rt.id && !rt.added {
			delete(unmet, rt.name())
			byID[rt.id] = rt
		}
	}
	if len(unmet) > 0 || len(byID) == 0 {
		t.Errorf("%d routes are served, and these are not: %v", len(byID), unmet)
	}
	exercise(t, func(t *testing.T, rt route, r response) {
		if _, shared := byID[rt.id]; shared {
			theirs.check(t, rt, r)
		}
	})

	f := start(t)
	f.branch("draft", "main")
	f.load("draft", partLine("bolt"))
	f.load("main", `{"type":"Part","data":{"name":"bolt","weight":3}}`)
	for id, r := range map[string]response{
		"cluster_mergeBranches": f.do("owner", "POST ~/branches/merge", `{"source":"draft"}`).want(t, 409, `"kind":"divergent_update"`),
		"cluster_createBranch":  f.do("owner", "POST ~/branches", `{"name":"draft"}`).want(t, 409),
		"cluster_deleteBranch":  f.do("owner", "DELETE ~/branches/none", "").want(t, 404),
		"cluster_getCommit":     f.do("owner", "GET ~/commits/none", "").want(t, 404),
		"cluster_query":         f.do("owner", "POST ~/query", adding("x")).want(t, 400),
		"cluster_load":          f.do("owner", "POST ~/load", `{"data":"{"}`).want(t, 400),
		"cluster_invoke_query":  f.do("owner", "POST ~/queries/add", `{"params":{"name":"x"}}`).want(t, 200),
	} {
		theirs.check(t, byID[id], r)
	}
}

func TestBadRequestsChangeNothing(t *testing.T) {
	f := start(t, withLimits(Limits{BodyBytes: 1000, InlineLoadBytes: 2000, ActorBytes: 4000}))
	before := f.heads()
	oneFile := `{"files":[{"format":"jsonl"}]}`
	for _, c := range []struct {
		request, body string
		headers       []string
		status        int
		holds         string
	}{
		{"GET /snapshot", "", nil, 404, "below /graphs/ID"},
		{"PUT ~/branches", "", nil, 405, "takes GET and POST"},
		{"GET /graphs/other/snapshot", "", nil, 404, `graph \"other\" is not served`},
		{"GET /graphs/a%2Fb/snapshot", "", nil, 400, "not a graph ID"},
		{"GET ~/snapshot?branch=a&branch=b", "", nil, 400, "branch takes one value"},
		{"GET ~/snapshot?version=-1", "", nil, 400, "a whole number"},
		{"GET ~/snapshot?branch=none", "", nil, 404, "none"},
		{"GET ~/entity?type=Part&id=nut&brnach=x", "", nil, 400, `no parameter \"brnach\"`},
		{"POST ~/query", "", nil, 400, `needs \"query\"`},
		{"POST ~/query", `{"name":"parts"}`, nil, 400, `needs \"query\"`},
		{"POST ~/query", `{"query":7}`, nil, 400, "query cannot be a JSON number"},
		{"POST ~/query", `[]`, nil, 400, "body cannot be a JSON array"},
		{"POST ~/query", `{} {}`, nil, 400, "malformed"},
		{"POST ~/query", "{\"query\":\"\xff\"}", nil, 400, "not UTF-8"},
		{"POST ~/query", adding("x"), nil, 400, "is a mutation"},
		{"POST ~/query", jsonOf("query", readParts, "branch", "main", "snapshot", f.first), nil, 400, "not both"},
		{"POST ~/query", jsonOf("query", "query q() { match { $p: Part "+strings.Repeat("not { ", 100)), nil, 400, "64"},
		{"POST ~/query", jsonOf("query", strings.Repeat(" ", 1000)), nil, 413, "limit of 1000"},
		{"POST ~/mutate", adding("x", "query_source", addPart), nil, 400, "only once"},
		{"POST ~/mutate", adding("x"), []string{api.IfCommit, ""}, 400, "takes one value"},
		{"POST ~/branches", `{"name":"x"}`, []string{api.IfCommit, f.first}, 400, "only a mutation"},
		{"POST ~/branches", `{"name":"../x"}`, nil, 400, "cannot name a branch"},
		{"DELETE ~/branches/main", "", nil, 400, "main"},
		{"POST ~/queries/add", jsonOf("snapshot", f.first), nil, 400, "no snapshot"},
		{"POST ~/queries/add", `{"expect_mutation":false}`, nil, 400, "is a mutation"},
		{"POST ~/queries/add", `{"params":{"name":1}}`, nil, 400, "name"},
		{"POST ~/schema/apply", `{}`, nil, 400, "schema_source"},
		{"POST ~/schema/apply", jsonOf("schema_source", strings.Replace(schema, "  made: Date?\n", "", 1)), nil, 400, "stored query parts"},
		{"POST ~/load", `{"mode":"overwrite"}`, nil, 400, `needs \"data\"`},
		{"POST ~/load", jsonOf("data", partLine("x"), "branch", "none"), nil, 404, "none"},
		{"POST ~/load", jsonOf("data", partLine("x"), "mode", "replace"), nil, 400, "not a load mode"},
		{"POST ~/load", jsonOf("data", strings.Repeat(partLine("x"), 60)), nil, 413, "limit of 2000"},
		{"POST ~/load/stream?dryrun=true", partLine("x"), nil, 400, "dry_run"},
		{"POST ~/load/stream", strings.Repeat(partLine("x"), 200), nil, 413, "limit of 4000"},
		{"POST ~/load/files", oneFile, nil, 400, "multipart"},
		{"POST ~/load/files", form(`{"dryrun":true}`), formHeaders, 400, "dryrun"},
		{"POST ~/load/files", form(oneFile), formHeaders, 400, "no part 2"},
		{"POST ~/load/files", form(oneFile, partLine("x"), partLine("y")), formHeaders, 400, "must end after"},
		{"POST ~/load/files", strings.TrimSuffix(form(oneFile, partLine("x")), "\r\n--cut--\r\n"), formHeaders, 400, "cut short"},
		{"POST ~/export", `{"type_names":["Nothing"]}`, nil, 404, "Nothing"},
	} {
		r := f.do("owner", c.request, c.body, c.headers...).want(t, c.status, c.holds)
		if api.ParseError([]byte(r.text)) == nil || r.Header.Get("Content-Type") != api.JSON {
			t.Errorf("%s: %q is not an error in JSON", c.request, r.text)
		}
	}
	if after := f.heads(); after != before {
		t.Errorf("%s became %s", before, after)
	}
}

func TestConditionalAndIdempotentWrites(t *testing.T) {
	f := start(t)
	f.branch("draft", "main")
	f.load("draft", partLine("washer"))
	for request, body := range map[string]string{
		"POST ~/mutate":         adding("a"),
		"POST ~/queries/add":    `{"params":{"name":"b"}}`,
		"POST ~/load":           jsonOf("data", partLine("c")),
		"POST ~/load/stream":    partLine("d"),
		"POST ~/branches/merge": `{"source":"draft"}`,
	} {
		stale, head := f.load("main", partLine("x "+request)), f.load("main", partLine("y "+request))
		f.do("owner", request, body, api.IfCommit, stale).want(t, 412)
		f.do("owner", request, body, api.IfCommit, head, api.IdempotencyKey, request).want(t, 200)
		after := f.heads()
		f.do("owner", request, body, api.IfCommit, head, api.IdempotencyKey, request).want(t, 200, `"replayed":true`)
		if f.heads() != after {
			t.Errorf("%s was done twice", request)
		}
	}
	f.do("owner", "POST ~/mutate", adding("other"), api.IdempotencyKey, "POST ~/mutate").want(t, 412)
}

func TestBlobRanges(t *testing.T) {
	f := start(t)
	const get = "GET ~/blob?type=Manual&id=guide&property=scan"
	tag := `"` + f.first + `"`
	for _, c := range []struct {
		headers     []string
		status      int
		text, place string
	}{
		{[]string{"Range", "bytes=2-4"}, 206, "234", "bytes 2-4/10"},
		{[]string{"Range", "bytes=7-"}, 206, "789", "bytes 7-9/10"},
		{[]string{"Range", "bytes=-2"}, 206, "89", "bytes 8-9/10"},
		{[]string{"Range", "bytes=9-99", "If-Range", tag}, 206, "9", "bytes 9-9/10"},
		{[]string{"Range", "bytes=2-4", "If-Range", `"old"`}, 200, scan, ""},
		{[]string{"Range", "bytes=0-1,4-5"}, 200, scan, ""},
		{[]string{"Range", "bytes=4-2"}, 200, scan, ""},
		{[]string{"Range", "bytes=10-"}, 416, "", "bytes */10"},
		{[]string{"Range", "bytes=-0"}, 416, "", "bytes */10"},
		{[]string{"If-None-Match", `"old", W/` + tag}, 304, "", ""},
		{[]string{"If-Match", `"old"`}, 412, "", ""},
	} {
		r := f.do("owner", get, "", c.headers...).want(t, c.status)
		if c.status < 400 && r.text != c.text || r.Header.Get("Content-Range") != c.place {
			t.Errorf("%v: %q with %v", c.headers, r.text, r.Header)
		}
	}
	if r := f.do("owner", "HEAD"+get[3:], "").want(t, 200); r.ContentLength != 10 || r.Header.Get("Etag") != tag {
		t.Errorf("HEAD: %v", r.Header)
	}
}
