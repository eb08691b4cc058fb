package fts

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/blevesearch/bleve/v2/analysis/char/asciifolding"
	"golang.org/x/text/unicode/norm"
)

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// normalize removes the differences that no language gives a meaning: case, invisible
// characters, ligatures, width, the ways to encode an accent, and the script of a digit.
// It also drops the dots of ё, which Russian writes or not at will.
func normalize(word string, cases unicode.SpecialCase) string {
	if cases == nil && isASCII(word) {
		return strings.ToLower(word)
	}
	visible := make([]byte, 0, len(word))
	for i := 0; i < len(word); {
		r, c, next := charAt(word, i)
		if i = next; c == digit {
			r = asciiDigit(r)
		}
		if c != invisible {
			visible = utf8.AppendRune(visible, r)
		}
	}
	return strings.Map(func(r rune) rune {
		if r = cases.ToLower(r); r == 'ё' {
			return 'е'
		}
		return r
	}, norm.NFKC.String(string(visible)))
}

// asciiDigit relies on Unicode giving each set of digits ten code points in a row.
func asciiDigit(r rune) rune {
	zero := r
	for unicode.IsDigit(zero - 1) {
		zero--
	}
	return '0' + (r-zero)%10
}

// fold gives a normalized word as it is typed by someone who leaves out accents: those of
// Latin and Greek, the stress marks of Cyrillic, and the vowel points of Hebrew and
// Arabic. Letters such as œ, ø and ß become their usual ASCII. The marks of other
// scripts tell one word from another, and stay.
func fold(word string) string {
	if isASCII(word) {
		return word
	}
	var base rune
	bare := strings.Map(func(r rune) rune {
		switch {
		case r == 'ς':
			r = 'σ'
		case !unicode.Is(unicode.Mn, r):
		case r == '\u0306' || r == '\u0308': // й and ї are letters of their own
			if !unicode.Is(unicode.Cyrillic, base) {
				return -1
			}
		case r <= 0x036f, r >= 0x0591 && r <= 0x06ed:
			return -1
		}
		base = r
		return r
	}, norm.NFD.String(word))
	return strings.ToLower(string(asciifolding.New().Filter([]byte(norm.NFC.String(bare)))))
}

// clip cuts s to at most n bytes of valid UTF-8.
func clip(s string, n int) string {
	if len(s) <= n {
		return s
	}
	return strings.ToValidUTF8(s[:n], "")
}
