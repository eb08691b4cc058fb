package datafile

import (
	"bytes"
	"cmp"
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
	source   string
	set      *settings
	sample   *sample
	headings []heading
	// typeAt is the position of a :TYPE column, or -1. Without one, every row is bound alike.
	typeAt int
	all    *csvBinding
}

// A csvBinding says which column of one type each cell of a row fills.
type csvBinding struct {
	entity    *catalog.Entity
	columns   []int      // that the header names
	fields    []csvField // one for each of the header's cells
	allQuoted bool       // see sample.allQuoted
	warnings  []string
}

type csvField struct {
	col      int // or one of the negative ones, such as dropped
	isText   bool
	isNumber bool
	split    bool // a list whose items are separated by semicolons
	style    spelling.Style
}

// The columns of cells that fill nothing, besides dropped.
const (
	unnamed = -2 // it has no header, and must stay empty
	unused  = -3 // the row's type has no such property, and it must stay empty
	counter = -4 // it numbers the rows
)

// splitCSV takes a nil type if the file's name shows none, as its header may.
func (p *pipeline) splitCSV(in *input, e *catalog.Entity) error {
	h, err := readHeader(in, func(splits []split) (csvHeader, error) { return in.set.headerFor(e, splits), nil })
	if err != nil {
		return err
	}
	f := &csvFile{csvHeader: h, source: in.Name, set: in.set, sample: h.sample(in), headings: headingsOf(h.names)}
	if f.typeAt = withRole(f.headings, roleType); f.typeAt < 0 {
		if e = cmp.Or(e, f.labelledType(in)); e == nil {
			return errNoType(p.cat)
		}
		var faults []Fault
		if f.all, faults = f.bind(e); faults != nil {
			return p.report(in.Name, faults)
		}
		if f.followsData() {
			return faultf(f.line, "the header is not the first row: a row above it reads as data; move the header to the top, or if those rows are a title, pass --header-line %d", f.line)
		}
	}
	return p.eachChunk(in, f.Cut, f.parse)
}

// headerFor returns the earliest row that names the most columns of a type.
func (s *settings) headerFor(e *catalog.Entity, splits []split) (best csvHeader) {
	if e == nil || slices.ContainsFunc(splits, func(s split) bool { return withRole(headingsOf(s.rows[0].names), roleType) >= 0 }) {
		return steadiest(splits).header(0)
	}
	bestScore := -1
	for _, split := range splits {
		for i, row := range split.rows[:min(len(split.rows), maxTitleRows+1)] {
			if bestScore == math.MaxInt && row.line >= best.line {
				break
			}
			score := s.headerScore(e, row.names)
			// Of the ways to split a row that names nothing, the widest makes the best messages.
			if score > bestScore || score == bestScore && (row.line < best.line || row.line == best.line && score == 0 && len(row.names) > len(best.names)) {
				best, bestScore = split.header(i), score
			}
		}
	}
	return best
}

// headerScore counts the cells of a row that name columns. No row beats one that would
// do as the header, whatever the data below holds.
func (s *settings) headerScore(e *catalog.Entity, cells []string) int {
	cols, faults := s.bindColumns(e, cells, 0, false)
	if faults == nil && slices.ContainsFunc(cols, func(col int) bool { return col != unnamed }) {
		return math.MaxInt
	}
	seen := map[int]bool{}
	for _, col := range cols {
		if col >= dropped {
			seen[col] = true
		}
	}
	return len(seen)
}

// labelledType returns the node type that a file in Neo4j's layout names: by the group of
// its IDs, or else by a label of its first row.
func (f *csvFile) labelledType(in *input) *catalog.Entity {
	var labels []string
	if i := withRole(f.headings, roleID); i >= 0 {
		labels = append(labels, f.headings[i].space)
	}
	if rows, i := topRows(in.text, f.Dialect), withRole(f.headings, roleLabel); i >= 0 && len(rows) > 0 && i < len(rows[0].names) {
		labels = append(labels, strings.Split(rows[0].names[i], ";")...)
	}
	for _, label := range labels {
		if found := closest(f.set.cat.Nodes, entityName, label); len(found) == 1 {
			return found[0]
		}
	}
	return nil
}

