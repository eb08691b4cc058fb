package fts

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// webQuery is a query as a search box reads it. A text matches if it satisfies every item
// of one of the groups, which "or" separates. No group is empty.
type webQuery [][]item

// item is a word or a phrase of a query.
type item struct {
	negated bool
	quoted  bool
	ways    []phrase // the text holds the item if it holds one of these
	// What the item adds to a score:
	terms, prefixes []string
}

// phrase is what must stand at some positions, in ascending order from 0.
type phrase []slot

// slot takes any one of some terms, or any term or word that starts with a prefix.
type slot struct {
	offset uint32
	texts  []string
	prefix bool
}

func isQuote(r rune) bool { return strings.ContainsRune(`"“”„«»＂`, r) }

// parseWeb accepts any text. A quote that is not closed runs to the end, and an operator
// with nothing to apply to is passed over, as is an item of stop words alone.
func (a *Analyzer) parseWeb(text string) webQuery {
	query := webQuery{nil}
	for {
		if text = strings.TrimLeftFunc(text, func(r rune) bool { return unicode.IsSpace(r) || isComma(r) }); text == "" {
			return slices.DeleteFunc(query, func(group []item) bool { return group == nil })
		}
		// Two dashes start an option such as --force, which is looked for.
		negated := text[0] == '-' && !strings.HasPrefix(text, "--")
		if negated {
			text = text[1:]
		}
		var body string
		var quoted bool
		body, text, quoted = cutItem(text)
		if !negated && !quoted && strings.EqualFold(body, "or") {
			query = append(query, nil)
		} else if it := a.itemOf(body, quoted); it.ways != nil {
			it.negated = negated
			query[len(query)-1] = append(query[len(query)-1], it)
		}
	}
}

func isComma(r rune) bool { return r == ',' || r == '，' || r == '、' }

// cutItem splits off what is in quotes at the start of text, or else all up to a space, a
// quote, or a comma that is not in a number. A star after the quotes joins their last word.
func cutItem(text string) (body, rest string, quoted bool) {
	if first, size := utf8.DecodeRuneInString(text); isQuote(first) {
		end := strings.IndexFunc(text[size:], isQuote)
		if end < 0 {
			return text[size:], "", true
		}
		body, rest = text[size:size+end], text[size+end:]
		_, size = utf8.DecodeRuneInString(rest)
		if rest = rest[size:]; strings.HasPrefix(rest, "*") {
			return body + "*", rest[1:], true
		}
		return body, rest, true
	}
	for i, r := range text {
		inNumber := r == ',' && i > 0 && i+1 < len(text) && asciiClasses[text[i-1]] == digit && asciiClasses[text[i+1]] == digit
		if unicode.IsSpace(r) || isQuote(r) || isComma(r) && !inNumber {
			return text[:i], text[i:], false
		}
	}
	return text, "", false
}

// itemOf reads text as a phrase, in which a word before a star is a prefix. If it is a
// single word with several parts, the whole of that word will do too.
func (a *Analyzer) itemOf(text string, quoted bool) item {
	it := item{quoted: quoted}
	var parts, wholes phrase
	for t := range a.tokens(text) {
		r, _, _ := visibleAt(text, t.end)
		starred := r == '*' && t.word != ""
		switch {
		case starred && (t.is(inPhrase) || t.is(whole)):
			it.prefixes = append(it.prefixes, t.word)
		case t.is(sought):
			it.terms = append(it.terms, t.term)
		}
		if t.is(inPhrase) {
			parts = parts.with(&t, starred)
		}
		if t.is(whole) && !t.is(inPhrase) {
			wholes = wholes.with(&t, starred)
		}
	}
	if parts == nil {
		return it
	}
	for i := range slices.Backward(parts) {
		parts[i].offset -= parts[0].offset
	}
	it.ways = []phrase{parts}
	if len(wholes) == 1 && isOneWord(text) {
		it.ways = append(it.ways, wholes)
	}
	return it
}

// with adds a token to p, at a position that is not before the last.
func (p phrase) with(t *token, prefix bool) phrase {
	text := t.term
	if prefix {
		text = t.word
	} else if t.is(stopWord) {
		return p
	}
	if last := len(p) - 1; last >= 0 && p[last].offset == t.position {
		if p[last].prefix == prefix && !slices.Contains(p[last].texts, text) {
			p[last].texts = append(p[last].texts, text)
		}
		return p
	}
	return append(p, slot{t.position, []string{text}, prefix})
}

func isOneWord(text string) bool {
	_, end, _ := nextWord(text, 0)
	start, _, _ := nextWord(text, end)
	return start == len(text)
}
