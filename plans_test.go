package omnigraph_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func pegs(t *testing.T) *omnigraph.Snapshot {
	return check(pegGraph(t).Snapshot(t.Context(), omnigraph.At{}))
}

func pegGraph(t *testing.T) *omnigraph.Graph {
	g := check(omnigraph.Init(t.Context(), "", "node Peg { code: String @key  mm: I64 @index  note: String @index }  edge Ties: Peg -> Peg",
		&omnigraph.Options{Store: objstore.NewMemory()}))
	nodes, edges := "code,mm,note\n", "from,to\n"
	var b strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&b, "p%d,%d,%s\n", i, i, []string{"oak", "ash", "elm", "elm"}[i%4])
	}
	check(g.Load(t.Context(), []omnigraph.Source{
		{Name: "Peg.csv", Reader: strings.NewReader(nodes + b.String())},
		{Name: "Ties.csv", Reader: strings.NewReader(edges + "p0,p1\np0,p2\np0,p3\np1,p2\n")},
	}, nil))
	return g
}

func answer(t *testing.T, s *omnigraph.Snapshot, source string, v any) string {
	var rows [][]any
	for row, err := range check(s.Query(t.Context(), omnigraph.Query{Source: source, Params: map[string]any{"v": v}}, nil)).Values() {
		rows = append(rows, check(row, err))
	}
	return fmt.Sprint(rows)
}

// Each way in which a parameter can go into a plan, with values that need different plans.
func TestAReusedPlanFollowsItsParameters(t *testing.T) {
	s := pegs(t)
	for _, c := range []struct {
		kind, match string
		values      []any
		counts      []int
	}{
		{"String?", `$p.code = $v`, []any{"p7", nil, "p8", "none"}, []int{1, 0, 1, 0}},
		{"I64?", `$p.mm = $v`, []any{7, -1, nil, 8}, []int{1, 0, 0, 1}},
		{"I64?", `$p.mm < $v`, []any{nil, 3, 5, 4000, nil}, []int{0, 3, 5, 4000, 0}},
		{"I64", `$p.mm >= 2  $p.mm < $v`, []any{4, 9}, []int{2, 7}},
		{"[I64]", `$p.mm in $v`, []any{[]int{1}, []int{2, 3}, []int{}}, []int{1, 2, 0}},
		{"I64", `$p.mm = 1 or $p.mm = $v`, []any{1, 2}, []int{1, 2}},
		{"String", `$p.code = "p1" or $p.code = $v`, []any{"p1", "p2"}, []int{1, 2}},
		{"String", `$p.code starts_with $v`, []any{"p4999", "p499"}, []int{1, 11}},
		{"String", `search($p.note, $v)`, []any{"oak", "elm"}, []int{1250, 2500}},
		{"I64", `count { $p ties $_ } > $v`, []any{0, 2, 3}, []int{2, 1, 0}},
	} {
		source := fmt.Sprintf("query q($v: %s) { match { $p: Peg  %s } return { count($p) } }", c.kind, c.match)
		for i, v := range c.values {
			if got, want := answer(t, s, source, v), fmt.Sprintf("[[%d]]", c.counts[i]); got != want {
				t.Errorf("%s with %v: got %s, want %s", c.match, v, got, want)
			}
		}
	}
	const limited = `query q($v: I64) { match { $p: Peg } return { $p.mm } order { $p.mm } limit $v }`
	if got := answer(t, s, limited, 1) + answer(t, s, limited, 2); got != "[[0]][[0] [1]]" {
		t.Errorf("with limits of 1 and 2: %s", got)
	}
}

func TestALookUpIsPlannedOnce(t *testing.T) {
	s, n := pegs(t), 0
	allocations := func(property string, v func() any) float64 {
		source := fmt.Sprintf("query q($v: String) { match { $p: Peg  $p.%s = $v  $p ties $q } return { $q.mm } }", property)
		return testing.AllocsPerRun(20, func() { answer(t, s, source, v()) })
	}
	next := func() any { n++; return fmt.Sprint("none", n) }
	if byKey, byOther := allocations("code", next), allocations("note", next); byKey > byOther-20 {
		t.Errorf("%v allocations by key, and %v where each value is planned for", byKey, byOther)
	}
}

// A plan outlives a small write, and no write that makes another plan better.
func TestAKeptPlanFollowsTheGraph(t *testing.T) {
	g := pegGraph(t)
	plan := func(match string) string {
		q := omnigraph.Query{Source: "query q() { match { $p: Peg  " + match + " } return { $p.code } }"}
		return check(g.Query(t.Context(), omnigraph.At{}, q, nil)).Plan().String()
	}
	load := func(name, header, row string, n int) {
		for i := range n {
			header += fmt.Sprintf(row, i)
		}
		check(g.Load(t.Context(), []omnigraph.Source{{Name: name, Reader: strings.NewReader(header)}}, &omnigraph.LoadOptions{Mode: omnigraph.Upsert}))
	}
	const all, tied, short = "", "$p ties $_", "$p.mm < 3"
	first := map[string]string{all: plan(all), tied: plan(tied), short: plan(short)}

	load("Peg.csv", "code,mm,note\n", "new%d,9,oak\n", 1)
	if got := plan(all); got != first[all] {
		t.Errorf("one more row changed the plan to\n%s", got)
	}
	load("Ties.csv", "from,to\n", "p%d,p0\n", 500)
	if plan(tied) == first[tied] {
		t.Error("a hundred times the edges left the plan as it was")
	}
	load("Peg.csv", "code,mm,note\n", "p%d,0,oak\n", 5000)
	if got := plan(short); !strings.Contains(first[short], "IndexScan") || strings.Contains(got, "IndexScan") {
		t.Errorf("for three rows\n%s\nand for all rows\n%s", first[short], got)
	}
	load("Peg.csv", "code,mm,note\n", "new%d,9,oak\n", 2000)
	if got := plan(all); !strings.Contains(got, "~7000 rows") {
		t.Errorf("for 7000 rows:\n%s", got)
	}
}
