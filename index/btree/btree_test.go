package btree

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// write indexes values under their positions, and counts how often it read them.
func write(t *testing.T, w *Writer, values arrow.Array) (sizes Sizes, passes int) {
	t.Helper()
	err := w.Fill(func(visit func(arrow.Array, []uint64) error) error {
		passes++
		for lo := 0; lo < values.Len(); lo += 1000 {
			ids := make([]uint64, min(1000, values.Len()-lo))
			for i := range ids {
				ids[i] = uint64(lo + i)
			}
			if err := visit(array.NewSlice(values, int64(lo), int64(lo+len(ids))), ids); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		sizes, err = w.Commit()
	}
	if err != nil {
		t.Fatal(err)
	}
	return sizes, passes
}

func TestSearchAgreesWithAScan(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	for seed, shape := range []struct{ values, nulls, distinct int }{
		{0, 0, 1}, {1, 0, 1}, {0, 1, 1}, {0, pageRows, 1}, {0, pageRows + 1, 1}, {1, pageRows, 1}, {1, pageRows - 1, 1},
		{pageRows, 0, 9999}, {pageRows + 1, 0, 2}, {3 * pageRows, pageRows + 5, 3}, {2 * pageRows, 0, 500},
		{batchEntries, 0, 99999}, {batchEntries + 9, 7, 40},
	} {
		for _, kind := range []catalog.Kind{catalog.String, catalog.I32} {
			rng := rand.New(rand.NewPCG(uint64(seed), uint64(kind)))
			draw := func(n int) []any {
				cells := make([]any, n)
				for i := range cells {
					if v := int64(rng.IntN(shape.distinct+1) - 1); kind == catalog.String {
						cells[i] = fmt.Sprint("k", v)
					} else {
						cells[i] = v
					}
				}
				return cells
			}
			cells := append(draw(shape.values), make([]any, shape.nulls)...)
			rng.Shuffle(len(cells), func(i, j int) { cells[i], cells[j] = cells[j], cells[i] })
			typ := catalog.Type{Kind: kind}
			values, store := column.Array(typ, cells...), objstore.NewMemory()
			w := NewWriter(t.Context(), store, "ix", values.DataType())
			if seed%2 == 0 {
				w.runEntries = pageRows / 2
			}
			sizes, _ := write(t, w, values)
			s, err := Open(t.Context(), store, "ix", sizes, values.DataType(), cache.New(1<<26))
			if err != nil || !s.Ours() {
				t.Fatalf("%+v: %v", shape, err)
			}
			keys, _ := scalar.KeysOf(values)
			asked, _ := scalar.KeysOf(column.Array(typ, draw(6)...))
			sets := []scalar.Set{{Null: true}, {Ranges: []scalar.Range{{Open: true}}}}
			for i := range asked.Len() - 1 {
				a, b := asked.At(i), asked.At(i+1)
				sets = append(sets, scalar.Set{Points: []string{a, scalar.After(a)}},
					scalar.Set{Ranges: []scalar.Range{{Lo: a, Hi: b}}},
					scalar.Set{Ranges: []scalar.Range{{Hi: a}, {Lo: scalar.After(a), Open: true}}})
			}
			for _, set := range sets {
				var want []uint64
				for i := range keys.Len() {
					if set.Contains(&keys, i) {
						want = append(want, uint64(i))
					}
				}
				got, err := s.Search(t.Context(), &set, nil)
				count, countErr := s.Count(t.Context(), &set)
				if slices.Sort(got); err != nil || countErr != nil || !slices.Equal(got, want) || count != int64(len(want)) {
					t.Fatalf("%s %+v, set %+v: %d rows, counted %d, want %d: %v, %v", kind, shape, set, len(got), count, len(want), err, countErr)
				}
			}
		}
	}
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("temporary files left: %v, %v", left, err)
	}
}

func TestSortedInputIsReadOnceAndALookupReadsOnePage(t *testing.T) {
	const pages = 40
	rng := rand.New(rand.NewPCG(1, 1))
	cells := make([]any, pages*pageRows)
	for i := range cells {
		cells[i] = fmt.Sprintf("%08d%016x", i, rng.Uint64())
	}
	values := column.Array(catalog.Type{Kind: catalog.String}, cells...)
	store := storetest.Count(objstore.NewMemory(), 0)
	sizes, passes := write(t, NewWriter(t.Context(), store, "ix", values.DataType()), values)
	if passes != 1 {
		t.Errorf("read the input %d times", passes)
	}
	store.Take()
	s, err := Open(t.Context(), store, "ix", sizes, values.DataType(), cache.New(1<<26))
	if err != nil {
		t.Fatal(err)
	}
	for _, limit := range []int64{sizes.Pages / 10, 0} {
		got, err := s.Lookup(t.Context(), cells[70_000].(string), nil)
		if err != nil || !slices.Equal(got, []uint64{70_000}) {
			t.Fatalf("found %v, %v", got, err)
		}
		if counts := store.Take(); counts.BytesRead > limit {
			t.Errorf("read more than %d of %d bytes: %v", limit, sizes.Pages, counts)
		}
	}
}

func TestOpenRefusesWhatDoesNotFit(t *testing.T) {
	store, ctx := objstore.NewMemory(), t.Context()
	long := column.Array(catalog.Type{Kind: catalog.I64}, slices.Repeat([]any{int64(1)}, pageRows+1)...)
	write(t, NewWriter(ctx, store, "long", long.DataType()), long)
	write(t, NewWriter(ctx, store, "short", long.DataType()), array.NewSlice(long, 0, 1))
	unknown := Sizes{-1, -1}
	if _, err := Open(ctx, store, "long", unknown, arrow.BinaryTypes.String, nil); !errors.Is(err, ErrUnsupported) {
		t.Errorf("another type: %v", err)
	}
	summary, err := store.Get(ctx, "short/"+LookupFile)
	if err == nil {
		err = store.Put(ctx, "long/"+LookupFile, summary)
	}
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(ctx, store, "long", unknown, long.DataType(), nil); !errors.Is(err, ErrCorrupt) {
		t.Errorf("another segment's summary: %v", err)
	}
}
