package datafile

import (
	"bytes"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"pgregory.net/rapid"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func written(t testing.TB, format string, e *catalog.Entity, opts Options, batches ...arrow.RecordBatch) string {
	t.Helper()
	var buf bytes.Buffer
	w, err := NewWriter(&buf, format, e, opts)
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range batches {
		if err := w.Write(b); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return buf.String()
}

func TestWrittenText(t *testing.T) {
	o := readAll(t, compile(t, testSchema+"node Photo { image: Blob }"), Options{}, named("", `
		{"type":"Part","data":{"code":"=1+1","name":"","count":-3,"made":"1970-01-03"}}
		{"edge":"Fits","from":"a;b","to":"c","data":{"id":"Total","since":1}}
		{"type":"Photo","data":{"id":"a","image":"=a:/b"}}`))
	for _, c := range []struct {
		batch  int
		format string
		opts   Options
		want   string
	}{
		{0, JSONL, Options{}, `{"type":"Part","data":{"id":"=1+1","code":"=1+1","count":-3,"made":2,"name":"","sold":null,"weight":null}}`},
		{1, JSONL, Options{}, `{"edge":"Fits","from":"a;b","to":"c","data":{"id":"Total","since":1}}`},
		{0, CSV, Options{}, "code,count,made,name,sold,weight\n" + `"'=1+1",-3,1970-01-03,"",,`},
		{0, CSV, Options{RawText: true, Delimiter: ";"}, "code;count;made;name;sold;weight\n" + `=1+1;-3;1970-01-03;"";;`},
		{2, CSV, Options{}, "id,image\na,\"'=a:/b\""},
		{1, TSV, Options{}, "id\tfrom\tto\tsince\n\"Total\"\t\"a;b\"\tc\t1"},
	} {
		b := o.batches[c.batch]
		if got := written(t, c.format, b.Entity, c.opts, b.Rows); got != c.want+"\n" {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func drawValue(t *rapid.T, typ catalog.Type) any {
	if typ.Nullable && rapid.IntRange(0, 3).Draw(t, "null") == 0 {
		return nil
	}
	if typ.List {
		items := make([]any, rapid.IntRange(0, 3).Draw(t, "items"))
		for i := range items {
			items[i] = drawValue(t, typ.Item())
		}
		return items
	}
	float := rapid.Float32Range(-math.MaxFloat32, math.MaxFloat32)
	switch typ.Kind {
	case catalog.Bool:
		return rapid.Bool().Draw(t, "")
	case catalog.I32:
		return int64(rapid.Int32().Draw(t, ""))
	case catalog.I64:
		return rapid.Int64().Draw(t, "")
	case catalog.U32:
		return uint64(rapid.Uint32().Draw(t, ""))
	case catalog.U64:
		return rapid.Uint64().Draw(t, "")
	case catalog.F32:
		return float64(float.Draw(t, ""))
	case catalog.F64:
		return rapid.OneOf(rapid.Just(1.125), rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64)).Draw(t, "")
	case catalog.Date:
		return value.Date(rapid.Int32().Draw(t, ""))
	case catalog.DateTime:
		return value.DateTime(rapid.Int64().Draw(t, ""))
	case catalog.Vector:
		return rapid.SliceOfN(float, typ.Dim, typ.Dim).Draw(t, "")
	case catalog.Blob:
		return rapid.SampledFrom([]value.Blob{{Data: []byte{}}, {Data: []byte{0, 0xff}}, {URI: `s3://b/a,"b"`}, {URI: "=a:/b"}}).Draw(t, "")
	}
	if typ.Enum != nil {
		return rapid.SampledFrom(typ.Enum).Draw(t, "")
	}
	pieces := list("'", "=", "-", " ", "\t", "\r", "\n", `"`, ",", ";", "|", `\`, "a", "é", "\ufeff", "\x00", "\x1a", "\u00a0", "id", "word", "Total", fence, "{", "//")
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 3).Draw(t, ""), "")
}

func TestRoundTrip(t *testing.T) {
	cat := compile(t, testSchema+"node Word { word: String @key }\nedge Word: Word -> Seat { to: String? }")
	rapid.Check(t, func(r *rapid.T) {
		e := rapid.SampledFrom([]*catalog.Entity{cat.Node("Probe"), cat.Node("Probe"), cat.Node("Word"), cat.Node("Seat"), cat.Edge("Word")}).Draw(r, "entity")
		values := make([][]any, len(e.Columns))
		for range rapid.IntRange(1, 6).Draw(r, "rows") {
			row := make([]any, len(e.Columns))
			for col, p := range e.Columns {
				row[col] = drawValue(r, p.Type)
			}
			if e.KeyProps != nil {
				var key []any
				for _, p := range e.KeyProps {
					key = append(key, row[p.Column])
				}
				row[0] = column.NodeID(e, key...)
			}
			for col, v := range row {
				values[col] = append(values[col], v)
			}
		}
		arrays := make([]arrow.Array, len(values))
		for col, p := range e.Columns {
			arrays[col] = column.Array(p.Type, values[col]...)
		}
		want := array.NewRecordBatch(column.Schema(e), arrays, int64(len(values[0])))
		for _, format := range list(JSONL, CSV, TSV, Parquet) {
			file := written(t, format, e, Options{}, want.NewSlice(0, 1), want.NewSlice(1, want.NumRows()))
			o := readAll(t, cat, Options{}, Source{Name: FileName(cat, e, format), Reader: stream(file)})
			if o.faults != nil || len(o.batches) != 1 || !array.RecordEqual(o.batches[0].Rows, want) {
				r.Fatalf("%s %q\nread as %q %v\nwant %v", format, file, o.rows, o.faults, want)
			}
		}
	})
}

type fullDisk struct{ room int }

var errFull = errors.New("the disk is full")

func (d *fullDisk) Write(p []byte) (int, error) {
	if d.room -= len(p); d.room < 0 {
		return 0, errFull
	}
	return len(p), nil
}

func TestFailedWriteIsReported(t *testing.T) {
	b := readAll(t, compile(t, testSchema), Options{}, named("Part.csv", cleanCSV)).batches[0]
	for _, format := range list(JSONL, CSV, Parquet) {
		for room := len(written(t, format, b.Entity, Options{}, b.Rows)) - 1; room >= 0; room -= 1 + room/4 {
			w, err := NewWriter(&fullDisk{room}, format, b.Entity, Options{})
			if err == nil {
				err = errors.Join(w.Write(b.Rows), w.Close())
			}
			if !errors.Is(err, errFull) {
				t.Errorf("%s with room for %d bytes: got %v", format, room, err)
			}
		}
	}
}

func TestFileNamesAreNoDevices(t *testing.T) {
	cat := compile(t, "node Aux { a: I32 } node Com1 { a: I32 } node Coma { a: I32 }")
	for name, want := range map[string]string{"Aux": "node.Aux.csv", "Com1": "node.Com1.csv", "Coma": "Coma.csv"} {
		got := FileName(cat, cat.Table("node:"+name), CSV)
		if got != want {
			t.Errorf("got %s; want %s", got, want)
		}
		readAll(t, cat, Options{}, named(got, "a\n1\n")).expect(t, list(name+" a=1"), nil)
	}
}
