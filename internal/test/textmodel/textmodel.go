// Package textmodel draws English texts and search-box queries, and answers the queries by
// reading every text. It shares no code with the product: it knows a few words, and has
// their stems in a table.
package textmodel

import (
	"maps"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// word is what a spelling is read as. A stop word has neither a form nor a stem.
type word struct{ form, stem string }

// Some of these spellings were read otherwise by the first release.
var lexicon = map[string]word{
	"the": {}, "of": {}, "The": {},
	"mill": {"mill", "mill"}, "Mills": {"mills", "mill"}, "milling": {"milling", "mill"}, "millstone": {"millstone", "millston"},
	"unit": {"unit", "unit"}, "united": {"united", "unit"}, "_united_": {"united", "unit"},
	"run": {"run", "run"}, "running": {"running", "run"}, "run\u00adning": {"running", "run"},
	"theory": {"theory", "theori"}, "café": {"cafe", "cafe"}, "ﬂour": {"flour", "flour"}, "flour": {"flour", "flour"},
	"moss": {"moss", "moss"}, "Moss": {"moss", "moss"}, "fern": {"fern", "fern"}, "ferns": {"ferns", "fern"}, "fen": {"fen", "fen"},
	"root": {"root", "root"}, "roots": {"roots", "root"}, "bark": {"bark", "bark"}, "lichen": {"lichen", "lichen"},
}

var (
	spellings = slices.Sorted(maps.Keys(lexicon))
	prefixes  = strings.Fields("m mil mills millst milling unit unite runn the theori f fe fern ferns ro roots zz")
)

// Draw makes texts and queries of some Words, or of all that the model knows.
type Draw struct {
	*rand.Rand
	Words []string
}

func (d Draw) pick(among ...string) string { return among[d.IntN(len(among))] }

func (d Draw) word() string {
	if d.Words == nil {
		return spellings[min(d.IntN(len(spellings)), d.IntN(len(spellings)))]
	}
	return d.pick(d.Words...)
}

// Text draws up to most words.
func (d Draw) Text(most int) string {
	var text strings.Builder
	for range d.IntN(most + 1) {
		text.WriteString(d.word() + d.pick(" ", " ", " ", ", ", ". ", "/", "\n"))
	}
	return text.String()
}

// Query draws words, phrases and prefixes, some with a minus or an "or" before them.
func (d Draw) Query() string {
	word := func() string {
		if d.IntN(4) == 0 {
			return d.pick(prefixes...) + "*"
		}
		return d.word()
	}
	var items []string
	for range 1 + d.IntN(3) {
		item := word()
		if d.IntN(5) < 2 {
			for range 1 + d.IntN(4)/2 {
				item += " " + word()
			}
			item = `"` + item + `"`
		}
		items = append(items, d.pick("", "", "", "", "-", "or ", "OR ", "or -")+item)
	}
	return strings.Join(items, " ")
}

func spellingsOf(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" ,./\n\"", r) })
}

// Text is a text as its words.
type Text []word

// Read takes a text that is made of words that the model knows.
func Read(text string) (words Text) {
	for _, spelling := range spellingsOf(text) {
		words = append(words, known(spelling))
	}
	return words
}

func known(spelling string) word {
	w, ok := lexicon[spelling]
	if !ok {
		panic("the model does not know the word " + spelling)
	}
	return w
}

// pattern is one word of a query. The zero pattern is a stop word, and takes any word.
type pattern struct{ stem, prefix string }

func (p pattern) takes(w word) bool {
	if p.prefix != "" {
		return strings.HasPrefix(w.form, p.prefix) || strings.HasPrefix(w.stem, p.prefix)
	}
	return p.stem == "" || p.stem == w.stem
}

type item struct {
	negated  bool
	patterns []pattern
}

func (it item) in(text Text) bool {
	for start := 0; start+len(it.patterns) <= len(text); start++ {
		n := 0
		for n < len(it.patterns) && it.patterns[n].takes(text[start+n]) {
			n++
		}
		if n == len(it.patterns) {
			return true
		}
	}
	return false
}

// Query is alternatives, each of which is items that must all hold.
type Query [][]item

var itemText = regexp.MustCompile(`(-?)("[^"]*"|\S+)`)

// Parse reads a query that [Draw.Query] made.
func Parse(text string) Query {
	query := Query{nil}
	for _, match := range itemText.FindAllStringSubmatch(text, -1) {
		if strings.EqualFold(match[0], "or") {
			query = append(query, nil)
			continue
		}
		it := item{negated: match[1] != ""}
		for _, spelling := range spellingsOf(match[2]) {
			if prefix, starred := strings.CutSuffix(spelling, "*"); starred {
				it.patterns = append(it.patterns, pattern{prefix: prefix})
			} else if stem := known(spelling).stem; stem != "" || it.patterns != nil {
				it.patterns = append(it.patterns, pattern{stem: stem})
			}
		}
		for len(it.patterns) > 0 && it.patterns[len(it.patterns)-1] == (pattern{}) {
			it.patterns = it.patterns[:len(it.patterns)-1]
		}
		if it.patterns != nil {
			query[len(query)-1] = append(query[len(query)-1], it)
		}
	}
	return query
}

// Matches is what websearch gives.
func (q Query) Matches(text Text) bool {
	return slices.ContainsFunc(q, func(items []item) bool {
		return items != nil && !slices.ContainsFunc(items, func(it item) bool { return it.in(text) == it.negated })
	})
}

// Scores returns the score of each text that matches, out of all the texts of a table.
func Scores[K comparable](q Query, texts map[K]Text) map[K]float64 {
	wanted := map[pattern]bool{}
	for _, it := range slices.Concat(q...) {
		for _, p := range it.patterns {
			wanted[p] = wanted[p] || !it.negated && p != pattern{}
		}
	}
	scores, lengths, total := map[K]float64{}, map[K]float64{}, 0.0
	for key, text := range texts {
		if q.Matches(text) {
			scores[key] = 0
		}
		lengths[key] = count(text, func(w word) bool { return w.stem != "" })
		total += lengths[key]
	}
	n := float64(len(texts))
	for p, scored := range wanted {
		df := 0.0
		for _, text := range texts {
			df += min(count(text, p.takes), 1)
		}
		for key := range scores {
			tf := count(texts[key], p.takes)
			if p.prefix != "" {
				tf = min(tf, 1)
			}
			if scored && tf > 0 {
				scores[key] += math.Log(1+(n-df+0.5)/(df+0.5)) * 2.2 * tf / (tf + 1.2*(0.25+0.75*lengths[key]*n/total))
			}
		}
	}
	return scores
}

func count(text Text, test func(word) bool) (n float64) {
	for _, w := range text {
		if test(w) {
			n++
		}
	}
	return n
}
