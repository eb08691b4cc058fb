package fts

import (
	"unicode"
	"unicode/utf8"
)

// class is the part that a character plays in a word.
type class uint8

const (
	separator class = iota
	letter
	digit
	paired    // a letter of a script whose words are not set off by spaces
	mark      // it belongs to the character before it
	invisible // it is passed over
)

const (
	zeroWidthSpace     = '\u200b'
	zeroWidthNonJoiner = '\u200c'
)

var asciiClasses = func() (table [256]class) {
	for c := range 26 {
		table['a'+c], table['A'+c] = letter, letter
	}
	for c := range 10 {
		table['0'+c] = digit
	}
	return table
}()

// Korean has spaces, but it attaches particles to its nouns.
var pairedScripts = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Bopomofo,
	unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar,
}

// charAt returns the character at i, its class, and where the next begins. A
// variant of an ASCII character is returned as that character. The end of the
// text is a separator, and so is a byte that is not UTF-8.
func charAt(text string, i int) (r rune, c class, next int) {
	if i >= len(text) {
		return 0, separator, i
	}
	if b := text[i]; b < utf8.RuneSelf {
		return rune(b), asciiClasses[b], i + 1
	}
	r, size := utf8.DecodeRuneInString(text[i:])
	if r = asciiVariant(r); r < utf8.RuneSelf {
		return r, asciiClasses[r], i + size
	}
	return r, classOf(r), i + size
}

func asciiVariant(r rune) rune {
	switch {
	case r >= '！' && r <= '～':
		return r - '！' + '!'
	case r >= '₀' && r <= '₉':
		return r - '₀' + '0'
	case r == '’' || r == '‘' || r == 'ʼ':
		return '\''
	case r == '♯':
		return '#'
	}
	return r
}

func classOf(r rune) class {
	switch {
	case r >= 0x4e00 && r <= 0x9fff, r >= 0xac00 && r <= 0xd7a3: // most of Chinese and Korean
		return paired
	case r == 0x0640: // the tatweel, which only stretches an Arabic word
		return invisible
	case r < 0x0e00 && unicode.IsLetter(r):
		return letter
	case unicode.In(r, unicode.Cf, unicode.Me, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
		return invisible
	case unicode.IsMark(r):
		return mark
	case r == 0x0e33, r == 0x0eb3, r == 0xff9e, r == 0xff9f, r >= 0x1161 && r <= 0x11ff:
		// Unicode calls these letters, but each completes the one before: the vowel am of
		// Thai and Lao, half-width voicing marks, and the vowels and finals of a Korean syllable.
		return mark
	case unicode.IsDigit(r):
		return digit
	case !unicode.In(r, unicode.L, unicode.Nl):
		return separator
	case r == 'ー' || r == 'ｰ' || r == '〆' || unicode.In(r, pairedScripts...):
		return paired
	}
	return letter
}

// visibleAt is charAt for the first character from i on that is not invisible.
func visibleAt(text string, i int) (r rune, c class, next int) {
	for r, c, next = charAt(text, i); c == invisible; {
		r, c, next = charAt(text, next)
	}
	return r, c, next
}

// nextWord finds the first word from i on, or returns len(text) for its start. A
// word is a run of paired characters, or else letters and digits with the
// punctuation that joins them, a dot before them and a + or # after them:
// "don't", "3.14", "os.read_file", ".NET", "C++". The analyzer then takes it apart.
func nextWord(text string, i int) (start, end int, isPaired bool) {
	for i < len(text) {
		c, next := asciiClasses[text[i]], i+1
		if text[i] >= utf8.RuneSelf {
			_, c, next = charAt(text, i)
		}
		switch c {
		case paired:
			return i, pairedEnd(text, next), true
		case letter, digit:
			end := joinedEnd(text, i, next, c)
			if c == letter && i > 0 && text[i-1] == '.' && (i == 1 || text[i-2] != '.') {
				i--
			}
			return i, end, false
		}
		i = next
	}
	return i, i, false
}

func pairedEnd(text string, end int) int {
	for {
		_, c, next := visibleAt(text, end)
		if c != paired && c != mark {
			return end
		}
		end = next
	}
}

// joinedEnd returns the end of the word that begins at start. It has been read up
// to end, where a character of class last ends.
func joinedEnd(text string, start, end int, last class) int {
	for {
		for ; end < len(text) && asciiClasses[text[end]] != separator; end++ {
			last = asciiClasses[text[end]]
		}
		if end == len(text) || text[end] == ' ' {
			return end
		}
		r, c, next := visibleAt(text, end)
		switch {
		case c == letter || c == digit:
			end, last = next, c
			continue
		case c == mark:
			end = next
			continue
		case c == paired || end-start > maxTermBytes: // which bounds the parts of a word
			return end
		}
		after, c, following := visibleAt(text, next)
		for r == '_' && after == '_' {
			after, c, following = visibleAt(text, following)
		}
		switch {
		case joins(last, r, c):
			end, last = following, c
		case last != letter:
			return end
		case r == '+' && after == '+':
			if _, c, _ := visibleAt(text, following); c == letter {
				return end
			}
			return following
		case c != letter && (r == '#' || r == '+' && c != digit):
			return next
		default:
			return end
		}
	}
}

// joins reports whether punctuation between two characters makes one word of them.
func joins(before class, punctuation rune, after class) bool {
	switch punctuation {
	case '_':
		return after == letter || after == digit
	case '.', '\'':
		return before == after
	case ',':
		return before == digit && after == digit
	case ':', '&', '·':
		return before == letter && after == letter
	}
	return false
}

// piece is one part of a word. It holds no punctuation, other than that of a number.
type piece struct {
	start, end int
	joiner     rune // what stands before it in the word, or 0 for nothing
}

// partsOf splits a word that is not paired. It also cuts at the invisible character
// cutAt, unless that is 0.
func partsOf(parts []piece, word string, cutAt rune) []piece {
	var joiner rune
	last, open := separator, false
	for i := 0; i < len(word); {
		r, c, next := charAt(word, i)
		switch {
		case c == invisible && r != cutAt, c == mark && !open:
		case c == separator && r != '_' && last == digit && open: // inside a number
		case c == separator || c == invisible:
			joiner, open = r, false
		case open:
			parts[len(parts)-1].end = next
		default:
			parts, open = append(parts, piece{i, next, joiner}), true
		}
		if c == letter || c == digit {
			last = c
		}
		i = next
	}
	return parts
}

// splitCases appends the parts of a name in source code: "parse", "HTTP", "2" and
// "Header" for "parseHTTP2Header".
func splitCases(parts []piece, word string, p piece) []piece {
	before, last := rune(0), separator
	for i := p.start; i < p.end && i-p.start <= maxTermBytes; {
		r, c, next := charAt(word, i)
		if c == letter || c == digit {
			if last != separator && (c != last || startsCase(before, r, word[next:p.end])) {
				parts, p = append(parts, piece{p.start, i, p.joiner}), piece{i, p.end, 0}
			}
			before, last = r, c
		}
		if i = next; len(parts) > maxTermBytes {
			break
		}
	}
	return append(parts, p)
}

// startsCase reports whether the letter r begins a new part, given what is around it.
func startsCase(before, r rune, rest string) bool {
	if !unicode.IsUpper(r) {
		return false
	}
	if !unicode.IsUpper(before) {
		return true
	}
	second, _, next := visibleAt(rest, 0)
	third, _, _ := visibleAt(rest, next)
	plural := second == 's' && !unicode.IsLower(third) // as in "URLs"
	return unicode.IsLower(second) && !plural
}
