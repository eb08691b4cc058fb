package fuzz

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// FuzzTopologySegment reads a segment whatever its bytes. It repairs the header's
// checksum, so that what lies behind that check is reached too.
func FuzzTopologySegment(f *testing.F) {
	for _, edges := range []topology.Edges{
		{},
		{Src: []uint32{1, 1, 1, 2}, Dst: []uint32{3, 2, 3, 1}, Base: 9, Rows: []uint32{0, 1, 2, 4}, Skipped: []uint32{3}},
		{Src: []uint32{1, 1, 900}, Dst: []uint32{7000, 7000, 2}, Rows: []uint32{0, 1, 2}},
	} {
		adjacency, err := topology.Build(f.Context(), edges)
		storetest.Must(f, err)
		var buf bytes.Buffer
		storetest.Must(f, adjacency.Write(f.Context(), &buf))
		f.Add(buf.Bytes(), uint32(1))
	}
	f.Fuzz(func(t *testing.T, data []byte, node uint32) {
		const checksumAt = 100
		if data = bytes.Clone(data); len(data) >= checksumAt+4 {
			binary.LittleEndian.PutUint32(data[checksumAt:], crc32.ChecksumIEEE(data[:checksumAt]))
		}
		s, err := topology.Open(t.Context(), blockfile.FromBytes(data))
		if err != nil {
			return
		}
		skipped, err := s.Skipped(t.Context())
		storetest.Must(t, err)
		g := topology.NewGraph([]topology.Part{{Segment: s}, {Segment: s, Dead: s.Mask(roaring64.BitmapOf(append(skipped, 1, 10)...))}}, 0)
		for _, d := range []topology.Direction{topology.Out, topology.In} {
			storetest.Must(t, g.Prefetch(t.Context(), d))
			c := g.Cursor(t.Context(), d)
			degree, neighbors := c.Degree(node), len(c.Neighbors(node))
			far, rows := c.Edges(node)
			if count := c.EdgeCount(node); c.Err() == nil && (degree != neighbors || len(far) != count || len(rows) != count) {
				t.Fatalf("degree %d with %d neighbours; %d ends and %d rows for %d edges", degree, neighbors, len(far), len(rows), count)
			}
		}
	})
}

// FuzzBTreeSegment reads a segment whatever the bytes of its two files.
func FuzzBTreeSegment(f *testing.F) {
	types := map[bool]arrow.DataType{true: arrow.BinaryTypes.String, false: arrow.PrimitiveTypes.Int64}
	for _, isText := range []bool{true, false} {
		for _, entries := range []int{0, 5, 4100} {
			store := objstore.NewMemory()
			w := btree.NewWriter(f.Context(), store, "ix", types[isText])
			storetest.Must(f, w.AddNulls(70, 71))
			for i := range entries {
				storetest.Must(f, w.Add(fmt.Sprintf("%08d", i/3), uint64(i)))
			}
			_, err := w.Commit()
			storetest.Must(f, err)
			lookup, err := store.Get(f.Context(), "ix/"+btree.LookupFile)
			storetest.Must(f, err)
			pages, err := store.Get(f.Context(), "ix/"+btree.PagesFile)
			storetest.Must(f, err)
			f.Add(lookup, pages, isText, "00000001")
		}
	}
	f.Fuzz(func(t *testing.T, lookup, pages []byte, isText bool, key string) {
		store := objstore.NewMemory()
		storetest.Must(t, store.Put(t.Context(), "ix/"+btree.LookupFile, lookup))
		storetest.Must(t, store.Put(t.Context(), "ix/"+btree.PagesFile, pages))
		s, err := btree.Open(t.Context(), store, "ix", btree.Sizes{Lookup: -1, Pages: -1}, types[isText], cache.New(1<<24))
		if err != nil {
			return
		}
		_, _ = s.Lookup(t.Context(), key, nil) // damaged pages give any answer, but no panic
		set := &scalar.Set{Null: true, Ranges: []scalar.Range{{Hi: key}, {Lo: scalar.After(key), Open: true}}}
		count, err := s.Count(t.Context(), set)
		if err != nil || count > 1<<20 {
			return
		}
		if ids, err := s.Search(t.Context(), set, nil); err == nil && int64(len(ids)) != count {
			t.Fatalf("counted %d entries and found %d", count, len(ids))
		}
	})
}
