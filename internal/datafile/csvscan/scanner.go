// Package csvscan splits delimited text into rows and fields without
// allocating.
//
// It reads RFC 4180 and what people write in its place: any line end, spaces
// around a field, and a quote inside a field that did not begin with one.
// Unlike encoding/csv it says whether a field was quoted, which tells an empty
// string from a null, and it keeps a quoted "\r\n" as it is.
package csvscan

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

// MaxFields is the most fields that a row may have.
const MaxFields = 1 << 16

// A Field is one cell. Text lasts until the next row is read.
type Field struct {
	Text   []byte // without the quotes, or else without the spaces around it
	Quoted bool
}

// A Dialect says how a text marks its fields. A zero Quote or Escape means that it has none.
type Dialect struct {
	Delimiter, Quote byte
	// Escape, before a quote, a delimiter, a line end or itself, makes that part of the field.
	Escape byte
}

func (d Dialect) isQuote(c byte) bool { return c == d.Quote && c != 0 }

// ErrUnclosed is the error of a row that takes all the rest of the text.
var ErrUnclosed = errors.New("a quoted field is never closed; if quotes are ordinary text in this file, pass --quote none")

var (
	errAfterQuote = errors.New(`text follows a field's closing quote; write a quote inside a quoted field twice (""), or pass --escape '\' if the file writes \", or --quote none if it does not quote`)
	errTooWide    = fmt.Errorf("the row has more than the limit of %d fields", MaxFields)
)

// A Scanner reads rows from a piece of text.
type Scanner struct {
	Dialect
	text    []byte
	pos     int
	line    int64
	fields  []Field
	scratch []byte
}

// Reset starts on text, whose first line has the given number.
func (s *Scanner) Reset(text []byte, d Dialect, line int64) {
	s.text, s.Dialect, s.pos, s.line = text, d, 0, line
}

// More reports whether a row is left.
func (s *Scanner) More() bool { return s.pos < len(s.text) }

// Line returns the number of the line on which the next row starts.
func (s *Scanner) Line() int64 { return s.line }

// Offset returns where in the text the next row starts.
func (s *Scanner) Offset() int { return s.pos }

// Row reads the next row. It consumes the whole row even after an error.
func (s *Scanner) Row() (_ []Field, err error) {
	if s.scratch = s.scratch[:0]; s.Escape != 0 {
		return s.escapedRow()
	}
	text, delimiter, i := s.text, s.Delimiter, s.pos
	fields := s.fields[:0]
	for {
		for i < len(text) && isPadding(text[i], delimiter) {
			i++
		}
		var f Field
		if f.Quoted = i < len(text) && s.isQuote(text[i]); f.Quoted {
			if f.Text, i = s.quoted(i + 1); i < 0 {
				s.pos = len(text)
				return nil, ErrUnclosed
			}
		}
		start := i
		for i < len(text) {
			if c := text[i]; c == delimiter || c <= '\r' && (c == '\n' || c == '\r') {
				break
			}
			i++
		}
		end := i
		for end > start && isPadding(text[end-1], delimiter) {
			end--
		}
		if !f.Quoted {
			f.Text = text[start:end]
		} else if end > start {
			err = errAfterQuote
		}
		if len(fields) < MaxFields {
			fields = append(fields, f)
		} else {
			err = errTooWide
		}
		if i == len(text) || text[i] != delimiter {
			break
		}
		i++
	}
	s.endRow(i, fields)
	return fields, err
}

// endRow moves past the line end at i.
func (s *Scanner) endRow(i int, fields []Field) {
	if i+1 < len(s.text) && s.text[i] == '\r' && s.text[i+1] == '\n' {
		i++
	}
	s.pos, s.fields = min(i+1, len(s.text)), fields
	s.line++
}

func isPadding(c, delimiter byte) bool {
	return c <= ' ' && (c == ' ' || c == '\t') && c != delimiter
}

// quoted returns the content that starts at start and the index after its
// closing quote, which is -1 if there is none.
func (s *Scanner) quoted(start int) ([]byte, int) {
	end, doubled := s.closingQuote(s.text, start)
	if end < 0 {
		return nil, -1
	}
	content := s.text[start:end]
	s.line += textenc.LineEnds(content)
	if !doubled {
		return content, end + 1
	}
	from := len(s.scratch)
	for {
		i := bytes.IndexByte(content, s.Quote)
		if i < 0 {
			s.scratch = append(s.scratch, content...)
			return s.scratch[from:], end + 1
		}
		s.scratch = append(s.scratch, content[:i+1]...)
		content = content[i+2:]
	}
}

func (d Dialect) closingQuote(text []byte, i int) (end int, doubled bool) {
	for {
		n := bytes.IndexByte(text[i:], d.Quote)
		if n < 0 {
			return -1, doubled
		}
		if i += n; i+1 == len(text) || text[i+1] != d.Quote {
			return i, doubled
		}
		i, doubled = i+2, true
	}
}

// Cut returns the length of the longest run of whole rows at the start of
// text, given that more text follows. It goes from quote to quote and agrees
// with [Scanner.Row] on which of them open a field.
func (d Dialect) Cut(text []byte) int {
	text = bytes.TrimSuffix(text, []byte("\r")) // its "\n" may be yet to come
	if d.Escape != 0 {
		return d.cutEscaped(text)
	}
	cut := 0
	for i := 0; ; {
		quote := len(text)
		if n := bytes.IndexByte(text[i:], d.Quote); n >= 0 && d.Quote != 0 {
			quote = i + n
		}
		for j := quote; j > i; j-- {
			if c := text[j-1]; c == '\n' || c == '\r' {
				cut = j
				break
			}
		}
		if quote == len(text) {
			return cut
		}
		if i = quote + 1; opensField(text[:quote], d.Delimiter) {
			end, _ := d.closingQuote(text, i)
			if end < 0 {
				return cut
			}
			i = end + 1
		}
	}
}

func opensField(before []byte, delimiter byte) bool {
	for i := len(before) - 1; i >= 0; i-- {
		if c := before[i]; !isPadding(c, delimiter) {
			return c == delimiter || c == '\n' || c == '\r'
		}
	}
	return true
}
