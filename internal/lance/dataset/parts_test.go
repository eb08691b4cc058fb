package dataset_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Most tests use a dataset of parts, and spell its rows as "sku=name".
var partsSchema = arrow.NewSchema([]arrow.Field{
	{Name: "sku", Type: arrow.PrimitiveTypes.Int64},
	{Name: "name", Type: arrow.BinaryTypes.String, Nullable: true},
}, nil)

func parts(rows string) dataset.Batches {
	b := array.NewRecordBuilder(memory.DefaultAllocator, partsSchema)
	for row := range strings.FieldsSeq(rows) {
		sku, name, _ := strings.Cut(row, "=")
		if err := errors.Join(b.Field(0).AppendValueFromString(sku), b.Field(1).AppendValueFromString(name)); err != nil {
			panic(err)
		}
	}
	return dataset.Rows(b.NewRecordBatch())
}

// manyParts returns the parts numbered from lo up to hi.
func manyParts(lo, hi int) dataset.Batches {
	var rows strings.Builder
	for sku := lo; sku < hi; sku++ {
		fmt.Fprintf(&rows, "%d=part%x ", sku, uint32(sku)*2654435761)
	}
	return parts(rows.String())
}

func newParts(t testing.TB, store objstore.Store, rows string) *dataset.Dataset {
	return must(dataset.Create(t.Context(), store, "d", partsSchema, parts(rows), nil))
}

func stage(t testing.TB, d *dataset.Dataset, rows dataset.Batches) *dataset.Staged {
	t.Helper()
	s := d.Stage(t.Context(), nil)
	for batch, err := range rows {
		check(t, err)
		check(t, s.Write(batch))
	}
	return must(s.Finish())
}

func reopen(t testing.TB, store objstore.Store) *dataset.Dataset {
	return must(dataset.Open(t.Context(), store, "d", nil))
}

// show spells the given columns of every row, or all of them.
func show(t testing.TB, d *dataset.Dataset, columns ...string) string {
	t.Helper()
	var rows []string
	for batch, err := range d.Scan(t.Context(), &dataset.ReadOptions{Columns: columns}) {
		check(t, err)
		rows = append(rows, showBatch(batch))
	}
	return strings.Join(rows, " ")
}

func showBatch(batch arrow.RecordBatch) string {
	rows := make([]string, batch.NumRows())
	for i := range rows {
		cells := make([]string, batch.NumCols())
		for c := range cells {
			cells[c] = batch.Column(c).ValueStr(i)
		}
		rows[i] = strings.Join(cells, "=")
	}
	return strings.Join(rows, " ")
}

func keysOf(t testing.TB, store objstore.Store) (keys []string) {
	t.Helper()
	for info, err := range store.List(t.Context(), "") {
		check(t, err)
		keys = append(keys, info.Key)
	}
	return keys
}

func isBookkeeping(key string) bool { return strings.HasSuffix(key, ".json") }

func belongsTo(key string, f dataset.File) bool {
	return key == f.Key || strings.HasPrefix(key, strings.TrimSuffix(f.Key, ".lance")+"/")
}

// must stops the test binary at an error, with a trace that shows where.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// fails checks that err is of a kind, unless that is nil, and says each of the words.
func fails(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got error %v, want one of the kind %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("error %q does not say %q", err, word)
		}
	}
}

func errOf[T any](_ T, err error) error { return err }
