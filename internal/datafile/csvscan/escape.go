package csvscan

import (
	"bytes"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

// escapedRow is [Scanner.Row] for a dialect with an escape character.
func (s *Scanner) escapedRow() (_ []Field, err error) {
	text, start := s.text, s.pos
	fields, i := s.fields[:0], s.pos
	for {
		var f Field
		var bad error
		if f, i, bad = s.escapedField(i); bad != nil {
			err = bad
		}
		if len(fields) < MaxFields {
			fields = append(fields, f)
		} else {
			err = errTooWide
		}
		if i == len(text) || text[i] != s.Delimiter {
			break
		}
		i++
	}
	s.line += textenc.LineEnds(text[start:i])
	s.endRow(i, fields)
	return fields, err
}

// escapedField reads the field that starts at i, and returns the index after it.
func (s *Scanner) escapedField(i int) (f Field, _ int, err error) {
	text, from := s.text, len(s.scratch)
	for i < len(text) && isPadding(text[i], s.Delimiter) {
		i++
	}
	inside := i < len(text) && s.isQuote(text[i])
	if f.Quoted = inside; inside {
		i++
	}
	kept := from // the end of what is not padding
	for ; i < len(text); i++ {
		c, last := text[i], i+1 == len(text)
		switch {
		case c == s.Escape && !last && s.isEscaped(text[i+1]), inside && c == s.Quote && !last && text[i+1] == c:
			i++
			if s.scratch = append(s.scratch, text[i]); bytes.HasPrefix(text[i:], []byte("\r\n")) {
				s.scratch, i = append(s.scratch, '\n'), i+1
			}
			kept = len(s.scratch)
		case inside && c == s.Quote:
			inside = false
		case !inside && (c == s.Delimiter || c == '\n' || c == '\r'):
			f.Text = s.scratch[from:kept]
			return f, i, err
		default:
			if s.scratch = append(s.scratch, c); inside || !isPadding(c, s.Delimiter) {
				kept = len(s.scratch)
			}
		}
		if f.Quoted && !inside && c != s.Quote && !isPadding(c, s.Delimiter) {
			err = errAfterQuote
		}
	}
	if f.Text = s.scratch[from:kept]; inside {
		err = ErrUnclosed
	}
	return f, i, err
}

// isEscaped reports whether an escape character before c stands for c. Before any
// other character it stands for itself, as in \N or C:\data.
func (d Dialect) isEscaped(c byte) bool {
	return c == d.Escape || c == d.Delimiter || d.isQuote(c) || c == '\n' || c == '\r'
}

// cutEscaped has to read every row, as any quote or line end may be escaped.
func (d Dialect) cutEscaped(text []byte) (cut int) {
	var s Scanner
	for s.Reset(text, d, 1); s.More(); {
		cut = s.pos
		_, _ = s.Row() // a faulty row ends where any other would
	}
	return cut
}
