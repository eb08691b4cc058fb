package datafile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A csvFile is what the start of a file shows about all of its rows.
type csvFile struct {
	csvHeader
	set     *settings
	entity  *catalog.Entity
	columns []int      // that the header names
	fields  []csvField // one for each of the header's cells

	// allQuoted says that the writer quotes every cell, so that quotes do not
	// tell an empty string from a null.
	allQuoted bool
}

type csvField struct {
	col    int // or dropped, or unnamed
	isText bool
	style  spelling.Style
}

// unnamed is the column of a field with no header, which must stay empty.
const unnamed = -2

func (p *pipeline) splitCSV(in *input, e *catalog.Entity) error {
	f := &csvFile{set: p.set, entity: e}
	var err error
	if f.csvHeader, err = readHeader(in, p.set, f.scorer()); err != nil {
		return err
	}
	if faults := f.bind(); faults != nil {
		return p.report(in.Name, faults)
	}
	f.study(in.text)
	if f.followsData() {
		return faultf(f.line, "the header is not the first row: the row above it reads as data; move the header to the top, or leave an empty row below a title")
	}
	return p.eachChunk(in, f.cut, f.parse)
}

// scorer returns a function that counts the cells of a row that name columns.
// No row beats one that would do as the header, whatever the data below holds.
func (f *csvFile) scorer() func(cells []string, _ int) int {
	known := map[string]bool{}
	for _, p := range f.entity.Properties {
		known[fold(p.Name)] = true
	}
	return func(cells []string, _ int) int {
		seen, strangers := map[string]bool{}, false
		for _, cell := range cells {
			_, mapped := f.set.renamed(f.entity.Name, cell)
			name := fold(cell)
			if col := implicitColumn(name); mapped || known[name] || col == catalog.IDColumn || col > 0 && f.entity.IsEdge() {
				seen[name] = true
			} else if cell != "" {
				strangers = true
			}
		}
		if !strangers {
			if _, faults := f.set.bindColumns(f.entity, cells, 0); faults == nil {
				return math.MaxInt
			}
		}
		return len(seen)
	}
}

func (f *csvFile) bind() []Fault {
	cols, faults := f.set.bindColumns(f.entity, f.names, f.line)
	f.columns = cols
	for _, col := range cols {
		field := csvField{col: col}
		if col >= 0 {
			t := f.entity.Columns[col].Type
			field.isText = t.Text() && t.Enum == nil
		}
		f.fields = append(f.fields, field)
	}
	return faults
}

// study learns from the first rows how the file spells its values.
func (f *csvFile) study(text *chunker) {
	typed := false
	var numbers, dates []int
	for i, field := range f.fields {
		if field.col < 0 {
			continue
		}
		t := f.entity.Columns[field.col].Type
		switch typed = typed || !t.Text(); {
		case t.List:
		case t.Kind.Numeric():
			numbers = append(numbers, i)
		case t.Kind == catalog.Date || t.Kind == catalog.DateTime:
			dates = append(dates, i)
		}
	}
	var styles []spelling.Style
	styles, f.allQuoted = f.sample(text, f.set.style, numbers, dates)
	f.allQuoted = f.allQuoted && typed
	for i := range f.fields {
		f.fields[i].style = styles[i]
	}
}

// followsData reports whether the row just above the header fills every column
// with a valid value, as when a sheet was sorted with its header.
func (f *csvFile) followsData() bool {
	if len(f.above) != len(f.fields) || slices.ContainsFunc(f.above, func(c csvscan.Field) bool { return len(c.Text) == 0 }) {
		return false
	}
	_, err := f.fill(newTable(f.entity, f.set), f.above)
	return err == nil
}

func (f *csvFile) parse(s *sink, c chunk) {
	t := s.table(f.entity, f.columns...)
	if c.first {
		s.include(t)
	}
	var scanner csvscan.Scanner
	for scanner.Reset(c.text, f.delimiter, c.line); scanner.More() && !s.stopped; {
		line := scanner.Line()
		cells, err := scanner.Row()
		if err == nil && isBlank(cells, f.allQuoted) {
			continue
		}
		if err == nil {
			err = f.checkRow(cells, c.last, c.text[scanner.Offset():])
		}
		if err != nil {
			s.reject(t, line, "", err)
		} else if label, err := f.fill(t, cells); err != nil {
			s.reject(t, line, label, err)
		} else {
			s.keep(t, line)
		}
	}
}

