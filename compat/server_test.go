package compat

import (
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/storetest"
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

func TestReferenceCommandLineUsesOurServer(t *testing.T) {
	reference := peer(t, "OMNIGRAPH_REFERENCE")
	graph, url := serveParts(t)
	dir := t.TempDir()
	for name, text := range map[string]string{
		"all.gq":     servedQueries,
		"next.pg":    servedSchema + "node Bin {\n  name: String @key\n}\n",
		"data.jsonl": `{"type":"Part","data":{"name":"bolt","serial":9007199254740993}}` + "\n" + `{"edge":"Fits","from":"bolt","to":"bolt"}`,
		"more.jsonl": `{"type":"Part","data":{"name":"nut"}}`,
	} {
		storetest.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
	}
	run := func(token, line string, succeeds bool, holds ...string) {
		t.Helper()
		args := append(strings.Fields(line), "--server", url)
		if args[0] != "graphs" {
			args = append(args, "--graph", "parts")
		}
		cmd := exec.CommandContext(t.Context(), reference, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "OMNIGRAPH_HOME="+dir, "OMNIGRAPH_BEARER_TOKEN="+token, "NO_PROXY=127.0.0.1", "no_proxy=127.0.0.1")
		out, err := cmd.CombinedOutput()
		if (err == nil) != succeeds {
			t.Errorf("%s: %v\n%s", line, err, out)
		}
		for _, text := range holds {
			if !strings.Contains(string(out), text) {
				t.Errorf("%s: %q is not in\n%s", line, text, out)
			}
		}
	}
	does := func(line string, holds ...string) {
		t.Helper()
		run("allowed", line, true, holds...)
	}
	add := func(name string, serial int) string {
		return fmt.Sprintf(`--params {"name":%q,"serial":%d}`, name, serial)
	}

	// 0.8.0 reads the list and then asks for --graph, whichever server has a graph to list.
	run("allowed", "graphs list", false, "has 1 graph: [parts]")
	does("schema apply --schema next.pg --json", `"applied": true`, "Bin")
	does("schema show", "node Bin")
	does("load --data data.jsonl --mode append --json", `"edges_loaded": 1`)
	loaded, err := graph.Snapshot(t.Context(), omnigraph.At{})
	storetest.Must(t, err)
	commit := loaded.Commit().ID
	does("snapshot --json", "node:Part", `"row_count": 1`)
	does("query --query all.gq parts", "bolt", "9007199254740993")
	does("mutate --query all.gq add --json "+add("pin", 1), `"affected_nodes": 1`, `"actor_id": "importer"`)
	does("query --query all.gq parts --json --snapshot "+commit, `"row_count": 1`)
	does("mutate add "+add("clip", 2), "add")
	does("query parts --format csv", "clip,2")
	does("export --type Fits", `"from":"bolt"`)
	does("commit list", commit)
	does("commit show "+commit, "importer")

	does("branch create a/draft", "a/draft")
	does("load --data more.jsonl --mode merge --branch loaded --from main --json", `"branch_created": true`)
	does("ingest --data more.jsonl --branch ingested --json", `"branch_created": true`)
	does("branch list", "a/draft", "loaded", "ingested")
	does("branch merge loaded", "fast_forward")
	does("mutate add --branch a/draft " + add("pin", 3))
	does("mutate add " + add("pin", 4))
	run("allowed", "branch merge a/draft", false, "divergent_update")
	does("branch delete a/draft --yes", "a/draft")

	run("allowed", "load --data data.jsonl --mode append", false, "bolt")
	run("allowed", "query --query all.gq parts --branch none", false, "none")
	run("allowed", "query add "+add("x", 0), false, "is a mutation")
	run("denied", "export", false, "policy denied export")
	run("wrong", "snapshot", false, "invalid bearer token")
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
