package lanceformat_test

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var (
	int64s = arrow.PrimitiveTypes.Int64
	text   = arrow.BinaryTypes.String
)

func field(name string, t arrow.DataType, metadata ...string) arrow.Field {
	return arrowgen.With(arrow.Field{Name: name, Type: t, Nullable: true}, metadata...)
}

func schemaOf(fields ...arrow.Field) *arrow.Schema { return arrow.NewSchema(fields, nil) }

func fromJSON(schema *arrow.Schema, rows string) arrow.RecordBatch {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows))
	return must(batch, err)
}

// numbers returns two columns that do not compress.
func numbers(n int) arrow.RecordBatch {
	plain := []string{arrowgen.StyleKey, arrowgen.Random, arrowgen.NullsKey, "0"}
	return arrowgen.New(1).Batch(schemaOf(field("a", int64s, plain...), field("b", int64s, plain...)), n)
}

func TestRequests(t *testing.T) {
	small, large := write(t, nil, numbers(1000)), write(t, &lanceformat.WriterOptions{PageBytes: 1 << 20}, numbers(400_000))
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), storetest.Count(objstore.NewMemory(), time.Millisecond)
		open := func(file []byte) objstore.Object {
			storetest.Must(t, store.Put(ctx, "file.lance", file))
			object := must(store.Open(ctx, "file.lance", int64(len(file))))
			store.Take()
			return object
		}
		costs := func(what string, requests, roundTrips int, bytes int64) {
			t.Helper()
			if c := store.Take(); c.Requests != requests || c.RoundTrips != roundTrips || c.BytesRead > bytes {
				t.Errorf("%s: %d requests in %d round trips for %d bytes; want %d, %d and at most %d",
					what, c.Requests, c.RoundTrips, c.BytesRead, requests, roundTrips, bytes)
			}
		}

		footer := must(lanceformat.ReadFooter(ctx, open(small)))
		if !footer.InMemory() {
			t.Fatal("a small file is not kept")
		}
		scan(t, lanceformat.NewReader(nil, footer), nil)
		costs("all of a small file", 1, 1, int64(len(small)))

		object := open(large)
		footer = must(lanceformat.ReadFooter(ctx, object))
		costs("the footer", 1, 1, 64<<10)
		take := func(p *lanceformat.Projection, rows ...uint64) {
			must(lanceformat.NewReader(object, footer).Take(ctx, p, rows))
		}
		const chunk, block = 4200, 1024 // a read is widened to whole blocks, for their checksums
		take(nil, 390_000, 5, 200_000)
		costs("three rows in pages not seen before", 12, 2, 6*(chunk+1000)+12*block)
		take(nil, 380_000, 7000, 60_000, 210_000)
		costs("four rows far apart", 8, 1, 8*(chunk+block))
		take(must(footer.Project("b")), 100, 3000, 1500, 101)
		costs("four nearby rows of one column", 1, 1, 6*chunk+block)
	})
}

func TestProjection(t *testing.T) {
	inner := arrow.StructOf(field("word", text), field("counts", arrow.ListOf(arrow.PrimitiveTypes.Int32)))
	for minor := range 3 {
		sample := arrowgen.Samples(minor)[0].Batch
		r := must(lanceformat.OpenBytes("types.lance", pylanceFile("types", minor)))
		column := func(name string) arrow.Array { return sample.Column(sample.Schema().FieldIndices(name)[0]) }

		p := must(r.Project("structs", "int8"))
		if !arrow.TypeEqual(p.Schema.Field(0).Type, arrow.ListOf(inner)) {
			t.Fatalf("got %s", p.Schema)
		}
		same(t, batches{array.NewRecordBatch(p.Schema, []arrow.Array{column("structs"), column("int8")}, 20)}, must(r.Read(t.Context(), p, 0, 20)))

		// The struct loses its first child, gains one, and has another name; so has the string.
		counts, word := must(r.Project("struct")).Columns[1], must(r.Project("utf8")).Columns[0]
		changed := arrow.StructOf(field("new", int64s), field("sizes", arrow.LargeListOf(arrow.PrimitiveTypes.Int32)))
		p = &lanceformat.Projection{Schema: schemaOf(field("added", inner), field("s", changed), field("w", arrow.BinaryTypes.LargeString)), Columns: []int{-1, -1, -1, counts, word}}
		got := must(r.Read(t.Context(), p, 0, 20))
		old := column("struct").(*array.Struct)
		for i := range 20 {
			cell := func(a arrow.Array) string { return string(arrowgen.AppendCell(nil, a, i)) }
			want := "{null " + cell(old.Field(1)) + " }"
			if old.IsNull(i) {
				want = "null"
			}
			if got.Column(0).IsValid(i) || cell(got.Column(1)) != want || cell(got.Column(2)) != cell(column("utf8")) {
				t.Errorf("2.%d, row %d: got %s, %s and %s", minor, i, cell(got.Column(0)), cell(got.Column(1)), cell(got.Column(2)))
			}
		}
	}
}

