package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
)

// roadMap is a graph with NetworkX's answers about it; see py/algorithms.py.
type roadMap struct {
	Rows     string
	Seeds    []string
	Values   map[string]map[string]any // by call and by node
	Louvain  map[string]float64        // by the options of community()
	Searches []struct {
		Road, Start string
		Ends        []string
		Routes      map[string][][2][]string // by mode: the IDs of each path's nodes and edges
	}

	graph *omnigraph.Graph
}

// division is what community() gave with some options.
type division struct {
	Rows    string         `json:"rows"`
	Options string         `json:"options"`
	Labels  map[string]any `json:"labels"`
	kind    string
}

func TestAlgorithmsAndPathsAgreeWithNetworkX(t *testing.T) {
	var roadMaps map[string]*roadMap
	if err := json.Unmarshal(runPython(t, "algorithms.py", "graphs"), &roadMaps); err != nil || len(roadMaps) < 5 {
		t.Fatalf("%d graphs: %v", len(roadMaps), err)
	}
	var divisions []division
	for _, kind := range slices.Sorted(maps.Keys(roadMaps)) {
		m := roadMaps[kind]
		m.load(t)
		t.Run(kind+"/values", m.checkValues)
		t.Run(kind+"/paths", m.checkPaths)
		for options := range m.Louvain {
			divisions = append(divisions, division{m.Rows, options, m.values(t, "community($n, road"+options+")"), kind})
		}
	}

	file := filepath.Join(t.TempDir(), "divisions.json")
	text, _ := json.Marshal(divisions)
	if err := os.WriteFile(file, text, 0o644); err != nil {
		t.Fatal(err)
	}
	var scores []float64
	if err := json.Unmarshal(runPython(t, "algorithms.py", "modularity", file), &scores); err != nil {
		t.Fatal(err)
	}
	for i, d := range divisions {
		ratio := scores[i] / roadMaps[d.kind].Louvain[d.Options]
		if t.Logf("%s%s: %.3f of Louvain's modularity", d.kind, d.Options, ratio); !(ratio >= 0.97) {
			t.Fail()
		}
	}
}

func (m *roadMap) load(t *testing.T) {
	var err error
	if m.graph, err = omnigraph.Init(t.Context(), t.TempDir(), "node Town { name: String @key }\nedge Road: Town -> Town { km: I32 }", nil); err != nil {
		t.Fatal(err)
	}
	if _, err := m.graph.Load(t.Context(), []omnigraph.Source{{Reader: strings.NewReader(m.Rows), Name: "map.jsonl"}}, nil); err != nil {
		t.Fatal(err)
	}
}

func (m *roadMap) ask(t *testing.T, source string, params map[string]any) (all [][]any) {
	rows, err := m.graph.Query(t.Context(), omnigraph.At{}, omnigraph.Query{Source: source, Params: params}, nil)
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	for row, err := range rows.Values() {
		if err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		all = append(all, row)
	}
	return all
}

func (m *roadMap) values(t *testing.T, call string) map[string]any {
	values := map[string]any{}
	for _, row := range m.ask(t, "query q($seeds: [String]) { match { $n: Town } return { $n, "+call+" } }", map[string]any{"seeds": m.Seeds}) {
		values[row[0].(string)] = row[1]
	}
	return values
}

func (m *roadMap) checkValues(t *testing.T) {
	for call, want := range m.Values {
		got := m.values(t, call)
		if len(got) != len(want) {
			t.Fatalf("%s has %d values, want %d", call, len(got), len(want))
		}
		for node, value := range want {
			a, isScore := value.(float64)
			if b, _ := got[node].(float64); got[node] != value && (!isScore || !(math.Abs(a-b) < 1e-11)) {
				t.Fatalf("%s of %s is %v, want %v", call, node, got[node], value)
			}
		}
	}
}

// checkPaths asks in three ways, since the engine searches differently when it
// knows both ends, only the start, or only the end.
func (m *roadMap) checkPaths(t *testing.T) {
	blocks := map[string]string{
		"shortest":     "shortest { $a %s{1,} $b }",
		"all_shortest": "all_shortest { $a %s{1,7} $b }",
		"cheapest":     "cheapest($e.km) { $a $e:%s{1,} $b }",
		"paths":        "paths { $a %s{1,3} $b }",
	}
	ways := []string{
		"match { $a: Town { name: $start }  for $end in $ends  $b: Town { name: $end }  %s }",
		"match { $a: Town { name: $start }  %s } with { $b, $p } limit 100000000 match { $b.name in $ends }",
		"match { $b: Town  $b.name in $ends  %s } with { $a, $p } limit 100000000 match { $a.name = $start }",
	}
	for _, search := range m.Searches {
		for mode, block := range blocks {
			var want []string
			for _, route := range search.Routes[mode] {
				want = append(want, fmt.Sprint(route))
			}
			slices.Sort(want)
			for _, way := range ways {
				source := "query q($start: String, $ends: [String]) { " + fmt.Sprintf(way, "$p = "+fmt.Sprintf(block, search.Road)) +
					" return { nodes($p).name as towns, edges($p).@id as roads } }"
				var got []string
				for _, row := range m.ask(t, source, map[string]any{"start": search.Start, "ends": search.Ends}) {
					got = append(got, fmt.Sprint(row))
				}
				if slices.Sort(got); !slices.Equal(got, want) {
					t.Errorf("%s\nfrom %s to %v:\n got %.600s\nwant %.600s", source, search.Start, search.Ends, fmt.Sprint(got), fmt.Sprint(want))
				}
			}
		}
	}
}
