package filter

import (
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

type tokenKind int

const (
	tokenEnd    tokenKind = iota
	tokenWord             // a keyword or a bare name
	tokenName             // a name in backticks
	tokenString           // in single or double quotes
	tokenBytes
	tokenNumber
	tokenParameter // ? or $1
	tokenSymbol
)

type token struct {
	kind tokenKind
	text string // without quotes and escapes
	at   int    // its offset in the source
}

// source is the text of an expression.
type source string

// errorAt quotes the text around an offset, as a filter has no file or line to name.
func (s source) errorAt(at int, format string, args ...any) error {
	const reach = 40
	before, after := []rune(string(s[:at])), []rune(string(s[at:]))
	shown := string(before[max(0, len(before)-reach):]) + string(after[:min(len(after), reach)])
	if len(before) > reach {
		shown = "..." + shown
	}
	if len(after) > reach {
		shown += "..."
	}
	return fault.New(fault.Invalid, "at character %d of %q: %s", len(before)+1, shown, fmt.Sprintf(format, args...))
}

var symbols = []string{"<>", "!=", "<=", ">=", "==", "||", "=", "<", ">", "+", "-", "*", "/", "%", "(", ")", "[", "]", ",", "."}

// lex ends the tokens with one of kind tokenEnd.
func (s source) lex() ([]token, error) {
	var tokens []token
	for at := 0; at < len(s); {
		rest := string(s[at:])
		first, size := utf8.DecodeRuneInString(rest)
		switch {
		case unicode.IsSpace(first):
			at += size
		case strings.HasPrefix(rest, "--"):
			line, _, _ := strings.Cut(rest, "\n")
			at += len(line)
		case strings.HasPrefix(rest, "/*"):
			end := strings.Index(rest[2:], "*/")
			if end < 0 {
				return nil, s.errorAt(at, "the comment has no closing */")
			}
			at += end + 4
		default:
			t, n, err := s.token(at)
			if err != nil {
				return nil, err
			}
			tokens, at = append(tokens, t), at+n
		}
	}
	return append(tokens, token{kind: tokenEnd, at: len(s)}), nil
}

// token returns the token at an offset, and its length.
func (s source) token(at int) (token, int, error) {
	rest := string(s[at:])
	first, _ := utf8.DecodeRuneInString(rest)
	switch {
	case first == '\'' || first == '"' || first == '`':
		text, n, err := s.quoted(at)
		if first == '`' {
			return token{tokenName, text, at}, n, err
		}
		return token{tokenString, text, at}, n, err
	case strings.HasPrefix(rest, "x'") || strings.HasPrefix(rest, "X'"):
		digits, n, err := s.quoted(at + 1)
		if err != nil {
			return token{}, 0, err
		}
		return s.bytes(at, digits, n+1)
	case strings.HasPrefix(rest, "0x"):
		n := span(rest, 2, isWordPart)
		return s.bytes(at, rest[2:n], n)
	case isDigit(first) || first == '.' && span(rest, 1, isDigit) > 1:
		n := numberLength(rest)
		if end := span(rest, n, isWordPart); end > n {
			return token{}, 0, s.errorAt(at, "%s is not a number; put a name that starts with a digit in backticks", rest[:end])
		}
		return token{tokenNumber, rest[:n], at}, n, nil
	case first == '?':
		return token{tokenParameter, "", at}, 1, nil
	case first == '$' && span(rest, 1, isDigit) > 1:
		n := span(rest, 1, isDigit)
		return token{tokenParameter, rest[1:n], at}, n, nil
	case isWordPart(first):
		n := span(rest, 0, isWordPart)
		return token{tokenWord, rest[:n], at}, n, nil
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(rest, symbol) {
			return token{tokenSymbol, symbol, at}, len(symbol), nil
		}
	}
	return token{}, 0, s.errorAt(at, "%q means nothing here; put a name that has it in backticks", first)
}

// quoted reads up to the closing quote. A doubled quote stands for one, and a backslash for itself.
func (s source) quoted(at int) (text string, n int, err error) {
	quote := string(s[at : at+1])
	for end := at + 1; ; end += 2 {
		i := strings.Index(string(s[end:]), quote)
		if i < 0 {
			return "", 0, s.errorAt(at, "the closing %s is missing; write one inside the text as %[1]s%[1]s", quote)
		}
		if end += i; !strings.HasPrefix(string(s[end+1:]), quote) {
			return strings.ReplaceAll(string(s[at+1:end]), quote+quote, quote), end + 1 - at, nil
		}
	}
}

func (s source) bytes(at int, digits string, n int) (token, int, error) {
	b, err := hex.DecodeString(digits)
	if err != nil {
		return token{}, 0, s.errorAt(at, "bytes are written as pairs of hexadecimal digits, as in X'00ff'")
	}
	return token{tokenBytes, string(b), at}, n, nil
}

// numberLength measures digits with an optional fraction and exponent.
func numberLength(text string) int {
	n := span(text, 0, isDigit)
	if strings.HasPrefix(text[n:], ".") {
		n = span(text, n+1, isDigit)
	}
	if n < len(text) && (text[n] == 'e' || text[n] == 'E') {
		digits := n + 1
		if digits < len(text) && (text[digits] == '+' || text[digits] == '-') {
			digits++
		}
		if end := span(text, digits, isDigit); end > digits {
			return end
		}
	}
	return n
}

// span returns where the characters of a class end that start at an offset.
func span(text string, from int, class func(rune) bool) int {
	if n := strings.IndexFunc(text[from:], func(r rune) bool { return !class(r) }); n >= 0 {
		return from + n
	}
	return len(text)
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func isWordPart(r rune) bool { return r == '_' || isDigit(r) || unicode.IsLetter(r) }
