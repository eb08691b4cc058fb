package datafile

import (
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
)

// A sample is what a file's first rows show about how it spells its values.
type sample struct {
	given     spelling.Style
	delimiter byte
	columns   []columnSample
	// allQuoted says that the writer quotes every cell, so that quotes do not
	// tell an empty string from a null.
	allQuoted bool
	// numbered says that the first column has no name and counts the rows, as a data frame's index does.
	numbered bool
	// partial says that the file may have more rows.
	partial     bool
	conventions []*convention
}

type columnSample struct {
	// marks has the decimal marks that values show by themselves, and grouped those
	// shown by a value that also separates thousands.
	marks, grouped [spelling.Comma + 1]bool
	orders         [spelling.MonthFirst + 1]bool
	// isText says that the column is not one of numbers, so that it says nothing about those that are.
	isText   bool
	nullWord string // one that stands in it without quotes
}

func (h *csvHeader) sample(in *input) *sample {
	out := &sample{given: in.set.style, delimiter: h.Delimiter, columns: make([]columnSample, len(h.names)), allQuoted: h.quoted}
	out.numbered = in.set.columns == nil && len(h.names) > 1 && (h.names[0] == "" || h.names[0] == "Unnamed: 0")
	out.conventions = in.set.conventions(len(h.names))
	var s csvscan.Scanner
	s.Reset(in.text.buf, h.Dialect, 1)
	for rows, first := 0, 0; s.More() && rows < sampleRows; {
		cells, err := s.Row()
		cutShort := !s.More() && !in.text.eof
		if err != nil || cutShort || isBlank(cells, false) {
			continue
		}
		if rows == 0 && string(cells[0].Text) == "1" {
			first = 1
		}
		out.numbered = out.numbered && string(cells[0].Text) == strconv.Itoa(first+rows)
		if rows++; !h.fits(cells) {
			continue
		}
		for _, c := range out.conventions {
			c.see(cells, in.set, true)
		}
		for i, cell := range cells[:min(len(cells), len(h.names))] {
			out.allQuoted = out.allQuoted && (cell.Quoted || h.names[i] == "")
			if !in.set.isNull(cell.Text) {
				out.columns[i].see(cell)
			}
		}
	}
	out.partial = s.More() || !in.text.eof
	return out
}

// fits reports whether a row has the header's width, apart from empty cells at the end
// of either. Those of the row must be the file's habit, since a stray delimiter makes one too
// where the last value is missing.
func (h *csvHeader) fits(cells []csvscan.Field) bool {
	for _, name := range h.names[min(len(cells), len(h.names)):] {
		if name != "" {
			return false
		}
	}
	return len(cells) <= len(h.names) || len(cells) == h.padded && isBlank(cells[len(h.names):], true) || isBlank(cells[1:], true)
}

func (c *columnSample) see(cell csvscan.Field) {
	if word := nullWordOf(cell.Text); word >= 0 {
		if !cell.Quoted && word < firmNullWords {
			c.nullWord = nullWords[word]
		}
		return
	}
	if first := cell.Text[0] | 0x20; first >= 'a' && first <= 'z' { // it shows neither a mark nor an order
		c.isText = true
		return
	}
	mark, grouped, isNumber := spelling.MarkOf(cell.Text)
	c.marks[mark], c.grouped[mark] = true, c.grouped[mark] || grouped
	if c.isText = c.isText || !isNumber; !isNumber {
		c.orders[spelling.OrderOf(cell.Text)] = true
	}
}

// nullWords are what programs and people write for a missing value. The first
// firmNullWords of them are hardly ever meant as text.
var nullWords = [...]string{`\N`, "NULL", "null", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NaT", "None", "nil", "<NA>", "Null"}

const firmNullWords = 3

func nullWordOf(text []byte) int {
	if len(text) > 4 || len(text) < 2 || isDigit(text[0]) {
		return -1
	}
	for i, word := range nullWords {
		if string(text) == word {
			return i
		}
	}
	return -1
}

// style returns how to read a column, which with whole is known to hold integers.
func (s *sample) style(i int, whole bool) spelling.Style {
	style, c := s.given, &s.columns[i]
	if style.Mark == spelling.AnyMark {
		style.Mark = s.mark(c, whole)
	}
	switch dmy, mdy := c.orders[spelling.DayFirst], c.orders[spelling.MonthFirst]; {
	case style.Order != spelling.AnyOrder:
	case dmy && !mdy:
		style.Order = spelling.DayFirst
	case mdy && !dmy:
		style.Order = spelling.MonthFirst
	}
	return style
}

// mark settles what 1.250 and 1,250 mean in a column. They are thousands only where the
// column itself shows thousands beyond doubt, or where they can be nothing else. Other
// columns can raise a doubt, and can confirm what the delimiter suggests.
func (s *sample) mark(c *columnSample, whole bool) spelling.Mark {
	var file [spelling.Comma + 1]bool
	for _, other := range s.columns {
		for mark, shown := range other.marks {
			file[mark] = file[mark] || shown && !other.isText
		}
	}
	point, comma := c.marks[spelling.Point], c.marks[spelling.Comma]
	filePoint, fileComma := file[spelling.Point] || point, file[spelling.Comma] || comma
	switch {
	case point && comma:
		return spelling.AnyMark
	case c.grouped[spelling.Point], whole && filePoint && !fileComma:
		return spelling.Point
	case c.grouped[spelling.Comma], whole && fileComma && !filePoint && s.delimiter != ',':
		return spelling.Comma
	case point, !fileComma && (filePoint || s.delimiter != ';'):
		return spelling.LikelyPoint
	case comma, fileComma && !filePoint && s.delimiter == ';':
		return spelling.LikelyComma
	}
	return spelling.AnyMark
}
