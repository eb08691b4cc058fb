// Package datafile turns data files into the typed rows of a catalog's tables,
// and rows back into files. It reads JSON lines, JSON arrays, CSV, TSV,
// Parquet and Arrow IPC, and knows nothing of storage.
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
	Arrow   = "arrow"   // IPC, as a stream or a file; it is only read
	GraphML = "graphml" // only written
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
	// SomeGenerated says that at least one is.
	SomeGenerated bool
	// Omitted has for each column the positions of the rows that leave it out.
	Omitted [][]uint32

	// FromLinks says that the rows are edges that come from columns of their source nodes' rows.
	// Unlinked has the nodes whose rows name such a column and leave it empty. It is nil under [Fill].
	FromLinks bool
	Unlinked  []Unlinked

	Warnings []string
	Faults   []Fault // in the order of their lines
}

// Unlinked is a node that has no edge of some type.
type Unlinked struct {
	ID    string
	Line  int64
	After int // how many of the batch's rows came before it
}

// A Fault is why a row, or all of a file from some line on, was left out.
type Fault struct {
	Source         string
	Line           int64 // 0 when it concerns the whole file
	Type, Property string
	Message        string
	// Confined says that the fault is that of one row, and that the rows after it are read.
	// Row then has its text, if the file is one of text.
	Confined bool
	Row      string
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
