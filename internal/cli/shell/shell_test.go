package shell

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/term"

	"github.com/omnigraph-go/omnigraph/compiler"
)

func TestWhereAStatementEnds(t *testing.T) {
	for text, want := range map[Statement]bool{
		"branch list":                                               true,
		"query --query parts.gq all":                                true,
		"export --out s3://a/*":                                     true,
		"match { $p: Part } return { $p }":                          true,
		"match { $p: Part }":                                        false,
		"match { $p: Part }\nreturn { $p }":                         false,
		"match { $p: Part }\nreturn { $p }\n":                       true,
		"match { $p: Part }\nreturn { $p }; // end":                 true,
		"match {\n":                                                 false,
		`insert Part { name: "}" `:                                  false,
		`insert Part { name: "a\";`:                                 false,
		`insert Part { name: "a" }`:                                 true,
		`update Part set { n: 1 }`:                                  false,
		`delete Part where n = 1`:                                   false,
		"delete Part where n = 1\nand m = 2;":                       true,
		"query q()":                                                 false,
		"query q() {\nmatch { $p: Part }":                           false,
		"query q() {\ninsert Part { n: 1 }\n}":                      true,
		"return { 1 + 1 }":                                          true,
		"match { $p: Part } with { $p } limit 3":                    false,
		"match { $p: Part } with { $p } limit 3 return { $p }":      true,
		"match { $p: Part } return { $p } union all":                false,
		"match { $p: Part } return { $p } union match { $p: Part }": false,
		"match { $p: Part } return { $p } union match { $p: Part } return { $p }": true,
		"match { $p: Part } delete $p":                                            false,
		`upsert Part { name: "a" }`:                                               false,
		"/* a comment":                                                            false,
	} {
		if got := text.Complete(); got != want {
			t.Errorf("%q: complete is %t", text, got)
		}
	}
}

func TestReadOrMutation(t *testing.T) {
	for text, want := range map[Statement]bool{
		"match { $p: Part  $p.delete = 1 } return { $p.update }":                              true,
		"with { 1 as $insert } return { $insert } limit $delete":                              true,
		"query q($rows: [{ code: String }]) { match { for $r in $rows } return { $r.code } }": true,
		"query q($rows: [{ match: String }]) { insert Part { name: \"x\" } }":                 false,
		"match { $p: Part } delete $p":                                                        false,
		"branch list":                                                                         false,
	} {
		if got := text.IsRead(); got != want {
			t.Errorf("%q: read is %t", text, got)
		}
	}
}

func TestWords(t *testing.T) {
	got, err := Statement(`load --data C:\a\b.csv --map 'a b=c' --null "" "x\"y";`).Words()
	if want := []string{"load", "--data", `C:\a\b.csv`, "--map", "a b=c", "--null", "", `x"y`}; err != nil || !slices.Equal(got, want) {
		t.Errorf("%q, %v", got, err)
	}
	if _, err := Statement(`diff 'main`).Words(); err == nil {
		t.Error("an open quote passed")
	}
}

