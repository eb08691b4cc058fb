package table_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const plainSchema = `
node Part { size: I64? }
edge Fits: Part -> Part
`

// scattered names parts so that their IDs neither ascend nor compress away.
func scattered(i int) string { return fmt.Sprintf("%016x", uint64(i+1)*0x9E3779B97F4A7C15) }

// large returns a loaded graph in which part i fits part i+1 and others at random, but for part 0.
func large(tb testing.TB, store objstore.Store, indexing tabletest.Indexing, parts, edges int) *tabletest.Graph {
	g := tabletest.NewIn(tb, store, plainSchema, indexing)
	rows := make([][]any, parts)
	for i := range rows {
		rows[i] = []any{scattered(i), int64(i)}
	}
	g.OverwriteBatch("Part", tabletest.Batch(g.Entity("Part"), rows))
	rng, links := rand.New(rand.NewPCG(1, 2)), make([][]any, edges)
	for i := range links {
		src, dst := i, (i+1)%parts
		if i >= parts {
			src, dst = 1+rng.IntN(parts-1), rng.IntN(1+rng.IntN(parts))
		}
		links[i] = []any{fmt.Sprintf("01J%023d", i), rows[src][0], rows[dst][0]}
	}
	g.OverwriteBatch("Fits", tabletest.Batch(g.Entity("Fits"), links))
	return g
}

func TestCosts(t *testing.T) {
	store := storetest.Count(objstore.NewMemory(), 0)
	g := large(t, store, tabletest.Partial, 100_000, 100_000)
	stored := store.Take().BytesWritten
	edge := func(src, dst int) tabletest.Row { return tabletest.Row{"src": scattered(src), "dst": scattered(dst)} }

	t.Run("a cold hop reads little, and nothing of the edges", func(t *testing.T) {
		wantHop(t, g.ColdView(1<<26), scattered(0), scattered(1))
		counts := store.Take()
		scans := slices.ContainsFunc(counts.Ops, func(op storetest.Op) bool { return strings.Contains(op.Key, "Fits/data/") })
		if scans || counts.BytesRead > stored/30 || counts.Requests > 25 {
			t.Errorf("of %d bytes stored: %v", stored, counts)
		}
	})

	t.Run("finding a few keys reads no data file", func(t *testing.T) {
		ids := ok(tableOf(t, g.ColdView(1<<26), "node:Part").Column("id"))
		found := map[int]uint64{}
		keys := column.Array(ids.Property().Type, scattered(7), "none", scattered(90_000))
		storetest.Must(t, ids.Find(t.Context(), keys, func(key int, row uint64) { found[key] = row }))
		counts := store.Take()
		scans := slices.ContainsFunc(counts.Ops, func(op storetest.Op) bool { return strings.Contains(op.Key, "/data/") })
		if fmt.Sprint(found) != "map[0:7 2:90000]" || scans || counts.BytesRead > stored/50 {
			t.Errorf("found %v; of %d bytes stored: %v", found, stored, counts)
		}
	})

	t.Run("a warm one-row write and the read after it need no requests", func(t *testing.T) {
		for i := range 2 {
			hop(t, g.View(), scattered(i))
		}
		g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
			store.Take()
			_, err := table.Maintain(t.Context(), tx, v, e, table.Write)
			if counts := store.Take(); counts.Requests > 0 {
				t.Errorf("Maintain: %v", counts)
			}
			return err
		}
		for range 40 {
			g.Upsert("Fits", edge(0, 1))
			g.Upsert("Part", tabletest.Row{"size": 1})
			store.Take()
			wantHop(t, g.View(), scattered(0), scattered(1))
			if counts := store.Take(); counts.Requests > 0 {
				t.Fatalf("the read: %v", counts)
			}
		}
	})

	t.Run("a branch shares its parent's indexes and cache", func(t *testing.T) {
		fork := g.Fork("other")
		store.Take()
		wantHop(t, fork.View(), scattered(0), scattered(1))
		if counts := store.Take(); counts.Requests > 0 {
			t.Error(counts)
		}
	})
}

// warmHop returns a look-up, a hop and a fetch of each neighbour's size, as a query makes them.
func warmHop(tb testing.TB, v *table.View) func(id any) {
	ctx, cat := tb.Context(), v.Catalog()
	var rows []uint64
	return func(id any) {
		parts := ok(v.Table(ctx, cat.Nodes[0]))
		rows = ok(ok(parts.Column("id")).Lookup(ctx, id, rows[:0]))
		cursor, sizes := ok(v.Topology(ctx, cat.Edges[0])).Cursor(ctx, topology.Out), ok(parts.Column("size")).Reader(ctx)
		for _, next := range cursor.Neighbors(uint32(rows[0])) {
			sizes.At(uint64(next))
		}
		if cursor.Err() != nil || sizes.Err() != nil {
			tb.Fatal(cursor.Err(), sizes.Err())
		}
	}
}

func TestAWarmHopAllocatesLittle(t *testing.T) {
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("a big-endian machine copies what it reads")
	}
	g := large(t, objstore.NewLocal(t.TempDir()), tabletest.Partial, 3000, 3000)
	run, id := warmHop(t, g.View()), any(scattered(5))
	if n := testing.AllocsPerRun(20, func() { run(id) }); n > 6 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkWarmHop(b *testing.B) {
	const parts = 200_000
	run := warmHop(b, large(b, objstore.NewLocal(b.TempDir()), tabletest.Partial, parts, 2*parts).View())
	ids := make([]any, 1024)
	for i := range ids {
		ids[i] = scattered(rand.IntN(parts))
		run(ids[i])
	}
	for i := 0; b.Loop(); i++ {
		run(ids[i%len(ids)])
	}
}

func BenchmarkHopAfterAWrite(b *testing.B) {
	g := large(b, objstore.NewMemory(), tabletest.Partial, 20_000, 40_000)
	g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
		_, err := table.Maintain(b.Context(), tx, v, e, table.Write)
		return err
	}
	id := any(scattered(5))
	for b.Loop() {
		b.StopTimer()
		g.Upsert("Fits", tabletest.Row{"src": scattered(rand.IntN(20_000)), "dst": id})
		b.StartTimer()
		warmHop(b, g.View())(id)
	}
}

func BenchmarkIndexALoad(b *testing.B) {
	g := large(b, objstore.NewLocal(b.TempDir()), tabletest.None, 200_000, 2_000_000)
	for b.Loop() {
		v := g.ColdView(1 << 28)
		for _, e := range v.Catalog().Entities() {
			ds := ok(v.Table(b.Context(), e)).Dataset()
			ok(table.Maintain(b.Context(), ds.BeginAfter(ds), v, e, table.Load))
		}
	}
}
