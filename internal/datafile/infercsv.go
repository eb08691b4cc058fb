package datafile

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
)

// With no schema to say what a header holds, it is the first row, unless that reads as
// data. Rows are skipped as a title only above one that is plainly a header.

// guessHeader is the [headerFinder] of inference.
func guessHeader(splits []split) (csvHeader, error) {
	s := steadiest(splits)
	full := 0
	for _, row := range s.rows {
		if len(row.names) == s.usualWidth() {
			full = max(full, row.filled())
		}
	}
	first := s.rows[0]
	next := slices.IndexFunc(s.rows[:min(len(s.rows), maxTitleRows+1)], func(row topRow) bool { return row.filled() >= full })
	if next > 0 {
		apart := s.rows[next].afterBlank
		isTitle := func(row topRow) bool {
			return apart || len(row.names) < len(s.rows[next].names) || !s.agreesWithData(row, next) && 2*row.filled() <= full+1
		}
		sure, _ := s.judge(next)
		if titles := !slices.ContainsFunc(s.rows[:next], func(row topRow) bool { return !isTitle(row) }); titles && (sure || apart) {
			return s.checked(next)
		}
		if sureFirst, _ := s.judge(0); 2*first.filled() <= full && (!sureFirst || s.count(len(first.names)) == 1) {
			return csvHeader{}, faultf(first.line, "this row has %d cells and line %d has %d, so either may be the header; pass --header-line %d or --header-line %[2]d, or if the file has no header, name its columns with --columns",
				first.filled(), s.rows[next].line, full, first.line)
		}
	}
	return s.checked(0)
}

// checked returns the ith row as the header, unless it reads as data.
func (s split) checked(i int) (csvHeader, error) {
	sure, asData := s.judge(i)
	if !sure && asData >= 0 {
		row := s.rows[i]
		return csvHeader{}, faultf(row.line, "the file seems to have no header, as %q is like the values below it; name the %d columns with --columns, or if this row is the header, pass --header-line %d",
			shorten(row.names[asData]), len(row.names), row.line)
	}
	h := s.header(i)
	h.unsure = !sure && len(s.rows) > i+1
	return h, nil
}

// filled counts a row's cells that hold something, and the unnamed index of a data frame.
func (r topRow) filled() (n int) {
	for _, name := range r.names {
		if name != "" {
			n++
		}
	}
	if r.names[0] == "" && n == len(r.names)-1 {
		n++
	}
	return n
}

// below returns the values of a column under the ith row.
func (s split) below(i, col int) (values []string) {
	for _, row := range s.rows[i+1:] {
		if len(row.names) == len(s.rows[i].names) && row.names[col] != "" && nullWordOf([]byte(row.names[col])) < 0 {
			values = append(values, row.names[col])
		}
	}
	return values
}

var headerWords = []string{"id", "name", "code", "key", "title", "label", "type", "from", "to", "source", "target", "src", "dst", "city", "country", "description", "email", "date", "text", "value", "sku", "url"}

// judge says whether the ith row is surely a header, because it has a word above numbers or
// times or a word that headers often have. asData is a cell that is like those below it, or -1.
func (s split) judge(i int) (sure bool, asData int) {
	asData = -1
	row := s.rows[i]
	for col, name := range row.names {
		values := s.below(i, col)
		isNull := nullWordOf([]byte(name)) >= 0
		repeats := slices.ContainsFunc(s.rows[i+1:], func(r topRow) bool {
			return len(r.names) > col && r.names[col] == name && !slices.Equal(r.names, row.names)
		})
		switch {
		case name == "":
		case isNull && name != "NA", isTyped(name), repeats:
			asData = col
		case isNull:
		case slices.Contains(headerWords, fold(name)), headingsOf(row.names)[col].role != "", referenceOf(name).isID && !strings.Contains(name, " "),
			len(values) > 0 && !slices.ContainsFunc(values, func(v string) bool { return !isTyped(v) }):
			sure = true
		case shapeOf(name) != "" && 10*len(slices.DeleteFunc(slices.Clone(values), func(v string) bool { return shapeOf(v) != shapeOf(name) })) > 8*len(values):
			asData = col
		}
	}
	return sure, asData
}

