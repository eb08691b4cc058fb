package lanceformat_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

type batches = []arrow.RecordBatch

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t testing.TB, options *lanceformat.WriterOptions, rows ...arrow.RecordBatch) []byte {
	t.Helper()
	var file bytes.Buffer
	w, err := lanceformat.NewWriter(&file, rows[0].Schema(), options)
	for i := 0; err == nil && i < len(rows); i++ {
		err = w.Write(rows[i])
	}
	if err == nil {
		err = w.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
	if w.Size() != int64(file.Len()) {
		t.Fatalf("Size is %d for a file of %d bytes", w.Size(), file.Len())
	}
	return file.Bytes()
}

func scan(t testing.TB, r *lanceformat.Reader, options *lanceformat.ScanOptions) batches {
	t.Helper()
	var all batches
	for batch, err := range r.Scan(t.Context(), options) {
		if err != nil {
			t.Fatal(err)
		}
		for _, column := range batch.Columns() {
			if err := array.ValidateFull(column); err != nil {
				t.Fatal(err)
			}
		}
		all = append(all, batch)
	}
	return all
}

func same(t testing.TB, want batches, got ...arrow.RecordBatch) {
	t.Helper()
	if err := arrowgen.Diff(want, got); err != nil {
		t.Fatal(err)
	}
}

// remote returns a file as an object that is named by a URL.
func remote(t testing.TB, file []byte) objstore.Object {
	store := objstore.NewMemory()
	if err := store.Put(t.Context(), "file.lance", file); err != nil {
		t.Fatal(err)
	}
	return must(store.Open(t.Context(), "file.lance", -1))
}

// checkReads reads a file in every way, and compares with the rows it must hold.
func checkReads(t *testing.T, g *arrowgen.Gen, r *lanceformat.Reader, want batches) {
	t.Helper()
	same(t, want, scan(t, r, &lanceformat.ScanOptions{BatchRows: 1 + g.IntN(3000)})...)
	n := r.NumRows()
	for _, count := range []int{0, 1, 7, 150} {
		if n == 0 && count > 0 {
			break
		}
		rows := make([]uint64, count)
		for i := range rows {
			rows[i] = g.Uint64N(n)
		}
		got, err := r.Take(t.Context(), nil, rows)
		if err != nil {
			t.Fatal(err)
		}
		same(t, arrowgen.Pick(want, rows), got)
	}
	var rows []uint64
	start := g.Uint64N(n + 1)
	for row := start; row < min(n, start+40); row++ {
		rows = append(rows, row)
	}
	got, err := r.Read(t.Context(), nil, start, start+uint64(len(rows)))
	if err != nil {
		t.Fatal(err)
	}
	same(t, arrowgen.Pick(want, rows), got)
}

func TestRandomRoundTrip(t *testing.T) {
	seeds := storetest.Rounds[uint64](100, 3000)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g, minor := arrowgen.New(seed), min(int(seed%5), 2)
			schema := g.Schema(arrowgen.Options{Columns: 5, Minor: minor, Hints: true})
			want := make(batches, 1+g.IntN(3))
			for i := range want {
				want[i] = g.Batch(schema, []int{0, 1, 2, 70, 1024, 2500}[g.IntN(6)])
			}
			file := write(t, &lanceformat.WriterOptions{PageBytes: []int{0, 0, 2000, 50_000}[g.IntN(4)], Format: fmt.Sprint("2.", minor)}, want...)
			r := must(lanceformat.OpenBytes("file.lance", file))
			if seed%2 == 0 {
				r = must(lanceformat.Open(t.Context(), remote(t, file)))
			}
			if !r.Schema().Equal(schema) {
				t.Fatalf("got %s, want %s", r.Schema(), schema)
			}
			checkReads(t, g, r, want)
		})
	}
}
