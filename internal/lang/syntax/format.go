package syntax

import (
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// The formatter changes only the white space between tokens. It works on tokens
// nested by their brackets, not on the syntax tree, so it cannot drop a comment
// or respell a value. format_gaps.go decides what goes between two tokens, and
// this file prints the result.

// lineWidth is the column past which a pair of braces is spread over several lines.
const lineWidth = 100

// IsSchema reports whether a text starts as a schema does, and not as queries do.
func IsSchema(src *diag.Source) bool { return startsDeclaration(lex(src.Text, 0)) }

// FormatSchema returns a .pg file in the standard layout, if it parses.
func FormatSchema(src *diag.Source) (string, error) { return format(src, ParseSchema, spaceSchema) }

// FormatQueries returns a .gq file in the standard layout, if it parses.
func FormatQueries(src *diag.Source) (string, error) { return format(src, ParseQueries, spaceQueries) }

func format[T any](src *diag.Source, parse func(*diag.Source) (T, error), space func(file *item)) (string, error) {
	before, err := parse(src)
	if err != nil {
		return "", err
	}
	file := &item{token: token{text: src.Text}}
	file.read(src.Text, 0)
	space(file)
	var p printer
	p.file(file)
	after, err := parse(&diag.Source{Text: p.String()})
	if err != nil || !sameTree(reflect.ValueOf(before), reflect.ValueOf(after)) {
		return "", src.Errorf(diag.Span{}, "", "formatting would change the meaning of this text, so it is left as it is; please report this")
	}
	return p.String(), nil
}

// sameTree reports whether two syntax trees differ in nothing but their places.
func sameTree(a, b reflect.Value) bool {
	if !a.IsValid() || !b.IsValid() || a.Type() != b.Type() {
		return !a.IsValid() && !b.IsValid()
	}
	same := true
	switch a.Kind() {
	case reflect.Pointer, reflect.Interface:
		return sameTree(a.Elem(), b.Elem())
	case reflect.Struct:
		for i := 0; same && a.Type() != reflect.TypeFor[diag.Span]() && i < a.NumField(); i++ {
			same = sameTree(a.Field(i), b.Field(i))
		}
	case reflect.Slice:
		same = a.Len() == b.Len()
		for i := 0; same && i < a.Len(); i++ {
			same = sameTree(a.Index(i), b.Index(i))
		}
	case reflect.Map:
		same = a.Len() == b.Len()
		for key, value := range a.Seq2() {
			same = same && sameTree(value, b.MapIndex(key))
		}
	default:
		return a.Equal(b)
	}
	return same
}

// gap is what the layout puts before an item.
type gap uint8

const (
	space  gap = iota // one space, or the author's line break
	glue              // nothing, or the author's line break
	joined            // one space, in place of any line break
	listed            // a list's item after a comma: one space, or a line break if the list is spread
	apart             // a clause, or an item after no comma: two spaces, or a line break if the list is spread
)

// form is how a pair of brackets is laid out.
type form uint8

const (
	tightForm form = iota // (a, b), with the author's line breaks
	blockForm             // { a  b } on one line if it was and fits, and otherwise spread, an item a line
	bodyForm              // always spread
)

// item is a token, or an opening bracket with all up to the closing one. A whole
// file is an item too, whose text is the file's.
type item struct {
	token
	comments []comment // between the token before and this one
	breaks   int       // the line breaks after those
	touches  bool      // nothing at all stands between it and the token before

	inner   items
	closing *item

	gap  gap
	form form
}

type comment struct {
	text   string
	breaks int // the line breaks before it
}

// read takes the items up to a closing bracket or the end, and returns where they end.
func (group *item) read(text string, at int) int {
	for {
		it := &item{token: lex(text, at)}
		it.touches = it.Start == at
		for between := text[at:it.Start]; ; {
			rest := strings.TrimLeft(between, " \t\r\n")
			if it.breaks = strings.Count(between[:len(between)-len(rest)], "\n"); rest == "" {
				break
			}
			written, _, _ := strings.Cut(rest, "\n")
			if strings.HasPrefix(rest, "/*") {
				written = rest[:2+strings.Index(rest[2:], "*/")+2]
			}
			it.comments = append(it.comments, comment{strings.TrimRight(written, " \t\r"), it.breaks})
			between = rest[len(written):]
		}
		switch at = it.End; it.text {
		case ")", "]", "}", "":
			group.closing = it
			return at
		case "(", "[", "{":
			at = it.read(text, at)
		}
		group.inner = append(group.inner, it)
	}
}

// startsLine reports whether an item keeps a line break of the author's before
// it, or among its comments.
func (it *item) startsLine() bool {
	for _, c := range it.comments {
		if c.breaks > 0 || strings.Contains(c.text, "\n") {
			return true
		}
	}
	return it.breaks > 0 && (it.gap != joined || it.comments != nil)
}

// multiline reports whether a line break is kept anywhere after an item's first character.
func (it *item) multiline() bool {
	for _, inner := range it.inner {
		if inner.startsLine() || inner.multiline() {
			return true
		}
	}
	return it.form == bodyForm || strings.Contains(it.text, "\n") || it.closing != nil && it.closing.startsLine()
}

type printer struct {
	strings.Builder
	column int
	indent int  // of the current line, in steps
	flat   bool // braces are never spread, because the printer only measures
}

func (p *printer) write(text string) {
	p.WriteString(text)
	if i := strings.LastIndexByte(text, '\n'); i >= 0 {
		p.column, text = 0, text[i+1:]
	}
	p.column += utf8.RuneCountInString(text)
}

// newline starts a line, after an empty one if breaks is above 1.
func (p *printer) newline(breaks, indent int) {
	if p.indent = indent; p.Len() > 0 {
		p.write("\n\n"[:min(breaks, 2)] + strings.Repeat("  ", indent))
	}
}

// file prints the declarations. An empty line follows each that takes several lines.
func (p *printer) file(file *item) {
	var wasLong bool
	for rest := file.inner; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].gap != apart {
			n++
		}
		var own printer
		own.item(rest[0], 0)
		for _, it := range rest[1:n] {
			own.lead(it, leading{indent: 1, most: 1})
			own.item(it, 0)
		}
		long, least := strings.Contains(own.String(), "\n"), 1
		if long || wasLong {
			least = 2
		}
		p.lead(rest[0], leading{least: least, first: 2, most: 2})
		p.write(own.String())
		rest, wasLong = rest[n:], long
	}
	file.closing.breaks = 0
	if p.lead(file.closing, leading{first: 2, most: 2}); p.Len() > 0 {
		p.write("\n")
	}
}

