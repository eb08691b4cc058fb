package fts

import (
	"errors"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestAColdQueryReadsLittle(t *testing.T) {
	ctx, a, p, rows := t.Context(), analyzer(t, ""), newProse(1, 6000), texts{}
	for row := range uint64(20_000) {
		rows[row] = p.words(50)
	}
	file, query := built(t, a, rows, defaultLimits()), "dorkilum tekpaki"
	search := func(file *blockfile.File) (*Segment, []Hit, error) {
		s := must(Open(ctx, file))
		hits, err := must(NewSearcher(ctx, a, []Part{{Segment: s}})).TopK(ctx, query, 10, nil)
		return s, hits, err
	}
	mapped, want, err := search(blockfile.FromBytes(file))
	if err != nil || len(want) < 10 || mapped.file.Touched() > int64(len(file))/20 {
		t.Errorf("in place, %d hits touched %d of %d bytes: %v", len(want), mapped.file.Touched(), len(file), err)
	}

	store := storetest.Count(objstore.NewMemory(), 0)
	storetest.Must(t, store.Put(ctx, "text", file))
	store.Take()
	_, got, err := search(must(blockfile.Open(ctx, store, "text", int64(len(file)), cache.New(1<<30))))
	if counts := store.Take(); err != nil || !slices.Equal(got, want) || counts.Requests > 8 {
		t.Errorf("from a store, got %v, %v with %v; want %v", got, err, counts, want)
	}

	offset, _, _ := mapped.lookup(ctx, "dorkilum")
	file[offset+40] ^= 1
	if _, _, err := search(blockfile.FromBytes(file)); !errors.Is(err, segment.ErrDamaged) {
		t.Errorf("a changed bit in the postings gave %v", err)
	}
}
