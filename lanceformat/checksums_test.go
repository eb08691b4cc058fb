package lanceformat_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// noise returns a file of numbers and of vectors, which take different paths, and its rows.
func noise(t *testing.T, rows int) ([]byte, arrow.RecordBatch) {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "n", Type: arrow.PrimitiveTypes.Int64}, {Name: "v", Type: arrow.FixedSizeListOf(100, arrow.PrimitiveTypes.Float32)},
	}, nil)
	b, random := array.NewRecordBuilder(memory.DefaultAllocator, schema), rand.New(rand.NewPCG(1, 2))
	for range rows {
		b.Field(0).(*array.Int64Builder).Append(random.Int64())
		list := b.Field(1).(*array.FixedSizeListBuilder)
		list.Append(true)
		for range 100 {
			list.ValueBuilder().(*array.Float32Builder).Append(random.Float32())
		}
	}
	batch := b.NewRecordBatch()
	var file bytes.Buffer
	w, err := lanceformat.NewWriter(&file, schema, nil)
	storetest.Must(t, err)
	storetest.Must(t, errors.Join(w.Write(batch), w.Close()))
	return file.Bytes(), batch
}

func TestNoFlippedBitBecomesAValue(t *testing.T) {
	ctx, random := t.Context(), rand.New(rand.NewPCG(3, 4))
	for _, rows := range []int{1, 1000} {
		file, batch := noise(t, rows)
		for _, store := range []objstore.Store{objstore.NewMemory(), objstore.NewLocal(t.TempDir())} {
			for n := range 150 {
				flipped := slices.Clone(file)
				at := random.IntN(len(file))
				if n%2 == 0 {
					at = len(file) - 1 - random.IntN(min(len(file), 1024))
				}
				flipped[at] ^= 1 << random.IntN(8)
				storetest.Must(t, store.Put(ctx, "f.lance", flipped, objstore.NoSync))
				object, err := store.Open(ctx, "f.lance", -1)
				storetest.Must(t, err)
				if r, err := lanceformat.Open(ctx, object); err == nil {
					lo := random.IntN(rows)
					hi := lo + 1 + random.IntN(rows-lo)
					got, err := r.Read(ctx, nil, uint64(lo), uint64(hi))
					if err == nil && !array.RecordEqual(got, batch.NewSlice(int64(lo), int64(hi))) {
						t.Errorf("a flip in byte %d of %d changes rows %d to %d", at, len(file), lo, hi)
					}
					// A flip that hides the checksums leaves the rest whole. A dataset knows that they belong there.
					if err := r.Verify(ctx); r.Checksummed() && (!errors.Is(err, lanceformat.ErrCorrupt) || !strings.Contains(err.Error(), "f.lance")) {
						t.Errorf("with a flip in byte %d of %d, Verify gives %v", at, len(file), err)
					}
				}
				storetest.Must(t, object.Close())
			}
		}
	}
}

func TestCheckedReadsOfAnyRange(t *testing.T) {
	ctx, random := t.Context(), rand.New(rand.NewPCG(5, 6))
	file, _ := noise(t, 2000)
	for _, store := range []objstore.Store{objstore.NewMemory(), objstore.NewLocal(t.TempDir())} {
		storetest.Must(t, store.Put(ctx, "f.lance", file))
		object, err := store.Open(ctx, "f.lance", -1)
		storetest.Must(t, err)
		r, err := lanceformat.Open(ctx, object)
		storetest.Must(t, err)
		storetest.Must(t, r.Verify(ctx))
		for range 300 {
			off := len(file) - random.IntN(len(file)>>random.IntN(10))
			got := make([]byte, random.IntN(len(file)-off+1))
			if err := r.ReadAt(ctx, got, int64(off)); err != nil || !r.Checksummed() || !bytes.Equal(got, file[off:][:len(got)]) {
				t.Fatalf("%d bytes at %d of %d: %v", len(got), off, len(file), err)
			}
		}
		storetest.Must(t, object.Close())
	}
}
