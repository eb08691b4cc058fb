package robustness

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/textmodel"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The first release wrote and indexed testdata/search1.zip, which has 300 rows of each of
//
//	node Note { code: String @key  body: String? @index }
//	edge Cites: Note -> Note { code: String  body: String? @index }
//
// Its analyzer split some of the texts in another way, so a search that believed its
// segments would miss rows.
func TestSearchIsTheSameUnderAnyIndexes(t *testing.T) {
	for seed := range seeds(2) {
		ctx, d := t.Context(), textmodel.Draw{Rand: rand.New(rand.NewPCG(seed, 5))}
		store := unpack(t, "testdata/search1.zip", objstore.NewMemory())
		g := mustOpen(t, store)
		check := func(when, indexes string) {
			want(t, "the text indexes of body "+when, textIndexes(t, g), indexes)
			for _, pattern := range []string{"$x: Note", "$_ $x:cites $_"} {
				checkSearches(t, g, d, pattern, fmt.Sprintf("seed %d, %s", seed, when))
			}
		}
		change := func() {
			for range 4 {
				n := d.IntN(300)
				storetest.Must(t, mutate(ctx, g, "", `update Note set { body: "%s" } where code = "n%d"  update Cites set { body: "%s" } where code = "c%[2]d"`,
					strings.ReplaceAll(d.Text(8), "\n", " "), n, strings.ReplaceAll(d.Text(8), "\n", " ")))
			}
			storetest.Must(t, mutate(ctx, g, "", `delete Note where code = "n%d"`, d.IntN(300)))
		}
		check("as the first release left them", "[none stale]")
		if seed%2 == 1 {
			change()
			check("after small writes", "[none none]")
		}
		storetest.Must(t, drop(g.Optimize(ctx, &omnigraph.OptimizeOptions{IndexesOnly: true})))
		check("once they are built", "[all all]")
		change()
		check("with a tail", "[some some]")
		storetest.Must(t, drop(g.Optimize(ctx, nil)))
		check("after optimize", "[all all]")
		storetest.Must(t, atRest(ctx, g, store))
	}
}

// textIndexes says how much the index of each body covers, the edges' first.
func textIndexes(t *testing.T, g *omnigraph.Graph) string {
	indexes := must(must(g.Snapshot(t.Context(), omnigraph.At{})).Indexes(t.Context()))
	slices.SortFunc(indexes, func(a, b omnigraph.Index) int { return cmp.Compare(a.Table, b.Table) })
	var states []string
	for _, x := range indexes {
		switch {
		case x.Kind != "text" || x.Column != "body":
		case x.Stale && x.Covered == 0:
			states = append(states, "stale")
		default:
			states = append(states, cmp.Or(map[int64]string{0: "none", x.Rows: "all"}[x.Covered], "some"))
		}
	}
	return fmt.Sprint(states)
}

func checkSearches(t *testing.T, g *omnigraph.Graph, d textmodel.Draw, pattern, when string) {
	t.Helper()
	ask := func(rest, query string) (rows [][]any) {
		source := "query q($q: String) { match { " + pattern + " " + rest + " }"
		for row, err := range must(g.Query(t.Context(), omnigraph.At{}, omnigraph.Query{Source: source, Params: map[string]any{"q": query}}, nil)).Values() {
			storetest.Must(t, err)
			rows = append(rows, slices.Clone(row))
		}
		return rows
	}
	texts := map[string]textmodel.Text{}
	for _, row := range ask("$x.body is not null } return { $x.code, $x.body }", "") {
		texts[row[0].(string)] = textmodel.Read(row[1].(string))
	}
	for range 25 {
		query := d.Query()
		scores := textmodel.Scores(textmodel.Parse(query), texts)
		var got []string
		for _, row := range ask("websearch($x.body, $q) } return { $x.code } order { $x.code }", query) {
			got = append(got, row[0].(string))
		}
		if want := slices.Sorted(maps.Keys(scores)); !slices.Equal(got, want) {
			t.Fatalf("%s: %s for %s: got %v, want %v", when, query, pattern, got, want)
		}

		prefix := []string{"", "", "n1", "c1"}[d.IntN(4)]
		maps.DeleteFunc(scores, func(code string, _ float64) bool { return !strings.HasPrefix(code, prefix) })
		best := slices.SortedFunc(maps.Values(scores), func(a, b float64) int { return cmp.Compare(b, a) })
		filter := map[bool]string{true: fmt.Sprintf("$x.code starts_with %q", prefix)}[prefix != ""]
		ranked := ask(filter+` websearch($x.body, $q) }
			return { $x.code, bm25($x.body, $q) as score, highlight($x.body, $q), $x.body } order { score } limit 5`, query)
		if len(ranked) != min(5, len(best)) {
			t.Fatalf("%s: %s for %s: got %v, want the best 5 of %v", when, query, pattern, ranked, scores)
		}
		for i, row := range ranked {
			own, matches := scores[row[0].(string)]
			if score := row[1].(float64); !matches || math.Abs(score-own) > 1e-9 || math.Abs(score-best[i]) > 1e-9 {
				t.Fatalf("%s: %s for %s: got %v, want the best 5 of %v", when, query, pattern, ranked, scores)
			}
			bare := strings.NewReplacer("<b>", "", "</b>", "").Replace(row[2].(string))
			if bare != row[3] || !strings.Contains(query, "-") && bare == row[2] {
				t.Fatalf("%s: %s gives the snippet %q of %q", when, query, row[2], row[3])
			}
		}
	}
}