func TestBadRequests(t *testing.T) {
	ctx, r := t.Context(), must(lanceformat.OpenBytes("ten.lance", write(t, nil, numbers(10))))
	_, err := r.Read(ctx, nil, 4, 11)
	wantError(t, err, nil, "ten.lance", "has 10 rows")
	_, err = r.Take(ctx, nil, []uint64{3, 10})
	wantError(t, err, nil, "ten.lance", "no row 10")
	_, err = r.Project("c")
	wantError(t, err, nil, "ten.lance", `no column "c"`)
	_, err = r.Buffer(ctx, 1)
	wantError(t, err, nil, "ten.lance", "no buffer 1")
	wantError(t, r.ReadAt(ctx, make([]byte, 2), r.Size()-1), lanceformat.ErrCorrupt, "ten.lance")
	for words, p := range map[string]lanceformat.Projection{
		"cannot come from column 1": {Schema: schemaOf(field("a", text)), Columns: []int{1}},
		"cannot come from column 0": {Schema: schemaOf(field("a", arrow.ListOf(int64s))), Columns: []int{0}},
		"asks for column 2":         {Schema: schemaOf(field("a", int64s)), Columns: []int{2}},
		"2 columns for a schema":    {Schema: schemaOf(field("a", int64s)), Columns: []int{0, 1}},
	} {
		_, err = r.Read(ctx, &p, 0, 1)
		wantError(t, err, nil, "ten.lance", words)
	}
}

func TestScanBounds(t *testing.T) {
	rows := numbers(10_000)
	r := must(lanceformat.OpenBytes("file.lance", write(t, nil, rows)))
	got := scan(t, r, &lanceformat.ScanOptions{Start: 100, End: 9000, BatchRows: 1000})
	if len(got) != 9 {
		t.Errorf("got %d batches", len(got))
	}
	same(t, batches{rows.NewSlice(100, 9000)}, got...)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var errs []error
	for _, err := range r.Scan(ctx, &lanceformat.ScanOptions{BatchRows: 10}) {
		errs = append(errs, err)
		cancel()
	}
	if len(errs) != 2 || errs[0] != nil {
		t.Fatalf("got %v", errs)
	}
	wantError(t, errs[1], context.Canceled)
}

// A small file can stand for far more than a batch may hold.
func TestScanSplitsWhatCompressionHides(t *testing.T) {
	const size, copies = 1 << 20, 80
	schema := schemaOf(field("a", text))
	row := fromJSON(schema, `[{"a": "`+strings.Repeat("x", size)+`"}]`)
	var file bytes.Buffer
	w := must(lanceformat.NewWriter(&file, schema, &lanceformat.WriterOptions{PageBytes: 2 * size * copies}))
	for range copies {
		storetest.Must(t, w.Write(row))
	}
	storetest.Must(t, w.Close())
	var rows int64
	for batch, err := range must(lanceformat.OpenBytes("file.lance", file.Bytes())).Scan(t.Context(), nil) {
		storetest.Must(t, err)
		if rows += batch.NumRows(); batch.NumRows()*size > 64<<20 {
			t.Errorf("a batch has %d rows", batch.NumRows())
		}
	}
	if rows != copies || file.Len() > 2*size {
		t.Errorf("got %d rows from %d bytes", rows, file.Len())
	}
}
