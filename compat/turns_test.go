package compat

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The steps of a graph's life. The reference changes a schema only while main is the only branch,
// and on a branch of a branch it looks for inherited indexes in the wrong folder, even on a graph of its own.
const (
	earlySteps = `init --schema first.pg G
load --data seed.jsonl --mode overwrite G --as ada
load --data more.jsonl --mode append G
load --data upsert.jsonl --mode merge G
mutate --store G --query tools.gq add --params '{"code":"hone","to":"awl"}' --as bo
mutate --store G --query tools.gq weigh --params '{"code":"awl","grams":45}'
optimize G
mutate --store G --query tools.gq scrap --params '{"code":"dowel"}'
schema apply G --schema second.pg
branch create --uri G work
mutate --store G --query tools.gq add --params '{"code":"jig","to":"brace"}' --branch work
mutate --store G --query tools.gq weigh --params '{"code":"file","grams":160}' --branch work
branch create --uri G deep/er
mutate --store G --query tools.gq scrap --params '{"code":"gouge"}' --branch deep/er
mutate --store G --query tools.gq weigh --params '{"code":"brace","grams":1000}'
branch merge --uri G work --as cy`
	lateSteps = `mutate --store G --query tools.gq add --params '{"code":"knife","to":"jig"}'
load --data sheds.jsonl --mode overwrite G --branch work
branch merge --uri G deep/er --into work
branch merge --uri G work
branch merge --uri G main --into work
branch delete --uri G deep/er
branch delete --uri G work
branch create --uri G work
mutate --store G --query tools.gq add --params '{"code":"level","to":"knife"}' --branch work
mutate --store G --query tools.gq weigh --params '{"code":"level","grams":700}' --branch work
branch merge --uri G work
mutate --store G --query tools.gq weigh --params '{"code":"level","grams":710}'
branch delete --uri G work
optimize G
schema apply G --schema third.pg
mutate --store G --query tools.gq add --params '{"code":"mallet","to":"level"}'
cleanup G --keep 2 --confirm
mutate --store G --query tools.gq scrap --params '{"code":"hone"}'
optimize G
load --data upsert.jsonl --mode merge G`
)

// agree requires that both read the same from a graph, and that it verifies.
func agree(t *testing.T, reference program, graph, when string) {
	t.Helper()
	if diff := cmp.Diff(reference.export(t, graph), ourProgram.export(t, graph)); diff != "" {
		t.Fatalf("%s the exports differ (-reference +ours):\n%s", when, diff)
	}
	for _, branch := range ourProgram.branches(t, graph) {
		list := "commit list G --json --branch " + branch
		if ours, theirs := ourProgram.run(t, graph, list), reference.run(t, graph, list); !coversJSON(ours, theirs) {
			t.Fatalf("%s the commits of %s differ:\n%s\nthe reference has\n%s", when, branch, ours, theirs)
		}
	}
	if out, err := ourProgram.try(t, graph, "verify G"); err != nil {
		t.Fatalf("%s the graph does not verify: %v\n%s", when, err, out)
	}
}

// After every step both must read the same, and that must be what a graph has
// that only we have written.
func TestTakingTurnsWithTheReference(t *testing.T) {
	reference := referenceProgram(t)
	for _, rota := range []string{"r", "or", "ro", "oorr", "rroo", "orro", "roor"} {
		t.Run(rota, func(t *testing.T) {
			amongInputs(t)
			for i, step := range strings.Split(earlySteps+"\n"+lateSteps, "\n") {
				writer := map[byte]program{'o': ourProgram, 'r': reference}[rota[i%len(rota)]]
				writer.run(t, "shared", step)
				ourProgram.run(t, "alone", step)
				when := fmt.Sprintf("after %s ran step %d, `%s`,", writer.name, i, step)
				agree(t, reference, "shared", when)
				if diff := cmp.Diff(ourProgram.content(t, "alone"), ourProgram.content(t, "shared")); diff != "" {
					t.Fatalf("%s the rows are wrong (-want +got):\n%s", when, diff)
				}
			}
		})
	}
}

// indexesOf returns the segments of main's tables, as "TABLE NAME TYPE".
func indexesOf(t *testing.T, graph string) (found []string) {
	t.Helper()
	g, err := omnigraph.Open(t.Context(), graph, &omnigraph.Options{ReadOnly: true})
	storetest.Must(t, err)
	s, err := g.Snapshot(t.Context(), omnigraph.At{})
	storetest.Must(t, err)
	for _, table := range s.Tables() {
		d, err := dataset.Open(t.Context(), objstore.NewLocal(graph), table.Path, &dataset.OpenOptions{Version: table.Version})
		storetest.Must(t, err)
		for _, index := range d.Indexes() {
			found = append(found, table.Key+" "+index.Name+" "+index.TypeURL)
		}
	}
	return found
}

