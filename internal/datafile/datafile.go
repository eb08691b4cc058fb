// Package datafile turns data files into the typed rows of a catalog's tables,
// and rows back into files. It reads JSON lines, JSON arrays, CSV, TSV and
// Parquet, and knows nothing of storage.
//
// Reading checks what a row shows by itself: syntax, names, types, ranges of
// integer types, dimensions, and required properties. Constraints are the
// caller's. A value is stored as written or its row is a [Fault]; none is
// nulled, wrapped or dropped. Memory does not grow with the input.
package datafile

import (
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// MaxRecord is the most bytes that one JSON record, CSV row or Parquet value
// may take.
const MaxRecord = 128 << 20

// The formats. JSONL and JSON are read alike: either may hold a stream of
// objects or one array of them.
const (
	JSONL   = "jsonl"
	JSON    = "json"
	CSV     = "csv"
	TSV     = "tsv"
	Parquet = "parquet"
)

// A Source is one file. It may be compressed with gzip or zstd.
type Source struct {
	Name   string // for faults, and to guess Format and Type
	Reader io.Reader
	Format string // when empty, from the name or the content
	Type   string // "Name", "node:Name" or "edge:Name", for rows that name no type; when empty, from the name
	Budget *Budget

	// Values, in place of Reader, yields Go values: see [Row]. Digest, if set, is
	// given a text that stands for them.
	Values iter.Seq2[any, error]
	Digest io.Writer
}

// Options settle what files leave open. The zero value suits most. Each field
// is named in messages by the flag beside it.
type Options struct {
	// Rename (--map) sends a column, given as "header" or "Type.header", to a
	// property. An empty property drops the column. A column with no header is
	// named by its position, as "#1".
	Rename map[string]string

	Encoding      string   // --encoding: of text that is not Unicode
	Delimiter     string   // --delimiter: one character, or "tab"
	DateOrder     string   // --date-order: "dmy" or "mdy"
	Decimal       string   // --decimal: "point" or "comma"
	Null          []string // --null: what a CSV cell holds for null, besides nothing
	TruncateTimes bool     // --truncate-times: drop what is finer than a millisecond
	RawText       bool     // --raw-text: neither add nor remove the CSV formula guard
}

// Omissions says what [Read] does about the columns that a row leaves out.
type Omissions int

// A row leaves out a column that it does not name. A null names its column, and
// so does the header of a table file.
const (
	// Fill gives such a column its @default or else null, and refuses the row if it is required.
	Fill Omissions = iota
	// Note is Fill, and also sets [Batch.Omitted].
	Note
	// Allow is Note, except that only a key is required. Any other required column
	// that has no @default gets a value that means nothing.
	Allow
)

// A Batch holds either rows of one entity or faults.
type Batch struct {
	Source string

	// Entity and Rows are nil in a batch of faults. Rows has the schema of the
	// entity's table. It is empty for a table file that has a header and no rows.
	Entity *catalog.Entity
	Rows   arrow.RecordBatch
	Lines  []int64 // where each row starts; in Parquet, its number from 1

	// GeneratedIDs says that every row's ID is a new ULID. Those of one call of
	// Read ascend within an entity.
	GeneratedIDs bool
	// Omitted has for each column the positions of the rows that leave it out.
	Omitted [][]uint32

	Warnings []string
	Faults   []Fault // in the order of their lines
}

// A Fault is why a row, or all of a file from some line on, was left out.
type Fault struct {
	Source         string
	Line           int64 // 0 when it concerns the whole file
	Type, Property string
	Message        string
}

// Error gives the fault as "parts.csv:7: Part.weight: message".
func (f Fault) Error() string {
	place := f.Source
	switch {
	case f.Line > 0 && place != "":
		place += fmt.Sprintf(":%d", f.Line)
	case f.Line > 0:
		place = fmt.Sprintf("line %d", f.Line)
	}
	var text strings.Builder
	subject := f.Type + f.Property
	if f.Type != "" && f.Property != "" {
		subject = f.Type + "." + f.Property
	}
	for _, part := range []string{place, subject} {
		if part != "" {
			text.WriteString(part + ": ")
		}
	}
	return text.String() + f.Message
}

// Unwrap makes every Fault a fault.Invalid.
func (f Fault) Unwrap() error { return fault.Invalid }

// settings are Options, checked.
type settings struct {
	Options
	omissions Omissions
	delimiter byte // 0 to find it in the file
	style     spelling.Style
}

func (o Options) settings() (*settings, error) {
	s := &settings{Options: o, style: spelling.Style{TruncateTimes: o.TruncateTimes}}
	if err := textenc.CheckName(o.Encoding); err != nil {
		return nil, fault.New(fault.Invalid, "--encoding: %w", err)
	}
	switch d := o.Delimiter; {
	case d == "tab" || d == `\t`:
		s.delimiter = '\t'
	case len(d) == 1 && isDelimiter(d[0]):
		s.delimiter = d[0]
	case d != "":
		return nil, fault.New(fault.Invalid, `--delimiter is one ASCII character other than a quote, or "tab", not %q`, d)
	}
	switch strings.ToLower(o.DateOrder) {
	case "":
	case "dmy":
		s.style.Order = spelling.DayFirst
	case "mdy":
		s.style.Order = spelling.MonthFirst
	default:
		return nil, fault.New(fault.Invalid, "--date-order is dmy or mdy, not %q", o.DateOrder)
	}
	switch strings.ToLower(o.Decimal) {
	case "":
	case "point", ".":
		s.style.Mark = spelling.Point
	case "comma", ",":
		s.style.Mark = spelling.Comma
	default:
		return nil, fault.New(fault.Invalid, "--decimal is point or comma, not %q", o.Decimal)
	}
	return s, nil
}

func isDelimiter(c byte) bool { return c > 0 && c < 0x80 && c != '"' && c != '\r' && c != '\n' }

// typedStyle is the style of formats that write their numbers one way.
func (s *settings) typedStyle() spelling.Style {
	style := s.style
	style.Mark = spelling.Exact
	return style
}
