package datafile

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/omnigraph-go/omnigraph/internal/column"
	"github.com/omnigraph-go/omnigraph/internal/compiler/value"
)

// parquetOf returns a file of one column, in row groups of two rows.
func parquetOf(t *testing.T, name string, typ arrow.DataType, values string) string {
	t.Helper()
	a, _, err := array.FromJSON(memory.DefaultAllocator, typ, strings.NewReader(values), array.WithUseNumber())
	if err != nil {
		t.Fatal(err)
	}
	schema := arrow.NewSchema([]arrow.Field{{Name: name, Type: typ, Nullable: true}}, nil)
	var buf bytes.Buffer
	table := array.NewTableFromSlice(schema, [][]arrow.Array{{a}})
	if err := pqarrow.WriteTable(table, &buf, 2, nil, pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema())); err != nil {
		t.Fatal(err)
	}
	return buf.String()
}

func TestParquetConversions(t *testing.T) {
	p, micros := arrow.PrimitiveTypes, arrow.FixedWidthTypes.Timestamp_us
	var cases []fileCase
	for _, c := range []struct {
		column string
		typ    arrow.DataType
		values string
		opts   Options
		want   []string // for each row its value, or "!" and its fault
	}{
		{column: "small", typ: p.Int64, values: `[-2147483648,2147483648,-2147483649]`, want: list("-2147483648", "! ... out of range for I32", "! ... out of range")},
		{column: "big", typ: p.Uint64, values: `[9007199254740993,9223372036854775808]`, want: list("9007199254740993", "! ... out of range for I64")},
		{column: "big", typ: p.Float64, values: `[-3,1.5,9007199254740992,"NaN"]`, want: list("-3", "! ... not a whole number", "! ... too large", "! ... not a finite")},
		{column: "drift", typ: p.Int64, values: `[0,9007199254740993]`, want: list("0.0", "! ... more digits")},
		{column: "gain", typ: p.Float64, values: `[0.5,1e39]`, want: list("0.5", "! ... out of range for F32")},
		{column: "live", typ: p.Int8, values: `[1,2]`, want: list("true", "! ... out of range for Bool")},
		{column: "label", typ: p.Int16, values: `[-7]`, want: list(`"-7"`)},
		{column: "label", typ: p.Float32, values: `[1]`, want: list("!expected String, got a column of float32")},
		{column: "label", typ: arrow.BinaryTypes.Binary, values: `["aGk=","/w=="]`, want: list(`"hi"`, "!the bytes are not UTF-8")},
		{column: "big", typ: &arrow.Decimal128Type{Precision: 30, Scale: 2}, values: `["9007199254740993.00","0.50"]`, want: list("9007199254740993", "! ... not a whole number")},
		{column: "built", typ: arrow.BinaryTypes.String, values: `["2026-01-31","03/04/2026"]`, want: list(`"2026-01-31"`, "! ... --date-order")},
		{column: "built", typ: p.Int32, values: `[1]`, want: list("!expected Date, got a column of int32")},
		{column: "built", typ: micros, values: `[-86400000000,1000]`, want: list(`"1969-12-31"`, "! ... has a time of day")},
		{column: "seen", typ: micros, values: `[1000,-1]`, want: list(`"1970-01-01T00:00:00.001Z"`, "! ... --truncate-times")},
		{column: "seen", typ: micros, values: `[-1]`, opts: Options{TruncateTimes: true}, want: list(`"1969-12-31T23:59:59.999Z"`)},
		{column: "axis", typ: arrow.ListOf(p.Float64), values: `[[1],[1,null],[1,2]]`, want: list("!expected Vector(2), got 1", "!item 2: expected F32, got null", "[1.0,2.0]")},
		{column: "image", typ: arrow.BinaryTypes.String, values: `["base64:aGk=","hi"]`, want: list(`"base64:aGk="`, "! ... is not a Blob")},
	} {
		fc := fileCase{name: fmt.Sprint(c.typ, " as ", c.column), file: "Probe", content: parquetOf(t, c.column, c.typ, c.values), opts: c.opts}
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

func TestParquetSources(t *testing.T) {
	cat := compile(t, testSchema)
	file := parquetOf(t, "Number", arrow.PrimitiveTypes.Int64, "[1,2,3]")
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
	cat := compile(t, `node Box { image: Blob }`)
	e := cat.Node("Box")
	var ids, blobs []any
	for i := range 24 {
		ids, blobs = append(ids, "a"), append(blobs, value.Blob{Data: bytes.Repeat([]byte{byte(i)}, 1<<20)})
	}
	rows := array.NewRecordBatch(column.Schema(e), []arrow.Array{column.Array(e.Columns[0].Type, ids...), column.Array(e.Columns[1].Type, blobs...)}, 24)
	props := parquet.NewReaderProperties(memory.DefaultAllocator)
	props.MaxUncompressedPageSize = batchBytes + 2<<20
	table, err := pqarrow.ReadTable(t.Context(), strings.NewReader(written(t, Parquet, e, Options{}, rows)), props, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
	if err != nil || table.NumRows() != 24 {
		t.Fatal(err)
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
