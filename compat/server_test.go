package compat

import (
	"bytes"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/server"
)

const (
	servedSchema  = "node Part {\n  name: String @key\n  serial: I64?\n}\nedge Fits: Part -> Part\n"
	servedQueries = `query parts() { match { $p: Part } return { $p.name, $p.serial } order { $p.name } }
query add($name: String, $serial: I64?) { insert Part { name: $name, serial: $serial } }`
	servedPolicy = `version: 1
groups: {all: [importer]}
rules:
  - {id: graph, allow: {actors: {group: all}, actions: [read, export, change, schema_apply, branch_create, branch_delete, branch_merge, invoke_query]}}
  - {id: list, allow: {actors: {group: all}, actions: [graph_list]}}`
)

// serveParts serves an empty graph "parts" to the token "allowed", and knows the token "denied".
func serveParts(t *testing.T) (*omnigraph.Graph, string) {
	graph, err := omnigraph.Init(t.Context(), filepath.Join(t.TempDir(), "parts.omni"), servedSchema, nil)
	storetest.Must(t, err)
	policy, err := server.ParsePolicy("policy.yaml", []byte(servedPolicy))
	storetest.Must(t, err)
	handler, err := server.New(t.Context(), server.Config{
		Graphs: map[string]server.Graph{"parts": {Graph: graph, Policy: policy, Queries: map[string]string{"parts": servedQueries, "add": servedQueries}}},
		Tokens: map[string]string{"importer": "allowed", "guest": "denied"}, Policy: policy,
	})
	storetest.Must(t, err)
	listening := httptest.NewServer(handler)
	t.Cleanup(listening.Close)
	return graph, listening.URL
}

// client is a command line that is pointed at a server of the graph "parts".
type client struct {
	t   *testing.T
	who program
	url string
}

func newClient(t *testing.T, who program, url string) client {
	t.Chdir(t.TempDir())
	t.Setenv("NO_PROXY", "127.0.0.1")
	t.Setenv("no_proxy", "127.0.0.1")
	writeFile(t, "all.gq", servedQueries)
	writeFile(t, "next.pg", servedSchema+"node Bin {\n  name: String @key\n}\n")
	writeFile(t, "data.jsonl", `{"type":"Part","data":{"name":"bolt","serial":9007199254740993}}`+"\n"+`{"edge":"Fits","from":"bolt","to":"bolt"}`)
	writeFile(t, "more.jsonl", `{"type":"Part","data":{"name":"nut"}}`)
	return client{t, who, url}
}

func (c client) run(token, line string, succeeds bool, holds ...string) {
	c.t.Helper()
	args := append(strings.Fields(line), "--server", c.url)
	if args[0] != "graphs" {
		args = append(args, "--graph", "parts")
	}
	c.t.Setenv("OMNIGRAPH_BEARER_TOKEN", token)
	out, err := c.who.call(c.t.Context(), args)
	if (err == nil) != succeeds {
		c.t.Errorf("%s: %v\n%s", line, err, out)
	}
	if err != nil {
		out = err.Error()
	}
	for _, text := range holds {
		if !strings.Contains(out, text) {
			c.t.Errorf("%s: %q is not in\n%s", line, text, out)
		}
	}
}

func TestReferenceCommandLineUsesOurServer(t *testing.T) {
	reference := referenceProgram(t)
	graph, url := serveParts(t)
	c := newClient(t, reference, url)
	// 0.8.0 reads the list and then asks for --graph, whichever server has a graph to list.
	c.run("allowed", "graphs list", false, "has 1 graph: [parts]")
	c.run("allowed", "schema apply --schema next.pg --json", true, `"applied": true`, "Bin")
	c.run("allowed", "schema show", true, "node Bin")
	c.useEveryVerb(graph)
}

func TestOurCommandLineUsesOurServerAlike(t *testing.T) {
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	graph, url := serveParts(t)
	newClient(t, ourProgram, url).useEveryVerb(graph)
}

