package fts

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// token is a stretch of a text and one term that it is listed under. A text is indexed
// under all its tokens, and a query uses those that have the role it needs.
// "os.read_file" gives
//
//	position  0             1          2
//	          os            read       file
//	          os.read_file  read_file
//	                        .read
type token struct {
	word       string // folded, but not stemmed
	term       string // "" for a stop word
	position   uint32 // counts stop words too
	start, end int    // in bytes
	roles      role
}

type role uint8

const (
	counted  role = 1 << iota // it adds one to the length of its row
	sought                    // search, fuzzy and bm25 look for it
	inPhrase                  // a phrase needs it, or another such token of its position
	whole                     // it is all of a word that has several parts
	stopWord                  // a phrase leaves a gap for it
)

func (t *token) is(roles role) bool { return t.roles&roles == roles }

// tokens yields the tokens of text, in the order of their positions.
func (a *Analyzer) tokens(text string) iter.Seq[token] {
	return func(yield func(token) bool) {
		var position uint32
		for start, end, isPaired := nextWord(text, 0); start < len(text); start, end, isPaired = nextWord(text, end) {
			if isPaired {
				if !a.pairs(text[:end], start, &position, yield) {
					return
				}
				continue
			}
			tokens, width := a.recall(text[start:end])
			for _, t := range tokens {
				if t.position, t.start, t.end = t.position+position, t.start+start, t.end+start; !yield(t) {
					return
				}
			}
			position += width
		}
	}
}

// analyzed is what analyze gave for a word.
type analyzed struct {
	word   string
	tokens []token
	width  uint32
}

// recall is analyze, and remembers recent words, since stemming one takes about as long as
// searching for it. The tokens must not be changed.
func (a *Analyzer) recall(word string) (_ []token, width uint32) {
	if len(word) > 32 {
		return a.analyze(nil, word)
	}
	slot := &a.recent[maphash.String(recentSeed, word)%uint64(len(a.recent))]
	known := slot.Load()
	if known == nil || known.word != word {
		known = &analyzed{word: strings.Clone(word)}
		known.tokens, known.width = a.analyze(nil, known.word)
		slot.Store(known)
	}
	return known.tokens, known.width
}

var recentSeed = maphash.MakeSeed()

// pairs yields each character of a paired word, which is text from start on, and each
// two neighbours. It moves position on by one for each character. A query looks for the
// pairs, or for a character that stands alone.
func (a *Analyzer) pairs(text string, start int, position *uint32, yield func(token) bool) bool {
	var last token
	for i := start; i < len(text); *position++ {
		r, _, end := visibleAt(text, i)
		for _, c, next := visibleAt(text, end); c == mark; _, c, next = visibleAt(text, end) {
			end = next
		}
		term := text[i:end]
		if isCommonIdeograph := r >= 0x4e00 && r <= 0x9fff && len(term) == 3; !isCommonIdeograph {
			term = clip(normalize(clip(term, maxTermBytes), nil), maxTermBytes/2)
		}
		term = cmp.Or(term, string(r)) // it is empty after a very long run of invisible characters
		t := token{term, term, *position, i, end, counted}
		switch {
		case i == start && end == len(text):
			t.roles |= sought | inPhrase
		case a.name != "cjk" && unicode.In(r, unicode.Han, unicode.Hiragana):
			t.roles |= sought // Unicode takes each for a word
		}
		if pair := last.term + term; i > start && !yield(token{pair, pair, last.position, last.start, end, sought | inPhrase}) || !yield(t) {
			return false
		}
		last, i = t, end
	}
	return true
}

// analyze appends the tokens of a word that is not paired to an empty slice, and returns how
// many positions the word takes. Places are counted from the start of the word.
func (a *Analyzer) analyze(tokens []token, word string) (_ []token, width uint32) {
	if a.name != "code" && isPlain(word) {
		return a.appendTokens(tokens, word, 0, len(word), 0, counted|sought|inPhrase), 1
	}
	parts := a.partsOf(word)
	// A search for "example.com" must not find every "com", so it looks for the whole alone. The
	// parts of "salt&pepper" and of a name in source code are words in their own right.
	loose := a.name == "code" || slices.ContainsFunc(parts, func(p piece) bool { return p.joiner == '&' || p.joiner == zeroWidthNonJoiner })
	roleOf := func(start, end int) role {
		switch all := start == parts[0].start && end == parts[len(parts)-1].end; {
		case all && len(parts) > 1:
			return sought | whole
		case all || loose && utf8.RuneCountInString(word[start:end]) > 1:
			return sought
		}
		return 0
	}
	for rest := parts; len(rest) > 0; {
		name := firstName(rest)
		rest = rest[len(name):]
		if start, end := name[0].start, name[len(name)-1].end; len(name) > 1 {
			if tokens = a.appendTokens(tokens, word, start, end, width, roleOf(start, end)); tokens[len(tokens)-1].is(stopWord) {
				width++ // "don't" is one stop word, and not "don" and "t"
				continue
			}
		}
		for _, p := range name {
			tokens = a.appendPart(tokens, word, p, width, roleOf(p.start, p.end))
			width++
		}
	}
	if len(firstName(parts)) < len(parts) {
		tokens = a.appendTokens(tokens, word, parts[0].start, parts[len(parts)-1].end, 0, sought|whole)
	}
	// A phrase of the parts would leave a gap where one is a stop word, so it takes the whole.
	if len(parts) > 1 && slices.ContainsFunc(tokens, func(t token) bool { return t.is(stopWord) }) {
		for i := range tokens {
			if tokens[i].roles &^= inPhrase; tokens[i].is(whole) {
				tokens[i].roles |= inPhrase
			}
		}
	}
	slices.SortStableFunc(tokens, func(a, b token) int { return cmp.Compare(a.position, b.position) })
	return tokens, width
}

