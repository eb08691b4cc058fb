package fts

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/blevesearch/bleve/v2/analysis"
	"github.com/blevesearch/bleve/v2/analysis/char/asciifolding"
	"github.com/blevesearch/bleve/v2/analysis/lang/en"
	"github.com/blevesearch/bleve/v2/analysis/token/lowercase"
	"github.com/blevesearch/bleve/v2/registry"
	"golang.org/x/text/unicode/norm"

	// Each registers the analyzer of its name. Croatian and Polish are left
	// out: one costs every process milliseconds at start, the other megabytes.
	_ "github.com/blevesearch/bleve/v2/analysis/lang/ar"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/cjk"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/ckb"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/da"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/de"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/es"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/fa"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/fi"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/fr"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/hi"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/hu"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/it"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/nl"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/no"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/pt"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/ro"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/ru"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/sv"
	_ "github.com/blevesearch/bleve/v2/analysis/lang/tr"
)

// maxTermBytes is where a longer term is cut, in texts and queries alike.
const maxTermBytes = 255

// Analyzer turns text into tokens. What it yields for a text is part of the
// segment format: a change needs a new [Version].
type Analyzer struct {
	name       string
	pipeline   analysis.DefaultAnalyzer // up to the stemmer
	stemmer    analysis.TokenFilter     // or nil
	stopWords  analysis.TokenMap        // of "en"
	wordByWord bool                     // no filter looks at more than one token
}

// token is one word of a text that is not a stop word.
type token struct {
	word     string // lowercased and normalised
	term     string // its stem
	position uint32 // counts stop words too
}

// AnalyzerNames lists the analyzers, the default first.
func AnalyzerNames() []string {
	return strings.Fields("en standard cjk ar ckb da de es fa fi fr hi hu it nl no pt ro ru sv tr")
}

var analyzers sync.Map // by name

// AnalyzerNamed returns one of [AnalyzerNames], or the default for "".
func AnalyzerNamed(name string) (*Analyzer, error) {
	if name == "" {
		name = "en"
	}
	if a, ok := analyzers.Load(name); ok {
		return a.(*Analyzer), nil
	}
	if !slices.Contains(AnalyzerNames(), name) {
		return nil, fmt.Errorf("there is no analyzer %q: use one of %s", name, strings.Join(AnalyzerNames(), ", "))
	}
	a, err := newAnalyzer(name)
	if err != nil {
		return nil, fmt.Errorf("analyzer %q: %w", name, err)
	}
	first, _ := analyzers.LoadOrStore(name, a)
	return first.(*Analyzer), nil
}

func newAnalyzer(name string) (*Analyzer, error) {
	base := name
	if name == "standard" {
		base = "en"
	}
	cache := registry.NewCache()
	stock, err := cache.AnalyzerNamed(base)
	if err != nil {
		return nil, err
	}
	a := &Analyzer{name: name, pipeline: *stock.(*analysis.DefaultAnalyzer), wordByWord: name != "cjk" && name != "fa"}
	filters := []analysis.TokenFilter{mapTerms(compose)}
	for _, filter := range a.pipeline.TokenFilters {
		if _, ok := filter.(*lowercase.LowerCaseFilter); ok {
			filter = lowerCase(name)
		}
		filters = append(filters, filter)
	}
	switch name {
	case "standard":
		filters = []analysis.TokenFilter{mapTerms(compose), lowerCase(name)}
	case "cjk":
		filters = filters[1:] // its bigrams rely on the byte offsets of the tokens
	case "fa":
	case "en":
		filters = slices.Insert(filters[:len(filters)-1], 1, analysis.TokenFilter(mapTerms(foldAccents)))
		a.stemmer = en.NewEnglishStemmerFilter()
		if a.stopWords, err = cache.TokenMapNamed(en.StopName); err != nil {
			return nil, err
		}
	default:
		filters, a.stemmer = filters[:len(filters)-1], filters[len(filters)-1]
	}
	a.pipeline.TokenFilters = filters
	return a, nil
}

// mapTerms is a filter that rewrites each token by itself.
type mapTerms func([]byte) []byte

