package compat

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// thinnedGraph deletes pages one commit at a time, until their table has been purged
// without new indexes and the history has a fragment that is compressed with zstd.
// It returns the graph, its rows, and the name of a page that was deleted.
func thinnedGraph(t *testing.T) (_ *omnigraph.Graph, _ graphTables, deleted string) {
	const n = 2500
	ctx, want := t.Context(), graphTables{"node:Page": {}}
	g, err := omnigraph.Init(ctx, t.TempDir(), pagesSchema, nil)
	storetest.Must(t, err)
	var rows strings.Builder
	for i := range n {
		name := fmt.Sprint("p", i)
		want["node:Page"][name] = graphRow{"id": name, "name": name, "body": "blank"}
		fmt.Fprintf(&rows, `{"type":"Page","data":{"name":%q}}`+"\n", name)
	}
	_, err = g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(rows.String())}}, &omnigraph.LoadOptions{Mode: omnigraph.Append})
	storetest.Must(t, err)
	order := rand.New(rand.NewPCG(1, 2)).Perm(n)
	for _, i := range order[:900] {
		name := fmt.Sprint("p", i)
		delete(want["node:Page"], name)
		_, err := g.Mutate(ctx, omnigraph.Query{Source: `query q($n: String) { delete Page where name = $n }`, Params: map[string]any{"n": name}}, nil)
		storetest.Must(t, err)
	}
	if files, _ := filepath.Glob(filepath.Join(g.URI(), "nodes/*/data/*")); len(files) < 2 {
		t.Fatal("the table was not purged")
	}
	return g, want, fmt.Sprint("p", order[0])
}

func TestPylanceReadsAThinnedGraph(t *testing.T) {
	python(t)
	g, want, _ := thinnedGraph(t)
	checkGraph(t, g, "main", want)
}

func TestOtherProgramsReadAndWriteAThinnedGraph(t *testing.T) {
	for _, p := range []program{referenceProgram(t), otherProgram(t, "the first release", "OMNIGRAPH_EARLIER")} {
		g, want, deleted := thinnedGraph(t)
		find := `query --store G --format csv -e 'query q() { match { $p: Page { name: "` + deleted + `" } } return { $p.body } }'`
		if rows, err := p.try(t, g.URI(), find); err != nil || strings.Contains(rows, "blank") {
			t.Errorf("%s finds a deleted page: %s, %v", p.name, rows, err)
		}
		_, err := p.try(t, g.URI(), `mutate --store G -e 'query q() { insert Page { name: "`+deleted+`", body: "again" } }'`)
		storetest.Must(t, err)
		for _, reader := range []program{p, ourProgram} {
			rows, err := reader.try(t, g.URI(), "export G")
			if n := strings.Count(rows, "\n"); err != nil || n != len(want["node:Page"])+1 {
				t.Errorf("%s exports %d pages: %v", reader.name, n, err)
			}
			if rows, err := reader.try(t, g.URI(), find); err != nil || strings.Count(rows, "again") != 1 {
				t.Errorf("after %s wrote, %s finds %s, %v", p.name, reader.name, rows, err)
			}
		}
		_, err = ourProgram.try(t, g.URI(), "verify G")
		storetest.Must(t, err)
	}
}