func (f *csvFile) bind(e *catalog.Entity) (*csvBinding, []Fault) {
	headers := f.names
	if f.sample.numbered && headers[0] != "" {
		if _, err := f.set.columnFor(e, headers[0]); err != nil {
			headers = slices.Concat([]string{""}, headers[1:])
		}
	}
	cols, faults := f.set.bindColumns(e, headers, f.line, f.typeAt >= 0)
	if faults != nil {
		return nil, faults
	}
	if f.sample.numbered && cols[0] == unnamed {
		cols[0] = counter
	}
	b := &csvBinding{entity: e, columns: cols, fields: make([]csvField, len(cols))}
	types, sample := make([]catalog.Type, len(cols)), *f.sample
	sample.columns = slices.Clone(sample.columns)
	for i, col := range cols {
		if types[i].Kind = catalog.String; col >= 0 && col < len(e.Columns) {
			types[i] = e.Columns[col].Type
		}
		sample.columns[i].isText = types[i].List || !types[i].Kind.Numeric()
		b.allQuoted = b.allQuoted || sample.allQuoted && !types[i].Text()
	}
	if b.warnings, faults = f.checkConventions(types); faults != nil {
		return nil, faults
	}
	for i, t := range types {
		b.fields[i] = csvField{
			col: cols[i], isText: t.Text() && t.Enum == nil && cols[i] < len(e.Columns), isNumber: t.Kind.Numeric(),
			split: f.headings[i].list && (t.List || t.Kind == catalog.Vector), style: sample.style(i, t.Kind.Integer()),
		}
		if f.headings[i].declared != "" && f.set.Decimal == "" {
			b.fields[i].style.Mark = spelling.Exact
		}
	}
	return b, nil
}

// followsData reports whether a row of those that lead up to the header fills every
// column with a valid value, as when a sheet was sorted with its header.
func (f *csvFile) followsData() bool {
	for i, apart := len(f.titles)-1, f.afterBlank; i >= 0 && !apart; i-- {
		above := f.titles[i]
		if apart = above.afterBlank; len(above.names) != len(f.names) || slices.Contains(above.names, "") {
			continue
		}
		cells := make([]csvscan.Field, len(above.names))
		for i, text := range above.names {
			cells[i].Text = []byte(text)
		}
		if _, err := f.fill(f.all, newTable(f.all.entity, f.set), cells); err == nil {
			return true
		}
	}
	return false
}

// warnings says what reading does that the file's author may not expect.
func (f *csvFile) warnings() (list []string) {
	if note := f.titleNote(); note != "" {
		list = append(list, note)
	}
	if f.all == nil {
		return list
	}
	list = append(list, f.all.warnings...)
	if f.all.columns[0] == counter {
		list = append(list, `the first column only numbers the rows, and was left out; --map "#1=PROPERTY" keeps it`)
	}
	for i, field := range f.all.fields {
		if word := f.sample.columns[i].nullWord; word != "" && field.isText && field.col >= 0 {
			return append(list, fmt.Sprintf("%s in the column %q was loaded as text; if it stands for no value, pass --null '%[1]s'", word, shorten(f.names[i])))
		}
	}
	return list
}

