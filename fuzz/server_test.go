package fuzz

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/server"
)

// FuzzPolicy holds that any text is refused as invalid, or allows nothing to an actor that it does not name.
func FuzzPolicy(f *testing.F) {
	f.Add("version: 1\ngroups: {g: &a [x], h: *a}\nprotected_branches: [main]\nrules:\n- id: r\n  allow: {actors: {group: g}, actions: [read], branch_scope: protected}")
	f.Add("version: 1\ncases: [{id: a, actor: x, action: read, branch: main, expect: allow}]")
	f.Fuzz(func(t *testing.T, text string) {
		_, casesErr := policy.ParseCases("f", []byte(text))
		p, err := policy.Parse("f", []byte(text))
		for _, err := range []error{casesErr, err} {
			if err != nil && !errors.Is(err, omnigraph.ErrInvalid) {
				t.Fatal(err)
			}
		}
		if err == nil && p.Decide(policy.Request{Actor: " ", Action: policy.Read, Branch: "main"}).Allowed {
			t.Fatalf("a blank actor may read:\n%s", p.Cedar())
		}
	})
}

// FuzzRequest holds that nothing a client sends is the server's own fault. It opens no socket.
func FuzzRequest(f *testing.F) {
	const query = `"query":"query q($n: String?) { match { $p: Part } return { $p.name } }"`
	for _, seed := range [][2]string{
		{"query", `{` + query + `,"params":{"n":"a"},"explain":true}`},
		{"mutate", `{"query":"query q() { insert Part { name: \"b\" } }"}`},
		{"load", `{"data":"{\"type\":\"Part\",\"data\":{\"name\":\"c\"}}","branch":"b","from":"main"}`},
		{"load/stream?format=csv&type=Part&map=a=name", "a\nd\n"},
		{"load/files", "--b\r\n\r\n{\"files\":[{\"name\":\"Part.csv\"}]}\r\n--b\r\n\r\nname\ne\n\r\n--b--\r\n"},
		{"export", `{"format":"csv","type_names":["Part"]}`},
		{"branches", `{"name":"a/b"}`},
		{"branches/merge", `{"source":"b","prefer":"ours"}`},
		{"changes?cursor=beginning&limit=1", ""},
		{"diff?from=main&to=main&ops=insert", ""},
		{"blob?type=Part&id=a&property=scan&offset=1", ""},
		{"commits?version=1&limit=2", ""},
	} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, target, body string) {
		u, err := url.ParseRequestURI("/graphs/g/" + target)
		if err != nil {
			return
		}
		ctx := context.Background()
		graph, err := omnigraph.Init(ctx, "", "node Part { name: String @key\n scan: Blob? }", &omnigraph.Options{Store: objstore.NewMemory()})
		storetest.Must(t, err)
		_, err = graph.Mutate(ctx, omnigraph.Query{Source: `query q() { insert Part { name: "a", scan: "base64:AAEC" } }`}, nil)
		storetest.Must(t, err)
		s, err := server.New(ctx, server.Config{Graphs: map[string]server.Graph{"g": {Graph: graph}}, Unauthenticated: true, Limits: server.Limits{QueryTimeout: time.Second}})
		storetest.Must(t, err)
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
			request, answer := httptest.NewRequest(method, "/", strings.NewReader(body)), httptest.NewRecorder()
			request.URL = u
			request.Header.Set("Content-Type", "multipart/form-data; boundary=b")
			if s.ServeHTTP(answer, request); answer.Code == http.StatusInternalServerError {
				t.Fatalf("%s: %s", method, answer.Body)
			}
		}
	})
}
