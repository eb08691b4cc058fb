package compat

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

const (
	pagesSchema = `
node Page { name: String @key  body: String @default("blank") }
edge Near: Page -> Page { weight: F64? }
`
	sharingWriters = 40
)

// sharedGraph makes a graph by shared commits with keys, and then by a long transaction.
func sharedGraph(t *testing.T) (*omnigraph.Graph, graphTables) {
	ctx, want := t.Context(), graphTables{"node:Page": {}}
	g, err := omnigraph.Init(ctx, t.TempDir(), pagesSchema, nil)
	storetest.Must(t, err)
	statement := func(format string, args ...any) omnigraph.Query {
		return omnigraph.Query{Source: "query q() { " + fmt.Sprintf(format, args...) + " }"}
	}
	var writers sync.WaitGroup
	for i := range sharingWriters {
		writers.Go(func() {
			if _, err := g.Mutate(ctx, statement(`insert Page { name: "p%d", body: "new" }`, i), &omnigraph.WriteOptions{ShareCommit: true, IdempotencyKey: fmt.Sprint(i)}); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	_, err = g.Update(ctx, nil, func(tx *omnigraph.Tx) (err error) {
		for i := 0; i < sharingWriters && err == nil; i++ {
			name := fmt.Sprint("p", i)
			want["node:Page"][name] = graphRow{"id": name, "name": name, "body": "edited " + name}
			_, err = tx.Mutate(ctx, statement(`update Page set { body: "edited %s" } where name = %[1]q`, name))
		}
		return err
	})
	storetest.Must(t, err)
	if head, err := g.Snapshot(ctx, omnigraph.At{}); err != nil || head.Version() > sharingWriters {
		t.Fatalf("no commit was shared: %v", err)
	}
	return g, want
}

func TestPylanceReadsSharedCommits(t *testing.T) {
	python(t)
	g, want := sharedGraph(t)
	checkGraph(t, g, "main", want)
}

func TestTheReferenceReadsAndWritesAfterSharedCommits(t *testing.T) {
	reference := referenceProgram(t)
	g, _ := sharedGraph(t)
	_, err := reference.try(t, g.URI(), `mutate --store G -e 'query q() { insert Page { name: "theirs", body: "edited there" }  insert Near { from: "theirs", to: "p7" } }'`)
	storetest.Must(t, err)
	for _, p := range []program{reference, ourProgram} {
		rows, err := p.try(t, g.URI(), "export G")
		if n := strings.Count(rows, `"edited `); err != nil || n != sharingWriters+1 || !strings.Contains(rows, `"to":"p7"`) {
			t.Errorf("%s exported %d pages: %v", p.name, n, err)
		}
	}
	_, err = ourProgram.try(t, g.URI(), "verify G")
	storetest.Must(t, err)
}

func TestTheReferenceRefusesAGraphWithAnEdgeKey(t *testing.T) {
	reference := referenceProgram(t)
	g, err := omnigraph.Init(t.Context(), t.TempDir(), pagesSchema, nil)
	storetest.Must(t, err)
	_, err = g.ApplySchema(t.Context(), strings.Replace(pagesSchema, "F64?", "F64?  @key(src, dst)", 1), nil)
	storetest.Must(t, err)
	if _, err := reference.try(t, g.URI(), "export G"); err == nil || !strings.Contains(err.Error(), "@key") {
		t.Errorf("got %v", err)
	}
}
