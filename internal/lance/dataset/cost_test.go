package dataset_test

import (
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func costs(t *testing.T, counter *storetest.Counter, what string, requests, roundTrips int) {
	t.Helper()
	if c := counter.Take(); c.Requests != requests || c.RoundTrips != roundTrips || c.Of(storetest.List) > 0 {
		t.Fatalf("%s should take %d requests in %d round trips, and no listing: %s", what, requests, roundTrips, c)
	}
}

// upsertAndFold is how an engine writes one row.
func upsertAndFold(t *testing.T, d *dataset.Dataset, rows string, target uint64, opts *dataset.FoldOptions) *dataset.Dataset {
	tx := d.BeginAfter(d)
	check(t, tx.Merge(t.Context(), stage(t, d, parts(rows)), []uint64{target}))
	var tail []uint32
	for _, f := range tx.Preview().Fragments()[1:] {
		tail = append(tail, f.ID())
	}
	check(t, tx.Fold(t.Context(), tail, opts))
	tx.SkipHint()
	return must(tx.Commit(t.Context()))
}

func TestRequestsDoNotGrowWithHistory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, counter := t.Context(), storetest.Count(objstore.NewMemory(), time.Millisecond)
		first := must(dataset.Create(ctx, counter, "d", partsSchema, manyParts(0, 100), nil))
		d := first
		counter.Take()
		for i := range uint64(64) {
			d = upsertAndFold(t, d, fmt.Sprint(i, "=new"), i, nil)
			costs(t, counter, "one data file and one deletion file, then the manifest", 3, 2)
			equal(t, show(t, d, "sku") != "", true)
			costs(t, counter, "reading what was written", 0, 0)
		}
		equal(t, must(d.Probe(ctx)), d)
		costs(t, counter, "Probe", 1, 1)
		equal(t, must(d.Latest(ctx)) == d, true)
		costs(t, counter, "Latest", 4, 1)
		equal(t, must(first.Probe(ctx)).Version(), 65)
		costs(t, counter, "Probe from 64 versions back", 15, 15)

		check(t, d.WriteHint(ctx))
		counter.Take()
		equal(t, reopen(t, counter).Version(), 65)
		costs(t, counter, "Open", 5, 3)
		must(dataset.Open(ctx, counter, "d", &dataset.OpenOptions{Version: 9}))
		costs(t, counter, "Open of a version", 1, 1)
		must(d.Fork(ctx, "b", nil))
		costs(t, counter, "Fork", 2, 2)
	})
}

func TestLineageInTheManifest(t *testing.T) {
	growth := func(opts *dataset.FoldOptions) int64 {
		d := newParts(t, objstore.NewMemory(), "0=a")
		var sizes []int64
		for i := range 330 {
			d = upsertAndFold(t, d, fmt.Sprint(i, "=a"), dataset.NewRow, opts)
			sizes = append(sizes, d.Manifest().Size)
		}
		return (sizes[329] - sizes[229] + 50) / 100 // rounded, as a timestamp's length varies
	}
	equal(t, []int64{growth(nil), growth(&dataset.FoldOptions{ResetLineage: true})}, []int64{22, 0})
}

func TestVersionsShareFragments(t *testing.T) {
	store := objstore.NewMemory()
	d := newParts(t, store, "1=a")
	must(reopen(t, store).Append(t.Context(), parts("2=b")))
	equal(t, must(d.Latest(t.Context())).Fragments()[0] == d.Fragments()[0], true)
}

func TestManyRowsCostNothingToOpen(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	const batches, rows = 20, 1 << 20
	schema := arrow.NewSchema([]arrow.Field{{Name: "nothing", Type: arrow.Null, Nullable: true}}, nil)
	batch := array.NewRecordBatch(schema, []arrow.Array{array.NewNull(rows)}, rows)
	d := must(dataset.Create(ctx, store, "d", schema, func(yield func(arrow.RecordBatch, error) bool) {
		for i := 0; i < batches && yield(batch, nil); i++ {
		}
	}, nil))
	must(d.Delete(ctx, []uint64{5}))

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	d = reopen(t, store)
	taken := must(d.Take(ctx, []uint64{batches*rows - 1}, &dataset.ReadOptions{WithRowID: true, WithLineage: true}))
	runtime.ReadMemStats(&after)
	equal(t, []any{len(d.Fragments()), showBatch(taken)}, []any{1, "(null)=20971519=1=1"})
	if bytes := after.TotalAlloc - before.TotalAlloc; bytes > 200<<10 {
		t.Errorf("opening and taking one row allocated %d bytes", bytes)
	}
	equal(t, testing.AllocsPerRun(10, func() { _, _, _ = d.Locate(ctx, 77) }), 0)
}

func TestReadsFetchOnlyWhatTheyNeed(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	const rows = 200_000
	size := must(dataset.Create(ctx, store, "d", partsSchema, manyParts(0, rows), nil)).Fragments()[0].Size()
	counter := storetest.Count(store, 0)
	d := reopen(t, counter)
	reads := func(what string, limit int64) {
		t.Helper()
		if c := counter.Take(); c.BytesRead > limit {
			t.Errorf("%s read %d bytes of %d, and should read at most %d: %s", what, c.BytesRead, size, limit, c)
		}
	}
	equal(t, showBatch(must(d.Take(ctx, []uint64{123_456}, &dataset.ReadOptions{Columns: []string{"sku"}}))), "123456")
	reads("a cold take of one row", size/10)
	next := int64(0)
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: []string{"sku"}}) {
		check(t, err)
		equal(t, batch.Column(0).(*array.Int64).Value(0), next)
		next += batch.NumRows()
	}
	equal(t, next, rows)
	reads("a scan of the narrow column", size/3)
}