func (f mapTerms) Filter(tokens analysis.TokenStream) analysis.TokenStream {
	for _, t := range tokens {
		t.Term = f(t.Term)
	}
	return tokens
}

// compose makes "é" as one code point and as two the same word.
func compose(term []byte) []byte { return norm.NFC.Bytes(term) }

func foldAccents(term []byte) []byte {
	if !slices.ContainsFunc(term, func(c byte) bool { return c >= utf8.RuneSelf }) {
		return term
	}
	return asciifolding.New().Filter(term)
}

// lowerCase stands in for bleve's filter, which garbles the rest of a word
// after a letter that gets shorter, such as the first of "İzmir".
func lowerCase(language string) mapTerms {
	return func(term []byte) []byte {
		if language == "tr" {
			return bytes.ToLowerSpecial(unicode.TurkishCase, term)
		}
		term = bytes.ToLower(term)
		if stem, ok := bytes.CutSuffix(term, []byte("σ")); ok {
			return append(stem, "ς"...)
		}
		return term
	}
}

// Name is the analyzer's name, never empty.
func (a *Analyzer) Name() string { return a.name }

// Terms returns the terms of text in order, with repeats.
func (a *Analyzer) Terms(text string) []string {
	var terms []string
	for _, t := range a.tokens(text) {
		terms = append(terms, t.term)
	}
	return terms
}

// Forms returns the distinct terms and unstemmed words of text, sorted. A fuzzy
// search compares these, since a misspelt word often keeps the ending that the
// right one loses.
func (a *Analyzer) Forms(text string) []string {
	var forms []string
	for _, t := range a.tokens(text) {
		forms = append(forms, t.term, t.word)
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

func (a *Analyzer) tokens(text string) []token {
	var tokens []token
	if !a.wordByWord {
		return a.plainTokens(text)
	}
	splitWords(text, func(raw string, position uint32) {
		if t, ok := a.analyzeWord(raw); ok {
			t.position = position
			tokens = append(tokens, t)
		}
	})
	return tokens
}

// plainTokens runs the whole pipeline on text, with no short cut.
func (a *Analyzer) plainTokens(text string) []token {
	var tokens []token
	for _, t := range a.pipeline.Analyze([]byte(strings.ToValidUTF8(text, " "))) {
		if t, ok := a.stem(t); ok {
			tokens = append(tokens, t)
		}
	}
	return tokens
}

// analyzeWord runs the filters on one word from splitWords.
func (a *Analyzer) analyzeWord(raw string) (token, bool) {
	if (a.name == "en" || a.name == "standard") && isPlain(raw) {
		return a.analyzePlain(raw)
	}
	stream := analysis.TokenStream{{Term: []byte(raw), Position: 1}}
	for _, filter := range a.pipeline.TokenFilters {
		stream = filter.Filter(stream)
	}
	if len(stream) == 0 {
		return token{}, false
	}
	return a.stem(stream[0])
}

// englishEndings holds the last letter of every suffix and exception that
// Snowball's English stemmer rewrites.
const englishEndings = "cdegilmnrsty"

// analyzePlain is analyzeWord for a plain word, which the filters of "en" and
// "standard" can only lowercase or drop.
func (a *Analyzer) analyzePlain(raw string) (token, bool) {
	word := strings.ToLower(raw)
	if a.stopWords[word] {
		return token{}, false
	}
	if a.stemmer == nil || strings.IndexByte(englishEndings, word[len(word)-1]) < 0 {
		word = strings.Clone(word) // a token may outlive its text
		return token{word: word, term: word}, true
	}
	return a.stem(&analysis.Token{Term: []byte(word), Position: 1})
}

func (a *Analyzer) stem(t *analysis.Token) (token, bool) {
	word := clip(t.Term)
	out := token{word: word, term: word, position: uint32(t.Position - 1)}
	if a.stemmer != nil && word != "" {
		if stem := a.stemmer.Filter(analysis.TokenStream{t})[0].Term; len(stem) > 0 {
			out.term = clip(stem)
		}
	}
	return out, word != ""
}

// clip returns term as valid UTF-8 of at most maxTermBytes.
func clip(term []byte) string {
	return strings.ToValidUTF8(string(term[:min(len(term), maxTermBytes)]), "")
}
