package fts

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/blevesearch/bleve/v2/analysis/tokenizer/unicode"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

func analyzer(t testing.TB, name string) *Analyzer {
	t.Helper()
	a, err := AnalyzerNamed(name)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestTerms(t *testing.T) {
	for _, c := range []struct{ analyzer, text, want string }{
		{"", "The LANTERNS were running, and the ship's lantern wasn’t.", "lantern run ship lantern"},
		{"", "Café cafe\u0301 CAFE", "cafe cafe cafe"},
		{"", "v1.2 costs 1,000.50 at example.com; snake_case well-known", "v1.2 cost 1,000.50 example.com snake_cas well known"},
		{"", "bad\xffbytes \xc3", "bad byte"},
		{"", strings.Repeat("ж", 200), strings.Repeat("ж", 127)},
		{"standard", "The Lanterns İzmir ΟΔΟΣ οδος", "the lanterns izmir οδος οδος"},
		{"cjk", "東京都 Ｔｏｗｅｒ", "東京 京都 tower"},
		{"de", "die Häuser und das Haus", "haus haus"},
		{"fr", "l'hôtel et les hôtels", "hotel hotel"},
		{"es", "los libros y el libro", "libr libr"},
		{"ru", "Книги и книга", "книг книг"},
		{"tr", "İzmir'de IŞIK ışık", "izmir ışık ışık"},
	} {
		if got := strings.Join(analyzer(t, c.analyzer).Terms(c.text), " "); got != c.want {
			t.Errorf("%q under %q: got %q, want %q", c.text, c.analyzer, got, c.want)
		}
	}
	if _, err := AnalyzerNamed("klingon"); err == nil || !strings.Contains(err.Error(), "standard, cjk") {
		t.Errorf("an unknown analyzer gave %v", err)
	}
}

func TestSchemasNameTheSameAnalyzers(t *testing.T) {
	if got, want := catalog.Analyzers(), AnalyzerNames(); !slices.Equal(got, want) {
		t.Errorf("a schema may name %v, and the index has %v", got, want)
	}
}

func checkSplit(t *testing.T, text string) {
	var got, want []string
	splitWords(text, func(word string, _ uint32) { got = append(got, word) })
	for _, token := range unicode.NewUnicodeTokenizer().Tokenize([]byte(text)) {
		want = append(want, string(token.Term))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%q splits into %q, want %q", text, got, want)
	}
}

func TestASCIIFastPathEqualsTheTokenizer(t *testing.T) {
	for c := range rune(128) {
		for _, around := range []string{"", "a", "1", "_"} {
			checkSplit(t, around+string(c)+around)
		}
	}
	var every func(prefix string)
	every = func(prefix string) {
		checkSplit(t, prefix)
		for _, c := range "a1_.:,-" {
			if len(prefix) < 5 {
				every(prefix + string(c))
			}
		}
	}
	every("")
}

func TestPlainWordsEqualThePipeline(t *testing.T) {
	const characters = "abcdefghijklmnopqrstuvwxyzSY7_"
	words := strings.Fields("The THEIRS skis Skies dying news generously " + strings.Repeat("x", maxTermBytes+1))
	for _, start := range []string{"", "y", "hop", "relat", "walkin", "rationa", "rationalis", "rationalize", "adoptio", "electri", "dependen", "x1_"} {
		for _, a := range characters {
			words = append(words, start+string(a))
			for _, b := range characters {
				words = append(words, start+string(a)+string(b))
			}
		}
	}
	for _, name := range []string{"en", "standard"} {
		a := analyzer(t, name)
		for _, word := range words {
			if got, want := a.tokens(word), a.plainTokens(word); !slices.Equal(got, want) {
				t.Fatalf("%q under %s: got %v, want %v", word, name, got, want)
			}
		}
	}
}

// The inverter splits words itself and stems each once. What it records must be
// what the plain pipeline gives.
func TestShortCutsEqualThePlainPipeline(t *testing.T) {
	pieces := strings.Split("the|Running|runs|l'|'s|’s|İ|ß|Häuser|книги|Σ|東京|カタ|한글|א\"ב|الكتاب|किताबें|é|\u0301|\u200c|\u00a0|\xff|7|.|,|'|_| | | |\n", "|")
	r := rand.New(rand.NewPCG(1, 1))
	for _, name := range AnalyzerNames() {
		a := analyzer(t, name)
		var texts []string
		for range 150 {
			var text string
			for range r.IntN(12) {
				text += pieces[r.IntN(len(pieces))]
			}
			texts = append(texts, text)
			if got, want := a.tokens(text), a.plainTokens(text); !slices.Equal(got, want) {
				t.Fatalf("%q under %s: got %v, want %v", text, name, got, want)
			}
		}
		plain := *a
		plain.wordByWord = false
		if !slices.Equal(built(t, a, numbered(texts), defaultLimits()), built(t, &plain, numbered(texts), defaultLimits())) {
			t.Errorf("under %s the stem cache changes the segment", name)
		}
	}
}
