package vector

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func (s *Segment) nodeOf(t *testing.T, row uint64) uint32 {
	var r reader
	r.open(t.Context(), s)
	ordinal, _ := s.rows.Ordinal(row)
	return r.rowNodes()[ordinal]
}

func TestAColdQueryReadsLittle(t *testing.T) {
	ctx, space, c := t.Context(), Space{Cosine, 256}, newClusters(256, 100, 0.5)
	rows, query := c.rows(0, 10_000), c.near(5)
	file := built(t, space, rows, defaultLimits())
	search := func(s *Segment, options Options) ([]Hit, error) {
		return must(NewSearcher(ctx, space, []Part{{Segment: s}})).Search(ctx, query, 10, options)
	}
	mapped := opened(t, file)
	want := must(search(mapped, Options{}))
	if touched := mapped.file.Touched(); touched > int64(len(file))/10 {
		t.Errorf("in place, a query touched %d of %d bytes", touched, len(file))
	}

	store := storetest.Count(objstore.NewMemory(), 0)
	storetest.Must(t, store.Put(ctx, "vectors", file))
	store.Take()
	remote := must(Open(ctx, must(blockfile.Open(ctx, store, "vectors", int64(len(file)), cache.New(1<<30)))))
	got, err := search(remote, Options{})
	counts := store.Take()
	// A store is read in blocks of 16 pages, of which this file has only 220.
	if err != nil || !slices.Equal(got, want) || counts.BytesRead > int64(len(file))/2 {
		t.Errorf("from a store, got %v, %v after %d of %d bytes; want %v", got, err, counts.BytesRead, len(file), want)
	}
	filter := rows.where(func(row uint64) bool { return row%3 == 0 })
	if got, want := must(search(remote, Options{Filter: filter, Exact: true})), rows.nearest(Cosine, query, 10, filter); !slices.Equal(got, want) {
		t.Errorf("a scan from a store gave %v, want %v", got, want)
	}

	h := mapped.header
	for _, at := range []int64{h.Records.Off, h.Links.Off + 4*baseLinks*int64(mapped.nodeOf(t, want[0].Row)), int64(want[0].Row) * 4 * 256} {
		damaged := bytes.Clone(file)
		damaged[at] ^= 1
		if _, err := search(opened(t, damaged), Options{}); !errors.Is(err, segment.ErrDamaged) {
			t.Errorf("a changed bit at %d gave %v", at, err)
		}
	}
}
