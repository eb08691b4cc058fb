package table_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// addForeignBTree indexes size as another writer might: ids[n] are the entries
// for size n, and the summary has only the given metadata.
func addForeignBTree(t *testing.T, g *tabletest.Graph, version int32, metadata map[string]string, ids [][]uint64) {
	g.Commit("Part", func(tx *dataset.Tx) error {
		ctx, store := t.Context(), tx.Base().Store()
		id, dir := tx.NewIndex()
		w := btree.NewWriter(ctx, store, dir, arrow.PrimitiveTypes.Int64)
		for size, ids := range ids {
			storetest.Must(t, w.Add(scalar.Uint(scalar.Int(int64(size))), ids...))
		}
		ok(w.Commit())

		key := dir + "/" + btree.LookupFile
		ours := ok(lanceformat.OpenBytes(key, ok(store.Get(ctx, key))))
		var theirs bytes.Buffer
		file := ok(lanceformat.NewWriter(&theirs, arrow.NewSchema(ours.Schema().Fields(), new(arrow.MetadataFrom(metadata))), nil))
		storetest.Must(t, file.Write(ok(ours.Read(ctx, nil, 0, ours.NumRows()))))
		storetest.Must(t, file.Close())
		storetest.Must(t, store.Put(ctx, key, theirs.Bytes()))
		return tx.AddIndex(dataset.Index{
			ID: id, Name: "size_idx", Columns: []string{"size"}, Fragments: roaring.BitmapOf(0, 1), TypeURL: btree.TypeURL, Version: version,
		})
	})
}

func TestBTreesOfOtherWriters(t *testing.T) {
	for name, c := range map[string]struct {
		version  int32
		metadata map[string]string
		ids      [][]uint64
		kept     bool // beside the one that Optimize builds
	}{
		"with an updated row's old entry": {ids: [][]uint64{{0, 0}, {1}, {2}, {1}}},
		"of row addresses":                {version: btree.AddressVersion, ids: [][]uint64{{0, 1 << 32}, {1}, {2, 9, 7 << 32}, {1<<32 | 1}}},
		"partitioned":                     {metadata: map[string]string{"range_partitioned": "true"}, kept: true},
		"of a later version":              {version: 2, kept: true},
	} {
		t.Run(name, func(t *testing.T) {
			g := tabletest.New(t, partsSchema, tabletest.None)
			g.Upsert("Part", part(0), part(1), part(2))
			g.Upsert("Part", part(0), tabletest.Row{"name": "p1", "size": 3})
			addForeignBTree(t, g, c.version, c.metadata, c.ids)
			check := func() {
				t.Helper()
				sizes := g.Column("Part", "size")
				for size, want := range [][]uint64{{0}, nil, {2}, {1}} {
					found := ok(sizes.Lookup(t.Context(), int64(size), nil))
					bound := table.Bound{Value: int64(size)}
					selected := ok(sizes.Select(t.Context(), table.Between(bound, bound))).ToArray()
					if !slices.Equal(found, want) || !slices.Equal(selected, want) {
						t.Errorf("size %d: found rows %v and selected %v, want %v", size, found, selected, want)
					}
				}
			}
			check()
			always(t, g, table.Optimize)
			g.Commit("Part", nothing)
			check()
			var names []string
			for _, ix := range tableOf(t, g.View(), "node:Part").Dataset().Indexes() {
				names = append(names, ix.Name)
			}
			if !slices.Contains(names, "size_idx") || slices.Contains(names, "size_idx_2") != c.kept {
				t.Errorf("the indexes are %v", names)
			}
		})
	}
}

func TestSegmentsOfALaterReleaseArePassedOver(t *testing.T) {
	for name, later := range map[string]func(*dataset.Index){
		"a later index version": func(ix *dataset.Index) { ix.Version++ },
		"an unknown field":      func(ix *dataset.Index) { ix.Details = append(slices.Clone(ix.Details), 15<<3, 1) },
		// The parameters, which follow the kind, begin with the file's version.
		"a later file version": func(ix *dataset.Index) {
			ix.Details = slices.Clone(ix.Details)
			ix.Details[2+int(ix.Details[1])+2]++
		},
	} {
		t.Run(name, func(t *testing.T) {
			store := objstore.NewMemory()
			g := ring(t, store, 10)
			always(t, g, table.Write)
			for _, entity := range []string{"Part", "Fits"} {
				g.Commit(entity, func(tx *dataset.Tx) error {
					for _, ix := range tx.Base().Indexes() {
						if ix.TypeURL != btree.TypeURL {
							later(&ix)
							storetest.Must(t, store.Put(t.Context(), ix.Dir+"/"+ix.Files[0].Name, make([]byte, ix.Files[0].Size)))
							storetest.Must(t, tx.AddIndex(ix))
						}
					}
					return nil
				})
			}
			v := g.ColdView(1 << 20)
			wantHop(t, v, "p0", "p1")
			ok(ok(tableOf(t, v, "node:Part").Column("name")).Text(t.Context()))
			ok(ok(tableOf(t, v, "node:Part").Column("shape")).Vectors(t.Context()))

			always(t, g, table.Build)
			g.Commit("Fits", nothing)
			if got := summary(statusOf(t, g.View(), "edge:Fits")); !strings.HasPrefix(got, "topology(src,dst)=1/10 ") {
				t.Errorf("after a build the indexes are %s", got)
			}
		})
	}
}