func isBlank(cells []csvscan.Field, allQuoted bool) bool {
	for _, c := range cells {
		// Ctrl-Z ends the files of some DOS programs.
		if len(c.Text) > 0 && string(c.Text) != "\x1a" || c.Quoted && !allQuoted {
			return false
		}
	}
	return true
}

const fence = "```"

var (
	errHeaderAgain = errors.New("the row repeats the header; delete it, or quote its first cell if it is data")
	errFence       = errors.New("the line is a Markdown code fence; delete it")
	errTotals      = errors.New("the last row looks like a row of totals; delete it, or quote its first cell if it is data")
)

// checkRow refuses a row of the wrong shape, or one that is no data. rest is
// what follows it in its chunk.
func (f *csvFile) checkRow(cells []csvscan.Field, lastChunk bool, rest []byte) error {
	if len(cells) == 1 && !cells[0].Quoted && string(cells[0].Text) == fence {
		return errFence
	}
	if n := len(f.fields); len(cells) != n {
		short := len(cells) < n && slices.ContainsFunc(f.fields[len(cells):], func(f csvField) bool { return f.col != unnamed })
		if short || len(cells) > n && !isBlank(cells[n:], true) {
			return fmt.Errorf("the row has %d fields and the header has %d; a value that holds %q must be in double quotes", len(cells), n, f.delimiter)
		}
	}
	if cells[0].Quoted && !f.quoted {
		return nil
	}
	if len(cells) >= len(f.names) && slices.EqualFunc(cells[:len(f.names)], f.names, func(c csvscan.Field, name string) bool { return string(c.Text) == name }) {
		return errHeaderAgain
	}
	if lastChunk && isTotalsLabel(cells[0].Text) && len(bytes.TrimLeft(rest, " \t\r\n,;|")) == 0 && f.onlyNumbers(cells) {
		return errTotals
	}
	return nil
}

func isTotalsLabel[T string | []byte](text T) bool {
	if len(text) < 3 || len(text) > 12 || !strings.Contains("tsg", string(rune(text[0]|0x20))) {
		return false
	}
	switch strings.TrimSuffix(strings.ToLower(string(text)), ":") {
	case "total", "totals", "sum", "grand total", "summe", "gesamt":
		return true
	}
	return false
}

// onlyNumbers reports whether a row has, after its first cell, some numbers
// and nothing else.
func (f *csvFile) onlyNumbers(cells []csvscan.Field) bool {
	some := false
	for i := 1; i < min(len(cells), len(f.fields)); i++ {
		if col := f.fields[i].col; len(cells[i].Text) > 0 {
			if some = col >= 0 && f.entity.Columns[col].Type.Kind.Numeric(); !some {
				break
			}
		}
	}
	return some
}

// fill adds a row's cells to t, or names the one that is at fault.
func (f *csvFile) fill(t *table, cells []csvscan.Field) (label string, err error) {
	for i, cell := range cells[:min(len(cells), len(f.fields))] {
		field := &f.fields[i]
		mayBeNull := !cell.Quoted || f.allQuoted || !field.isText
		switch text := cell.Text; {
		case field.col == dropped, mayBeNull && f.set.isNull(text):
		case field.col == unnamed:
			return "", errUnnamed(i)
		case t.columns[field.col].layout == stringLayout:
			if !f.set.RawText {
				text = unguard(text)
			}
			t.columns[field.col].addString(text)
			if t.holdsID(field.col) {
				t.respell(field.col, field.style)
			}
		default:
			if cell.Quoted {
				text = bytes.TrimSpace(text)
			}
			if !f.set.RawText && t.columns[field.col].layout == blobLayout {
				text = unguard(text)
			}
			if err := t.columns[field.col].addText(text, field.style); err != nil {
				return t.label(field.col), withNullHint(err, text)
			}
		}
	}
	return "", nil
}

func (s *settings) isNull(text []byte) bool {
	if len(text) == 0 {
		return true
	}
	for _, null := range s.Null {
		if string(text) == null {
			return true
		}
	}
	return false
}

func withNullHint(err error, text []byte) error {
	switch strings.ToLower(string(text[:min(len(text), 8)])) {
	case "null", "na", "n/a", "#n/a", "nan", "nat", "none", "nil", "-", "?", `\n`:
		return fmt.Errorf("%w; if it stands for no value, pass --null '%s'", err, text)
	}
	return err
}