// isPlain reports whether word holds only ASCII letters and digits.
func isPlain(word string) bool {
	for i := range len(word) {
		if asciiClasses[word[i]] == separator {
			return false
		}
	}
	return true
}

// partsOf splits a word, and leaves out what its language attaches with an apostrophe.
func (a *Analyzer) partsOf(word string) []piece {
	var cutAt rune
	if a.name == "fa" {
		cutAt = zeroWidthNonJoiner // Persian writes it where others write a hyphen
	}
	parts := partsOf(make([]piece, 0, 4), word, cutAt)
	if a.name == "code" {
		var finer []piece
		for _, p := range parts {
			finer = splitCases(finer, word, p)
		}
		return finer
	}
	text := func(p piece) string { return a.spelt(word[p.start:p.end]) }
	first, last := slices.IndexFunc(parts, func(p piece) bool { return p.joiner == '\'' }), len(parts)-1
	switch {
	case first < 1:
	case a.name == "tr":
		return parts[:first]
	case a.name == "en" && parts[last].joiner == '\'' && text(parts[last]) == "s":
		return parts[:last]
	case first == 1 && a.articles[text(parts[0])]:
		return parts[1:]
	}
	return parts
}

// firstName returns the leading parts that are joined closely: by an underscore,
// an apostrophe or a change of case.
func firstName(parts []piece) []piece {
	n := 1
	for n < len(parts) && (parts[n].joiner == 0 || parts[n].joiner == '_' || parts[n].joiner == '\'') {
		n++
	}
	return parts[:n]
}

// appendPart appends the tokens of one part: its own, one with each symbol that it touches,
// and those of the words that it is if a zero-width space is taken for a space.
func (a *Analyzer) appendPart(tokens []token, word string, p piece, position uint32, roles role) []token {
	own := counted | inPhrase | roles
	symbol := func(text string, start, end int, roles role) {
		text = clip(fold(a.spelt(text)), maxTermBytes)
		tokens = append(tokens, token{text, text, position, start, end, roles})
		if roles == 0 {
			return
		}
		// A search for "Notepad++" should find "notepad", but one for "C++" not "vitamin C".
		if own &^= inPhrase; utf8.RuneCountInString(word[p.start:p.end]) == 1 {
			own &^= sought
		}
	}
	switch {
	case p.start == 1 && word[0] == '.':
		symbol(word[:p.end], 0, p.end, sought|inPhrase)
	case p.joiner == '.':
		symbol("."+word[p.start:p.end], p.start, p.end, 0)
	}
	if r, _, _ := visibleAt(word, p.end); r == '+' || r == '#' {
		symbol(word[p.start:], p.start, len(word), sought|inPhrase)
	}
	tokens = a.appendTokens(tokens, word, p.start, p.end, position, own)

	const breaks = string(zeroWidthSpace) + string(zeroWidthNonJoiner)
	for start := p.start; start < p.end && start-p.start <= maxTermBytes; {
		n := strings.IndexAny(word[start:p.end], breaks)
		if n < 0 && start == p.start {
			break
		} else if n < 0 {
			n = p.end - start
		}
		if _, term, _, stop := a.read(word[start : start+n]); term != "" && !stop {
			tokens = a.appendTokens(tokens, word, start, start+n, position, roles&sought)
		}
		start += n + utf8.RuneLen(zeroWidthSpace)
	}
	return tokens
}

// appendTokens appends the one or two tokens of a stretch of word that is taken as one.
func (a *Analyzer) appendTokens(tokens []token, word string, start, end int, position uint32, roles role) []token {
	folded, term, unaccented, stop := a.read(word[start:end])
	if stop {
		roles = roles&^(counted|sought) | stopWord
	}
	tokens = append(tokens, token{folded, term, position, start, end, roles})
	if unaccented != "" {
		tokens = append(tokens, token{folded, unaccented, position, start, end, roles &^ counted})
	}
	return tokens
}
