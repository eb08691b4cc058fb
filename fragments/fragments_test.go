package fragments_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// These tests cover what this package adds to internal/lance/dataset, which has the thorough ones.

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newStock(t *testing.T) (*fragments.Dataset, objstore.Store) {
	store := objstore.NewMemory()
	return must(fragments.Create(t.Context(), store, "", stockSchema, stock(`[{"item": "bolt", "count": 40}, {"item": "nut", "count": 12}]`),
		&fragments.CreateOptions{Config: map[string]string{"shop": "north"}, Cache: fragments.NewCache(1 << 20)})), store
}

func keys(t *testing.T, store objstore.Store) (all []string) {
	for info, err := range store.List(t.Context(), "") {
		storetest.Must(t, err)
		all = append(all, info.Key)
	}
	return all
}

func TestALostRaceIsAConflictError(t *testing.T) {
	d, _ := newStock(t)
	must(d.Delete(t.Context(), []uint64{0}))
	_, err := d.Delete(t.Context(), []uint64{0})
	if conflict, ok := errors.AsType[*fragments.ConflictError](err); !ok || conflict.Version != 2 || !strings.Contains(err.Error(), conflict.Reason) {
		t.Errorf("the second delete of a row: %v", err)
	}
}

func TestDerivedColumnsAndSettings(t *testing.T) {
	d, _ := newStock(t)
	d.Config()["shop"] = "changed by the caller"
	d = must(d.Upsert(t.Context(), []string{"item"}, stock(`[{"item": "nut", "count": 1}]`)))
	row := must(d.Take(t.Context(), []uint64{1}, &fragments.ReadOptions{Columns: []string{fragments.RowID, fragments.CreatedAt, fragments.UpdatedAt}}))
	if got := fmt.Sprint(row.Columns(), d.Config()); got != "[[1] [1] [2]] map[shop:north]" {
		t.Error(got)
	}
}

func TestAbortRemovesAppendedRows(t *testing.T) {
	d, store := newStock(t)
	before, tx := keys(t, store), d.Begin()
	storetest.Must(t, tx.Append(t.Context(), stock(`[{"item": "`+strings.Repeat("long", 2<<20)+`", "count": 1}]`)))
	if len(keys(t, store)) == len(before) {
		t.Fatal("the rows were too few to reach a file")
	}
	storetest.Must(t, tx.Abort(t.Context()))
	if after := keys(t, store); !slices.Equal(after, before) {
		t.Errorf("%v became %v", before, after)
	}
}

func TestDeleteBranchFreesAHalfDeletedName(t *testing.T) {
	ctx := t.Context()
	d, store := newStock(t)
	must(must(d.CreateBranch(ctx, "draft")).Delete(ctx, []uint64{0}))
	storetest.Must(t, store.Delete(ctx, "_refs/branches/draft.json"))
	if _, err := d.CreateBranch(ctx, "draft"); !errors.Is(err, fragments.ErrLeftover) {
		t.Fatalf("create: %v", err)
	}
	if err := d.DeleteBranch(ctx, "draft"); !errors.Is(err, fragments.ErrNotExist) {
		t.Fatalf("delete: %v", err)
	}
	if rows, list := must(d.CreateBranch(ctx, "draft")).NumRows(), must(d.Branches(ctx)); rows != 2 || len(list) != 1 || list[0].ParentVersion != 1 {
		t.Errorf("%d rows, and branches %v", rows, list)
	}
}

func TestCleanupSparesTags(t *testing.T) {
	ctx := t.Context()
	d, store := newStock(t)
	storetest.Must(t, d.CreateTag(ctx, "first"))
	for range 2 {
		d = must(d.Overwrite(ctx, nil, stock(`[{"item": "washer", "count": 7}]`)))
	}
	report := must(d.Cleanup(ctx, &fragments.CleanupOptions{Drop: func(v *fragments.Dataset) bool { return v.Version() < 9 }}))
	tagged := must(fragments.Open(ctx, store, "", &fragments.OpenOptions{Tag: "first"}))
	got := fmt.Sprint(report.Versions, report.Files, report.Bytes > 0, must(d.Versions(ctx)), must(d.Tags(ctx)), tagged.NumRows())
	if got != "[2] 2 true [1 3] [{first  1}] 2" {
		t.Error(got)
	}
}

func TestANullBlobIsNil(t *testing.T) {
	ctx, schema := t.Context(), arrow.NewSchema([]arrow.Field{fragments.BlobField("file", true)}, nil)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"file": null}, {"file": {"data": "Ym9sdA=="}}]`))
	storetest.Must(t, err)
	d, tail := must(fragments.Create(ctx, objstore.NewMemory(), "", schema, fragments.Rows(batch), nil)), make([]byte, 3)
	storetest.Must(t, must(d.Blob(ctx, 1, "file")).ReadAt(ctx, tail, 1))
	if null := must(d.Blob(ctx, 0, "file")); null != nil || string(tail) != "olt" {
		t.Errorf("a null is %v, and the bytes end in %q", null, tail)
	}
}

func TestADamagedManifestIsCorrupt(t *testing.T) {
	_, store := newStock(t)
	const manifest = "_versions/18446744073709551614.manifest"
	storetest.Must(t, store.Put(t.Context(), manifest, must(store.Get(t.Context(), manifest))[:40]))
	if _, err := fragments.Open(t.Context(), store, "", nil); !errors.Is(err, lanceformat.ErrCorrupt) || !strings.Contains(err.Error(), manifest) {
		t.Error(err)
	}
}
