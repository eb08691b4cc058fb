package fts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"

	"github.com/blevesearch/bleve/v2/analysis"
	"github.com/blevesearch/bleve/v2/registry"
	"golang.org/x/text/unicode/norm"

	// Each registers the filters and stop words of its language. Croatian and Polish are
	// left out: one costs every process milliseconds at start, the other megabytes.
	"github.com/blevesearch/bleve/v2/analysis/lang/ar"
	"github.com/blevesearch/bleve/v2/analysis/lang/ckb"
	"github.com/blevesearch/bleve/v2/analysis/lang/da"
	"github.com/blevesearch/bleve/v2/analysis/lang/de"
	"github.com/blevesearch/bleve/v2/analysis/lang/en"
	"github.com/blevesearch/bleve/v2/analysis/lang/es"
	"github.com/blevesearch/bleve/v2/analysis/lang/fa"
	"github.com/blevesearch/bleve/v2/analysis/lang/fi"
	"github.com/blevesearch/bleve/v2/analysis/lang/fr"
	"github.com/blevesearch/bleve/v2/analysis/lang/hi"
	"github.com/blevesearch/bleve/v2/analysis/lang/hu"
	"github.com/blevesearch/bleve/v2/analysis/lang/in"
	"github.com/blevesearch/bleve/v2/analysis/lang/it"
	"github.com/blevesearch/bleve/v2/analysis/lang/nl"
	"github.com/blevesearch/bleve/v2/analysis/lang/no"
	"github.com/blevesearch/bleve/v2/analysis/lang/pt"
	"github.com/blevesearch/bleve/v2/analysis/lang/ro"
	"github.com/blevesearch/bleve/v2/analysis/lang/ru"
	"github.com/blevesearch/bleve/v2/analysis/lang/sv"
	"github.com/blevesearch/bleve/v2/analysis/lang/tr"
)

// maxTermBytes is where a longer term is cut, in texts and queries alike.
const maxTermBytes = 255

// rulesVersion must rise with any change to the terms or positions that an analyzer
// gives a text, including one that comes with a new release of bleve.
const rulesVersion = 2

// analyzerVersion also names the Unicode tables, which come with the compiler and decide
// what is a letter.
var analyzerVersion = fmt.Sprint(rulesVersion, "/", unicode.Version, "/", norm.Version)

// Params names all that the content of a segment depends on besides its rows: [Version]
// and a space, then the analyzer and its version. A caller records it with the
// segment, and treats a segment that has other Params as absent.
func Params(analyzer string) string {
	return fmt.Sprint(Version, " ", cmp.Or(analyzer, "en"), " ", analyzerVersion)
}

// language names what bleve has for a language, in the order in which it applies.
type language struct {
	articles  string   // words that are dropped before an apostrophe
	spelling  []string // filters that the stop words have been through
	stopWords string
	variants  string // a filter that they have not been through
	stemmer   string
}

var languages = map[string]language{
	"standard": {},
	"code":     {},
	"cjk":      {},
	"en":       {stopWords: en.StopName, stemmer: en.SnowballStemmerName},
	"ar":       {stopWords: ar.StopName, variants: ar.NormalizeName, stemmer: ar.StemmerName},
	"ckb":      {spelling: []string{ckb.NormalizeName}, stopWords: ckb.StopName, stemmer: ckb.StemmerName},
	"da":       {stopWords: da.StopName, stemmer: da.SnowballStemmerName},
	"de":       {stopWords: de.StopName, variants: de.NormalizeName, stemmer: de.LightStemmerName},
	"es":       {stopWords: es.StopName, variants: es.NormalizeName, stemmer: es.LightStemmerName},
	"fa":       {spelling: []string{ar.NormalizeName, fa.NormalizeName}, stopWords: fa.StopName},
	"fi":       {stopWords: fi.StopName, stemmer: fi.SnowballStemmerName},
	"fr":       {articles: fr.ArticlesName, stopWords: fr.StopName, stemmer: fr.LightStemmerName},
	"hi":       {spelling: []string{in.NormalizeName, hi.NormalizeName}, stopWords: hi.StopName, stemmer: hi.StemmerName},
	"hu":       {stopWords: hu.StopName, stemmer: hu.SnowballStemmerName},
	"it":       {articles: it.ArticlesName, stopWords: it.StopName, stemmer: it.LightStemmerName},
	"nl":       {stopWords: nl.StopName, stemmer: nl.SnowballStemmerName},
	"no":       {stopWords: no.StopName, stemmer: no.SnowballStemmerName},
	"pt":       {stopWords: pt.StopName, stemmer: pt.LightStemmerName},
	"ro":       {stopWords: ro.StopName, stemmer: ro.SnowballStemmerName},
	"ru":       {stopWords: ru.StopName, stemmer: ru.SnowballStemmerName},
	"sv":       {stopWords: sv.StopName, stemmer: sv.SnowballStemmerName},
	"tr":       {stopWords: tr.StopName, stemmer: tr.SnowballStemmerName},
}

// Analyzer turns text into terms. words.go finds the words, tokens.go takes each
// apart, and this file gives each part its terms.
type Analyzer struct {
	name                        string
	cases                       unicode.SpecialCase
	articles, stopWords         analysis.TokenMap
	spelling, variants, stemmer filters
	recent                      [8192]atomic.Pointer[analyzed] // by the hash of the word
}

