package compat

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// agedGraph makes a graph that has a pin list, and so many small writes that its
// lineage is rounded and its table has been purged.
func agedGraph(t *testing.T, dir string) (*omnigraph.Graph, graphTables) {
	schema := "node Page { name: String @key  body: String }\n"
	for i := range 17 {
		schema += fmt.Sprintf("node Kind%d { name: String @key }\n", i)
	}
	g, err := omnigraph.Init(t.Context(), dir, schema, nil)
	storetest.Must(t, err)
	tables := graphTables{"node:Page": {}}
	page := func(n, body int) graphRow {
		return graphRow{"id": fmt.Sprint(n), "name": fmt.Sprint(n), "body": fmt.Sprint(body)}
	}
	var pages []graphRow
	for i := range 2500 {
		pages = append(pages, page(i, 0))
	}
	tables.load(t, g, "", "node:Page", pages...)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 700 {
		row := page(random.IntN(2700), i)
		statement := `insert Page { name: $name, body: $body }`
		if tables["node:Page"][row["id"].(string)] = row; i%10 == 0 {
			statement = `delete Page where name = $name`
			delete(tables["node:Page"], row["id"].(string))
		}
		q := omnigraph.Query{Source: "query q($name: String, $body: String) { " + statement + " }", Params: graphRow{"name": row["name"], "body": row["body"]}}
		_, err := g.Mutate(t.Context(), q, nil)
		storetest.Must(t, err)
	}
	return g, tables
}

func TestPylanceReadsAnAgedGraph(t *testing.T) {
	python(t)
	g, tables := agedGraph(t, t.TempDir())
	checkGraph(t, g, "main", tables)
}

func TestTheReferenceWritesAnAgedGraph(t *testing.T) {
	reference := referenceProgram(t)
	t.Chdir(t.TempDir())
	agedGraph(t, "aged")
	agree(t, reference, "aged", "at first")
	for i, step := range []string{
		`mutate --store G -e 'query q() { update Page set { body: "theirs" } where name = "2001" }'`,
		`mutate --store G -e 'query q() { insert Kind3 { name: "ours" } }'`,
		`branch create --uri G work`,
		`mutate --store G -e 'query q() { insert Page { name: "new", body: "" } }' --branch work`,
		`mutate --store G -e 'query q() { delete Page where name = "2002" }' --branch work`,
		`branch merge --uri G work`,
		`optimize G`,
		`mutate --store G -e 'query q() { insert Kind4 { name: "ours" } }'`,
		`branch delete --uri G work`,
		`cleanup G --keep 1 --confirm`,
	} {
		[]program{reference, ourProgram}[i%2].run(t, "aged", step)
	}
	agree(t, reference, "aged", "at last")
}

// The reference merges into a branch that has not written a table by forking the source's.
func TestDeletingABranchThatTheReferenceMerged(t *testing.T) {
	reference := referenceProgram(t)
	amongInputs(t)
	for _, step := range []string{
		"init --schema first.pg G", "branch create --uri G a", "branch create --uri G b", "branch create --uri G c",
		"load --data seed.jsonl --mode append G --branch a",
	} {
		ourProgram.run(t, "shared", step)
	}
	reference.run(t, "shared", "branch merge --uri G a --into b")
	reference.run(t, "shared", "branch merge --uri G b --into c")
	want := ourProgram.run(t, "shared", "export G --branch a")
	for _, step := range []string{"branch delete --uri G b", "cleanup G --keep 1 --confirm", "branch delete --uri G a", "cleanup G --keep 1 --confirm"} {
		ourProgram.run(t, "shared", step)
		if got := ourProgram.run(t, "shared", "export G --branch c"); got != want {
			t.Fatalf("after `%s` branch c has:\n%s", step, got)
		}
	}
}

// patchedGraph makes a graph whose fragments keep their blobs in the files of earlier ones.
func patchedGraph(t *testing.T, dir string) (*omnigraph.Graph, graphTables) {
	g, err := omnigraph.Init(t.Context(), dir, `node Scan { name: String @key  note: String?  image: Blob? }`, nil)
	storetest.Must(t, err)
	tables := graphTables{"node:Scan": {}}
	var scans []graphRow
	for i, size := range []int{5 << 20, 100_000, 10, 200_000, 300_000} {
		image := "base64:" + base64.StdEncoding.EncodeToString(storetest.Noise(size))
		scans = append(scans, graphRow{"id": fmt.Sprint(i), "name": fmt.Sprint(i), "note": nil, "image": image})
	}
	tables.load(t, g, "", "node:Scan", scans...)
	for _, statement := range []string{
		`update Scan set { note: "moved" } where name = "2"`, `delete Scan where name = "3"`,
		`update Scan set { note: "stayed" } where name = "0"`, `update Scan set { note: "stayed" } where name = "4"`,
	} {
		_, err := g.Mutate(t.Context(), omnigraph.Query{Source: "query q() { " + statement + " }"}, nil)
		storetest.Must(t, err)
	}
	scans[2]["note"], scans[0]["note"], scans[4]["note"] = "moved", "stayed", "stayed"
	delete(tables["node:Scan"], "3")
	_, err = g.Cleanup(t.Context(), omnigraph.CleanupOptions{Keep: 1})
	storetest.Must(t, err)
	return g, tables
}

func TestPylanceReadsBlobsThatStayedInPlace(t *testing.T) {
	python(t)
	g, tables := patchedGraph(t, t.TempDir())
	checkGraph(t, g, "main", tables)
}

func TestTheReferenceWritesBesideBlobsThatStayedInPlace(t *testing.T) {
	reference := referenceProgram(t)
	t.Chdir(t.TempDir())
	patchedGraph(t, "patched")
	agree(t, reference, "patched", "at first")
	// The reference cannot update a row with a blob once any writer has, itself included. It can replace one.
	for _, statement := range []string{`insert Scan { name: "1", note: "theirs" }`, `delete Scan where name = "4"`, `insert Scan { name: "5" }`} {
		reference.run(t, "patched", "mutate --store G -e 'query q() { "+statement+" }'")
	}
	reference.run(t, "patched", "optimize G")
	reference.run(t, "patched", "cleanup G --keep 1 --confirm")
	ourProgram.run(t, "patched", `mutate --store G -e 'query q() { update Scan set { note: "ours" } where name = "0" }'`)
	agree(t, reference, "patched", "at last")
}
