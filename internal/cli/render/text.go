package render

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Escape spells out, as Go does, each character that could end a line, move the
// cursor or reorder the text around it.
func Escape(s string) string { return escape(s, "") }

// EscapeLines is [Escape] for text whose line ends and tabs are meant.
func EscapeLines(s string) string { return escape(s, "\n\t") }

func escape(s, kept string) string {
	var out strings.Builder
	copied := 0
	for i, r := range s {
		if ' ' <= r && r <= '~' || strings.ContainsRune(kept, r) {
			continue
		}
		_, size := utf8.DecodeRuneInString(s[i:])
		if r == utf8.RuneError && size == 1 || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			quoted := strconv.QuoteToASCII(s[i : i+size])
			out.WriteString(s[copied:i])
			out.WriteString(quoted[1 : len(quoted)-1])
			copied = i + size
		}
	}
	if copied == 0 {
		return s
	}
	return out.String() + s[copied:]
}

// runeWidth is how many cells of a terminal a character takes.
func runeWidth(r rune) int {
	switch {
	case r < 0x300:
		return 1
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

func textWidth(s string) (cells int) {
	for _, r := range s {
		cells += runeWidth(r)
	}
	return cells
}

// cut splits s after as much as fits in some cells.
func cut(s string, cells int) (head, rest string) {
	for i, r := range s {
		if cells -= runeWidth(r); cells < 0 {
			return s[:i], s[i:]
		}
	}
	return s, ""
}

// Shorten ends s with an ellipsis if it does not fit in some cells.
func Shorten(s string, cells int) string {
	if _, rest := cut(s, cells); rest == "" {
		return s
	}
	head, _ := cut(s, cells-1)
	return head + "…"
}