// agreesWithData reports whether a row above the ith has a number or a time where the rows below do.
func (s split) agreesWithData(row topRow, i int) bool {
	for col, name := range row.names[:min(len(row.names), len(s.rows[i].names))] {
		if values := s.below(i, col); isTyped(name) && len(values) > 0 && isTyped(values[0]) {
			return true
		}
	}
	return false
}

// isTyped reports a number, a time, true or false.
func isTyped(text string) bool {
	_, _, isNumber := spelling.MarkOf([]byte(text))
	_, err := spelling.DateTime([]byte(text), spelling.Style{TruncateTimes: true})
	return isNumber || err == nil || errors.Is(err, spelling.ErrAmbiguousDate) || strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
}

// shapeOf says what kind of code or address a text is, and is empty for an ordinary word.
func shapeOf(text string) string {
	switch {
	case strings.Contains(text, "://"):
		return "URL"
	case strings.Index(text, "@") > 0:
		return "address"
	case len(text) > 1 && len(text) <= 4 && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsUpper(r) && !unicode.IsDigit(r) }):
		return fmt.Sprint(len(text), " capitals or digits")
	case strings.ContainsFunc(text, unicode.IsDigit) && !strings.Contains(text, " "):
		return strings.Map(func(r rune) rune {
			if unicode.IsDigit(r) {
				return -1
			}
			return r
		}, text) + "#"
	}
	return ""
}

// A csvSurvey reads one CSV file.
type csvSurvey struct {
	*seenFile
	headings []heading
	sample   *sample
	styles   []spelling.Style
	columns  map[*seenType][]*seenColumn
	// label is the one after which the type is named, and labelled counts the rows that have it.
	label    string
	labelled int64

	misshapen, firstMisshapen int64 // how many rows are, and the line of the first
}

