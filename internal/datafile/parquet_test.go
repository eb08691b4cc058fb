package datafile

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// exported returns a file with one property of the given type, beside IDs.
func exported(t *testing.T, name, typ string, values ...any) string {
	t.Helper()
	e := compile(t, fmt.Sprintf("node T { %s: %s }", name, typ)).Nodes[0]
	ids := column.Array(catalog.Type{Kind: catalog.String}, slices.Repeat([]any{""}, len(values))...)
	rows := array.NewRecordBatch(column.Schema(e), []arrow.Array{ids, column.Array(e.Properties[0].Type, values...)}, int64(len(values)))
	return written(t, Parquet, e, Options{}, rows)
}

// annotated returns a file of one required column, with a row group for each
// value.
func annotated(t *testing.T, name string, logical schema.LogicalType, values ...int64) string {
	t.Helper()
	field := schema.MustPrimitive(schema.NewPrimitiveNodeLogical(name, parquet.Repetitions.Required, logical, parquet.Types.Int64, -1, -1))
	var buf bytes.Buffer
	w := file.NewParquetWriter(&buf, schema.MustGroup(schema.NewGroupNode("schema", parquet.Repetitions.Required, schema.FieldList{field}, -1)))
	for _, v := range values {
		group, err := w.AppendBufferedRowGroupChecked()
		if err != nil {
			t.Fatal(err)
		}
		chunk, err := group.Column(0)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := chunk.(*file.Int64ColumnChunkWriter).WriteBatch([]int64{v}, nil, nil); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return buf.String()
}

func TestParquetConversions(t *testing.T) {
	plain, micros := schema.NoLogicalType{}, schema.NewTimestampLogicalType(true, schema.TimeUnitMicros)
	var cases []fileCase
	for _, c := range []struct {
		column, file string
		truncate     bool
		want         []string // for each row its value, or "!" and its fault
	}{
		{"small", annotated(t, "small", plain, -1<<31, 1<<31, -1<<31-1), false, list("-2147483648", "! ... out of range for I32", "! ... out of range")},
		{"big", exported(t, "big", "U64", uint64(1<<53+1), uint64(1<<63)), false, list("9007199254740993", "! ... out of range for I64")},
		{"big", exported(t, "big", "F64", -3.0, 1.5, float64(1<<53), math.NaN()), false, list("-3", "! ... not a whole number", "! ... too large", "! ... not a finite")},
		{"drift", annotated(t, "drift", plain, 0, -2, 1<<53+1), false, list("0.0", "-2.0", "! ... more digits")},
		{"gain", exported(t, "gain", "F64", 0.5, 1e39), false, list("0.5", "! ... out of range for F32")},
		{"live", annotated(t, "live", plain, 1, 2), false, list("true", "! ... out of range for Bool")},
		{"label", annotated(t, "label", plain, -7), false, list(`"-7"`)},
		{"label", exported(t, "label", "F32", 1.0), false, list("!expected String, got a column of floats")},
		{"label", exported(t, "label", "[String]", []any{}, []any{"a", nil}), false, list(`"[]"`, `"[\"a\",null]"`)},
		{"big", exported(t, "big", "[I64]", []any{}), false, list("!expected I64, got a column of lists of integers")},
		{"label", annotated(t, "label", schema.NewTimeLogicalType(true, schema.TimeUnitMicros), 3600_000_001), false, list(`"01:00:00.000001"`)},
		{"label", annotated(t, "label", schema.NewDecimalLogicalType(18, 2), -5, 123456789012345678), false, list(`"-0.05"`, `"1234567890123456.78"`)},
		{"label", exported(t, "label", "Blob", value.Blob{Data: []byte("hi")}, value.Blob{Data: []byte{0xff}}), false, list(`"hi"`, "!the bytes are not UTF-8")},
		{"big", annotated(t, "big", schema.NewDecimalLogicalType(18, 2), 900719925474099300, 50), false, list("9007199254740993", "! ... not a whole number")},
		{"built", exported(t, "built", "String", "2026-01-31", "03/04/2026"), false, list(`"2026-01-31"`, "! ... --date-order")},
		{"built", annotated(t, "built", plain, 1), false, list("!expected Date, got a column of integers")},
		{"built", annotated(t, "built", micros, -86400000000, 1000), false, list(`"1969-12-31"`, "! ... has a time of day")},
		{"seen", annotated(t, "seen", micros, 1000, -1), false, list(`"1970-01-01T00:00:00.001Z"`, "! ... --truncate-times")},
		{"seen", annotated(t, "seen", micros, -1), true, list(`"1969-12-31T23:59:59.999Z"`)},
		{"seen", annotated(t, "seen", schema.NewTimeLogicalType(true, schema.TimeUnitMicros), 0), false, list(`!"00:00:00" is not a date`)},
		{"axis", exported(t, "axis", "[F64]", []any{1.0}, []any{nil, 1.0}, []any{1.0, 2.0}), false, list("!expected Vector(2), got 1", "!item 1: expected F32, got null", "[1.0,2.0]")},
		{"image", exported(t, "image", "String", "base64:aGk=", "hi"), false, list(`"base64:aGk="`, "! ... is not a Blob")},
	} {
		fc := fileCase{name: c.column, file: "Probe", content: c.file, opts: Options{TruncateTimes: c.truncate, Rename: map[string]string{"id": ""}}}
		for i, want := range c.want {
			if fault, ok := strings.CutPrefix(want, "!"); ok {
				fc.faults = append(fc.faults, fmt.Sprintf("Probe:%d: Probe.%s: %s", i+1, c.column, fault))
			} else {
				fc.rows = append(fc.rows, "Probe "+c.column+"="+want)
			}
		}
		cases = append(cases, fc)
	}
	runCases(t, cases)
}

func TestParquetListsAcrossPagesAndGroups(t *testing.T) {
	const n = rowGroupRows + 10
	lists := make([]any, n)
	for i := range lists {
		if i%5 > 0 {
			lists[i] = []any{fmt.Sprint("item-", i), nil, "x"}[:i%4]
		}
	}
	cat, row := compile(t, testSchema), 0
	for b, err := range Read(t.Context(), cat, []Source{named("Probe", exported(t, "tags", "[String]?", lists...))}, Options{}) {
		if err != nil || b.Faults != nil {
			t.Fatal(err, b.Faults)
		}
		for i, line := range b.Lines {
			if got := column.Value(b.Rows.Column(b.Entity.Property("tags").Column), i); value.Compare(got, lists[row]) != 0 || line != int64(row+1) {
				t.Fatalf("row %d is %v on line %d", row, got, line)
			}
			row++
		}
	}
	if row != n {
		t.Errorf("got %d rows", row)
	}
}

func TestParquetSources(t *testing.T) {
	cat := compile(t, testSchema)
	file := annotated(t, "Number", schema.NoLogicalType{}, 1, 2, 3)
	inside := strings.NewReader("skipped" + file)
	if _, err := inside.Seek(7, io.SeekStart); err != nil {
		t.Fatal(err)
	}
	for _, r := range []io.Reader{inside, stream(file), strings.NewReader(gzipped(file))} {
		readAll(t, cat, Options{}, Source{Reader: r, Type: "Bin"}).expect(t, list(`Bin id="1" number=1`, `Bin id="2" number=2`, `Bin id="3" number=3`), nil)
	}
	readAll(t, cat, Options{}, named("Bin.parquet", file[:len(file)-1])).expect(t, nil, list("Bin.parquet: the file is damaged"))
	readAll(t, cat, Options{}, named("Fits.parquet", file)).expect(t, nil, list("Fits.parquet: Fits.Number: no such", "Fits.parquet: Fits.from: it is required", "Fits.parquet: Fits.to: it is"))

	if o := readAll(t, cat, Options{}, named("Bin.parquet", written(t, Parquet, cat.Node("Bin"), Options{}))); len(o.batches) != 1 || o.rows != nil || o.faults != nil {
		t.Errorf("a file of no rows gave %+v", o)
	}
}

// Readers refuse huge pages, and have to hold a whole one.
func TestParquetPagesStaySmall(t *testing.T) {
	var blobs []any
	for i := range 24 {
		blobs = append(blobs, value.Blob{Data: bytes.Repeat([]byte{byte(i)}, 1<<20)})
	}
	r, err := file.NewParquetReader(strings.NewReader(exported(t, "image", "Blob", blobs...)))
	if err != nil {
		t.Fatal(err)
	}
	pages, err := r.RowGroup(0).GetColumnPageReader(1)
	if err != nil {
		t.Fatal(err)
	}
	total := 0
	for pages.Next() {
		size := len(pages.Page().Data())
		if total += size; size > batchBytes+2<<20 {
			t.Errorf("a page has %d bytes", size)
		}
	}
	if pages.Err() != nil || total < 24<<20 {
		t.Errorf("read %d bytes: %v", total, pages.Err())
	}
}

// The library panics on some damage, which must not end the process.
func TestDamagedParquet(t *testing.T) {
	cat := compile(t, `node Box { tags: [String]?  image: Blob? }`)
	b := readAll(t, cat, Options{}, named("Box.json", `{"tags":["a"],"image":"base64:aGk="}{}`)).batches[0]
	file := []byte(written(t, Parquet, b.Entity, Options{}, b.Rows))
	refused := 0
	for i := range file {
		for _, flip := range []byte{0x02, 0x11, 0x7f} {
			file[i] ^= flip
			for b, err := range Read(t.Context(), cat, []Source{{Name: "Box.parquet", Reader: bytes.NewReader(file)}}, Options{}) {
				if err != nil {
					t.Fatalf("byte %d: %v", i, err)
				}
				refused += len(b.Faults)
			}
			file[i] ^= flip
		}
	}
	if refused < len(file) {
		t.Errorf("only %d faults from damage to %d bytes", refused, len(file))
	}
}
