package server_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/server"
)

func Example() {
	ctx := context.Background()
	graph, err := omnigraph.Init(ctx, "", `node Part { name: String @key }`, &omnigraph.Options{Store: objstore.NewMemory()})
	if err != nil {
		log.Fatal(err)
	}
	policy, err := server.ParsePolicy("policy.yaml", []byte(`
version: 1
groups: {writers: [importer]}
rules:
  - id: write
    allow: {actors: {group: writers}, actions: [invoke_query, change]}
`))
	if err != nil {
		log.Fatal(err)
	}
	handler, err := server.New(ctx, server.Config{
		Graphs: map[string]server.Graph{"parts": {
			Graph:   graph,
			Policy:  policy,
			Queries: map[string]string{"add": `query add($name: String) { insert Part { name: $name } }`},
		}},
		Tokens: map[string]string{"importer": "first-secret", "guest": "second-secret"},
	})
	if err != nil {
		log.Fatal(err)
	}

	for _, token := range []string{"first-secret", "second-secret", "a-guess"} {
		request := httptest.NewRequest(http.MethodPost, "/graphs/parts/queries/add", strings.NewReader(`{"params": {"name": "bolt"}}`))
		request.Header.Set("Authorization", "Bearer "+token)
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, request)
		fmt.Println(answer.Code)
	}
	// Output:
	// 200
	// 404
	// 401
}
