package dataset_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestCreate(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	fails(t, errOf(dataset.Open(ctx, store, "d", nil)), dataset.ErrNotExist, "no Lance dataset at", "/d")
	schema := arrow.NewSchema(partsSchema.Fields(), new(arrow.MetadataFrom(map[string]string{"stamp": "4"})))
	opts := &dataset.CreateOptions{Config: map[string]string{"a": "1"}, Properties: map[string]string{"by": "test"}}
	must(dataset.Create(ctx, store, "d", schema, nil, opts))
	d := reopen(t, store)
	equal(t, []any{d.Version(), d.NumRows(), d.StableRowIDs(), d.Config(), d.Properties(), d.Schema().Metadata().ToMap()},
		[]any{uint64(1), int64(0), true, opts.Config, opts.Properties, map[string]string{"stamp": "4"}})

	d = must(d.Append(ctx, parts("1=bolt")))
	equal(t, []int{len(d.Config()), len(d.Properties())}, []int{1, 0})
	check(t, d.DeleteVersions(ctx, []uint64{1}))
	fails(t, errOf(dataset.Create(ctx, store, "d", schema, nil, nil)), dataset.ErrExist)
}

func batchOf(json string, fields ...arrow.Field) dataset.Batches {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(json))
	return dataset.Rows(must(batch, err))
}

func TestBadWritesChangeNothing(t *testing.T) {
	dataset.HoldAtMost(t, 0)
	ctx, store := t.Context(), objstore.NewMemory()
	d := must(newParts(t, store, "1=bolt 2=nut").Delete(ctx, []uint64{1}))
	before := keysOf(t, store)
	sku, name := partsSchema.Field(0), partsSchema.Field(1)
	broken := func(yield func(arrow.RecordBatch, error) bool) {
		parts("3=washer")(yield)
		yield(nil, storetest.ErrInjected)
	}
	fails(t, errOf(d.Append(ctx, broken)), storetest.ErrInjected)
	fails(t, errOf(d.Append(ctx, batchOf(`[{"name":"pin"}]`, name))), nil, `lack column "sku"`)
	fails(t, errOf(d.Append(ctx, batchOf(`[{"sku":null}]`, arrow.Field{Name: "sku", Type: sku.Type, Nullable: true}))), nil, `"sku" is not nullable`)
	fails(t, errOf(d.Append(ctx, batchOf(`[{"sku":"x"}]`, arrow.Field{Name: "sku", Type: name.Type}))), nil, `"sku" is int64`, "utf8")
	fails(t, errOf(d.Append(ctx, batchOf(`[{"mass":1}]`, arrow.Field{Name: "mass", Type: sku.Type}))), nil, `no column "mass"; there are sku, name`)
	fails(t, errOf(d.Upsert(ctx, []string{"id"}, parts("1=x"))), nil, `no column "id"`)
	fails(t, errOf(d.Delete(ctx, []uint64{0, 1})), dataset.ErrNoRow, "row ID 1")
	fails(t, errOf(d.Take(ctx, []uint64{7}, nil)), dataset.ErrNoRow, "row ID 7")
	fails(t, errOf(d.Overwrite(ctx, arrow.NewSchema([]arrow.Field{{Name: "_rowid", Type: sku.Type}}, nil), nil)), nil, "_rowid")
	equal(t, keysOf(t, store), before)

	tx, two := d.Begin(), stage(t, d, parts("1=a 1=b"))
	fails(t, tx.Merge(ctx, two, []uint64{0, 0}), nil, "target of two rows")
	fails(t, tx.Merge(ctx, two, []uint64{dataset.NewRow, 1}), dataset.ErrNoRow)
	fails(t, tx.Merge(ctx, two, nil), nil, "2 rows have 0 targets")
	fails(t, tx.Fold(ctx, []uint32{0, 9}, nil), nil, "no fragment 9")
	fails(t, tx.AddColumns(arrow.Field{Name: "mass", Type: sku.Type}), nil, "must be nullable")
	fails(t, tx.AddColumns(name), nil, `two columns are named "name"`)
	fails(t, tx.DropColumns("sku", "name"), nil, "at least one column")
	fails(t, tx.RenameColumn("name", "a.b"), nil, "dot")
	fails(t, tx.OrderColumns("name", "name"), nil, "two columns")
	fails(t, tx.SetFieldMetadata("name", "lance-encoding:blob", "true"), nil, "how column")
	check(t, two.Discard(ctx))
	d = must(tx.Commit(ctx))
	equal(t, []any{show(t, d), d.NextRowID(), len(keysOf(t, store))}, []any{"1=bolt", uint64(2), len(before) + 1})
	fails(t, errOf(tx.Commit(ctx)), nil, "committed or aborted")
	fails(t, errOf(d.Begin().Preview().Begin().Commit(ctx)), nil, "preview")
}

