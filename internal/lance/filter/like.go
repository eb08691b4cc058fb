package filter

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// pattern is the parts of a LIKE between its % signs. It has at least one.
type pattern struct {
	parts    []part
	foldCase bool
}

// part is literal texts with a _ between each two. It has at least one.
type part []string

func (b *binder) like(e *expr) error {
	foldCase := e.name == "ilike"
	if fixed := e.args[1]; fixed.constant {
		p := compilePattern(fixed.value.s, foldCase)
		b.strict(e, func(x, _ value) (value, error) { return boolValue(p.matches(x.s)), nil })
	} else {
		b.strict(e, func(x, y value) (value, error) { return boolValue(compilePattern(y.s, foldCase).matches(x.s)), nil })
	}
	return b.need(kindText, e.args...)
}

// compilePattern takes a backslash to make the next character literal, and for itself at the end.
func compilePattern(text string, foldCase bool) *pattern {
	if foldCase {
		text = strings.Map(folded, text)
	}
	p := &pattern{foldCase: foldCase}
	var current part
	var literal []byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && i+1 < len(text):
			i++
			literal = append(literal, text[i])
		case c == '_':
			current, literal = append(current, string(literal)), literal[:0]
		case c == '%':
			p.parts, current, literal = append(p.parts, append(current, string(literal))), nil, literal[:0]
		default:
			literal = append(literal, c)
		}
	}
	p.parts = append(p.parts, append(current, string(literal)))
	return p
}

// folded gives one character for all that differ only in case.
func folded(r rune) rune {
	least := r
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		least = min(least, other)
	}
	return least
}

// matches never backtracks over a part: the first place that fits leaves the most for the rest.
func (p *pattern) matches(s string) bool {
	if p.foldCase {
		s = strings.Map(folded, s)
	}
	s, ok := p.parts[0].cutPrefix(s)
	last := len(p.parts) - 1
	if !ok || last == 0 {
		return ok && s == ""
	}
	for _, part := range p.parts[1:last] {
		if s, ok = part.cutThrough(s); !ok {
			return false
		}
	}
	return p.parts[last].ends(s)
}

func (p part) cutPrefix(s string) (rest string, ok bool) {
	for i, literal := range p {
		if i > 0 {
			_, size := utf8.DecodeRuneInString(s)
			if size == 0 {
				return "", false
			}
			s = s[size:]
		}
		if s, ok = strings.CutPrefix(s, literal); !ok {
			return "", false
		}
	}
	return s, true
}

// cutThrough returns what follows the first match of p in s.
func (p part) cutThrough(s string) (rest string, ok bool) {
	for {
		at := strings.Index(s, p[0])
		if at < 0 {
			return "", false
		}
		if rest, ok = p.cutPrefix(s[at:]); ok || at == len(s) {
			return rest, ok
		}
		_, size := utf8.DecodeRuneInString(s[at:])
		s = s[at+size:]
	}
}

func (p part) ends(s string) (ok bool) {
	for i := len(p) - 1; ; i-- {
		if s, ok = strings.CutSuffix(s, p[i]); !ok || i == 0 {
			return ok
		}
		_, size := utf8.DecodeLastRuneInString(s)
		if size == 0 {
			return false
		}
		s = s[:len(s)-size]
	}
}
