package datafile

import (
	"bytes"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
)

const (
	maxTitleRows = 50   // how far down the header is looked for
	sampleRows   = 1000 // how many rows show how a file spells its values
)

// A csvHeader is the row that names a file's columns.
type csvHeader struct {
	delimiter byte
	names     []string
	quoted    bool // whether the first name is
	line      int64
	end       int             // where in the text the next row starts
	above     []csvscan.Field // the row before it
}

func (h *csvHeader) cut(text []byte) int { return csvscan.Cut(text, h.delimiter) }

// readHeader consumes a text up to the end of its header. That is the earliest
// of the first rows, under any likely delimiter, with the highest score. A
// score may consider the width of the row below.
func readHeader(in *input, set *settings, score func(cells []string, widthBelow int) int) (csvHeader, error) {
	delimiters := []byte(",;\t|")
	if in.Format == TSV {
		delimiters = []byte("\t,;|")
	}
	if declared, size := sepLine(in.text.buf); size > 0 {
		delimiters = []byte{declared}
		in.text.skip(size)
	}
	if set.delimiter != 0 {
		delimiters = []byte{set.delimiter}
	}
	var best csvHeader
	bestScore := -1
	for _, delimiter := range delimiters {
		rows := topRows(in.text, delimiter)
		for i, row := range rows {
			s := score(row.names, len(rows[min(i+1, len(rows)-1)].names))
			// Of the ways to split a row that names nothing, the widest makes the best messages.
			if s > bestScore || s == bestScore && (row.line < best.line || row.line == best.line && s == 0 && len(row.names) > len(best.names)) {
				best, bestScore = row, s
			}
		}
	}
	if bestScore < 0 {
		return best, faultf(0, "the file has no header row: it is empty, or its first quote is never closed")
	}
	if fault := (chunk{text: in.text.buf[:best.end], line: in.text.line}).check(); fault != nil {
		return best, *fault
	}
	in.text.skip(best.end)
	return best, nil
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

// topRows returns the first rows that could be a header.
func topRows(text *chunker, delimiter byte) []csvHeader {
	var rows []csvHeader
	var above []csvscan.Field
	var s csvscan.Scanner
	for s.Reset(text.buf, delimiter, text.line); s.More() && len(rows) <= maxTitleRows; {
		h := csvHeader{delimiter: delimiter, line: s.Line(), above: above}
		cells, err := s.Row()
		if above = nil; err != nil || isBlank(cells, true) || !s.More() && !text.eof {
			continue
		}
		for _, cell := range cells {
			h.names = append(h.names, string(bytes.TrimSpace(cell.Text)))
			above = append(above, csvscan.Field{Text: slices.Clone(cell.Text), Quoted: cell.Quoted})
		}
		h.quoted, h.end = cells[0].Quoted, s.Offset()
		rows = append(rows, h)
	}
	return rows
}

// sample returns each field's style, and whether every cell is quoted. What
// given leaves open is settled by the first rows, if those that show it agree:
// the decimal mark by all the fields of numbers, and the order of each field of
// dates by that field alone.
func (h *csvHeader) sample(text *chunker, given spelling.Style, numbers, dates []int) (_ []spelling.Style, allQuoted bool) {
	var marks [spelling.Comma + 1]bool
	orders := make([][spelling.MonthFirst + 1]bool, len(h.names))
	allQuoted = h.quoted
	var s csvscan.Scanner
	s.Reset(text.buf, h.delimiter, 1)
	for rows := 0; s.More() && rows < sampleRows; rows++ {
		cells, err := s.Row()
		cutShort := !s.More() && !text.eof
		if err != nil || cutShort || len(cells) < len(h.names) || isBlank(cells, false) {
			continue
		}
		for i, name := range h.names {
			allQuoted = allQuoted && (cells[i].Quoted || name == "")
		}
		for _, i := range numbers {
			marks[spelling.MarkOf(cells[i].Text)] = true
		}
		for _, i := range dates {
			orders[i][spelling.OrderOf(cells[i].Text)] = true
		}
	}
	switch point, comma := marks[spelling.Point], marks[spelling.Comma]; {
	case given.Mark != spelling.AnyMark:
	case point && !comma:
		given.Mark = spelling.Point
	case comma && !point:
		given.Mark = spelling.Comma
	case h.delimiter != ';' && !comma:
		given.Mark = spelling.LikelyPoint
	}
	styles := slices.Repeat([]spelling.Style{given}, len(h.names))
	for _, i := range dates {
		switch dmy, mdy := orders[i][spelling.DayFirst], orders[i][spelling.MonthFirst]; {
		case given.Order != spelling.AnyOrder:
		case dmy && !mdy:
			styles[i].Order = spelling.DayFirst
		case mdy && !dmy:
			styles[i].Order = spelling.MonthFirst
		}
	}
	return styles, allQuoted
}