func TestCompleteQuery(t *testing.T) {
	cat, err := compiler.Schema("", `interface Named { name: String @key }
node Part implements Named { weight: F64? }
node Plant { city: String }
node Firm implements Named { staff: I32 }
edge MadeAt: Part -> Plant { since: Date? }
edge Uses: Part -> Part { count: I32 }`)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[Statement]string{
		"match { $p: P":                                                   "Part Plant",
		"match { $p: Part { w":                                            "weight",
		"match { $p: Part { name: \"x\", ":                                "name weight",
		"match { $p: Part\n$p ":                                           "madeAt uses",
		"match { $p: Part $p madeAt $x } return { $x.":                    "$x.@id $x.@type $x.city",
		"match { $p $e:madeAt $x } return { $e.s":                         "$e.since",
		"match { $part: Part } return { $":                                "$part",
		"match { $p: Part } ret":                                          "return",
		"match { $p: Part } return { $q.":                                 "",
		"match { $p: Part { name: \"P":                                    "",
		"match { $x: N":                                                   "Named",
		"match { $x: Named { ":                                            "name staff weight",
		"match { $x: Named } return { $x.s":                               "$x.staff",
		"match { $p (madeAt | u":                                          "uses",
		"match { $p $e:<m":                                                "madeAt",
		"match { $p (uses m":                                              "madeAt",
		"match { $p (uses | madeAt){1,} $x  $x.":                          "$x.@id $x.@type $x.city $x.name $x.weight",
		"match { $p $e:<*> $x } return { $e.":                             "$e.@dst $e.@id $e.@src $e.@type $e.count $e.since",
		"match { $p uses $x  opt":                                         "optional",
		"match { $p: Part  let $n = date_":                                "date_add date_diff date_trunc",
		"match { let $n = 1  $n < sq":                                     "sqrt",
		"match { $r = all_":                                               "all_shortest",
		"match { $r = shortest { $a uses{1,} $b  thr":                     "through",
		"match { $r = shortest { $a uses{1,} $b } } return { nodes($r).w": "nodes($r).weight",
		"match { $r = cheapest($e.count) { $a $e:uses{1,} $b } } return { edges($r).c": "edges($r).count",
		"match { $p: Part } w":                                             "where with",
		"match { $p: Part } return { $p } o":                               "offset order",
		"match { $p: Part } return { $p } limit $k un":                     "union",
		"match { $p: Part } return { strong":                               "strong_component",
		"match { $p: Part } return { pagerank($p, ":                        "madeAt uses",
		"match { $p: Part } return { pagerank($p, <uses> | m":              "madeAt",
		"match { $p: Part } return { pagerank($p, uses, ":                  "from: weight:",
		"match { $p: Part } return { community($p, uses, weight: ":         "count",
		"match { $p: Part } return { community($p, uses, weight: count, r": "resolution:",
		"match { $p: Part } return { cast(abs($p.weight), D":               "Date DateTime",
		"upsert Pl":                            "Plant",
		"match { $p: Part } re":                "rekey require return",
		"match { $p: Part } update $p set { w": "weight",
		"insert m":                             "MadeAt",
		"insert MadeAt { ":                     "from since to",
		"update Part set { w":                  "weight",
		"delete Plant where ":                  "city",
	} {
		if _, got := CompleteQuery(cat, text); strings.Join(got, " ") != want {
			t.Errorf("%q offers %q, want %q", text, got, want)
		}
	}
}

func TestEveryFunctionOfTheManualIsOffered(t *testing.T) {
	pages, _ := filepath.Glob("../../../docs/*.md")
	call, found := regexp.MustCompile("`([a-z_0-9]+)(\\(| \\{)"), 0
	for _, page := range pages {
		if name := filepath.Base(page); name != "functions.md" && name != "query-language.md" {
			continue
		}
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range call.FindAllStringSubmatch(string(text), -1) {
			if found++; !slices.Contains(wordsAfter("delete Part where "), m[1]) {
				t.Errorf("%s has %s, which is never offered", page, m[1])
			}
		}
	}
	if found < 20 {
		t.Errorf("found only %d functions", found)
	}
}

func TestHistoryOutlivesTheShell(t *testing.T) {
	path := filepath.Join(t.TempDir(), "home", "history")
	h := loadHistory(path)
	for i := range 2*historyLines + 1 {
		h.remember(fmt.Sprint("use b", i))
	}
	typed := Statement("match { // all\n  $p: Part }\nreturn { \"a  b\" };").OneLine()
	h.remember(typed)
	h.remember(typed)
	loadHistory(path)
	if h = loadHistory(path); h.Len() != historyLines || h.At(0) != `match { $p: Part } return { "a  b" };` || h.At(1) != "use b2000" {
		t.Errorf("%d lines, ending %q, %q", h.Len(), h.At(1), h.At(0))
	}
}

func TestKeys(t *testing.T) {
	var screen strings.Builder
	e := &Editor{complete: func(s Statement) (string, []string) {
		return string(s), Matching(string(s), []string{"branch", "blob", "commit"})
	}}
	e.terminal = term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{&keyboard{r: strings.NewReader("c\t list\rb\tr\t\rdiff" + ctrlC)}, &screen}, "")
	e.terminal.AutoCompleteCallback = e.onKey
	for _, want := range []string{"commit list", "branch", "diff^C"} {
		if line, err := e.terminal.ReadLine(); line != want || err != nil || e.abandoned != strings.HasSuffix(want, "^C") {
			t.Errorf("read %q, %v, want %q", line, err, want)
		}
	}
	if !strings.Contains(screen.String(), "blob  branch") {
		t.Errorf("the candidates were not listed: %q", &screen)
	}
}