func TestUpsert(t *testing.T) {
	ctx := t.Context()
	d := newParts(t, objstore.NewMemory(), "1=bolt 2=nut 3=nut 4=(null)")
	d = must(d.Upsert(ctx, []string{"name"}, parts("5=nut 6=pin 7=(null) 8=pin")))
	equal(t, show(t, d, "sku", "name", dataset.RowID, dataset.CreatedAt, dataset.UpdatedAt),
		"1=bolt=0=1=1 4=(null)=3=1=1 5=nut=1=1=2 7=(null)=4=2=2 8=pin=5=2=2")
	d = must(d.Upsert(ctx, []string{"sku", "name"}, parts("1=bolt 1=nut")))
	equal(t, show(t, d, "sku", "name", dataset.RowID), "4=(null)=3 5=nut=1 7=(null)=4 8=pin=5 1=bolt=0 1=nut=6")
}

func TestRecordsNameWhatHappened(t *testing.T) {
	ctx, mass := t.Context(), arrow.Field{Name: "mass", Type: arrow.PrimitiveTypes.Float32, Nullable: true}
	add := func(tx *dataset.Tx) error { return tx.Append(ctx, stage(t, tx.Base(), parts("9=pin"))) }
	for i, c := range []struct {
		want   string
		change func(*dataset.Tx) error
	}{
		{"Append", add},
		{"Append", func(tx *dataset.Tx) error { return errors.Join(add(tx), add(tx), tx.Fold(ctx, []uint32{2, 3}, nil)) }},
		{"Update", func(tx *dataset.Tx) error { return errors.Join(add(tx), tx.Fold(ctx, []uint32{1, 2}, nil)) }},
		{"Update", func(tx *dataset.Tx) error {
			return tx.Fold(ctx, []uint32{0, 1}, &dataset.FoldOptions{ResetLineage: true})
		}},
		{"Rewrite", func(tx *dataset.Tx) error { return tx.Fold(ctx, []uint32{0, 1}, nil) }},
		{"Delete", func(tx *dataset.Tx) error { return tx.Delete(ctx, []uint64{0, 2}) }},
		{"Overwrite", func(tx *dataset.Tx) error { return errors.Join(tx.Overwrite(nil), add(tx)) }},
		{"Merge", func(tx *dataset.Tx) error { return tx.AddColumns(mass) }},
		{"Merge", func(tx *dataset.Tx) error { return errors.Join(add(tx), tx.DropColumns("name")) }},
		{"Project", func(tx *dataset.Tx) error { return tx.OrderColumns("name", "sku") }},
		{"CreateIndex", func(tx *dataset.Tx) error { return addIndex(tx, "x", "/example.Details", 0, 0) }},
		{"UpdateConfig", func(tx *dataset.Tx) error { return tx.SetFieldMetadata("sku", "unit", "1") }},
	} {
		store := objstore.NewMemory()
		tx := must(newParts(t, store, "1=bolt 2=nut").Append(ctx, parts("3=washer"))).Begin()
		check(t, c.change(tx))
		must(tx.Commit(ctx))
		if record := must(reopen(t, store).Transaction(ctx)); record.Operation != c.want || record.ReadVersion != 2 {
			t.Errorf("case %d: got %+v, want %s", i, record, c.want)
		}
	}
}

