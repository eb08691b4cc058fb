package datafile

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

const (
	maxTitleRows = 50   // how far down the header is looked for
	sampleRows   = 1000 // how many rows show how a file spells its values
)

// A topRow is one of a file's first rows that are not blank.
type topRow struct {
	names      []string
	quoted     bool // whether the first cell is
	line       int64
	end        int  // where in the text the next row starts
	afterBlank bool // a blank row lies between it and the one before
}

// A csvHeader is the row that names a file's columns.
type csvHeader struct {
	csvscan.Dialect
	topRow
	titles []topRow // the rows above it
	// padded is the width of the first rows below it if nearly all have one, and else 0.
	padded int
	unsure bool // nothing but its place shows that it is not data
}

// A headerFinder picks the header from the first rows, as each likely dialect splits them.
type headerFinder func(splits []split) (csvHeader, error)

type split struct {
	dialect csvscan.Dialect
	rows    []topRow
}

func (s split) header(i int) csvHeader {
	return csvHeader{Dialect: s.dialect, topRow: s.rows[i], titles: s.rows[:i]}
}

// readHeader consumes a text up to the end of its header. find is asked only if no option says where that is.
func readHeader(in *input, find headerFinder) (h csvHeader, err error) {
	set := in.set
	if set.HeaderLine > 0 {
		if err := in.text.skipTo(int64(set.HeaderLine)); err != nil {
			return h, err
		}
	}
	splits := likelySplits(in)
	switch {
	case set.columns != nil:
		h, err = givenHeader(splits, set)
	case len(splits) == 0:
		err = faultf(0, "the file has no header row: it is empty, or its first quote is never closed")
	case set.HeaderLine > 0:
		h = steadiest(splits).header(0)
	default:
		h, err = find(splits)
	}
	if err != nil {
		return h, err
	}
	if fault := (chunk{text: in.text.buf[:h.end], line: in.text.line}).check(); fault != nil {
		return h, *fault
	}
	in.text.skip(h.end)
	h.padded = habitualWidth(in.text, h.Dialect)
	return h, nil
}

// habitualWidth returns the width that nearly all of the next rows have, or 0.
func habitualWidth(text *chunker, d csvscan.Dialect) int {
	var s csvscan.Scanner
	counts, rows := map[int]int{}, 0
	for s.Reset(text.buf, d, 1); s.More() && rows < sampleRows; {
		if cells, err := s.Row(); err == nil && !isBlank(cells, true) {
			counts[len(cells)]++
			rows++
		}
	}
	for width, n := range counts {
		if 10*n > 9*rows {
			return width
		}
	}
	return 0
}

// skipTo drops the lines before the one with a number.
func (c *chunker) skipTo(line int64) error {
	end := 0
	for at := c.line; at < line; at++ {
		n := bytes.IndexAny(c.buf[end:], "\r\n")
		if n < 0 {
			return faultf(0, "--header-line is %d, and the file does not reach that line within its first MiB", line)
		}
		if end += n + 1; bytes.HasPrefix(c.buf[end-1:], []byte("\r\n")) {
			end++
		}
	}
	c.skip(end)
	return c.fill()
}

// likelySplits leaves out a dialect under which no row can be read.
func likelySplits(in *input) (splits []split) {
	delimiters := []byte(",;\t|")
	if in.Format == TSV {
		delimiters = []byte("\t,;|")
	}
	if declared, size := sepLine(in.text.buf); size > 0 {
		delimiters = []byte{declared}
		in.text.skip(size)
	}
	if in.set.delimiter != 0 {
		delimiters = []byte{in.set.delimiter}
	}
	for i, delimiter := range delimiters {
		if i > 0 && bytes.IndexByte(in.text.buf, delimiter) < 0 {
			continue
		}
		d := csvscan.Dialect{Delimiter: delimiter, Quote: in.set.quote, Escape: in.set.escape}
		if rows := topRows(in.text, d); rows != nil {
			splits = append(splits, split{d, rows})
		}
	}
	return splits
}

