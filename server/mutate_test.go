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

const weigh = `query weigh() { match { $p: Part } update $p set { weight: coalesce($p.weight, 0.0) + 1 } return { $p.name, $p.weight, $p.made } order { $p.name } }`

func TestAMutationsRowsComeBackAndAreReplayed(t *testing.T) {
	f := start(t)
	const rows = `"columns":["p.name","p.weight","p.made"],"rows":[{"p.name":"bolt","p.weight":3.5,"p.made":"2024-02-29"},{"p.name":"nut","p.weight":1.0,"p.made":null}],"row_count":2`
	for _, replayed := range []bool{false, true} {
		got := f.do("owner", "POST /graphs/g/mutate", jsonOf("query", weigh), api.IdempotencyKey, "k").text
		if !strings.Contains(got, rows) || strings.Contains(got, `"replayed":true`) != replayed {
			t.Errorf("got %s", got)
		}
	}
	out := must(f.client("owner").Mutate(t.Context(), api.MutateRequest{Statement: api.Statement{Source: weigh}, ArrowRows: true}))
	if got := must(out.Result("main")).Schema.Field(2).Type.Name(); got != "date32" || out.Rows != nil {
		t.Errorf("as Arrow, the day is a %s, beside %s", got, out.Rows)
	}
	f.agent("owner").call("mutate", jsonOf("query", weigh), true, `"p.weight":5.5`)
	f.agent("owner").call("mutate", jsonOf("query", `query q() { match { for $i in range(1, 500) } insert Part { name: concat("p", cast($i, String)) } return { $i } }`), true, "only the first 200")
}

func TestAnActorThatMayNotReadGetsNoRows(t *testing.T) {
	blind := must(ParsePolicy("", []byte("version: 1\ngroups: {all: [owner]}\nrules: [{id: w, allow: {actors: {group: all}, actions: [change]}}]")))
	f := start(t, withGraph(func(g *Graph) { g.Policy = blind }))
	for _, body := range []string{jsonOf("query", weigh), jsonOf("query", weigh, "arrow_rows", true), jsonOf("mutations", []api.Statement{{Source: weigh}})} {
		if got := f.do("owner", "POST /graphs/g/mutate", body).text; strings.Contains(got, `rows"`) || !strings.Contains(got, "need read") || !strings.Contains(got, `"affected_nodes":2`) {
			t.Errorf("got %s", got)
		}
	}
}

func TestAMutationObeysTheMemoryLimits(t *testing.T) {
	const large = `query q() { match { for $i in range(1, 400000) } with { concat("a long name for the part ", cast($i, String)) as $s } require $s != "" "empty" }`
	for limit, fits := range map[int64]bool{1 << 20: false, 0: true} {
		f := start(t, func(c *Config) { c.Limits.QueryMemory = limit })
		_, err := f.client("owner").Mutate(t.Context(), api.MutateRequest{Statement: api.Statement{Source: large}})
		if (err == nil) != fits || err != nil && !strings.Contains(err.Error(), "memory") {
			t.Errorf("under the limit %d: %v", limit, err)
		}
	}
}