func TestBeginAfterIgnoresWhatLiesBetween(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	pin := newParts(t, store, "1=bolt")
	head := must(pin.Append(ctx, parts("2=abandoned 3=abandoned")))
	staged := stage(t, pin, parts("4=nut"))
	write := func(head *dataset.Dataset) (*dataset.Dataset, error) {
		tx := pin.BeginAfter(head)
		check(t, tx.Append(ctx, staged))
		return tx.Commit(ctx)
	}
	conflict, _ := errors.AsType[*dataset.ConflictError](errOf(write(pin)))
	equal(t, conflict.Version, 2)
	d := must(write(head))
	equal(t, []any{d.Version(), d.Fragments()[1].ID(), show(t, d, "name", dataset.RowID)}, []any{uint64(3), uint32(2), "bolt=0 nut=3"})

	restored := must(pin.BeginAfter(d).Commit(ctx))
	equal(t, []any{must(restored.Transaction(ctx)).Operation, show(t, restored), restored.NextRowID()}, []any{"Restore", "1=bolt", uint64(4)})

	// A branch can go on from any version of an ancestor, but not the other way round.
	fork := must(restored.CreateBranch(ctx, "b", nil))
	must(head.BeginAfter(fork).Commit(ctx))
	equal(t, show(t, must(dataset.Open(ctx, store, "d", &dataset.OpenOptions{Branch: "b"})), "sku"), "1 2 3")
	fails(t, errOf(fork.BeginAfter(restored).Commit(ctx)), nil, "does not descend")
}

func TestStagedFilesOutliveALostRace(t *testing.T) {
	dataset.HoldAtMost(t, 0)
	ctx, store := t.Context(), objstore.NewMemory()
	d := newParts(t, store, "1=bolt")
	staged := stage(t, d, parts("2=nut 3=pin"))
	equal(t, showBatch(must(staged.Take(ctx, []uint64{1, 0}, &dataset.ReadOptions{WithRowID: true}))), "3=pin=1 2=nut=0")
	head := must(d.Append(ctx, parts("4=washer")))
	before := keysOf(t, store)

	lost := d.BeginAfter(d)
	check(t, errors.Join(lost.Merge(ctx, staged, []uint64{0, dataset.NewRow}), lost.Fold(ctx, []uint32{1}, nil)))
	id, dir := lost.NewIndex()
	check(t, store.Put(ctx, dir+"/keys", []byte("x")))
	check(t, lost.AddIndex(dataset.Index{ID: id, Name: "x", TypeURL: "/x", Fragments: roaring.New(), Files: []dataset.IndexFile{{Name: "keys", Size: 1}}}))
	fails(t, errOf(lost.Commit(ctx)), nil, "conflicts with version 2")
	check(t, lost.Abort(ctx))
	equal(t, keysOf(t, store), before)

	tx := head.Begin()
	check(t, tx.Append(ctx, staged))
	fails(t, tx.Append(ctx, staged), nil, "used already")
	must(tx.Commit(ctx))
	check(t, errors.Join(staged.Discard(ctx), tx.Abort(ctx)))
	equal(t, []any{show(t, reopen(t, store)), len(keysOf(t, store))}, []any{"1=bolt 4=washer 2=nut 3=pin", len(before) + 1})
}

func TestRowsStagedBeforeAForkAreCopiedToIt(t *testing.T) {
	dataset.HoldAtMost(t, 0)
	ctx, store := t.Context(), objstore.NewMemory()
	d := newParts(t, store, "")
	staged := stage(t, d, parts("1=bolt"))
	tx := must(d.CreateBranch(ctx, "b", nil)).Begin()
	check(t, tx.Append(ctx, staged))
	must(tx.Commit(ctx))
	check(t, staged.Discard(ctx))
	equal(t, show(t, must(dataset.Open(ctx, store, "d", &dataset.OpenOptions{Branch: "b"}))), "1=bolt")
	equal(t, strings.Contains(strings.Join(keysOf(t, store), " "), "d/data/"), false)
}

