package omnigraph_test

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
)

const toolshed = `
node Tool { code: String @key  grams: I32  label: String?  bought: Date?  @unique(label) }
edge Fits: Tool -> Tool { slack: I32? }
`

func TestMatchedWrites(t *testing.T) {
	const (
		tools = "[[a 1 awl] [b 2 <nil>] [c 3 <nil>]]"
		fits  = "[[a b 5] [b c <nil>]]"
	)
	for _, c := range []struct {
		name, body           string
		tools, fits, returns string // empty for as before, and for no rows
		refusal, warning     string
	}{
		{
			name: "an update reads the state before it", body: `match { $x: Tool  $x fits $y } update $y set { grams: $x.grams * 10 }`,
			tools: "[[a 1 awl] [b 10 <nil>] [c 20 <nil>]]",
		},
		{
			name: "a statement sees those before it", body: `match { $t: Tool { code: "a" } } update $t set { grams: $t.grams + 1 } update $t set { grams: $t.grams * 7 } return { $t.grams }`,
			tools: "[[a 14 awl] [b 2 <nil>] [c 3 <nil>]]", returns: "[[14]]",
		},
		{name: "rows that disagree", body: `match { $x: Tool  $y: Tool { code: "a" } } update $y set { grams: $x.grams }`, refusal: "grams"},
		{
			name: "rows that agree", body: `match { $x: Tool  $y: Tool { code: "a" } } update $y set { grams: $y.grams + 1 }`,
			tools: "[[a 2 awl] [b 2 <nil>] [c 3 <nil>]]",
		},
		{
			name: "an upsert keeps what it does not name", body: `match { for $c in ["a", "d"] } upsert Tool { code: $c, grams: 9 } as $t return { $t.label } order { $t.code }`,
			tools: "[[a 9 awl] [b 2 <nil>] [c 3 <nil>] [d 9 <nil>]]", returns: "[[awl] [<nil>]]",
		},
		{name: "an upsert that inserts needs every property", body: `upsert Tool { code: "d" }`, refusal: "grams"},
		{name: "an error names its row", body: `match { for $c in ["a", "d"] } upsert Tool { code: $c }`, refusal: `in the row with code "d"`},
		{name: "an edge is upserted by its ends", body: `upsert Fits { from: "a", to: "b", slack: 6 } upsert Fits { from: "b", to: "a" }`, fits: "[[a b 6] [b a <nil>] [b c <nil>]]"},
		{name: "an upsert that finds two edges", body: `insert Fits { from: "a", to: "b" } upsert Fits { from: "a", to: "b", slack: 6 }`, refusal: "Fits"},
		{
			name: "edges follow a new key", body: `match { $t: Tool { code: "b" } } rekey $t { code: "z" } return { $t }`,
			tools: "[[a 1 awl] [c 3 <nil>] [z 2 <nil>]]", fits: "[[a z 5] [z c <nil>]]", returns: "[[z]]",
		},
		{name: "a new key that is taken", body: `match { $t: Tool { code: "b" } } rekey $t { code: "c" }`, refusal: `"c"`},
		{
			name: "what was deleted is null", body: `match { $t: Tool { code: "a" }  $t $e:fits $u } delete $t return { $t.code, $e.slack, $u.code }`,
			tools: "[[b 2 <nil>] [c 3 <nil>]]", fits: "[[b c <nil>]]", returns: "[[<nil> <nil> b]]",
		},
		{
			name: "only the final state is judged", body: `update Tool set { label: "awl" } where code = "b"  update Tool set { label: null } where code = "a"`,
			tools: "[[a 1 <nil>] [b 2 awl] [c 3 <nil>]]",
		},
		{name: "a requirement undoes what came before", body: `match { $t: Tool } update $t set { grams: $t.grams - 2 } require $t.grams >= 0 "too light"`, refusal: "too light"},
		{name: "a requirement needs a row", body: `match { $t: Tool { code: "x" } } require true "no such tool"`, refusal: "no such tool"},
		{name: "a value that does not fit", body: `match { $t: Tool } update $t set { grams: $t.grams * 1000000000 }`, refusal: "I32"},
		{name: "no change is no commit", body: `match { $t: Tool } update $t set { grams: $t.grams }`},
		{
			name: "a time of day is dropped with a warning", body: `update Tool set { bought: $day, grams: 4 } where code = "c"`,
			tools: "[[a 1 awl] [b 2 <nil>] [c 4 <nil>]]", warning: "day",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, g := t.Context(), inMemory(t, toolshed)
			check(g.Mutate(ctx, statements(`insert Tool { code: "a", grams: 1, label: "awl" } insert Tool { code: "b", grams: 2 } insert Tool { code: "c", grams: 3 }
				insert Fits { from: "a", to: "b", slack: 5 } insert Fits { from: "b", to: "c" }`), nil))
			before := headVersion(t, g)
			result, err := g.Mutate(ctx, omnigraph.Query{Source: "query q($day: Date) { " + c.body + " }", Params: map[string]any{"day": afternoon(c.warning != "")}}, nil)
			if c.refusal != "" {
				if err == nil || !strings.Contains(err.Error(), c.refusal) {
					t.Errorf("got %v, want an error with %q", err, c.refusal)
				}
			} else if check(result, err); c.returns != "" {
				same(t, printed(result.Rows(), nil), c.returns)
			}
			if err == nil {
				same(t, len(result.Warnings()) > 0 && strings.Contains(result.Warnings()[0], c.warning), c.warning != "")
			}
			same(t, headVersion(t, g) == before, c.tools == "" && c.fits == "")
			same(t, printed(g.Query(ctx, omnigraph.At{}, statements(`match { $t: Tool } return { $t, $t.grams, $t.label } order { $t.code }`), nil)), cmp.Or(c.tools, tools))
			same(t, printed(g.Query(ctx, omnigraph.At{}, statements(`match { $x: Tool  $x $e:fits $y } return { $x, $y, $e.slack } order { $x.code, $y.code }`), nil)), cmp.Or(c.fits, fits))
		})
	}
}

func afternoon(late bool) time.Time {
	if late {
		return time.Date(2031, 5, 6, 15, 0, 0, 0, time.UTC)
	}
	return time.Date(2031, 5, 6, 0, 0, 0, 0, time.UTC)
}