// referenceServer starts the omnigraph-server beside the reference on a cluster
// like that of serveParts, or skips.
func referenceServer(t *testing.T) (*omnigraph.Graph, string) {
	path, err := exec.LookPath(filepath.Join(filepath.Dir(peer(t, "OMNIGRAPH_REFERENCE")), "omnigraph-server"))
	if err != nil {
		t.Skip(err)
	}
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	dir := t.TempDir()
	graphRules, listRule, _ := strings.Cut(servedPolicy, "\n  - {id: list")
	for name, text := range map[string]string{
		"parts.pg": servedSchema, "parts.gq": servedQueries, "graph.yaml": graphRules,
		"server.yaml": "version: 1\ngroups: {all: [importer]}\nrules:\n  - {id: list" + listRule,
		"cluster.yaml": `version: 1
graphs: {parts: {schema: parts.pg, queries: [parts.gq]}}
policies: {graph: {file: graph.yaml, applies_to: [parts]}, server: {file: server.yaml, applies_to: [cluster]}}`,
	} {
		writeFile(t, filepath.Join(dir, name), text)
	}
	ourProgram.run(t, dir, "cluster import --config G")
	ourProgram.run(t, dir, "cluster apply --config G")

	free, err := net.Listen("tcp", "127.0.0.1:0")
	storetest.Must(t, err)
	address := free.Addr().String()
	storetest.Must(t, free.Close())
	cmd := exec.CommandContext(t.Context(), path, "--cluster", dir, "--bind", address, "--require-all-graphs")
	cmd.Env = append(os.Environ(), `OMNIGRAPH_SERVER_BEARER_TOKENS_JSON={"importer":"allowed","guest":"denied"}`)
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	storetest.Must(t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // it is killed when the test ends
		close(ended)
	}()
	t.Cleanup(func() { <-ended })
	for {
		if conn, err := net.Dial("tcp", address); err == nil {
			storetest.Must(t, conn.Close())
			break
		}
		select {
		case <-ended:
			t.Fatalf("the server ended:\n%s", &log)
		case <-time.After(20 * time.Millisecond):
		}
	}
	graph, err := omnigraph.Open(t.Context(), filepath.Join(dir, "graphs", "parts.omni"), &omnigraph.Options{ReadOnly: true})
	storetest.Must(t, err)
	return graph, "http://" + address
}

func TestOurCommandLineUsesTheReferenceServer(t *testing.T) {
	graph, url := referenceServer(t)
	c := newClient(t, ourProgram, url)
	c.run("allowed", "graphs list", true, "parts")
	// It serves only clusters, whose schemas `cluster apply` changes.
	c.run("allowed", "schema apply --schema next.pg", false, "cluster apply")
	c.run("allowed", "load --data more.jsonl --mode append --dry-run", false, "0.8.0, does not offer")
	c.useEveryVerb(graph)
}

// useEveryVerb starts on an empty graph, which it also reads directly.
func (c client) useEveryVerb(graph *omnigraph.Graph) {
	does := func(line string, holds ...string) {
		c.t.Helper()
		c.run("allowed", line, true, holds...)
	}
	head := func() string {
		s, err := graph.Snapshot(c.t.Context(), omnigraph.At{})
		storetest.Must(c.t, err)
		return s.Commit().ID
	}
	add := func(name string, serial int) string {
		return fmt.Sprintf(`--params {"name":%q,"serial":%d}`, name, serial)
	}

	does("schema show", "node Part")
	does("load --data data.jsonl --mode append --json", `"edges_loaded": 1`)
	commit := head()
	does("snapshot --json", "node:Part", `"row_count": 1`)
	does("query --query all.gq parts", "bolt", "9007199254740993")
	does("mutate --query all.gq add --json "+add("pin", 1), `"affected_nodes": 1`, `"actor_id": "importer"`)
	does("query --query all.gq parts --json --snapshot "+commit, `"row_count": 1`)
	does("mutate add "+add("clip", 2), "add")
	does("query parts --format csv", "clip,2")
	does("export --type Fits", `"from":"bolt"`)
	does("commit list", commit, head())
	does("commit show "+commit, "importer")

	does("branch create a/draft", "a/draft")
	does("load --data more.jsonl --mode merge --branch loaded --from main --json", `"branch_created": true`)
	does("ingest --data more.jsonl --branch ingested --json", `"branch_created": true`)
	does("branch list", "a/draft", "loaded", "ingested")
	does("branch merge loaded", "fast_forward")
	does("mutate add --branch a/draft " + add("pin", 3))
	does("mutate add " + add("pin", 4))
	c.run("allowed", "branch merge a/draft", false, "divergent_update")
	does("branch delete a/draft --yes", "a/draft")

	c.run("allowed", "load --data data.jsonl --mode append", false, "bolt")
	c.run("allowed", "query --query all.gq parts --branch none", false, "none")
	c.run("allowed", "query add "+add("x", 0), false, "is a mutation")
	c.run("denied", "export", false, "policy denied export")
	c.run("wrong", "snapshot", false, "invalid bearer token")
}

func TestPyarrowReadsAServedQuery(t *testing.T) {
	python(t)
	graph, url := serveParts(t)
	_, err := graph.Mutate(t.Context(), omnigraph.Query{Source: servedQueries, Name: "add", Params: map[string]any{"name": "bolt", "serial": int64(1<<53 + 1)}}, nil)
	storetest.Must(t, err)
	const want = `[{"p.name": "bolt", "p.serial": 9007199254740993}]`
	if got := strings.TrimSpace(string(runPython(t, "served_arrow.py", url+"/graphs/parts/queries/parts", "allowed"))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