func TestACallerMayReleaseWhatItWrote(t *testing.T) {
	d := newParts(t, objstore.NewMemory(), "")
	s := d.Stage(t.Context(), nil)
	b := array.NewRecordBuilder(memory.DefaultAllocator, partsSchema)
	check(t, b.UnmarshalJSON([]byte(`{"sku": 1, "name": "bolt"}`)))
	batch := b.NewRecordBatch()
	check(t, s.Write(batch))
	batch.Release()
	tx := d.Begin()
	check(t, tx.Append(t.Context(), must(s.Finish())))
	d = must(tx.Commit(t.Context()))
	// And what it read, although the cache has the same values.
	for range 3 {
		for batch, err := range d.Scan(t.Context(), nil) {
			check(t, err)
			batch.Release()
		}
	}
	equal(t, show(t, d), "1=bolt")
}

func addIndex(tx *dataset.Tx, name, typeURL string, version int32, covered ...uint32) error {
	id, _ := tx.NewIndex()
	return tx.AddIndex(dataset.Index{ID: id, Name: name, Columns: []string{"name"}, TypeURL: typeURL, Version: version, Fragments: roaring.BitmapOf(covered...)})
}

func coverage(d *dataset.Dataset) (all []string) {
	for _, x := range d.Indexes() {
		all = append(all, x.Name+x.Fragments.String())
	}
	return all
}

func TestIndexCoverageStaysTrue(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	d := newParts(t, store, "1=a")
	for _, rows := range []string{"2=b", "3=c", "4=d"} {
		d = must(d.Append(ctx, parts(rows)))
	}
	tx := d.Begin()
	check(t, errors.Join(
		addIndex(tx, "own", "/example.Details", 3, 0, 1, 2, 3),
		addIndex(tx, "ids", "/lance.table.BTreeIndexDetails", 0, 0, 1),
		addIndex(tx, "addresses", "/lance.table.BTreeIndexDetails", 1, 0, 1, 2),
		addIndex(tx, "future", "/lance.table.FutureIndexDetails", 0, 0, 1)))
	fails(t, addIndex(tx, "ids", "/x", 0, 1, 2), nil, "covers fragments {1} already")
	d = must(tx.Commit(ctx))
	equal(t, must(d.Compact(ctx, nil)), d)
	must(d.Compact(ctx, &dataset.CompactOptions{Unindex: true}))
	d = reopen(t, store)
	equal(t, coverage(d), []string{"own{0,1,2,3,4,5}", "ids{0,1,4}", "addresses{0,1,2}", "future{0,1}"})

	tx = must(d.CreateBranch(ctx, "b", nil)).Begin()
	check(t, errors.Join(tx.Fold(ctx, []uint32{4, 5}, nil), tx.RenameColumn("name", "label")))
	inherited := tx.Preview().Indexes()[1]
	check(t, tx.AddIndex(inherited))
	x := must(tx.Commit(ctx)).Indexes()[3]
	equal(t, []any{x.Dir, x.Columns, x.Fragments.String()}, []any{"d/_indices/" + inherited.ID, []string{"label"}, "{0,1,4}"})

	tx = d.Begin()
	check(t, tx.DropColumns("name"))
	equal(t, len(tx.Preview().Indexes()), 0)
}

