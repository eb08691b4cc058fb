package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// servable makes the working folder one with a graph, a policy, tokens and stored queries.
func servable(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	for _, name := range []string{tokenVariable, tokensFileVariable, tokensJSONVariable, tokensSecretVariable, "OMNIGRAPH_UNAUTHENTICATED"} {
		t.Setenv(name, "")
	}
	_, err := omnigraph.Init(t.Context(), "g.omni", "node Part { name: String @key }", nil)
	storetest.Must(t, err)
	storetest.Must(t, os.Mkdir("queries", 0o777))
	for name, text := range map[string]string{
		"tokens.json":                      `{"writer": " hush-writer "}`,
		"broken.json":                      `{"writer": hush}`,
		filepath.Join("queries", "all.gq"): "query add($n: String) { insert Part { name: $n } }\nquery parts() { match { $p: Part } return { $p.name } }",
		"policy.yaml": "version: 1\ngroups: {w: [writer], all: [writer, default]}\nrules:\n" +
			"- {id: w, allow: {actors: {group: w}, actions: [change]}}\n- {id: r, allow: {actors: {group: all}, actions: [read, invoke_query]}}",
	} {
		storetest.Must(t, os.WriteFile(name, []byte(text), 0o666))
	}
}

func TestServeRefusesToStart(t *testing.T) {
	for _, c := range []struct{ variable, value, flags, want string }{
		{"OMNIGRAPH_UNAUTHENTICATED", "false", "", "no bearer tokens"},
		{"OMNIGRAPH_UNAUTHENTICATED", "1", "--policy policy.yaml", "policy but no bearer token"},
		{tokensFileVariable, "broken.json", "--unauthenticated", "broken.json must hold"},
		{tokensFileVariable, "none.json", "--unauthenticated", "cannot read none.json"},
		{tokensSecretVariable, "name", "--unauthenticated", "not supported"},
		{tokensJSONVariable, `{"a":"hush","b":"hush"}`, "", "same token"},
		{"OMNIGRAPH_PER_ACTOR_INFLIGHT_MAX", "0", "--unauthenticated", "above zero"},
		{tokenVariable, "hush", "--queries queries --queries queries", "both"},
		{tokenVariable, "hush", "--graph a.b", "not a graph ID"},
		{tokenVariable, "hush", "--bind=", "--bind is empty"},
		{tokenVariable, "hush", "--as writer", "comes from its token"},
	} {
		t.Run(c.want, func(t *testing.T) {
			servable(t)
			t.Setenv(c.variable, c.value)
			var printed bytes.Buffer
			code := Run(t.Context(), strings.Fields("serve g.omni --bind 127.0.0.1:0 "+c.flags), Streams{Out: &printed, Err: &printed})
			if code == 0 || !strings.Contains(printed.String(), c.want) || strings.Contains(printed.String(), "hush") {
				t.Errorf("exit %d: %s", code, &printed)
			}
		})
	}
}

// background runs a verb until the test ends, and returns its standard streams.
func background(t *testing.T, line string) (io.WriteCloser, io.ReadCloser) {
	stdin, in := io.Pipe()
	out, stdout := io.Pipe()
	ctx, stop := context.WithCancel(t.Context())
	code := make(chan int)
	go func() {
		exit := Run(ctx, strings.Fields(line), Streams{stdin, stdout, t.Output()})
		_ = stdout.Close()
		code <- exit
	}()
	t.Cleanup(func() {
		if stop(); <-code != 0 {
			t.Errorf("%s failed", line)
		}
	})
	return in, out
}

func TestServe(t *testing.T) {
	servable(t)
	t.Setenv(tokenVariable, "hush-default")
	t.Setenv(tokensFileVariable, "tokens.json")
	t.Setenv(tokensJSONVariable, `{"writer": "hush-unused"}`)
	_, out := background(t, "serve --store g.omni --graph parts --bind 127.0.0.1:0 --policy policy.yaml --queries queries")
	url, err := bufio.NewReader(out).ReadString('\n')
	storetest.Must(t, err)
	for token, want := range map[string]api.Kind{"hush-writer": "", "hush-default": api.Forbidden, "hush-unused": api.Unauthorized} {
		client, err := remote.New(strings.TrimSpace(url), "parts", token)
		storetest.Must(t, err)
		_, err = client.Mutate(t.Context(), api.MutateRequest{Statement: api.Statement{Name: "add", Params: []byte(`{"n":"bolt"}`)}})
		if (err == nil) != (want == "") || err != nil && api.ErrorOf(err).Kind != want {
			t.Errorf("%s: %v, want %q", token, err, want)
		}
	}
}

func TestMCPOnStandardStreams(t *testing.T) {
	servable(t)
	for flags, want := range map[string]string{
		"":                                  `"affected_nodes":1`,
		"--policy policy.yaml --as writer":  `"actor_id":"writer"`,
		"--policy policy.yaml --as default": "forbidden",
		"--read-only":                       "unknown tool",
	} {
		in, out := background(t, "mcp --store g.omni --queries queries "+flags)
		session, err := sdk.NewClient(&sdk.Implementation{Name: "test"}, nil).Connect(t.Context(), &sdk.IOTransport{Reader: out, Writer: in}, nil)
		storetest.Must(t, err)
		var got string
		if result, err := session.CallTool(t.Context(), &sdk.CallToolParams{Name: "add", Arguments: json.RawMessage(`{"params":{"n":"bolt"}}`)}); err != nil {
			got = err.Error()
		} else {
			got = result.Content[0].(*sdk.TextContent).Text
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: %s, want %s", flags, got, want)
		}
		storetest.Must(t, session.Close())
	}
}
