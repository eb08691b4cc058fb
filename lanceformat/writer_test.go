package lanceformat_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

func TestEncodingsFollowTheData(t *testing.T) {
	want := map[string]string{
		"flat":      "mini-block values=flat(16)",
		"packed 64": "mini-block values=inline-bitpacking(64)",
		"runs":      "mini-block values=run-length(flat(32))",
		"few words": "mini-block values=inline-bitpacking(8) dictionary=variable(flat(32)) def=out-of-line-bitpacking(1 of 16)",
		"same word": "constant ",
		"nulls":     "all-null ",
		"words":     "mini-block values=fsst(variable(flat(32))) def=out-of-line-bitpacking(1 of 16)",
		"split":     "mini-block values=zstd(byte-stream-split(flat(32)))",
		"vector":    "full-zip values=fixed-size-list(64, flat(32))",
		"zstd text": "full-zip values=zstd(variable(flat(32))) def=flat(1)",
		"packed":    "mini-block values=packed-struct(flat(96)) def=run-length(flat(16))",
		"blob":      "blob values=packed-struct(flat(128))",
	}
	for _, sample := range arrowgen.Samples(2) {
		for _, c := range must(must(lanceformat.OpenBytes("", write(t, nil, sample.Batch))).Columns()) {
			if w, ok := want[c.Name]; ok && c.Pages[0].Layout+" "+c.Pages[0].Encoding != w {
				t.Errorf("%s: got %v, want %s", c.Name, c.Pages, w)
			}
			delete(want, c.Name)
		}
	}
	if len(want) > 0 {
		t.Errorf("no columns %v", want)
	}
}

func TestTheSameRowsGiveTheSameBytes(t *testing.T) {
	g := arrowgen.New(3)
	rows := g.Batch(g.Schema(arrowgen.Options{Columns: 10, Minor: 2}), 5000)
	options := &lanceformat.WriterOptions{PageBytes: 40_000}
	if !bytes.Equal(write(t, options, rows), write(t, options, rows)) {
		t.Error("two files differ")
	}
}

func TestTheCallerMayReuseItsBuffers(t *testing.T) {
	vectors := field("v", arrow.FixedSizeListOfField(256, field("item", arrow.PrimitiveTypes.Float32, arrowgen.NullsKey, "0")), arrowgen.NullsKey, "0")
	generate := func() arrow.RecordBatch {
		return arrowgen.New(1).Batch(schemaOf(vectors, numbers(1).Schema().Field(0)), 5000)
	}
	rows := generate()
	var file bytes.Buffer
	w := must(lanceformat.NewWriter(&file, rows.Schema(), nil))
	storetest.Must(t, w.Write(rows))
	clear(rows.Column(0).Data().Children()[0].Buffers()[1].Bytes())
	clear(rows.Column(1).Data().Buffers()[1].Bytes())
	storetest.Must(t, w.Close())
	same(t, batches{generate()}, scan(t, must(lanceformat.OpenBytes("", file.Bytes())), nil)...)
}

func TestPagesAreCutWhereTheFormatNeedsIt(t *testing.T) {
	empties := strings.Repeat(`[], `, 30_000)
	var keys strings.Builder
	dictionaries := schemaOf(field("a", &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}))
	hundred := func(prefix string) arrow.RecordBatch {
		keys.Reset()
		for i := range 100 {
			fmt.Fprintf(&keys, `{"a": "%s%d"}, `, prefix, i)
		}
		return fromJSON(dictionaries, "["+keys.String()+"{}]")
	}
	for name, c := range map[string]struct {
		rows   batches
		layout string
	}{
		"too many empty rows for a chunk": {batches{fromJSON(schemaOf(field("a", arrow.ListOf(int64s))),
			`[{"a": [1, 2, 3]}, `+strings.Repeat(`{}, {"a": []}, `, 30_000)+`{"a": [4]}]`)}, "all-null"},
		"too many empty lists in one row": {batches{fromJSON(schemaOf(field("a", arrow.ListOf(arrow.ListOf(arrow.FixedWidthTypes.Boolean)))),
			`[{"a": [[true], `+empties+`[false, null]]}, {"a": [[true]]}]`)}, "full-zip"},
		"too many keys for the index type": {batches{hundred("x"), hundred("y")}, "mini-block"},
	} {
		t.Run(name, func(t *testing.T) {
			r := must(lanceformat.OpenBytes("", write(t, nil, c.rows...)))
			pages := must(r.Columns())[0].Pages
			if len(pages) < 2 || !slices.ContainsFunc(pages, func(p lanceformat.PageInfo) bool { return p.Layout == c.layout }) {
				t.Errorf("got pages %v", pages)
			}
			same(t, c.rows, scan(t, r, nil)...)
		})
	}
}