func (f *csvFile) parse(s *sink, c chunk) {
	b, t, byType := f.all, (*table)(nil), map[string]*csvBinding{}
	if b != nil {
		t = s.table(b.entity, b.columns...)
	}
	if c.first {
		for _, text := range f.warnings() {
			s.warnings = append(s.warnings, cmp.Or(s.source, "the data")+": "+text)
		}
		if t != nil {
			s.includeWithLinks(t)
		}
	}
	var scanner csvscan.Scanner
	for scanner.Reset(c.text, f.Dialect, c.line); scanner.More() && !s.stopped; {
		line, start := scanner.Line(), scanner.Offset()
		cells, err := scanner.Row()
		if err == nil && isBlank(cells, f.all != nil && f.all.allQuoted) {
			continue
		}
		s.raw = c.text[start:scanner.Offset()]
		if scanner.Line() > line+1 || err != nil {
			if fatal := f.checkQuotes(f.set, s.raw, err); fatal != nil {
				s.fault(Fault{Line: line, Type: f.typeName(), Message: fatal.Error()})
				continue
			}
		}
		if err == nil {
			err = f.checkRow(cells, c.last, c.text[scanner.Offset():])
		}
		if err == nil && f.all == nil {
			if b, err = f.bindingOf(cells[f.typeAt].Text, byType); err == nil {
				t = s.table(b.entity, b.columns...)
			}
		}
		if err != nil {
			s.fault(Fault{Line: line, Type: f.typeName(), Message: err.Error(), Row: s.rawRow(), Confined: true})
		} else if label, err := f.fill(b, t, cells); err != nil {
			s.reject(t, line, label, err)
		} else {
			s.keep(t, line)
		}
	}
}

func (f *csvFile) typeName() string {
	if f.all == nil {
		return ""
	}
	return f.all.entity.Name
}

// bindingOf returns the binding of the rows that have one value in the :TYPE column.
func (f *csvFile) bindingOf(verb []byte, known map[string]*csvBinding) (*csvBinding, error) {
	if b := known[string(verb)]; b != nil {
		return b, nil
	}
	e := edgeNamed(f.set.cat, spacedTriple(f.headings, string(verb)))
	if name := f.set.file.Types[string(verb)]; name != "" {
		e = f.set.cat.Edge(name)
	} else if e == nil {
		e = edgeNamed(f.set.cat, triple{verb: string(verb)})
	}
	if e == nil {
		return nil, fmt.Errorf("the :TYPE %s names no one edge type; %s", quote(verb), hint(string(verb), names(f.set.cat.Edges, entityName)))
	}
	b, faults := f.bind(e)
	if faults != nil {
		return nil, errors.New(Fault{Type: e.Name, Property: faults[0].Property, Message: faults[0].Message}.Error())
	}
	known[string(verb)] = b
	return b, nil
}

// spacedTriple names an edge by a verb and by the groups of IDs in a header.
func spacedTriple(headings []heading, verb string) triple {
	t := triple{verb: verb}
	for _, h := range headings {
		switch h.role {
		case roleStart:
			t.from = h.space
		case roleEnd:
			t.to = h.space
		}
	}
	return t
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
	errSwallows    = errors.New(`a quote here joins several lines that each read as a row; pass --quote none if quotes are ordinary text in this file, or else --quote '"'`)
)

// checkQuotes returns an error if a row may have taken in others, so that to leave it out
// would lose them too. err is the scanner's.
func (h *csvHeader) checkQuotes(set *settings, raw []byte, err error) error {
	switch {
	case errors.Is(err, csvscan.ErrUnclosed), err != nil && bytes.ContainsAny(bytes.TrimRight(raw, "\r\n"), "\r\n"):
		return err
	case err == nil && set.Quote == "" && h.swallowsRows(raw):
		return errSwallows
	}
	return nil
}

// checkShape refuses a row that has another width than the header, or repeats it.
func (h *csvHeader) checkShape(cells []csvscan.Field) error {
	switch n := len(h.names); {
	case len(cells) == 1 && !cells[0].Quoted && string(cells[0].Text) == fence:
		return errFence
	case len(cells) < n && !h.fits(cells):
		return fmt.Errorf("the row has %d fields and the header has %d; a missing value still needs its %q, and a value that holds a line break must be in double quotes", len(cells), n, h.Delimiter)
	case len(cells) > n && !h.fits(cells):
		return fmt.Errorf("the row has %d fields and the header has %d; a value that holds %q must be in double quotes", len(cells), n, h.Delimiter)
	case string(cells[0].Text) != h.names[0] || cells[0].Quoted && !h.quoted:
	case len(cells) >= n && slices.EqualFunc(cells[:n], h.names, func(c csvscan.Field, name string) bool { return string(c.Text) == name }):
		return errHeaderAgain
	}
	return nil
}

