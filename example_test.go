package omnigraph_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const bodies = `
node Body { name: String @key  radius: I32 }
edge Orbits: Body -> Body @card(0..1)`

const jupiter = `
{"type": "Body", "data": {"name": "Jupiter", "radius": 69911}}
{"type": "Body", "data": {"name": "Io", "radius": 1822}}
{"type": "Body", "data": {"name": "Europa", "radius": 1561}}
{"edge": "Orbits", "from": "Io", "to": "Jupiter"}
{"edge": "Orbits", "from": "Europa", "to": "Jupiter"}`

func Example() {
	ctx := context.Background()
	// With a path or an s3:// URI in place of "", and no Store, the graph is kept there.
	g, err := omnigraph.Init(ctx, "", bodies, &omnigraph.Options{Store: objstore.NewMemory()})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(jupiter)}}, nil); err != nil {
		log.Fatal(err)
	}

	rows, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{
		Source: `query moons($planet: String) {
			match { $p: Body { name: $planet }  $m orbits $p }
			return { $m.name, $m.radius }
			order { $m.radius desc }
		}`,
		Params: map[string]any{"planet": "Jupiter"},
	}, nil)
	if err != nil {
		log.Fatal(err)
	}
	type moon struct {
		Name   string
		Radius int
	}
	for m, err := range omnigraph.Scan[moon](rows) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(m.Name, m.Radius)
	}
	// Output:
	// Io 1822
	// Europa 1561
}

// exampleGraph returns the graph of the package's example.
func exampleGraph(ctx context.Context) *omnigraph.Graph {
	g := check(omnigraph.Init(ctx, "", bodies, &omnigraph.Options{Store: objstore.NewMemory()}))
	check(g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(jupiter)}}, nil))
	return g
}

func check[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func ExampleGraph_Mutate() {
	ctx := context.Background()
	g := exampleGraph(ctx)
	add := omnigraph.Query{
		Source: `query add($name: String, $radius: I32) {
			insert Body { name: $name, radius: $radius }
			insert Orbits { from: $name, to: "Jupiter" }
		}`,
		Params: map[string]any{"name": "Callisto", "radius": 2410},
	}
	// The key makes the write safe to repeat.
	for range 2 {
		result := check(g.Mutate(ctx, add, &omnigraph.WriteOptions{IdempotencyKey: "add-callisto"}))
		fmt.Println(result.Nodes, result.Edges, result.Replayed)
	}
	// Output:
	// 1 1 false
	// 1 1 true
}

func ExampleGraph_Load() {
	ctx := context.Background()
	g := exampleGraph(ctx)
	_, err := g.Load(ctx, []omnigraph.Source{
		{Name: "Body.csv", Reader: strings.NewReader("name,radius\nGanymede,2634\n")},
		{Name: "Orbits.csv", Reader: strings.NewReader("from,to\nGanymede,Jupiter\nTitan,Jupiter\n")},
	}, nil)
	if refused, ok := errors.AsType[*omnigraph.ValidationError](err); ok {
		fault := refused.Faults[0]
		fmt.Println(fault.Source, fault.Line, fault.Message)
	}
	// Output:
	// Orbits.csv 3 the edge "Titan" -> "Jupiter" needs the Body "Titan", which would not exist
}

func ExampleGraph_Merge() {
	ctx := context.Background()
	g := exampleGraph(ctx)
	if err := g.CreateBranch(ctx, "survey", omnigraph.At{}); err != nil {
		log.Fatal(err)
	}
	for branch, radius := range map[string]int{"main": 1821, "survey": 1830} {
		check(g.Mutate(ctx, omnigraph.Query{
			Source: `query measure($r: I32) { update Body set { radius: $r } where name = "Io" }`,
			Params: map[string]any{"r": radius},
		}, &omnigraph.WriteOptions{Branch: branch}))
	}

	_, err := g.Merge(ctx, "survey", nil)
	if refused, ok := errors.AsType[*omnigraph.MergeConflictError](err); ok {
		c := refused.Conflicts[0]
		fmt.Println(c.Kind, c.ID, c.Base.Properties()["radius"], c.Ours.Properties()["radius"], c.Theirs.Properties()["radius"])
	}
	result := check(g.Merge(ctx, "survey", &omnigraph.MergeOptions{Prefer: omnigraph.Theirs}))
	fmt.Println(result.Outcome, result.Updated)
	// Output:
	// divergent_update Io 1822 1821 1830
	// merged 1
}

// vowels is an embedder that counts the vowels of a text.
type vowels struct{}

func (vowels) Model() string { return "vowels" }

func (vowels) Embed(_ context.Context, req omnigraph.EmbedRequest) (vectors [][]float32, _ error) {
	fmt.Println("embedding", req.Texts, "as a query:", req.Query)
	for _, text := range req.Texts {
		vector := make([]float32, req.Dim)
		for i, vowel := range "aeiou" {
			vector[i%req.Dim] += float32(strings.Count(text, string(vowel)))
		}
		vectors = append(vectors, vector)
	}
	return vectors, nil
}

func ExampleEmbedder() {
	ctx := context.Background()
	g := check(omnigraph.Init(ctx, "", `node Word { text: String @key  sound: Vector(5) @embed("text") }`,
		&omnigraph.Options{Store: objstore.NewMemory(), Embedder: vowels{}}))
	check(g.Load(ctx, []omnigraph.Source{{Name: "Word.csv", Reader: strings.NewReader("text\nmoon\nstar\n")}}, nil))
	rows := check(g.Query(ctx, omnigraph.At{}, omnigraph.Query{
		Source: `query like() { match { $w: Word } return { $w.text } order { nearest($w.sound, "mars") } limit 1 }`,
	}, nil))
	for word, err := range omnigraph.Scan[string](rows) {
		fmt.Println(check(word, err))
	}
	// Output:
	// embedding [moon star] as a query: false
	// embedding [mars] as a query: true
	// star
}

func ExampleSnapshot_Diff() {
	ctx := context.Background()
	g := exampleGraph(ctx)
	before := check(g.Snapshot(ctx, omnigraph.At{}))
	check(g.Mutate(ctx, omnigraph.Query{Source: `query drop() { delete Body where name = "Io" }`}, nil))
	after := check(g.Snapshot(ctx, omnigraph.At{}))

	for change, err := range after.Diff(ctx, before, &omnigraph.DiffOptions{Types: []string{"Body"}}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(change.ID, change.Before.Properties(), change.After == nil)
	}
	// Output:
	// Io map[name:Io radius:1822] true
}