func TestMetadataAndGlobalBuffers(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{field("a", int64s, "unit", "g"), field("nothing", arrow.StructOf())}, new(arrow.MetadataFrom(map[string]string{"early": "1"})))
	rows := fromJSON(schema, `[{"a": 1, "nothing": {}}]`)
	var file bytes.Buffer
	w := must(lanceformat.NewWriter(&file, schema, nil))
	first := must(w.AddBuffer([]byte("slate")))
	storetest.Must(t, w.Write(rows))
	second := must(w.AddBuffer(storetest.Noise(300_000)))
	w.SetMetadata("late", "2")
	storetest.Must(t, w.Close())
	wantError(t, w.Write(rows), nil, "closed")

	r := must(lanceformat.Open(t.Context(), remote(t, file.Bytes())))
	same(t, batches{rows}, scan(t, r, nil)...)
	if got := fmt.Sprint(r.Schema().Metadata(), r.Schema().Field(0).Metadata, r.NumBuffers(), first, second); got != `["early": "1", "late": "2"] ["unit": "g"] 3 1 2` {
		t.Error(got)
	}
	if string(must(r.Buffer(t.Context(), first))) != "slate" || !bytes.Equal(must(r.Buffer(t.Context(), second)), storetest.Noise(300_000)) {
		t.Error("a buffer changed")
	}
}

func TestBlobsOfVersion1(t *testing.T) {
	blob := field("b", arrow.BinaryTypes.LargeBinary, "lance-encoding:blob", "true")
	rows := fromJSON(schemaOf(field("s", arrow.StructOf(blob))), `[{"s": {"b": "c2xhdGU="}}, {"s": {}}, {}, {"s": {"b": ""}}, {"s": {"b": "eA=="}}]`)
	r := must(lanceformat.OpenBytes("", write(t, nil, rows)))
	checkReads(t, arrowgen.New(1), r, batches{rows})

	blob.Type = arrow.StructOf(field("position", arrow.PrimitiveTypes.Uint64), field("size", arrow.PrimitiveTypes.Uint64))
	p := &lanceformat.Projection{Schema: schemaOf(field("s", arrow.StructOf(blob))), Columns: []int{0}}
	same(t, batches{fromJSON(p.Schema, `[{"s": {"b": {"position": 0, "size": 5}}}, {"s": {}}, {},
		{"s": {"b": {"position": 0, "size": 0}}}, {"s": {"b": {"position": 64, "size": 1}}}]`)}, must(r.Read(t.Context(), p, 0, 5)))
}

func TestBlobsOfVersion2(t *testing.T) {
	p := arrow.PrimitiveTypes
	prepared := arrow.StructOf(field("kind", p.Uint8), field("data", arrow.BinaryTypes.LargeBinary), field("uri", text),
		field("blob_id", p.Uint32), field("blob_size", p.Uint64), field("position", p.Uint64))
	rows := fromJSON(schemaOf(field("b", prepared, "ARROW:extension:name", "lance.blob.v2"), field("n", int64s)), `[
		{"b": {"kind": 0, "data": ""}}, {"n": 1}, {"b": {"data": "c2xhdGU="}},
		{"b": {"kind": 1, "blob_id": 7, "position": 9, "blob_size": 11}}, {"b": {"uri": "s3://quarry/slate"}}]`)
	r := must(lanceformat.OpenBytes("", write(t, nil, rows)))
	same(t, batches{fromJSON(schemaOf(field("b", lanceformat.BlobDescriptorType()), field("n", int64s)), `[
		{"b": {"kind": 0, "position": 64, "size": 0, "blob_id": 0, "blob_uri": ""}}, {"n": 1},
		{"b": {"kind": 0, "position": 0, "size": 5, "blob_id": 0, "blob_uri": ""}},
		{"b": {"kind": 1, "position": 9, "size": 11, "blob_id": 7, "blob_uri": ""}},
		{"b": {"kind": 3, "position": 0, "size": 0, "blob_id": 0, "blob_uri": "s3://quarry/slate"}}]`)}, scan(t, r, nil)...)
	part := make([]byte, 3)
	if err := r.ReadAt(t.Context(), part, 1); err != nil || string(part) != "lat" {
		t.Errorf("got %q, %v", part, err)
	}
}

