// Package wordpiece splits a text into the tokens that a BERT model was trained on.
//
// It reads a text once and stops at the last token that is wanted, so a long
// text costs no more than its beginning.
package wordpiece

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Tokenizer is safe for concurrent use.
type Tokenizer struct {
	// starts has the pieces that begin a word, and continuations the others, less their "##".
	starts, continuations map[string]int32
	longestPiece          int // in bytes
	longestWord           int // in characters; a longer one is unknown
	// literals are the tokens, such as [SEP], that are found in a text before it is normalized.
	literals             map[byte][]literal
	first, last, unknown int32
	size                 int

	clean, splitCJK, stripAccents, lowercase bool
}

type literal struct {
	text  string
	token int32
}

// Size is one more than the highest token.
func (t *Tokenizer) Size() int { return t.size }

// Encode returns the tokens of a text between [CLS] and [SEP], cut to limit in all.
func (t *Tokenizer) Encode(text string, limit int) []int32 {
	s := splitter{Tokenizer: t, tokens: append(make([]int32, 0, min(limit, len(text)/3+4)), t.first)}
	for len(text) > 0 && len(s.tokens) < limit-1 {
		if found := t.literalAt(text); found.text != "" {
			s.endWord()
			s.tokens, text = append(s.tokens, found.token), text[len(found.text):]
			continue
		}
		r, size := utf8.DecodeRuneInString(text)
		s.normalize(r, text[:size])
		text = text[size:]
	}
	s.endWord()
	return append(s.tokens[:min(len(s.tokens), limit-1)], t.last)
}

func (t *Tokenizer) literalAt(text string) (longest literal) {
	for _, l := range t.literals[text[0]] {
		if len(l.text) > len(longest.text) && strings.HasPrefix(text, l.text) {
			longest = l
		}
	}
	return longest
}

// splitter is the state of one text.
type splitter struct {
	*Tokenizer
	tokens     []int32
	word       []byte
	characters int // in the word, even those that it was too long to keep
	decomposed []byte
}

// normalize passes on what a character of the text stands for.
func (s *splitter) normalize(r rune, spelled string) {
	if s.clean && ignored(r) {
		return
	}
	alone := s.splitCJK && unicode.Is(ideographs, r)
	if alone {
		s.endWord()
	}
	if s.stripAccents && r >= utf8.RuneSelf {
		s.decomposed = norm.NFD.AppendString(s.decomposed[:0], spelled)
		for _, part := range string(s.decomposed) {
			if !unicode.Is(unicode.Mn, part) {
				s.add(part)
			}
		}
	} else {
		s.add(r)
	}
	if alone {
		s.endWord()
	}
}

func ignored(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0x7f
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Cf, unicode.Co)
}

// ideographs are the CJK characters that BERT takes as a word each. Kana and Hangul are not among them.
var ideographs = &unicode.RangeTable{
	R16: []unicode.Range16{{Lo: 0x3400, Hi: 0x4dbf, Stride: 1}, {Lo: 0x4e00, Hi: 0x9fff, Stride: 1}, {Lo: 0xf900, Hi: 0xfaff, Stride: 1}},
	R32: []unicode.Range32{
		{Lo: 0x20000, Hi: 0x2a6df, Stride: 1}, {Lo: 0x2a700, Hi: 0x2b81f, Stride: 1},
		{Lo: 0x2b920, Hi: 0x2ceaf, Stride: 1}, {Lo: 0x2f800, Hi: 0x2fa1f, Stride: 1},
	},
}

// add puts a character in the word. A space ends the word, and punctuation is a word of its own.
func (s *splitter) add(r rune) {
	switch {
	case unicode.IsSpace(r):
		s.endWord()
	case unicode.IsPunct(r) || r < utf8.RuneSelf && unicode.IsSymbol(r):
		s.endWord()
		s.extendWord(r)
		s.endWord()
	case !s.lowercase:
		s.extendWord(r)
	case r == 'İ': // the one letter whose lower case is two characters
		s.extendWord('i')
		s.extendWord('\u0307')
	default:
		s.extendWord(unicode.ToLower(r))
	}
}

func (s *splitter) extendWord(r rune) {
	if s.characters++; s.characters <= s.longestWord {
		s.word = utf8.AppendRune(s.word, r)
	}
}

// endWord covers the word with pieces, taking the longest that fits each time.
// A word that cannot be covered is one unknown token.
func (s *splitter) endWord() {
	rest, before, pieces := s.word, len(s.tokens), s.starts
	for len(rest) > 0 && s.characters <= s.longestWord {
		size := min(len(rest), s.longestPiece)
		for ; size > 0; size-- {
			if token, ok := pieces[string(rest[:size])]; ok {
				s.tokens = append(s.tokens, token)
				break
			}
		}
		if size == 0 {
			break
		}
		rest, pieces = rest[size:], s.continuations
	}
	if len(rest) > 0 {
		s.tokens = append(s.tokens[:before], s.unknown)
	}
	s.word, s.characters = s.word[:0], 0
}
