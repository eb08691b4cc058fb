package syntax

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// Word is a name or a number as written. That of a variable keeps its $.
type Word struct {
	diag.Span
	Text string
}

// Type is a type as written.
type Type struct {
	diag.Span
	Name     Word // of a list, that of its items; "enum" for an enum
	List     bool
	Nullable bool
	Dim      Word
	Enum     []Word
	Fields   []Param // of an object, or of the objects in a list; only a parameter has one
}

// parser holds what the two grammars share.
type parser struct {
	src *diag.Source
	tok token
	end int // where the token before tok ended
}

func newParser(src *diag.Source) parser {
	for i, r := range src.Text {
		if r == utf8.RuneError && !strings.HasPrefix(src.Text[i:], "\ufffd") {
			src.Fail(diag.Span{Start: i, End: i + 1}, "", "the text is not valid UTF-8")
		}
	}
	return parser{src: src, tok: lex(src.Text, 0)}
}

// cut takes the text from the start of the current token up to end.
func (p *parser) cut(end int) Word {
	w := Word{diag.Span{Start: p.tok.Start, End: end}, p.src.Text[p.tok.Start:end]}
	p.end, p.tok = end, lex(p.src.Text, end)
	return w
}

func (p *parser) next() Word { return p.cut(p.tok.End) }

// peek returns the nth token after the current one.
func (p *parser) peek(n int) token {
	t := p.tok
	for range n {
		t = lex(p.src.Text, t.End)
	}
	return t
}

// from returns the span from start to the end of the last token taken.
func (p *parser) from(start int) diag.Span { return diag.Span{Start: start, End: p.end} }

func (p *parser) is(texts ...string) bool { return slices.Contains(texts, p.tok.text) }

func (p *parser) accept(text string) bool {
	if p.tok.text != text {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected("'"+text+"'", text)
	}
}

func (p *parser) take(kind tokenKind, what string) Word {
	if p.tok.kind != kind {
		p.unexpected(what)
	}
	return p.next()
}

func (p *parser) name(what string) Word {
	if p.tok.kind == typeToken {
		p.src.Fail(p.tok.Span, "", "%s starts with a lower-case letter or _, and %s does not", what, p.tok.text)
	}
	return p.take(wordToken, what)
}

func (p *parser) typeName() Word {
	if p.tok.kind == wordToken {
		p.src.Fail(p.tok.Span, "", "a type name starts with an upper-case letter, and %s does not", p.tok.text)
	}
	return p.take(typeToken, "a type name")
}

// count takes a number that is made of digits alone.
func (p *parser) count(what string) Word {
	if p.tok.kind != numberToken || run(p.tok.text, 0, isDigit) != len(p.tok.text) {
		p.unexpected(what)
	}
	return p.next()
}

// unexpected fails at the current token; words are those that could stand there.
func (p *parser) unexpected(expected string, words ...string) {
	found := "'" + p.tok.text + "'"
	switch {
	case p.tok.kind == unclosedToken && p.tok.text == `"`:
		p.src.Fail(p.tok.Span, "", `this string has no closing "`)
	case p.tok.kind == unclosedToken:
		p.src.Fail(p.tok.Span, "", "this comment has no closing */")
	case p.tok.kind == endToken:
		p.src.Fail(diag.Span{Start: p.end, End: p.end}, "", "expected %s, found the end of the file", expected)
	case p.tok.kind == stringToken:
		found = "a string"
	case p.is("'"):
		found = "a single quote; strings take double quotes"
	case p.is("#"):
		found += "; comments start with //"
	case p.is("\u00a0"):
		found = "a no-break space (U+00A0); replace it with a plain one"
	case p.tok.text[0] >= utf8.RuneSelf: // it may be invisible, or look like another
		found += fmt.Sprintf(" (%U)", []rune(p.tok.text)[0])
	}
	p.src.FailNear(p.tok.Span, words, "", "expected %s, found %s", expected, found)
}

// text takes a string and returns what it stands for.
func (p *parser) text() Word {
	w := p.take(stringToken, "a string")
	quoted := w.Text[1 : len(w.Text)-1]
	var b strings.Builder
	for {
		plain, rest, escaped := strings.Cut(quoted, `\`)
		b.WriteString(plain)
		if !escaped {
			return Word{w.Span, b.String()}
		}
		i := strings.IndexByte(`"\nrt`, rest[0])
		if i < 0 {
			start := w.End - 1 - len(rest) - 1
			p.src.Fail(diag.Span{Start: start, End: start + 2}, "", `unknown escape; a string may hold \", \\, \n, \r and \t`)
		}
		b.WriteByte("\"\\\n\r\t"[i])
		quoted = rest[1:]
	}
}

func (p *parser) typeRef() Type {
	var t Type
	start := p.tok.Start
	switch t.List = p.accept("["); {
	case t.List:
		t.Name = p.kindName()
		if p.is("(", "?") {
			p.src.Fail(t.Name.Span, "", "the items of a list are of a plain type such as String or I64")
		}
		p.expect("]")
	case p.is("enum"):
		t.Name = p.next()
		p.expect("(")
		for more := true; more; more = p.accept(",") {
			t.Enum = append(t.Enum, p.enumValue())
		}
		p.expect(")")
	case p.is("Vector"):
		t.Name = p.next()
		p.expect("(")
		t.Dim = p.count("the vector's dimension")
		p.expect(")")
	default:
		t.Name = p.kindName()
	}
	t.Nullable = p.accept("?")
	t.Span = p.from(start)
	return t
}

// kindName takes the name of a type. The Rust grammar needs no space after one,
// so a stored schema may say `a: I32b: I32`.
func (p *parser) kindName() Word {
	if p.tok.kind != typeToken && p.tok.kind != wordToken {
		p.unexpected("a type")
	}
	if p.peek(1).text == ":" {
		for _, name := range catalog.KindNames() {
			if strings.HasPrefix(p.tok.text, name) && at(p.tok.text, len(name), isLower) {
				return p.cut(p.tok.Start + len(name))
			}
		}
	}
	return p.next()
}

func (p *parser) enumValue() Word {
	end := run(p.src.Text, p.tok.Start, func(c byte) bool { return isWord(c) || c == '-' })
	if end == p.tok.Start {
		p.unexpected("an enum value of letters, digits, _ and -")
	}
	return p.cut(end)
}
