package server

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func addStored(name string) api.Statement {
	return api.Statement{Name: "add", Params: fmt.Appendf(nil, `{"name":%q}`, name)}
}

func TestAListOfMutationsIsOneCommit(t *testing.T) {
	f := start(t)
	link := api.Statement{Source: `query link() { insert Fits { from: "pin", to: "cog" } }`}
	owner := f.client("owner")
	if _, err := owner.Mutate(t.Context(), api.MutateRequest{Mutations: []api.Statement{addStored("pin"), link}}); err == nil || !strings.Contains(err.Error(), "cog") {
		t.Errorf("a list with a loose edge gave %v", err)
	}
	out := must(owner.Mutate(t.Context(), api.MutateRequest{Mutations: []api.Statement{addStored("pin"), link, addStored("cog")}}))
	if out.Nodes != 2 || out.Edges != 1 || len(out.Results) != 3 || out.Results[1].Name != "link" || must(f.graph.Commit(t.Context(), out.Commit)).Parent != f.first {
		t.Errorf("got %+v", out)
	}
	for _, bad := range []api.MutateRequest{{Mutations: []api.Statement{}}, {Statement: link, Mutations: []api.Statement{link}}} {
		if _, err := owner.Mutate(t.Context(), bad); err == nil || api.ErrorOf(err).Kind != api.Invalid {
			t.Errorf("%+v gave %v", bad, err)
		}
	}
	f.agent("owner").call("mutate", `{"mutations":[{"name":"add","params":{"name":"x"}},{"name":"add","params":{"name":"y"}}]}`, true, `"affected_nodes":2`)
	f.agent("viewer").call("mutate", jsonOf("mutations", []api.Statement{link}), false, "forbidden")
}

func TestSharingMutationsTakeOneWriteSlot(t *testing.T) {
	f := start(t, func(c *Config) { c.ShareCommits, c.Limits.ActorWrites = true, 1 })
	// A slow store keeps requests under way together.
	f.before.Store(new(func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create {
			time.Sleep(20 * time.Millisecond)
		}
		return nil
	}))
	const writers = 24
	owner, commits := f.client("owner"), sync.Map{}
	var group sync.WaitGroup
	for i := range writers {
		group.Go(func() {
			out, err := owner.Mutate(t.Context(), api.MutateRequest{Statement: addStored(fmt.Sprint(i))})
			if commits.Store(out.Commit, nil); err != nil || out.Nodes != 1 {
				t.Errorf("got %+v, %v", out, err)
			}
		})
	}
	group.Wait()
	n := 0
	for range commits.Range {
		n++
	}
	if n == writers {
		t.Errorf("%d mutations made %d commits", writers, n)
	}
	must(owner.Mutate(t.Context(), api.MutateRequest{Statement: addStored("alone"), ShareCommit: new(false)}))
}