// leading limits the line breaks before a token and its comments.
type leading struct {
	indent int  // of a line that a comment or the token starts
	closes bool // the token closes a bracket, and so stands one step further out

	least, first int // the first break is of at least so many line ends, and at most so many
	most         int // any other is of at most so many
}

// lead prints all that goes before an item's first token. Comments that shared a
// line with the token before stay on it.
func (p *printer) lead(it *item, l leading) {
	most, spread := max(l.first, 1), l.least > 0
	breakLine := func(breaks, indent int) {
		p.newline(max(min(breaks, most), l.least), indent)
		l.least, most = 0, l.most
	}
	for _, c := range it.comments {
		if c.breaks > 0 || p.Len() == 0 {
			breakLine(c.breaks, l.indent)
		} else {
			p.write(" ")
		}
		p.write(c.text)
	}
	switch {
	case it.kind == endToken:
	case l.closes && (it.breaks > 0 || spread):
		p.newline(1, l.indent-1)
	case l.least > 0 || it.breaks > 0 && (it.gap != joined || it.comments != nil):
		breakLine(it.breaks, l.indent)
	case it.gap == apart && it.comments == nil:
		p.write("  ")
	case it.gap != glue || it.comments != nil:
		p.write(" ")
	}
}

// item prints an item. indent is that of the line that its closing bracket would start.
func (p *printer) item(it *item, indent int) {
	spread := it.form != tightForm && !p.flat && (it.multiline() || len(it.inner) > 0 && p.column+flatWidth(it) > lineWidth)
	p.write(it.text)
	if it.closing == nil {
		return
	}
	for i, inner := range it.inner {
		l := leading{indent: indent + 1, first: 1, most: 1}
		switch {
		case spread && i == 0:
			l.least, l.most = 1, 2
		case spread && (inner.gap == apart || inner.gap == listed):
			l.least, l.first, l.most = 1, 2, 2
		case spread:
			l.indent++ // the item goes on from the line before
		}
		p.lead(inner, l)
		p.item(inner, p.indent)
	}
	l := leading{indent: indent + 1, closes: true, first: 2, most: 2}
	if spread {
		l.least = 1
	}
	p.lead(it.closing, l)
	p.write(it.closing.text)
}

func flatWidth(it *item) int {
	p := printer{flat: true}
	p.item(it, 0)
	return p.column
}