func hasIndexes(t *testing.T, graph string, kinds ...string) {
	t.Helper()
	found := indexesOf(t, graph)
	for _, kind := range kinds {
		if !slices.ContainsFunc(found, func(index string) bool { return strings.Contains(index, kind) }) {
			t.Fatalf("there is no %s among the indexes:\n%s", kind, strings.Join(found, "\n"))
		}
	}
}

// manyTools is enough rows for every kind of index. Its vectors have one length,
// so that cosine and Euclidean distance agree, and none is near those of seed.jsonl.
func manyTools() string {
	var lines strings.Builder
	random := rand.New(rand.NewPCG(1, 2))
	const n = 5000
	for i := range n {
		sin, cos := math.Sincos(random.Float64() * math.Pi / 2)
		wood := []string{"ash", "elm", "fir"}[i%3]
		if i%500 == 0 {
			wood = "oak"
		}
		fmt.Fprintf(&lines, `{"type":"Tool","data":{"code":"t%d","about":"made of %s","grams":%d,"shape":[%.4f,%.4f,0]}}`+"\n", i, wood, i%102, -sin, -cos)
		fmt.Fprintf(&lines, `{"edge":"Fits","from":"t%d","to":"t%d","data":{"id":"e%d"}}`+"\n", i, (i+1+random.IntN(n-1))%n, i)
	}
	return lines.String()
}

func TestEachWritesUnderTheOthersIndexes(t *testing.T) {
	reference := referenceProgram(t)
	ourKinds := []string{"omnigraph_text_about", "omnigraph_vector_shape", "omnigraph_topology"}
	theirKinds := []string{"InvertedIndexDetails", "VectorIndexDetails"}
	for _, sides := range []struct {
		builder, other program
		kinds          []string
	}{{ourProgram, reference, ourKinds}, {reference, ourProgram, theirKinds}} {
		t.Run(sides.builder.name+" first", func(t *testing.T) {
			amongInputs(t)
			writeFile(t, "many.jsonl", manyTools())
			do := func(p program, steps ...string) {
				t.Helper()
				for _, step := range steps {
					p.run(t, "shared", step)
					ourProgram.run(t, "alone", step)
				}
			}
			ask := func(p program, queries ...string) {
				t.Helper()
				for _, query := range queries {
					args := "--query tools.gq " + query
					if want, got := ourProgram.rows(t, "alone", args), p.rows(t, "shared", args); got != want || want == "[]" {
						t.Errorf("%s answered %s with (-want +got):\n%s", p.name, query, cmp.Diff(want, got))
					}
				}
			}
			plain, searches := []string{"heavy", "fitting"}, []string{"oaken", `like --params '{"shape":[0,0.1,1]}'`}
			writes := func(code string) []string {
				return []string{
					"load --data upsert.jsonl --mode merge G",
					fmt.Sprintf(`mutate --store G --query tools.gq add --params '{"code":"new-%s","to":"awl"}'`, code),
					fmt.Sprintf(`mutate --store G --query tools.gq weigh --params '{"code":"%s1","grams":900}'`, code),
					fmt.Sprintf(`mutate --store G --query tools.gq scrap --params '{"code":"%s00"}'`, code),
				}
			}
			do(sides.builder, "init --schema first.pg G", "load --data seed.jsonl --mode append G", "load --data many.jsonl --mode append G", "optimize G")
			hasIndexes(t, "shared", sides.kinds...)
			ask(sides.other, plain...)

			do(sides.other, writes("t5")...)
			hasIndexes(t, "shared", sides.kinds...)
			ask(reference, plain...)
			ask(ourProgram, slices.Concat(plain, searches)...)

			do(ourProgram, "optimize G")
			ask(reference, plain...)
			ask(ourProgram, slices.Concat(plain, searches)...)

			// The reference searches only what its own optimize has indexed. That may follow
			// only inserts: after an update it breaks its btree, even on a graph of its own.
			do(sides.other, `mutate --store G --query tools.gq add --params '{"code":"late","to":"awl"}'`)
			do(reference, "optimize G")
			hasIndexes(t, "shared", slices.Concat(ourKinds, theirKinds)...)
			ask(reference, slices.Concat(plain, searches)...)
			ask(ourProgram, slices.Concat(plain, searches)...)

			do(sides.other, writes("t10")...)
			do(sides.builder, writes("t15")...)
			ask(reference, plain...)
			ask(ourProgram, slices.Concat(plain, searches)...)
			agree(t, reference, "shared", "at the end")
		})
	}
}
