package remote

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Our own server is tested through this client in package server. Here are the
// servers that are not ours.

func TestNew(t *testing.T) {
	for given, want := range map[[2]string]string{
		{"http://127.0.0.1:1", ""}:                "http://127.0.0.1:1/graphs/default",
		{"https://127.0.0.1/base/", "g"}:          "https://127.0.0.1/base/graphs/g",
		{"http://127.0.0.1/base/graphs/g/", ""}:   "http://127.0.0.1/base/graphs/g",
		{"http://127.0.0.1/graphs/g", "g"}:        "http://127.0.0.1/graphs/g",
		{"http://127.0.0.1/graphs/g", "h"}:        "name the graph once",
		{"127.0.0.1:8080", ""}:                    "not a server's URL",
		{"http://127.0.0.1/?graph=g", ""}:         "not a server's URL",
		{"http://someone:hush@127.0.0.1/", "any"}: "holds a user name",
	} {
		c, err := New(given[0], given[1], "")
		if err == nil && c.URL() != want || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush")) {
			t.Errorf("%q: %v, %v; want %s", given, c, err, want)
		}
	}
}

// older is a server with none of our additions.
func older(t *testing.T, handle http.HandlerFunc) *Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			_, _ = io.WriteString(w, `{"status":"ok","version":"0.8.0"}`)
			return
		}
		handle(w, r)
	}))
	t.Cleanup(server.Close)
	c, err := New(server.URL, "g", "")
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func second[T any](_ T, err error) error { return err }

func TestAdditionsAreNotSentToAServerThatWouldIgnoreThem(t *testing.T) {
	c, ctx := older(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("sent %s", r.URL) }), t.Context()
	file := func(name, text string) []omnigraph.Source {
		return []omnigraph.Source{{Name: name, Reader: strings.NewReader(text)}}
	}
	for i, err := range []error{
		second(c.Merge(ctx, api.MergeRequest{Source: "a", DryRun: true})),
		second(c.Merge(ctx, api.MergeRequest{Source: "a", Conditions: api.Conditions{IfCommit: "x"}})),
		second(c.Mutate(ctx, api.MutateRequest{Conditions: api.Conditions{IdempotencyKey: "k"}})),
		second(c.Load(ctx, api.LoadRequest{DryRun: true})),
		second(c.Load(ctx, api.LoadRequest{FileOptions: api.FileOptions{TruncateTimes: true}})),
		second(c.Load(ctx, api.LoadRequest{Sources: file("Part.csv", "name")})),
		second(c.Load(ctx, api.LoadRequest{Sources: file("a.jsonl.gz", "\x1f\x8b")})),
		second(c.Query(ctx, api.QueryRequest{At: api.At{Version: 3}})),
		second(c.Query(ctx, api.QueryRequest{Explain: true})),
		second(c.Snapshot(ctx, api.At{Snapshot: "x"})),
		second(c.Commits(ctx, api.CommitListRequest{Limit: 1})),
		second(c.Poll(ctx, api.PollRequest{})),
		c.Export(ctx, io.Discard, api.ExportRequest{At: api.At{Snapshot: "x"}}),
		c.Export(ctx, io.Discard, api.ExportRequest{Format: "csv"}),
	} {
		if !strings.Contains(fmt.Sprint(err), "version 0.8.0, does not offer") {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func TestAnOlderServerGetsItsLoadInline(t *testing.T) {
	c := older(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); r.URL.Path != "/graphs/g/load" || string(body) != `{"mode":"append","data":"{}\n{}\n"}`+"\n" {
			t.Errorf("%s got %s", r.URL, body)
		}
		_, _ = io.WriteString(w, `{"mode":"append"}`)
	})
	sources := []omnigraph.Source{{Reader: strings.NewReader("{}")}, {Reader: strings.NewReader("{}")}}
	if out, err := c.Load(t.Context(), api.LoadRequest{Mode: "append", Sources: sources}); err != nil || out.Mode != "append" {
		t.Errorf("%+v, %v", out, err)
	}
}

func TestRowsInJSONPrintAsTheyCame(t *testing.T) {
	const answer = `{"query_name":"q","target":{"branch":"main","snapshot":null},"columns":["s","i","u","f","b","l","v","n"],"rows":[` +
		`{"s":"2024-02-29","i":-9007199254740993,"u":18446744073709551615,"f":2.0,"b":true,"l":["a",null],"v":[0.5,1.0],"n":null},` +
		`{"s":null,"i":0,"u":1,"f":null,"b":null,"l":[],"v":null,"n":null}],"row_count":2}` + "\n"
	c := older(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) })
	result, err := c.Query(t.Context(), api.QueryRequest{})
	var text bytes.Buffer
	if err == nil {
		err = result.WriteJSON(&text, false)
	}
	if err != nil || text.String() != answer {
		t.Errorf("%v\ngot  %swant %s", err, &text, answer)
	}
}

func TestFailuresHaveTheirKind(t *testing.T) {
	status := func(code int, text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { http.Error(w, text, code) }
	}
	for name, c := range map[string]struct {
		handle      http.HandlerFunc
		read, write api.Kind
	}{
		"an older error": {status(409, `{"error":"taken","code":"conflict"}`), api.Conflict, api.Conflict},
		"a proxy":        {status(502, "<h1>Bad Gateway</h1>"), api.Internal, api.Unsettled},
		"a redirect":     {http.RedirectHandler("/healthz", http.StatusFound).ServeHTTP, api.Invalid, api.Invalid},
		"no answer": {func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			panic(http.ErrAbortHandler)
		}, api.Internal, api.Unsettled},
	} {
		client := older(t, c.handle)
		read, write := second(client.Branches(t.Context())), second(client.Mutate(t.Context(), api.MutateRequest{}))
		if read == nil || write == nil || api.ErrorOf(read).Kind != c.read || api.ErrorOf(write).Kind != c.write {
			t.Errorf("%s: the read gave %v and the write %v", name, read, write)
		}
	}
}

func TestABusyServerIsAskedAgain(t *testing.T) {
	var asked atomic.Int32
	c := older(t, func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		w.Header().Set("Retry-After", "0")
		http.Error(w, `{"error":"busy"}`, http.StatusTooManyRequests)
	})
	if _, err := c.Mutate(t.Context(), api.MutateRequest{}); fmt.Sprint(err) != "busy" || asked.Load() != 1+patience {
		t.Errorf("%v after %d requests", err, asked.Load())
	}
}
