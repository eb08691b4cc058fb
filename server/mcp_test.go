package server

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
)

type bearer string

func (token bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(token))
	return http.DefaultTransport.RoundTrip(r)
}

type agent struct {
	t *testing.T
	*sdk.ClientSession
}

func (f *fixture) agent(actor string) agent {
	transport := &sdk.StreamableClientTransport{Endpoint: f.url + "/graphs/g/mcp", HTTPClient: &http.Client{Transport: bearer(tokenOf(actor))}}
	session := must(sdk.NewClient(&sdk.Implementation{Name: "test"}, nil).Connect(f.t.Context(), transport, nil))
	f.t.Cleanup(func() { _ = session.Close() })
	return agent{f.t, session}
}

func (a agent) tools() map[string]*sdk.Tool {
	tools := map[string]*sdk.Tool{}
	for _, tool := range must(a.ListTools(a.t.Context(), nil)).Tools {
		tools[tool.Name] = tool
	}
	return tools
}

func (a agent) call(tool, arguments string, succeeds bool, holds ...string) string {
	a.t.Helper()
	result := must(a.CallTool(a.t.Context(), &sdk.CallToolParams{Name: tool, Arguments: json.RawMessage(arguments)}))
	text := result.Content[0].(*sdk.TextContent).Text
	if result.IsError == succeeds || slices.ContainsFunc(holds, func(s string) bool { return !strings.Contains(text, s) }) {
		a.t.Errorf("%s %s: error %t, %.500s; want %q", tool, arguments, result.IsError, text, holds)
	}
	return text
}

func TestToolsWorkOnABranch(t *testing.T) {
	f := start(t, withGraph(func(g *Graph) { g.Queries["schema"] = strings.Replace(readParts, "parts", "schema", 1) }))
	a := f.agent("owner")
	tools := a.tools()
	if add := string(must(json.Marshal(tools["add"]))); !strings.Contains(add, `"required":["name"]`) || !strings.Contains(add, "Add a part.") ||
		tools["add"].Annotations.ReadOnlyHint || !tools["parts"].Annotations.ReadOnlyHint {
		t.Errorf("the stored mutation is %s", add)
	}
	a.call("schema", `{}`, true, "node Part")
	a.call("stored-schema", `{}`, true, `"p.name":"bolt"`)
	a.call("branch_create", `{"name":"draft"}`, true)
	a.call("add", `{"params":{"name":"pin","serial":9007199254740995},"branch":"draft"}`, true, `"actor_id":"owner"`)
	a.call("mutate", adding("x", "branch", "draft", "if_commit", f.first), false, "precondition_failed")
	a.call("mutate", adding("x", "brnach", "draft"), false, "brnach")
	a.call("query", `{"name":"parts"}`, false, "is required")
	a.call("diff", `{"from":"main","to":"draft"}`, true, "9007199254740995")
	a.call("diff", `{"from":"draft","to":"main","merge_base":true,"stat":true}`, true, `"tables":[]`)
	a.call("commit_cherry_pick", `{"commit":"draft","dry_run":true}`, true, `"inserted":1`)
	a.call("branch_merge", `{"source":"draft","choices":[{"table_key":"node:Part","row_id":"pin","take":"ours"}]}`, false, "no conflict")
	a.call("branch_merge", `{"source":"draft","if_source_commit":"draft~1"}`, false, "precondition_failed")
	a.call("branch_merge", `{"source":"draft"}`, true, "fast_forward")
	a.call("commit_revert", `{"commit":"main"}`, true, `"deleted":1`)
	a.call("commit_restore", `{"commit":"main~1"}`, true, `"inserted":1`)
	a.call("branch_delete", `{"name":"draft"}`, true)
	a.call("branch_list", `{}`, true, `["main"]`)
	a.call("parts", `{"max_rows":3}`, true, "9007199254740995", "graph_commit_id")
	a.call("parts", `{"max_rows":2}`, true, `"truncated":true`)
	manyParts(f)
	if text := a.call("query", jsonOf("query", allTriples, "max_rows", 1<<30), true, `"truncated":true`); len(text) > 300<<10 {
		t.Errorf("an answer of %d bytes", len(text))
	}
}

func TestEveryToolIsGuarded(t *testing.T) {
	f := start(t)
	f.branch("draft", "main")
	f.tag("v1", "main")
	arguments := map[string]string{
		"schema": `{}`, "query": jsonOf("query", readParts), "mutate": adding("x"), "diff": `{"from":"main","to":"draft"}`,
		"branch_list": `{}`, "branch_create": `{"name":"x"}`, "branch_merge": `{"source":"draft"}`, "branch_delete": `{"name":"draft"}`,
		"commit_revert": `{"commit":"main"}`, "commit_cherry_pick": `{"commit":"draft"}`, "commit_restore": `{"commit":"v1"}`,
		"blame": `{"type":"Part","id":"bolt"}`, "commit_list": `{}`, "tag_list": `{}`, "tag_create": `{"name":"x"}`, "tag_delete": `{"name":"v1"}`,
	}
	idler := f.agent("idler")
	tools := idler.tools()
	if len(tools) != len(arguments) {
		t.Errorf("an actor without invoke_query has the tools %v", tools)
	}
	for name := range tools {
		idler.call(name, arguments[name], false, "forbidden")
	}
	drafter := f.agent("drafter")
	drafter.call("add", `{"params":{"name":"x"}}`, false, "forbidden")
	drafter.call("add", `{"params":{"name":"x"},"branch":"draft"}`, true, `"actor_id":"drafter"`)
}
