package datafile

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Options settle what files leave open. The zero value suits most. Each field
// is named in messages by the flag beside it.
type Options struct {
	// Rename (--map) sends a column, given as "header" or "Type.header", to a
	// property, or with "edge:Name" to an edge. An empty property drops the column.
	// Any column may be named by its position, as "#1".
	Rename map[string]string

	Encoding      string   // --encoding: of text that is not Unicode
	Delimiter     string   // --delimiter: one character, or "tab"
	DateOrder     string   // --date-order: "dmy" or "mdy"
	Decimal       string   // --decimal: "point" or "comma"
	Null          []string // --null: what a CSV cell holds for null, besides nothing
	TruncateTimes bool     // --truncate-times: drop what is finer than a millisecond
	RawText       bool     // --raw-text: neither add nor remove the CSV formula guard

	Columns    []string // --columns: "a,b,c" or "FILE=a,b,c", for files with no header
	HeaderLine int      // --header-line: where the header is, or 0 to look for it
	Quote      string   // --quote: one character, or "none"
	Escape     string   // --escape: one character
	Mapping    string   // --mapping: the text of a [Mapping]
}

// settings are Options, checked. Those of a call hold for all its files, and
// [settings.forFile] adds what holds for one.
type settings struct {
	Options
	cat       *catalog.Catalog // nil unless rows are being read
	omissions Omissions
	several   bool // more than one file is being read
	mapping   Mapping
	file      FileMapping // the entry of one file
	columns   []string    // the names that stand in for that file's header

	delimiter     byte // 0 to find it in the file
	quote, escape byte // 0 for none
	style         spelling.Style
}

func (o Options) settings() (*settings, error) {
	s := &settings{Options: o}
	var err error
	if s.mapping, err = ParseMapping("--mapping", o.Mapping); err != nil {
		return nil, err
	}
	return s, s.check()
}

func (s *settings) check() error {
	s.style = spelling.Style{TruncateTimes: s.TruncateTimes}
	if err := textenc.CheckName(s.Encoding); err != nil {
		return fault.New(fault.Invalid, "--encoding: %w", err)
	}
	if s.HeaderLine < 0 {
		return fault.New(fault.Invalid, "--header-line is the number of a line, from 1, not %d", s.HeaderLine)
	}
	switch strings.ToLower(s.DateOrder) {
	case "":
	case "dmy":
		s.style.Order = spelling.DayFirst
	case "mdy":
		s.style.Order = spelling.MonthFirst
	default:
		return fault.New(fault.Invalid, "--date-order is dmy or mdy, not %q", s.DateOrder)
	}
	switch strings.ToLower(s.Decimal) {
	case "":
	case "point", ".":
		s.style.Mark = spelling.Point
	case "comma", ",":
		s.style.Mark = spelling.Comma
	default:
		return fault.New(fault.Invalid, "--decimal is point or comma, not %q", s.Decimal)
	}
	return s.checkDialect()
}

func (s *settings) checkDialect() error {
	switch d := s.Delimiter; {
	case d == "tab" || d == `\t`:
		s.delimiter = '\t'
	case len(d) == 1 && isDelimiter(d[0]):
		s.delimiter = d[0]
	case d != "":
		return fault.New(fault.Invalid, `--delimiter is one ASCII character other than a quote, or "tab", not %q`, d)
	}
	isSign := func(text string) bool {
		return len(text) == 1 && text[0] > ' ' && text[0] < 0x7f && text[0] != s.delimiter
	}
	switch q := cmp.Or(s.Quote, `"`); {
	case q == "none":
		s.quote = 0
	case isSign(q):
		s.quote = q[0]
	default:
		return fault.New(fault.Invalid, `--quote is one ASCII character other than the delimiter, or "none", not %q`, q)
	}
	switch e := s.Escape; {
	case e == "" || len(e) == 1 && e[0] == s.quote: // a quote that is written twice always stands for one
		s.escape = 0
	case isSign(e):
		s.escape = e[0]
	default:
		return fault.New(fault.Invalid, `--escape is one ASCII character other than the delimiter, such as \, not %q`, e)
	}
	return nil
}

func isDelimiter(c byte) bool { return c > 0 && c < 0x80 && c != '"' && c != '\r' && c != '\n' }

// forFile returns the settings of one file. An option wins over the file's entry in the mapping.
func (s *settings) forFile(src Source) (*settings, error) {
	f := *s
	if i := slices.IndexFunc(s.mapping.Files, func(m FileMapping) bool { return matchesFile(m.File, src.Name) }); i >= 0 {
		f.file = s.mapping.Files[i]
	}
	m := f.file
	f.Encoding, f.Delimiter = cmp.Or(f.Encoding, m.Encoding), cmp.Or(f.Delimiter, m.Delimiter)
	f.Quote, f.Escape = cmp.Or(f.Quote, m.Quote), cmp.Or(f.Escape, m.Escape)
	f.Decimal, f.DateOrder = cmp.Or(f.Decimal, m.Decimal), cmp.Or(f.DateOrder, m.DateOrder)
	f.HeaderLine, f.Null = cmp.Or(f.HeaderLine, m.HeaderLine), slices.Concat(f.Null, m.Nulls)
	f.TruncateTimes, f.RawText = f.TruncateTimes || m.TruncateTimes, f.RawText || m.RawText
	if f.columns = columnsFor(s.Columns, src.Name); f.columns == nil {
		f.columns = m.Columns
	}
	if len(m.Map) > 0 {
		f.Rename = maps.Clone(m.Map)
		maps.Copy(f.Rename, s.Rename)
	}
	return &f, f.check()
}

// columnsFor returns the names that --columns gives a file: those that are for it alone, or else those for all.
func columnsFor(options []string, name string) (columns []string) {
	for _, option := range options {
		file, list, scoped := strings.Cut(option, "=")
		if !scoped {
			list = option
		} else if !matchesFile(file, name) {
			continue
		}
		columns = strings.Split(list, ",")
		for i := range columns {
			columns[i] = strings.TrimSpace(columns[i])
		}
		if scoped {
			break
		}
	}
	return columns
}

// NamesFile reports whether --columns or the mapping says something of this file in particular.
func (o Options) NamesFile(name string) bool {
	mapping, _ := ParseMapping("", o.Mapping) // reading reports the fault
	return slices.ContainsFunc(mapping.Files, func(m FileMapping) bool { return matchesFile(m.File, name) }) ||
		slices.ContainsFunc(o.Columns, func(option string) bool {
			file, _, scoped := strings.Cut(option, "=")
			return scoped && matchesFile(file, name)
		})
}

// checkScopes refuses a --columns for a file that is not there, since the file that
// was meant would lose its first row.
func (s *settings) checkScopes(sources []Source) error {
	for _, option := range s.Columns {
		file, _, scoped := strings.Cut(option, "=")
		if scoped && !slices.ContainsFunc(sources, func(src Source) bool { return matchesFile(file, src.Name) }) {
			return fault.New(fault.Invalid, "--columns is for the file %q, which is none of %s", file, listing(names(sources, func(src Source) string { return src.Name })))
		}
	}
	return nil
}

// typedStyle is the style of formats that write their numbers one way.
func (s *settings) typedStyle() spelling.Style {
	style := s.style
	style.Mark = spelling.Exact
	return style
}

// isNull reports whether a cell is empty or holds a word that --null names.
func (s *settings) isNull(text []byte) bool { return len(text) == 0 || isOneOf(text, s.Null) }

func isOneOf(text []byte, words []string) bool {
	for _, word := range words {
		if string(text) == word {
			return true
		}
	}
	return false
}
