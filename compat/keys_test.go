package compat

import (
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/google/go-cmp/cmp"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const keySteps = `init --schema keys.pg G
load --data keys.jsonl --mode append G
mutate --store G --query keys.gq bins`

func same(t *testing.T, what, want, got string) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// The rows are those of keySteps under the reference's IDs, put in as by any Lance writer.
func TestNodesWithFormerIDs(t *testing.T) {
	amongInputs(t)
	ourProgram.run(t, "graph", "init --schema keys.pg G")
	for key, rows := range map[string]string{
		"node:Slot":    `[{"id":"north","aisle":"north","shelf":4,"holds":"nails"},{"id":"south","aisle":"south","shelf":4}]`,
		"node:Day":     `[{"id":"2026-01-31","on":20484}]`,
		"node:Shift":   `[{"id":"2026-02-01T10:30:00+02:00","starts":1769934600000}]`,
		"node:Bin":     `[{"id":"7","number":7}]`,
		"node:Gauge":   `[{"id":"0.1","width":0.1}]`,
		"edge:Counted": `[{"id":"c1","src":"north","dst":"2026-01-31"}]`,
		"edge:During":  `[{"id":"d1","src":"7","dst":"2026-02-01T10:30:00+02:00"}]`,
		"edge:Sized":   `[{"id":"s1","src":"7","dst":"0.1"}]`,
	} {
		d, err := fragments.Open(t.Context(), objstore.NewLocal("graph"), manifest.TablePath(key), nil)
		storetest.Must(t, err)
		batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, d.Schema(), strings.NewReader(rows))
		storetest.Must(t, err)
		_, err = d.Append(t.Context(), fragments.Rows(batch))
		storetest.Must(t, err)
	}
	ourProgram.run(t, "graph", "repair G --confirm --force")
	useFormerIDs(t)
}

// useFormerIDs works on "graph", which holds what the reference makes of keySteps.
func useFormerIDs(t *testing.T) {
	we := ourProgram
	we.run(t, "graph", "verify G")

	// Its export loads, and so do its table files.
	writeFile(t, "all.jsonl", we.run(t, "graph", "export G"))
	we.run(t, "graph", "export G --format csv --out tables/")
	for graph, data := range map[string]string{"loaded": "all.jsonl", "tabled": "tables"} {
		we.run(t, graph, "init --schema keys.pg G")
		we.run(t, graph, "load G --mode append --data "+data)
	}

	// Nodes are found by their keys, however those are spelled.
	writeFile(t, "again.jsonl", `{"type":"Slot","data":{"aisle":"north","shelf":4,"holds":"screws"}}
{"type":"Slot","data":{"aisle":"north","shelf":5}}
{"type":"Day","data":{"on":20484,"holds":"a recount"}}
{"type":"Shift","data":{"starts":"2026-02-01T08:30:00Z"}}
{"edge":"Counted","from":"south","to":"2026-01-31"}
{"edge":"During","from":"7","to":"2026-02-01T08:30:00Z"}
`)
	for _, graph := range []string{"graph", "loaded", "tabled"} {
		we.run(t, graph, "load G --mode merge --data again.jsonl")
		we.run(t, graph, `mutate --store G -e 'query q() { insert Day { on: date("2026-01-31"), holds: "the last" }  insert Gauge { width: 0.1 } }'`)
		for query, want := range map[string]string{
			"match { $s: Slot  $s counted $d } return { $s.holds as s, $d.holds as d } order { $s.aisle }": `[{"d":"the last","s":"screws"},{"d":"the last","s":null}]`,
			"match { $b: Bin  $b $e:during $s  $b sized $g } return { count($e.@id) as n }":                `[{"n":2}]`,
			"match { $s: Slot  $d: Day  $t: Shift  $g: Gauge } return { count($s) as n }":                  `[{"n":3}]`,
		} {
			same(t, graph+": "+query, want, we.rows(t, graph, "-e 'query q() { "+query+" }'"))
		}
		we.run(t, graph, "verify G")
	}
}

func TestTheReferenceAndOurKeys(t *testing.T) {
	reference := referenceProgram(t)
	amongInputs(t)
	for step := range strings.SplitSeq(keySteps, "\n") {
		reference.run(t, "shared", step)
	}
	// Its nodes keep their IDs when we replace them, so it goes on finding them, and loads our export.
	const replace = `mutate --store G -e 'query q() { insert Slot { aisle: "north", shelf: 4, holds: "WHAT" }  insert Bin { number: 7 } }'`
	ourProgram.run(t, "shared", strings.Replace(replace, "WHAT", "ours", 1))
	reference.run(t, "shared", strings.Replace(replace, "WHAT", "theirs", 1))
	agree(t, reference, "shared", "after both replaced a node")
	slots := ourProgram.run(t, "shared", "export G --type Slot")
	writeFile(t, "slots.jsonl", slots)
	reference.run(t, "copy", "init --schema keys.pg G")
	reference.run(t, "copy", "load G --mode append --data slots.jsonl")
	same(t, "the copy", slots, reference.run(t, "copy", "export G"))

	// It reads a node that it could not have named, and refuses to load one.
	ourProgram.run(t, "shared", `mutate --store G -e 'query q() { insert Slot { aisle: "north", shelf: 5 }  insert Counted { from: "[\"north\",\"5\"]", to: "2026-01-31" } }'`)
	agree(t, reference, "shared", "after we added a node")
	const counted = `-e 'query q() { match { $s: Slot  $s counted $d } return { $s.shelf as n, $s.holds as h } order { $s.shelf } }'`
	same(t, "its answer", `[{"h":"theirs","n":4},{"h":null,"n":5}]`, reference.rows(t, "shared", counted))
	writeFile(t, "slots.jsonl", ourProgram.run(t, "shared", "export G --type Slot"))
	if _, err := reference.try(t, "copy", "load G --mode merge --data slots.jsonl"); err == nil {
		t.Error("the reference loaded two nodes whose keys start alike")
	}
}