func TestKeysFollowContent(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	keys := func(d *dataset.Dataset, column string) [3]string {
		f := d.Fragments()[0]
		return [3]string{f.Key(), d.ColumnKey(f, column), f.DeletedKey()}
	}
	tx := newParts(t, store, "").Begin()
	check(t, tx.Append(ctx, stage(t, tx.Base(), parts("1=bolt 2=nut"))))
	whole := keys(tx.Preview(), "name")
	check(t, errors.Join(tx.Delete(ctx, []uint64{0}), tx.RenameColumn("name", "label")))
	want := keys(tx.Preview(), "label")
	equal(t, []bool{want[0] == whole[0], want[1] == whole[1], want[2] == whole[2]}, []bool{true, true, false})
	d := must(tx.Commit(ctx))
	for _, d := range []*dataset.Dataset{d, reopen(t, storetest.Clone(store)), must(d.CreateBranch(ctx, "b", nil))} {
		equal(t, keys(d, "label"), want)
		equal(t, keys(d, "sku")[1] == want[1], false)
	}
}

func TestBlobs(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	field := dataset.BlobField("scan", true)
	schema := arrow.NewSchema([]arrow.Field{field}, nil)
	blobs := func(values ...any) dataset.Batches {
		return dataset.Rows(array.NewRecordBatch(schema, []arrow.Array{lancemodel.Blobs(field, values...)}, int64(len(values))))
	}
	values := []any{[]byte{}, nil, storetest.Noise(100), storetest.Noise(70_000), "s3://quarry/slate.bin", storetest.Noise(5 << 20)}
	verify := func(d *dataset.Dataset, n int) {
		t.Helper()
		for id, want := range values[:n] {
			b := must(d.Blob(ctx, uint64(id), "scan"))
			switch want := want.(type) {
			case nil:
				equal(t, b, nil)
			case string:
				equal(t, b.URI(), want)
				fails(t, b.ReadAt(ctx, nil, 0), errors.ErrUnsupported, want)
			case []byte:
				part := make([]byte, len(want)/4)
				check(t, b.ReadAt(ctx, part, int64(len(want)/2)))
				equal(t, []any{b.Size(), part}, []any{int64(len(want)), want[len(want)/2:][:len(part)]})
				fails(t, b.ReadAt(ctx, make([]byte, 1), b.Size()), io.ErrUnexpectedEOF)
			}
		}
	}
	d := must(dataset.Create(ctx, store, "d", schema, nil, nil))
	fails(t, errOf(d.Append(ctx, blobs("slate.bin"))), nil, "not absolute")
	fails(t, errOf(d.Append(ctx, batchOf(`[{"scan":{}}]`, field))), nil, `one of "data" and "uri"`)
	tx := d.Begin()
	check(t, tx.Append(ctx, stage(t, d, blobs(values[:5]...))))
	verify(tx.Preview(), 5)
	d = must(must(tx.Commit(ctx)).Append(ctx, blobs(values[5])))
	verify(d, 6)
	fails(t, errOf(d.Append(ctx, d.Scan(ctx, nil))), nil, "BlobValues")
	d = must(d.Compact(ctx, nil))
	must(d.Cleanup(ctx, dataset.CleanupOptions{Drop: func(*dataset.Dataset) bool { return true }}))
	equal(t, strings.Count(strings.Join(keysOf(t, store), " "), ".blob"), 2)

	counter := storetest.Count(store, 0)
	d = reopen(t, counter)
	verify(d, 6)
	if read := counter.Take().BytesRead; read > 2<<20 {
		t.Fatalf("reading a quarter of each blob took %d bytes", read)
	}
}

func TestAnEndedContextStopsEverything(t *testing.T) {
	store := objstore.NewMemory()
	d := newParts(t, store, "1=bolt")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	before := keysOf(t, store)
	err := errOf(d.Append(ctx, parts("2=nut")))
	fails(t, err, context.Canceled)
	equal(t, []any{errors.Is(err, dataset.ErrUnknownOutcome), keysOf(t, store)}, []any{false, before})
	errs := 0
	for _, err := range d.Scan(ctx, nil) {
		fails(t, err, context.Canceled)
		errs++
	}
	equal(t, errs, 1)
}
