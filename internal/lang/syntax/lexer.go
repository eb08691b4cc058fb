// Package syntax parses schemas (.pg) and queries (.gq) into trees. It knows
// nothing of types: every fault that leaves the shape of a file clear is left
// to the checker, so that one bad query does not take its neighbours with it.
//
// No word is reserved. What a word means follows from where it stands.
package syntax

import (
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

type tokenKind uint8

const (
	endToken      tokenKind = iota
	wordToken               // starts with a lower-case letter or _
	typeToken               // starts with an upper-case letter
	variableToken           // $ and a word
	numberToken             // with its sign
	stringToken             // with its quotes, not yet unescaped
	symbolToken             // punctuation, or any character that starts nothing else
	unclosedToken           // the opening of a string or a comment that never ends
)

type token struct {
	diag.Span
	kind tokenKind
	text string
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' || c == '_' }
func isWord(c byte) bool  { return isLower(c) || isUpper(c) || isDigit(c) }

// run returns where the bytes that pass test end, starting at i.
func run(text string, i int, test func(byte) bool) int {
	for i < len(text) && test(text[i]) {
		i++
	}
	return i
}

func at(text string, i int, test func(byte) bool) bool { return i < len(text) && test(text[i]) }

// lex returns the first token at or after offset i. It never fails, so the
// parser may look ahead into text that is not made of ordinary tokens.
func lex(text string, i int) token {
	start := skipBlank(text, i)
	kind, end := scan(text, start)
	return token{diag.Span{Start: start, End: end}, kind, text[start:end]}
}

func skipBlank(text string, i int) int {
	for {
		i = run(text, i, func(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' })
		switch rest := text[i:]; {
		case strings.HasPrefix(rest, "//"):
			i = run(text, i, func(c byte) bool { return c != '\n' })
		case strings.HasPrefix(rest, "/*") && strings.Contains(rest[2:], "*/"):
			i += 2 + strings.Index(rest[2:], "*/") + 2
		default:
			return i
		}
	}
}

func scan(text string, i int) (kind tokenKind, end int) {
	if i == len(text) {
		return endToken, i
	}
	switch c := text[i]; {
	case isLower(c):
		return wordToken, run(text, i, isWord)
	case isUpper(c):
		return typeToken, run(text, i, isWord)
	case c == '$' && at(text, i+1, isWord) && !isDigit(text[i+1]):
		return variableToken, run(text, i+1, isWord)
	case isDigit(c), c == '-' && at(text, i+1, isDigit):
		return numberToken, scanNumber(text, i+1)
	case c == '"':
		return scanString(text, i)
	}
	switch text[i:min(i+2, len(text))] {
	case "->", "..", "<=", ">=", "!=":
		return symbolToken, i + 2
	case "/*":
		return unclosedToken, i + 2
	}
	_, size := utf8.DecodeRuneInString(text[i:])
	return symbolToken, i + size
}

func scanNumber(text string, i int) int {
	i = run(text, i, isDigit)
	if strings.HasPrefix(text[i:], ".") && at(text, i+1, isDigit) {
		i = run(text, i+1, isDigit)
	}
	if at(text, i, func(c byte) bool { return c == 'e' || c == 'E' }) {
		digits := i + 1
		if at(text, digits, func(c byte) bool { return c == '+' || c == '-' }) {
			digits++
		}
		if at(text, digits, isDigit) {
			return run(text, digits, isDigit)
		}
	}
	return i
}

func scanString(text string, start int) (tokenKind, int) {
	for i := start + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return stringToken, i + 1
		}
	}
	return unclosedToken, start + 1
}
