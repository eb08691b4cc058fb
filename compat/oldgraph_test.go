package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// oldGraph has pylance build a graph of an older format.
func oldGraph(t *testing.T, stamp int) string {
	graph := filepath.Join(t.TempDir(), "old")
	runPython(t, "oldgraph.py", graph, fmt.Sprint(stamp))
	return graph
}

func TestPylanceReadsWhatWeMigrate(t *testing.T) {
	for stamp := 1; stamp <= 3; stamp++ {
		t.Run(fmt.Sprint(stamp), func(t *testing.T) {
			graph := oldGraph(t, stamp)
			before, commits := ourProgram.export(t, graph), ourProgram.run(t, graph, "commit list G")
			if shown := ourProgram.run(t, graph, "snapshot G --json"); !strings.Contains(shown, fmt.Sprintf(`"internal_schema_version": %d`, stamp)) {
				t.Fatalf("after reading it the graph is\n%s", shown)
			}
			ourProgram.run(t, graph, "branch create --uri G young")
			ourProgram.run(t, graph, "branch delete --uri G young")
			if stamp < 3 {
				before = before[strings.Index(before, "== main"):]
			}
			if diff := cmp.Diff(before+commits, ourProgram.export(t, graph)+ourProgram.run(t, graph, "commit list G")); diff != "" {
				t.Errorf("the migration changed the rows or the commits:\n%s", diff)
			}

			for branch, want := range map[string][]string{"main": {"GENESIS", "MERGE", "SAME", "SEED"}, "side/bare": {"GENESIS", "SEED", "SIDE"}} {
				request, err := json.Marshal([]graphRow{{"uri": filepath.Join(graph, "__manifest"), "branch": branch}})
				storetest.Must(t, err)
				var read []struct {
					Rows     []graphRow
					Metadata map[string]string
					Key      []string
				}
				storetest.Must(t, json.Unmarshal(runPython(t, "graph.py", string(request)), &read))
				var got []string
				for _, row := range read[0].Rows {
					if row["object_type"] == "graph_commit" {
						got = append(got, row["object_id"].(string))
					}
				}
				if slices.Sort(got); !slices.Equal(got, want) || read[0].Metadata["omnigraph:internal_schema_version"] != "4" || !slices.Equal(read[0].Key, []string{"object_id"}) {
					t.Errorf("on %s pylance finds the commits %v, the metadata %v and the key %v", branch, got, read[0].Metadata, read[0].Key)
				}
			}
		})
	}
}

// The reference refuses the older formats, and works on what we make of them.
func TestTheReferenceUsesWhatWeMigrate(t *testing.T) {
	reference, graph := referenceProgram(t), oldGraph(t, 1)
	// The old releases wrote these beside the schema too, and the reference needs them.
	fresh := filepath.Join(t.TempDir(), "fresh")
	_, err := reference.call(t.Context(), []string{"init", "--schema", filepath.Join(graph, "_schema.pg"), fresh})
	storetest.Must(t, err)
	for _, name := range []string{"_schema.ir.json", "__schema_state.json"} {
		storetest.Must(t, os.Rename(filepath.Join(fresh, name), filepath.Join(graph, name)))
	}
	if _, err := reference.try(t, graph, "export G"); err == nil {
		t.Fatal("the reference reads the old graph")
	}
	ourProgram.run(t, graph, "branch delete --uri G side/bare")
	agree(t, reference, graph, "after the migration")
	reference.run(t, graph, `mutate --store G -e 'query q() { insert Item { code: "late" } }' --branch side`)
	reference.run(t, graph, "branch merge --uri G side")
	agree(t, reference, graph, "after the reference's merge")
	const want = `[{"c":"a"},{"c":"b"},{"c":"late"},{"c":"s"},{"c":"t"},{"c":"unrecorded"}]`
	if got := ourProgram.rows(t, graph, `-e 'query q() { match { $i: Item } return { $i.code as c } order { $i.code } }'`); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
