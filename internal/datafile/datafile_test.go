package datafile

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

const testSchema = `
node Part { code: String @key  name: String?  count: I32?  weight: F64?  made: Date?  sold: Bool? }
node Bin { number: I64 @key }
node Seat { block: String  day: Date  gain: F32  @key(block, day, gain) }
node Note { text: String  type: String?  meaning: Vector(2) @embed("text") }
node Probe {
  live: Bool?  small: I32?  big: I64?  cells: U32?  ticks: U64?  gain: F32?  drift: F64?  label: String?
  built: Date?  seen: DateTime?  state: enum(idle, busy)?  image: Blob?  axis: Vector(2)?
  tags: [String]?  steps: [I64]?  times: [DateTime]?  days: [Date]?  flags: [Bool]?
}
edge Fits: Part -> Part { since: I32? }
edge StoredIn: Part -> Bin
`

func compile(t testing.TB, schema string) *catalog.Catalog {
	t.Helper()
	cat, err := compiler.Schema("test.pg", schema)
	if err != nil {
		t.Fatalf("%v\n%s", err, schema)
	}
	return cat
}

// An outcome is all that Read gave.
type outcome struct {
	batches []Batch
	rows    []string // "Type column=json ...", without nulls and generated IDs
	lines   []int64
	faults  []string
}

func readAll(t testing.TB, cat *catalog.Catalog, opts Options, sources ...Source) (o outcome) {
	t.Helper()
	for b, err := range Read(t.Context(), cat, sources, opts) {
		if err != nil {
			t.Fatal(err)
		}
		for _, f := range b.Faults {
			o.faults = append(o.faults, f.Error())
		}
		if b.Rows == nil {
			continue
		}
		o.batches, o.lines = append(o.batches, b), append(o.lines, b.Lines...)
		if !b.Rows.Schema().Equal(column.Schema(b.Entity)) || int64(len(b.Lines)) != b.Rows.NumRows() {
			t.Fatalf("a batch of %d lines has %d rows of %s", len(b.Lines), b.Rows.NumRows(), b.Rows.Schema())
		}
		for _, a := range b.Rows.Columns() {
			if err := array.ValidateFull(a); err != nil {
				t.Fatal(err)
			}
		}
		for row := range b.Lines {
			text := []byte(b.Entity.Name)
			for col, a := range b.Rows.Columns() {
				if a.IsValid(row) && (col > 0 || !b.GeneratedIDs) {
					text = column.AppendJSON(append(text, " "+b.Rows.ColumnName(col)+"="...), a, row)
				}
			}
			o.rows = append(o.rows, string(text))
		}
	}
	return o
}

func named(name, content string) Source {
	return Source{Name: name, Reader: strings.NewReader(content)}
}

// stream hides all of a reader but Read.
func stream(content string) io.Reader { return struct{ io.Reader }{strings.NewReader(content)} }

// A fileCase is a file and what it gives. Each fault is matched by its start
// and, after " ... ", by a later part.
type fileCase struct {
	name, file, content string
	opts                Options
	rows, faults        []string
}

func runCases(t *testing.T, cases []fileCase) {
	cat := compile(t, testSchema)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			readAll(t, cat, c.opts, named(c.file, c.content)).expect(t, c.rows, c.faults)
		})
	}
}

func (o outcome) expect(t *testing.T, rows, faults []string) {
	t.Helper()
	if !slices.Equal(o.rows, rows) {
		t.Errorf("rows:\n%s\nwant:\n%s", strings.Join(o.rows, "\n"), strings.Join(rows, "\n"))
	}
	matches := func(got, want string) bool {
		start, later, _ := strings.Cut(want, " ... ")
		return strings.HasPrefix(got, start) && strings.Contains(got[len(start):], later)
	}
	if !slices.EqualFunc(o.faults, faults, matches) {
		t.Errorf("faults:\n%s\nwant:\n%s", strings.Join(o.faults, "\n"), strings.Join(faults, "\n"))
	}
}

func list(items ...string) []string { return items }