// endsInTotals reports whether a row is the last and is labelled as one of totals. rest is what follows it in its chunk.
func (h *csvHeader) endsInTotals(cells []csvscan.Field, lastChunk bool, rest []byte) bool {
	return lastChunk && isTotalsLabel(cells[0].Text) && (!cells[0].Quoted || h.quoted) && len(bytes.TrimLeft(rest, " \t\r\n,;|")) == 0
}

// checkRow refuses a row of the wrong shape, or one that is no data.
func (f *csvFile) checkRow(cells []csvscan.Field, lastChunk bool, rest []byte) error {
	if err := f.checkShape(cells); err != nil {
		return err
	}
	if f.all != nil && f.endsInTotals(cells, lastChunk, rest) && f.all.onlyNumbers(cells) {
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
func (b *csvBinding) onlyNumbers(cells []csvscan.Field) bool {
	some := false
	for i := 1; i < min(len(cells), len(b.fields)); i++ {
		if len(cells[i].Text) > 0 {
			if some = b.fields[i].isNumber; !some {
				break
			}
		}
	}
	return some
}

// fill adds a row's cells to t, or names the one that is at fault.
func (f *csvFile) fill(b *csvBinding, t *table, cells []csvscan.Field) (label string, err error) {
	for i, cell := range cells[:min(len(cells), len(b.fields))] {
		field := &b.fields[i]
		mayBeNull := !cell.Quoted || b.allQuoted || !field.isText
		switch text := cell.Text; {
		case field.col == dropped, mayBeNull && f.set.isNull(text), !field.isText && isOneOf(text, f.set.file.Missing):
		case field.col < 0:
			if err := f.checkSpare(field.col, i, text); err != nil {
				return "", err
			}
		case t.columns[field.col].layout == stringLayout:
			if !f.set.RawText {
				text = unguard(text)
			}
			t.columns[field.col].addString(text)
			if t.holdsID(field.col) {
				t.respell(field.col, field.style, f.set.file.FloatIDs)
			}
		default:
			if err := f.addTyped(t.columns[field.col], field, cell); err != nil {
				if f.set.several {
					err = withEntryHint(err, f.source)
				}
				return t.label(field.col), withNullHint(err, text)
			}
		}
	}
	return "", nil
}

// checkSpare refuses a value in the ith cell, which fills no column.
func (f *csvFile) checkSpare(col, i int, text []byte) error {
	switch _, err := spelling.Float(text, spelling.Exact, 64); {
	case len(text) == 0, col == counter && err == nil:
		return nil
	case col == unused:
		return fmt.Errorf("the column %q has a value, and this type has no such property; leave it out with --map %q", f.names[i], f.names[i]+"=")
	}
	return errUnnamed(i)
}

// addTyped appends a cell to a column that is not a String.
func (f *csvFile) addTyped(b *builder, field *csvField, cell csvscan.Field) error {
	text := cell.Text
	if cell.Quoted {
		text = bytes.TrimSpace(text)
	}
	if !f.set.RawText && b.layout == blobLayout {
		text = unguard(text)
	}
	if !field.split {
		return b.addText(text, field.style)
	}
	count := 0
	for item := range bytes.SplitSeq(text, []byte{';'}) {
		count++
		if err := b.items.addText(item, f.set.typedStyle()); err != nil {
			return fmt.Errorf("item %d: %w", count, err)
		}
	}
	return b.endItems(count)
}

func withNullHint(err error, text []byte) error {
	switch strings.ToLower(string(text[:min(len(text), 8)])) {
	case "null", "na", "n/a", "#n/a", "nan", "nat", "none", "nil", "-", "?", `\n`, "<na>":
		return fmt.Errorf("%w; if it stands for no value, pass --null '%s'", err, text)
	}
	return err
}
