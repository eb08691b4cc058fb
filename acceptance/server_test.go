package acceptance

import (
	"net/http/httptest"
	"path/filepath"
	"sync"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/server"
)

// TestServer sends every verb through a server with a token and a policy, but for
// those that need the store. So optimize is another process to that server.
func TestServer(t *testing.T) {
	t.Setenv("OMNIGRAPH_BEARER_TOKEN", "hush")
	policy, err := server.ParsePolicy("policy.yaml", []byte(`version: 1
groups: {all: [runner]}
rules: [{id: all, allow: {actors: {group: all}, actions: [read, export, change, schema_apply, branch_create, branch_delete, branch_merge]}}]`))
	storetest.Must(t, err)
	runCases(t, func(t *testing.T) site {
		uri := filepath.Join(t.TempDir(), "graph.omni")
		url := sync.OnceValue(func() string {
			graph, err := omnigraph.Open(t.Context(), uri, nil)
			storetest.Must(t, err)
			handler, err := server.New(t.Context(), server.Config{
				Graphs: map[string]server.Graph{"default": {Graph: graph, Policy: policy}}, Tokens: map[string]string{"runner": "hush"},
			})
			storetest.Must(t, err)
			listening := httptest.NewServer(handler)
			t.Cleanup(listening.Close)
			return listening.URL
		})
		return site{uri, func(args []string) []string {
			switch args[0] {
			case "optimize", "cleanup", "verify":
				return []string{"--store", uri}
			}
			return []string{"--server", url()}
		}}
	})
}
