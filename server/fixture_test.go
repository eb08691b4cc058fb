package server

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const schema = `node Part {
  name: String @key
  weight: F64?
  serial: I64?
  made: Date?
  tags: [String]?
}
node Manual {
  name: String @key
  scan: Blob?
}
edge Fits: Part -> Part
`

const (
	readParts = `query parts() { match { $p: Part } return { $p.name, $p.weight, $p.serial, $p.made, $p.tags } order { $p.name } }`
	addPart   = `query add($name: String, $serial: I64?) @description("Add a part.") { insert Part { name: $name, serial: $serial } }`
	scan      = "0123456789"
)

// rules: the owner may do anything; the drafter works on unprotected branches and
// may merge into main but not see it; the viewer sees only protected branches.
const rules = `version: 1
groups: {owners: [owner, second], drafters: [drafter], viewers: [viewer], idle: [idler]}
protected_branches: [main, release]
rules:
  - id: all
    allow: {actors: {group: owners}, actions: [read, export, change, schema_apply, branch_create, branch_delete, branch_merge, invoke_query]}
  - id: list
    allow: {actors: {group: owners}, actions: [graph_list]}
  - id: drafts
    allow: {actors: {group: drafters}, actions: [read, export, change], branch_scope: unprotected}
  - id: forks
    allow: {actors: {group: drafters}, actions: [branch_create, branch_merge, invoke_query]}
  - id: view
    allow: {actors: {group: viewers}, actions: [read], branch_scope: protected}
`

func tokenOf(actor string) string { return "secret-of-" + actor }

// fixture is a server on loopback, with one graph "g" in memory.
type fixture struct {
	t      *testing.T
	graph  *omnigraph.Graph
	store  objstore.Store
	server *Server
	url    string
	// first is the commit that loaded the rows.
	first string
	// before, if set, runs before each operation of the store.
	before atomic.Pointer[func(context.Context, storetest.Op) error]
	log    lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// must returns a value, and ends the test binary with a trace if there is an error.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(t *testing.T, changes ...func(*Config)) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.store = storetest.Wrap(objstore.NewMemory(), storetest.Hooks{Before: func(ctx context.Context, op storetest.Op) error {
		if before := f.before.Load(); before != nil {
			return (*before)(ctx, op)
		}
		return nil
	}})
	f.graph = must(omnigraph.Init(t.Context(), "", schema, &omnigraph.Options{Store: f.store}))
	f.first = f.load("main", `{"type":"Part","data":{"name":"bolt","weight":2.5,"serial":9007199254740993,"made":"2024-02-29","tags":["m8"]}}
{"type":"Part","data":{"name":"nut"}}
{"edge":"Fits","from":"nut","to":"bolt"}
{"type":"Manual","data":{"name":"guide","scan":"base64:`+base64.StdEncoding.EncodeToString([]byte(scan))+`"}}`)
	policy := must(ParsePolicy("rules.yaml", []byte(rules)))
	config := Config{
		Graphs: map[string]Graph{"g": {Graph: f.graph, Policy: policy, Queries: map[string]string{"parts": readParts, "add": addPart}}},
		Tokens: map[string]string{}, Policy: policy,
		Logger: slog.New(slog.NewJSONHandler(&f.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	for _, actor := range []string{"owner", "second", "drafter", "viewer", "idler", "stranger"} {
		config.Tokens[actor] = tokenOf(actor)
	}
	for _, change := range changes {
		change(&config)
	}
	f.server = must(New(t.Context(), config))
	listening := httptest.NewServer(f.server)
	t.Cleanup(listening.Close)
	f.url = listening.URL
	return f
}

func withGraph(change func(*Graph)) func(*Config) {
	return func(c *Config) {
		g := c.Graphs["g"]
		change(&g)
		c.Graphs["g"] = g
	}
}

func withLimits(l Limits) func(*Config) { return func(c *Config) { c.Limits = l } }

func unauthenticated(c *Config) {
	c.Tokens, c.Policy, c.Unauthenticated = nil, nil, true
	withGraph(func(g *Graph) { g.Policy = nil })(c)
}

func partLine(name string) string {
	return fmt.Sprintf(`{"type":"Part","data":{"name":%q}}`+"\n", name)
}

// load upserts rows past the server, and returns the commit.
func (f *fixture) load(branch, lines string) string {
	return must(f.graph.Load(f.t.Context(), []omnigraph.Source{{Reader: strings.NewReader(lines), Format: omnigraph.JSONL}},
		&omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: branch}, Mode: omnigraph.Upsert})).Commit
}

func (f *fixture) branch(name, from string) {
	f.t.Helper()
	storetest.Must(f.t, f.graph.CreateBranch(f.t.Context(), name, omnigraph.At{Branch: from}))
}

// heads describes every branch, to show that nothing has changed.
func (f *fixture) heads() (heads string) {
	for _, name := range must(f.graph.Branches(f.t.Context())) {
		heads += name + "@" + must(f.graph.Snapshot(f.t.Context(), omnigraph.At{Branch: name})).Commit().ID + " "
	}
	return heads
}

func (f *fixture) client(actor string) *remote.Client {
	return must(remote.New(f.url, "g", tokenOf(actor)))
}

type response struct {
	*http.Response
	text string
}

// request is written "METHOD /path", where a path that begins with ~ is below
// /graphs/g. Headers come in pairs.
func (f *fixture) request(actor, line string, body io.Reader, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	if rest, below := strings.CutPrefix(path, "~"); below {
		path = "/graphs/g" + rest
	}
	req := must(http.NewRequestWithContext(f.t.Context(), method, f.url+path, body))
	if actor != "" {
		req.Header.Set("Authorization", "Bearer "+tokenOf(actor))
	}
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	return req
}

func send(req *http.Request) response {
	r := must(http.DefaultClient.Do(req))
	defer func() { _ = r.Body.Close() }()
	return response{r, string(must(io.ReadAll(r.Body)))}
}

func (f *fixture) do(actor, line, body string, headers ...string) response {
	return send(f.request(actor, line, strings.NewReader(body), headers...))
}

// want checks the status, and that the body holds each text.
func (r response) want(t *testing.T, status int, texts ...string) response {
	t.Helper()
	if r.StatusCode != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(r.text, text) }) {
		t.Errorf("%s %s: %d %.500s\nwant %d with %q", r.Request.Method, r.Request.URL.RequestURI(), r.StatusCode, r.text, status, texts)
	}
	return r
}

// jsonOf makes a JSON object of names and values.
func jsonOf(pairs ...any) string {
	fields := object{}
	for pair := range slices.Chunk(pairs, 2) {
		fields[pair[0].(string)] = pair[1]
	}
	return string(must(json.Marshal(fields)))
}

func adding(name string, more ...any) string {
	return jsonOf(append(more, "query", addPart, "params", object{"name": name})...)
}

func wantKind(t *testing.T, err error, kind api.Kind, text string) {
	t.Helper()
	if err == nil || api.ErrorOf(err).Kind != kind || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error of kind %s with %q", err, kind, text)
	}
}