// filters rewrite one word.
type filters []analysis.TokenFilter

func (all filters) apply(word string) string {
	if all == nil || word == "" {
		return word
	}
	stream := analysis.TokenStream{{Term: []byte(word)}}
	for _, filter := range all {
		if stream = filter.Filter(stream); len(stream) == 0 {
			return ""
		}
	}
	return strings.ToValidUTF8(string(stream[0].Term), "")
}

// AnalyzerNames lists the analyzers, the default first.
func AnalyzerNames() []string {
	return strings.Fields("en standard code cjk ar ckb da de es fa fi fr hi hu it nl no pt ro ru sv tr")
}

var analyzers sync.Map // by name

// AnalyzerNamed returns one of [AnalyzerNames], or the default for "".
func AnalyzerNamed(name string) (*Analyzer, error) {
	name = cmp.Or(name, "en")
	if a, ok := analyzers.Load(name); ok {
		return a.(*Analyzer), nil
	}
	l, ok := languages[name]
	if !ok {
		return nil, fmt.Errorf("there is no analyzer %q: use one of %s", name, strings.Join(AnalyzerNames(), ", "))
	}
	a, err := newAnalyzer(name, l)
	if err != nil {
		return nil, fmt.Errorf("analyzer %q: %w", name, err)
	}
	first, _ := analyzers.LoadOrStore(name, a)
	return first.(*Analyzer), nil
}

func newAnalyzer(name string, l language) (a *Analyzer, err error) {
	cache := registry.NewCache()
	words := func(name string) (m analysis.TokenMap) {
		if name != "" && err == nil {
			m, err = cache.TokenMapNamed(name)
		}
		return m
	}
	named := func(names ...string) (all filters) {
		for _, name := range names {
			if name != "" && err == nil {
				var filter analysis.TokenFilter
				filter, err = cache.TokenFilterNamed(name)
				all = append(all, filter)
			}
		}
		return all
	}
	a = &Analyzer{
		name: name, articles: words(l.articles), stopWords: words(l.stopWords),
		spelling: named(l.spelling...), variants: named(l.variants), stemmer: named(l.stemmer),
	}
	if name == "tr" {
		a.cases = unicode.TurkishCase
	}
	return a, err
}

// Name is the analyzer's name, never empty.
func (a *Analyzer) Name() string { return a.name }

// Terms returns the terms under which text is indexed, in order and with repeats.
func (a *Analyzer) Terms(text string) (terms []string) {
	for t := range a.tokens(text) {
		if t.term != "" {
			terms = append(terms, t.term)
		}
	}
	return terms
}

// Forms returns the distinct terms and unstemmed words of text, sorted. A fuzzy
// search compares these, since a misspelt word often keeps the ending that the
// right one loses.
func (a *Analyzer) Forms(text string) []string { return a.forms(text, 0) }

// forms is Forms for the tokens that have some roles.
func (a *Analyzer) forms(text string, roles role) (forms []string) {
	for t := range a.tokens(text) {
		if t.term != "" && t.is(roles) {
			forms = append(forms, t.term, t.word)
		}
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// soughtTerms returns the terms that a search for query looks for, with repeats.
func (a *Analyzer) soughtTerms(query string) []string {
	terms := make([]string, 0, 8)
	for t := range a.tokens(query) {
		if t.is(sought) {
			terms = append(terms, t.term)
		}
	}
	return terms
}

// spelt is raw in the form in which the language lists its stop words.
func (a *Analyzer) spelt(raw string) string {
	if a.name == "ckb" { // an older way to write this vowel, which normalize would turn into a consonant
		raw = strings.ReplaceAll(raw, "ه\u200c", "ە")
	}
	return a.spelling.apply(normalize(clip(raw, 16*maxTermBytes), a.cases))
}

// read returns the terms of a word that is taken as one. A stop word has none,
// unless it is no stop word without its accents: "très" is listed under "tres", so
// that a query which leaves the accent out finds it.
//
// Most stemmers need the accents to see an ending. So a word may have two terms: its
// stem, which its other inflections share, and the stem of its unaccented
// spelling, which a query without accents arrives at.
func (a *Analyzer) read(raw string) (word, term, unaccented string, stop bool) {
	spelt := a.spelt(raw)
	bare := fold(spelt)
	word, stop = clip(a.variants.apply(bare), maxTermBytes), a.stopWords[spelt]
	switch {
	case word == "" || stop && a.stopWords[bare]:
		return word, "", "", true
	case stop || bare == spelt || a.stemmer == nil || a.name == "en":
		return word, a.stem(word), "", stop
	}
	term = a.stem(a.variants.apply(spelt))
	if unaccented = a.stem(word); term == "" || term == unaccented {
		return word, unaccented, "", false
	}
	return word, term, unaccented, false
}

// englishEndings holds the last letter of every suffix and exception that
// Snowball's English stemmer rewrites in a word with no apostrophe at its end.
const englishEndings = "cdegilmnrsty"

// stem returns the folded stem of a word, or the word if the stemmer leaves nothing of it.
func (a *Analyzer) stem(word string) string {
	if word == "" || a.name == "en" && strings.IndexByte(englishEndings, word[len(word)-1]) < 0 {
		return word
	}
	return clip(cmp.Or(fold(a.stemmer.apply(word)), word), maxTermBytes)
}