// givenHeader makes a header of --columns. The delimiter is the one that gives most rows that many cells.
func givenHeader(splits []split, set *settings) (csvHeader, error) {
	h := csvHeader{Dialect: csvscan.Dialect{Delimiter: ',', Quote: set.quote, Escape: set.escape}}
	most := 0
	for _, s := range splits {
		if n := s.count(len(set.columns)); n > most {
			if h.Dialect, most = s.dialect, n; set.HeaderLine > 0 {
				h.line, h.end = s.rows[0].line, s.rows[0].end
			}
		}
	}
	if most == 0 && len(splits) > 0 {
		s := steadiest(splits)
		return h, faultf(s.rows[0].line, "--columns has %d names, and the rows have %d cells; name every column, with an empty name for one to leave out, or pass --delimiter",
			len(set.columns), s.usualWidth())
	}
	h.names = set.columns
	return h, nil
}

// count returns how many rows have a width.
func (s split) count(width int) (n int) {
	for _, row := range s.rows {
		if len(row.names) == width {
			n++
		}
	}
	return n
}

func (s split) usualWidth() (width int) {
	for _, row := range s.rows {
		if s.count(len(row.names)) > s.count(width) {
			width = len(row.names)
		}
	}
	return width
}

// steadiest returns the split under which the most rows have one width of two or more.
// Of two that do equally well, it takes the one that splits the first row.
func steadiest(splits []split) split {
	best, most := splits[0], 0
	for _, s := range splits {
		for _, row := range s.rows {
			n := s.count(len(row.names))
			score := 2 * n
			if len(row.names) == len(s.rows[0].names) {
				score++
			} else if n < 2 || 2*n < len(s.rows) && n < 10 && !row.afterBlank {
				continue // a few cells of one column happen to hold the character
			}
			if len(row.names) > 1 && score > most {
				best, most = s, score
			}
		}
	}
	return best
}

// sepLine reads the first line "sep=;" that tells Excel the delimiter.
func sepLine(text []byte) (delimiter byte, size int) {
	end := bytes.IndexAny(text[:min(len(text), 9)], "\r\n")
	line := bytes.Trim(text[:max(end, 0)], `"`)
	if len(line) != 5 || !bytes.EqualFold(line[:4], []byte("sep=")) || !isDelimiter(line[4]) {
		return 0, 0
	}
	if bytes.HasPrefix(text[end:], []byte("\r\n")) {
		end++
	}
	return line[4], end + 1
}

// topRows returns the first rows that could be a header, and some below them.
func topRows(text *chunker, d csvscan.Dialect) (rows []topRow) {
	var s csvscan.Scanner
	afterBlank := false
	for s.Reset(text.buf, d, text.line); s.More() && len(rows) <= 2*maxTitleRows; {
		row := topRow{line: s.Line(), afterBlank: afterBlank}
		cells, err := s.Row()
		if afterBlank = err == nil && isBlank(cells, true); afterBlank || !s.More() && !text.eof {
			continue
		}
		if err != nil {
			// It stands as one cell, so that it is not skipped unseen if the header is below it.
			if rows == nil && !s.More() {
				return nil
			}
			cells = []csvscan.Field{{Text: []byte("?")}}
		}
		row.names, row.quoted = make([]string, len(cells)), cells[0].Quoted
		for i, cell := range cells {
			row.names[i] = string(bytes.TrimSpace(cell.Text))
		}
		row.end = s.Offset()
		rows = append(rows, row)
	}
	return rows
}

// titleNote says what was skipped above the header, or is empty.
func (h *csvHeader) titleNote() string {
	if len(h.titles) == 0 {
		return ""
	}
	first := strings.TrimRight(strings.Join(h.titles[0].names, string(h.Delimiter)), string(h.Delimiter))
	return fmt.Sprintf("the header is on line %d, and the title above it was skipped: %q", h.line, shorten(first))
}

// swallowsRows reports a row in which a quoted cell runs over several lines that each
// have the header's width. Files separated by tabs or bars seldom quote at all, and
// there a stray quote would join rows. A quote elsewhere in the row shows that this file does.
func (h *csvHeader) swallowsRows(raw []byte) bool {
	raw = bytes.TrimRight(raw, "\r\n")
	if h.Delimiter == ',' || h.Delimiter == ';' || h.quoted || len(h.names) < 2 || textenc.LineEnds(raw) == 0 || bytes.Count(raw, []byte{h.Quote}) > 2 {
		return false
	}
	for line := range bytes.FieldsFuncSeq(raw, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if bytes.Count(line, []byte{h.Delimiter}) != len(h.names)-1 {
			return false
		}
	}
	return true
}