func (f *seenFile) readCSV(in *input) (err error) {
	if f.header, err = readHeader(in, guessHeader); err != nil {
		return err
	}
	h := &f.header
	if note := h.titleNote(); note != "" {
		f.note(f.name, "%s", note)
	}
	// CSV has a header by custom. A name such as routes.dat promises none.
	if _, format := splitName(f.name); h.unsure && format == "" && path.Ext(f.name) != "" {
		return faultf(h.line, "nothing shows whether this row is a header; name the %d columns with --columns, or if it is one, pass --header-line %d", len(h.names), h.line)
	}
	if h.unsure {
		f.note(f.name, "the first row, %q, is taken as the header; if it is data, name the columns with --columns", shorten(strings.Join(h.names, string(h.Delimiter))))
	}
	r := &csvSurvey{seenFile: f, headings: headingsOf(h.names), sample: h.sample(in), columns: map[*seenType][]*seenColumn{}}
	for i := range h.names {
		r.styles = append(r.styles, r.sample.style(i, false))
	}
	typeAt := withRole(r.headings, roleType)
	if typeAt < 0 {
		t, err := f.tableType(h.names, r.typeNameIn(in))
		if err != nil {
			return err
		}
		r.bind(t)
	}
	err = in.text.eachChunk(h.Cut, func(c chunk) error {
		var scanner csvscan.Scanner
		for scanner.Reset(c.text, h.Dialect, c.line); scanner.More(); {
			line, start := scanner.Line(), scanner.Offset()
			cells, err := scanner.Row()
			if err == nil && isBlank(cells, r.sample.allQuoted) {
				continue
			}
			if scanner.Line() > line+1 || err != nil {
				if fatal := h.checkQuotes(f.set, c.text[start:scanner.Offset()], err); fatal != nil {
					return f.badRow(line, fatal, false)
				}
			}
			switch {
			case err != nil:
			case h.checkShape(cells) != nil, h.endsInTotals(cells, c.last, c.text[scanner.Offset():]) && isAllNumbers(cells[1:]):
				// Such a row says nothing about the columns, and the load reports it.
				if r.misshapen++; r.misshapen == 1 {
					r.firstMisshapen = line
				}
			default:
				err = r.row(typeAt, cells)
			}
			if err != nil {
				if err := f.badRow(line, err, true); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err == nil {
		err = r.checkConventions()
	}
	if r.misshapen > 0 && !f.hints.Rejects {
		f.note(f.name, "line %d does not fit the header, as %d in all do not; a load refuses them unless it has --rejects", r.firstMisshapen, r.misshapen)
	}
	if r.label != "" && r.labelled < f.flat.rows && len(f.flat.files) == 1 {
		stem, _ := splitName(f.name)
		f.flat.name = cmp.Or(typeNameOf(stem), f.flat.name)
	}
	return err
}

func isAllNumbers(cells []csvscan.Field) (some bool) {
	for _, cell := range cells {
		if len(cell.Text) > 0 {
			if _, _, some = spelling.MarkOf(cell.Text); !some {
				break
			}
		}
	}
	return some
}

// typeNameIn returns what a file of nodes in Neo4j's layout calls them: the group of their
// IDs, or else the first label of the first row.
func (r *csvSurvey) typeNameIn(in *input) string {
	if i := withRole(r.headings, roleID); i >= 0 && r.headings[i].space != "" {
		return typeIdentifier(r.headings[i].space)
	}
	if rows, i := topRows(in.text, r.header.Dialect), withRole(r.headings, roleLabel); r.given == "" && i >= 0 && len(rows) > 0 && i < len(rows[0].names) {
		r.label, _, _ = strings.Cut(rows[0].names[i], ";")
	}
	return typeIdentifier(r.label)
}

func (r *csvSurvey) bind(t *seenType) {
	r.columns[t] = r.tableColumns(t, r.header.names)
	if first := r.columns[t][0]; r.sample.numbered && first != nil && !first.mapped {
		first.counts = true
	}
}

func (r *csvSurvey) row(typeAt int, cells []csvscan.Field) error {
	t := r.flat
	if typeAt >= 0 {
		verb := cells[typeAt].Text
		if t = r.byVerb[string(verb)]; t == nil {
			name := verbIdentifier(string(verb))
			if name == "" {
				return fmt.Errorf("the :TYPE %s makes no name for an edge type", quote(verb))
			}
			if r.byVerb == nil {
				r.byVerb = map[string]*seenType{}
			}
			t = r.typeNamed(seenType{name: cmp.Or(r.set.file.Types[string(verb)], name), isEdge: true, declared: true, ends: spacedTriple(r.headings, name)})
			if r.byVerb[string(verb)] = t; r.columns[t] == nil {
				r.bind(t)
			}
		}
	}
	t.rows++
	for _, c := range r.sample.conventions {
		c.see(cells, r.set, false)
	}
	columns := r.columns[t]
	for i, cell := range cells[:min(len(cells), len(columns))] {
		c, bare := columns[i], !cell.Quoted || r.sample.allQuoted
		if c == nil || len(cell.Text) == 0 || bare && r.set.isNull(cell.Text) {
			continue
		}
		if c.role == roleLabel && r.label != "" && slices.Contains(strings.Split(string(cell.Text), ";"), r.label) {
			r.labelled++
		}
		if word := nullWordOf(cell.Text); word >= 0 {
			r.words[word] = true
			c.seeWord(word, bare)
		} else {
			c.seeText(cell.Text, r.styles[i], r.header.Delimiter == ',' && r.set.Decimal == "")
		}
	}
	return nil
}

// settleNulls decides which of the words that may stand for a missing value do. Among numbers,
// times and booleans any of them does. In text, \N does, and NULL if some such column has it too.
func (s *survey) settleNulls() {
	s.isNull[0] = true
	for _, t := range s.types {
		for _, c := range t.columns {
			for word := range s.isNull {
				s.isNull[word] = s.isNull[word] || c.words[word].bare > 0 && c.isTyped()
			}
		}
	}
	for _, t := range s.types {
		for _, c := range t.columns {
			typed := c.isTyped()
			for word, seen := range c.words {
				if typed {
					c.missing[word] = seen.bare+seen.quoted > 0
					continue
				}
				if word < firmNullWords && s.isNull[word] {
					seen.bare = 0
				} else if word < firmNullWords && seen.bare > 0 {
					s.note(t.files[0].name, "%s is kept as text; if it stands for no value, pass --null %[1]s", nullWords[word])
				}
				c.countAsText(nullWords[word], seen.bare+seen.quoted)
			}
		}
	}
}