func TestRefusedSchemas(t *testing.T) {
	for words, f := range map[string]arrow.Field{
		"no type for":          field("a", arrow.FixedWidthTypes.MonthInterval),
		"no type for fixed":    field("a", arrow.FixedSizeListOf(2, text)),
		"two fields are named": field("a", arrow.StructOf(field("x", text), field("x", text))),
		"cannot nest":          field("a", arrow.ListOf(arrow.FixedSizeListOf(2, arrow.StructOf(field("x", text))))),
		"packed struct cannot": field("a", arrow.StructOf(field("x", arrow.FixedWidthTypes.Boolean)), "lance-encoding:packed", "true"),
		"use large binary":     field("a", int64s, "lance-encoding:blob", "true"),
		"inside a list":        field("a", arrow.ListOfField(field("item", arrow.BinaryTypes.LargeBinary, "lance-encoding:blob", "true"))),
		"use zstd":             field("a", text, "lance-encoding:compression", "brotli"),
	} {
		_, err := lanceformat.NewWriter(io.Discard, schemaOf(f), nil)
		wantError(t, err, nil, words)
	}
	_, err := lanceformat.NewWriter(io.Discard, schemaOf(field("a", arrow.ListOf(text))), &lanceformat.WriterOptions{FieldIDs: []int32{4}})
	wantError(t, err, nil, "1 IDs for a schema of 2 fields")
}

func TestRefusedRows(t *testing.T) {
	pair := func(nullable bool) arrow.DataType {
		return arrow.StructOf(arrow.Field{Name: "x", Type: int64s, Nullable: nullable})
	}
	blob := field("a", arrow.StructOf(field("uri", text)), "ARROW:extension:name", "lance.blob.v2")
	for words, c := range map[string]struct {
		file, batch arrow.Field
		rows        string
	}{
		`the batch has "b"`:            {field("a", text), field("b", text), `[{}]`},
		"of type int64":                {field("a", text), field("a", int64s), `[{}]`},
		`"a" holds a null`:             {arrow.Field{Name: "a", Type: text}, field("a", text), `[{"a": "x"}, {}]`},
		`"a.x": "x" holds a null`:      {field("a", pair(false)), field("a", pair(true)), `[{}, {"a": {}}]`},
		"packed struct cannot be null": {field("a", pair(true), "packed", "true"), field("a", pair(true)), `[{"a": {}}]`},
		"neither data nor a URI":       {blob, blob, `[{"a": {}}]`},
	} {
		w := must(lanceformat.NewWriter(io.Discard, schemaOf(c.file), nil))
		err := w.Write(fromJSON(schemaOf(c.batch), c.rows))
		wantError(t, err, nil, words)
		wantError(t, w.Close(), err)
	}
}

type fullDisk struct{}

var errFull = errors.New("the disk is full")

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestAFailedWriteIsReported(t *testing.T) {
	rows := numbers(3)
	w := must(lanceformat.NewWriter(fullDisk{}, rows.Schema(), nil))
	storetest.Must(t, w.Write(rows))
	wantError(t, w.Close(), errFull)
}

// oneRow is what a small commit writes.
func oneRow() arrow.RecordBatch {
	p := arrow.PrimitiveTypes
	return fromJSON(schemaOf(field("id", text), field("name", text), field("note", text), field("a", int64s), field("b", p.Int32), field("c", p.Float64),
		field("d", arrow.FixedWidthTypes.Boolean), field("e", arrow.FixedWidthTypes.Date32), field("tags", arrow.ListOf(text)), field("v", arrow.FixedSizeListOf(4, p.Float32))),
		`[{"id": "slate-1", "name": "slate", "a": 1, "b": 2, "c": 0.5, "d": true, "e": 20000, "tags": ["grey", "flat"], "v": [1, 2, 3, 4]}]`)
}

func BenchmarkWriteOneRow(b *testing.B) {
	row := oneRow()
	for b.Loop() {
		w := must(lanceformat.NewWriter(io.Discard, row.Schema(), nil))
		if err := errors.Join(w.Write(row), w.Close()); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkReadOneRow(b *testing.B) {
	file := write(b, nil, oneRow())
	for b.Loop() {
		must(must(lanceformat.OpenBytes("", file)).Read(b.Context(), nil, 0, 1))
	}
}

func TestOneRowIsCheap(t *testing.T) {
	row := oneRow()
	file := write(t, nil, row)
	writing := testing.AllocsPerRun(20, func() { write(t, nil, row) })
	reading := testing.AllocsPerRun(20, func() { must(must(lanceformat.OpenBytes("", file)).Read(t.Context(), nil, 0, 1)) })
	// The margins allow for the race detector, under which pools drop items.
	if len(file) > 2500 || writing > 300 || reading > 520 {
		t.Errorf("%d bytes, %v allocations to write and %v to read", len(file), writing, reading)
	}
}
