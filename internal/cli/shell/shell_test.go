package shell

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/term"

	"github.com/omnigraph-go/omnigraph/compiler"
)

func TestWhereAStatementEnds(t *testing.T) {
	for text, want := range map[Statement]bool{
		"branch list":                               true,
		"query --query parts.gq all":                true,
		"export --out s3://a/*":                     true,
		"match { $p: Part } return { $p }":          true,
		"match { $p: Part }":                        false,
		"match { $p: Part }\nreturn { $p }":         false,
		"match { $p: Part }\nreturn { $p }\n":       true,
		"match { $p: Part }\nreturn { $p }; // end": true,
		"match {\n":                                 false,
		`insert Part { name: "}" `:                  false,
		`insert Part { name: "a\";`:                 false,
		`insert Part { name: "a" }`:                 true,
		`update Part set { n: 1 }`:                  false,
		`delete Part where n = 1`:                   false,
		"delete Part where n = 1\nand m = 2;":       true,
		"query q()":                                 false,
		"query q() {\nmatch { $p: Part }":           false,
		"query q() {\ninsert Part { n: 1 }\n}":      true,
		"/* a comment":                              false,
	} {
		if got := text.Complete(); got != want {
			t.Errorf("%q: complete is %t", text, got)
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
	cat, err := compiler.Schema("", `node Part { name: String @key  weight: F64? }
node Plant { city: String }
edge MadeAt: Part -> Plant { since: Date? }`)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[Statement]string{
		"match { $p: P":                                "Part Plant",
		"match { $p: Part { w":                         "weight",
		"match { $p: Part { name: \"x\", ":             "name weight",
		"match { $p: Part\n$p ":                        "madeAt",
		"match { $p: Part $p madeAt $x } return { $x.": "$x.@id $x.city",
		"match { $p $e:madeAt $x } return { $e.s":      "$e.since",
		"match { $part: Part } return { $":             "$part",
		"match { $p: Part } ret":                       "return",
		"match { $p: Part } return { $q.":              "",
		"match { $p: Part { name: \"P":                 "",
		"insert m":                                     "MadeAt",
		"insert MadeAt { ":                             "from since to",
		"update Part set { w":                          "weight",
		"delete Plant where ":                          "city",
	} {
		if _, got := CompleteQuery(cat, text); strings.Join(got, " ") != want {
			t.Errorf("%q offers %q, want %q", text, got, want)
		}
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
