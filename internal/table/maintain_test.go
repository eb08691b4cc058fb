package table_test

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const partsSchema = `
node Part { name: String @key  size: I64? @index  shape: Vector(2)? }
edge Fits: Part -> Part
`

func part(i int) tabletest.Row {
	return tabletest.Row{"name": fmt.Sprint("p", i), "size": int64(i % 7), "shape": []float32{1, float32(i)}}
}

func fits(src, dst int) tabletest.Row {
	return tabletest.Row{"src": fmt.Sprint("p", src), "dst": fmt.Sprint("p", dst)}
}

// ring returns a loaded graph in which each of n parts fits the next.
func ring(t *testing.T, store objstore.Store, n int) *tabletest.Graph {
	g := tabletest.NewIn(t, store, partsSchema, tabletest.Partial)
	var parts, edges []tabletest.Row
	for i := range n {
		parts, edges = append(parts, part(i)), append(edges, fits(i, (i+1)%n))
	}
	g.Upsert("Part", parts...)
	g.Upsert("Fits", edges...)
	return g
}

// always makes every commit use one effort, and returns where it reports changes.
func always(t *testing.T, g *tabletest.Graph, effort table.Effort) (changed *bool) {
	changed = new(bool)
	g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) (err error) {
		*changed, err = table.Maintain(t.Context(), tx, v, e, effort)
		return err
	}
	return changed
}

func nothing(*dataset.Tx) error { return nil }

func tableOf(t *testing.T, v *table.View, key string) *table.Table {
	return ok(v.Table(t.Context(), v.Catalog().Table(key)))
}

func statusOf(t *testing.T, v *table.View, key string) table.Status {
	return ok(v.Status(t.Context(), v.Catalog().Table(key)))
}

// summary spells each index as kind(column)=segments/covered.
func summary(s table.Status) string {
	var words []string
	for _, ix := range s.Indexes {
		words = append(words, fmt.Sprintf("%s(%s)=%d/%d", ix.Kind, ix.Column, ix.Segments, ix.Covered))
	}
	return strings.Join(append(words, s.Others...), " ")
}

func wantSummary(t *testing.T, s table.Status, want string) {
	t.Helper()
	if got := summary(s); got != want {
		t.Errorf("indexes are\n%s, want\n%s", got, want)
	}
}

// hop returns the names of the parts that one fits.
func hop(t *testing.T, v *table.View, name string) (names []string) {
	ids := ok(tableOf(t, v, "node:Part").Column("id"))
	cursor := ok(v.Topology(t.Context(), v.Catalog().Edge("Fits"))).Cursor(t.Context(), topology.Out)
	reader := ids.Reader(t.Context())
	for _, row := range ok(ids.Lookup(t.Context(), name, nil)) {
		for _, next := range cursor.Neighbors(uint32(row)) {
			names = append(names, column.Value(reader.At(uint64(next))).(string))
		}
	}
	storetest.Must(t, cursor.Err())
	slices.Sort(names)
	return names
}

func wantHop(t *testing.T, v *table.View, name string, want ...string) {
	t.Helper()
	slices.Sort(want)
	if got := hop(t, v, name); !slices.Equal(got, want) {
		t.Fatalf("%s fits %v, want %v", name, got, want)
	}
}

func TestLoadBuildsWhatTheSchemaCallsFor(t *testing.T) {
	g := ring(t, objstore.NewMemory(), 10)
	wantSummary(t, statusOf(t, g.View(), "node:Part"), "btree(id)=1/10 btree(name)=1/10 text(name)=1/10 vector(shape)=1/10 btree(size)=1/10")
	wantSummary(t, statusOf(t, g.View(), "edge:Fits"), "topology(src,dst)=1/10 btree(id)=1/10 btree(src)=1/10 btree(dst)=1/10")
	var lance []string
	for _, ix := range tableOf(t, g.View(), "node:Part").Dataset().Indexes() {
		if strings.HasSuffix(ix.TypeURL, "BTreeIndexDetails") {
			lance = append(lance, ix.Name)
		}
	}
	if slices.Sort(lance); !slices.Equal(lance, []string{"id_idx", "name_btree_idx", "size_idx"}) {
		t.Errorf("Lance is told of %v", lance)
	}
}

func TestSmallWritesKeepFragmentsAndSegmentsFew(t *testing.T) {
	const loaded, step = 9000, 32
	g := large(t, objstore.NewMemory(), tabletest.Partial, loaded, loaded)
	before := tableOf(t, g.View(), "edge:Fits").Dataset().Indexes()
	always(t, g, table.Write)
	for n := step; n <= 3*table.TailRows; n += step {
		g.Upsert("Fits", slices.Repeat([]tabletest.Row{{"src": scattered(0), "dst": scattered(2)}}, step)...)
		status, ds := statusOf(t, g.View(), "edge:Fits"), tableOf(t, g.View(), "edge:Fits").Dataset()
		if got := len(ds.Fragments()); got > 1+bits.OnesCount(uint(n)) || status.Behind() {
			t.Fatalf("after %d rows: %d fragments, %s", n, got, summary(status))
		}
	}
	total := loaded + 3*table.TailRows
	wantSummary(t, statusOf(t, g.View(), "edge:Fits"), strings.ReplaceAll("topology(src,dst)=N btree(id)=N btree(src)=N btree(dst)=N", "N", fmt.Sprint("3/", total)))
	now := tableOf(t, g.View(), "edge:Fits").Dataset().Indexes()
	for _, old := range before {
		if !slices.ContainsFunc(now, func(ix dataset.Index) bool { return ix.ID == old.ID }) {
			t.Errorf("a small write rebuilt %s", old.Name)
		}
	}
	wantHop(t, g.View(), scattered(0), scattered(1), scattered(2))
}

func TestASmallWriteLeavesALargeTailAlone(t *testing.T) {
	g := tabletest.New(t, partsSchema, tabletest.None)
	var rows []tabletest.Row
	for i := range 100 {
		rows = append(rows, part(i))
	}
	g.Upsert("Part", rows...)
	g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
		_, err := table.MaintainSmall(t.Context(), tx, v, e, table.Write)
		return err
	}
	for i := range 6 {
		g.Upsert("Part", part(100+i))
	}
	wantSummary(t, statusOf(t, g.View(), "node:Part"), "btree(id)=1/6 btree(name)=1/6 text(name)=1/6 vector(shape)=1/6 btree(size)=1/6")
}

func TestOptimizeSettles(t *testing.T) {
	g := ring(t, objstore.NewMemory(), 10)
	g.Upsert("Part", part(3), part(10))
	g.Delete("Part", "p5")
	changed := always(t, g, table.Optimize)
	for _, key := range []string{"node:Part", "edge:Fits"} {
		for _, want := range []bool{true, false} {
			if g.Commit(key, nothing); *changed != want {
				t.Errorf("%s: changed is %v, want %v", key, *changed, want)
			}
		}
		if frags := tableOf(t, g.View(), key).Dataset().Fragments(); len(frags) != 1 || frags[0].NumDeleted() > 0 {
			t.Errorf("%s is not one clean fragment", key)
		}
	}
	wantSummary(t, statusOf(t, g.View(), "edge:Fits"), "topology(src,dst)=1/8 btree(id)=1/8 btree(src)=1/8 btree(dst)=1/8")

	g.Delete("Part", "p0", "p1", "p2", "p3", "p4", "p6", "p7", "p8", "p9", "p10")
	if g.Commit("Part", nothing); *changed {
		t.Error("an empty table changed")
	}
}

func TestVectorSegmentsStayWithinTheirMemory(t *testing.T) {
	g := tabletest.New(t, partsSchema, tabletest.None)
	for batch := range 4 {
		var rows []tabletest.Row
		for i := range 13 {
			rows = append(rows, part(13*batch+i))
		}
		g.Upsert("Part", rows...)
	}
	for _, want := range []bool{true, false} {
		g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
			changed, err := table.MaintainSmall(t.Context(), tx, v, e, table.Optimize)
			if changed != want {
				t.Errorf("changed is %v, want %v", changed, want)
			}
			return err
		}
		g.Commit("Part", nothing)
	}
	wantSummary(t, statusOf(t, g.View(), "node:Part"), "btree(id)=1/52 btree(name)=1/52 text(name)=1/52 vector(shape)=4/52 btree(size)=1/52")
}

func TestAFailedBuildLeavesNoFiles(t *testing.T) {
	memory := objstore.NewMemory()
	var writes, failAt atomic.Int32
	store := storetest.Wrap(memory, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind.Writes() && op.Kind != storetest.Delete && strings.Contains(op.Key, "_indices") && writes.Add(1) == failAt.Load() {
			return storetest.ErrInjected
		}
		return nil
	}})
	g := tabletest.NewIn(t, store, partsSchema, tabletest.None)
	g.Upsert("Part", part(0), part(1))
	g.Upsert("Fits", fits(0, 1))
	for _, key := range []string{"node:Part", "edge:Fits"} {
		ds := tableOf(t, g.View(), key).Dataset()
		for failAt.Store(1); ; failAt.Add(1) {
			writes.Store(0)
			_, err := table.Maintain(t.Context(), ds.BeginAfter(ds), g.View(), g.Entity(key), table.Load)
			if writes.Load() < failAt.Load() {
				storetest.Must(t, err)
				break
			}
			if !errors.Is(err, storetest.ErrInjected) {
				t.Fatalf("%s, write %d: error %v", key, failAt.Load(), err)
			}
			for info, err := range memory.List(t.Context(), strings.Replace(key, ":", "/", 1)+"/_indices") {
				if err != nil {
					t.Fatal(err)
				}
				t.Fatalf("%s, write %d: %s is left", key, failAt.Load(), info.Key)
			}
		}
	}
}

func TestNewRowIDsMakeTheTopologyStale(t *testing.T) {
	for name, renumber := range map[string]func(*tabletest.Graph){
		"overwrite": func(g *tabletest.Graph) { g.Overwrite("Part", part(2), part(1), part(0)) },
		"another writer": func(g *tabletest.Graph) {
			ds := tableOf(t, g.View(), "node:Part").Dataset()
			rows := ok(ds.Take(t.Context(), []uint64{1}, nil))
			ok(ok(ds.Delete(t.Context(), []uint64{1})).Append(t.Context(), dataset.Rows(rows)))
			g.Refresh()
		},
	} {
		g := ring(t, objstore.NewMemory(), 3)
		always(t, g, table.Load)
		wantHop(t, g.View(), "p0", "p1")
		renumber(g)
		if !statusOf(t, g.View(), "edge:Fits").Stale() {
			t.Errorf("%s: not stale", name)
		}
		wantHop(t, g.View(), "p0", "p1")

		// Rebuilding needs no write to the nodes, and outlasts the next.
		g.Commit("Fits", nothing)
		g.Upsert("Part", part(3))
		if s := statusOf(t, g.View(), "edge:Fits"); s.Stale() || s.Indexes[0].Covered != 3 {
			t.Errorf("%s: after a rebuild: %s", name, summary(s))
		}
		wantHop(t, g.View(), "p0", "p1")
	}
}

func TestALostTransactionLeavesNoOverlay(t *testing.T) {
	g := ring(t, objstore.NewMemory(), 3)
	ctx, parts, edges := t.Context(), tableOf(t, g.View(), "node:Part").Dataset(), tableOf(t, g.View(), "edge:Fits").Dataset()
	stage := func(ds *dataset.Dataset, typ string, rows ...[]any) *dataset.Staged {
		stager := ds.Stage(ctx, nil)
		storetest.Must(t, stager.Write(tabletest.Batch(g.Entity(typ), rows)))
		return ok(stager.Finish())
	}
	edgeTx := edges.BeginAfter(edges)
	storetest.Must(t, edgeTx.Append(ctx, stage(edges, "Fits", []any{"e", "p0", "x"})))
	// Two attempts share the new edge and give its node different row IDs.
	for _, names := range [][]string{{"x", "y"}, {"y", "x"}} {
		tx := parts.BeginAfter(parts)
		storetest.Must(t, tx.Append(ctx, stage(parts, "Part", []any{names[0], names[0], nil, nil}, []any{names[1], names[1], nil, nil})))
		ok(table.Maintain(ctx, tx, g.View(), g.Entity("Part"), table.Write))
		previews := map[bool]*dataset.Dataset{false: tx.Preview(), true: edgeTx.Preview()}
		wantHop(t, g.View().Next(g.Catalog(), func(_ context.Context, e *catalog.Entity) (*dataset.Dataset, error) {
			return previews[e.IsEdge()], nil
		}), "p0", "p1", "x")
	}
}

func TestIndexesFollowTheSchema(t *testing.T) {
	g := ring(t, objstore.NewMemory(), 10)
	ds := tableOf(t, g.View(), "node:Part").Dataset()
	migrate := func(schema string, change func(*dataset.Tx) error) *table.View {
		cat := ok(compiler.Schema("next.pg", schema))
		view := func() *table.View {
			return table.NewView(cache.New(1<<24), cat, func(context.Context, *catalog.Entity) (*dataset.Dataset, error) { return ds, nil })
		}
		tx := ds.BeginAfter(ds)
		storetest.Must(t, change(tx))
		ok(table.Maintain(t.Context(), tx, view(), cat.Node("Part"), table.Load))
		ds = ok(tx.Commit(t.Context()))
		return view()
	}
	ids := func() (all []string) {
		for _, ix := range ds.Indexes() {
			all = append(all, ix.ID)
		}
		return all
	}

	before := ids()
	v := migrate(`node Part { name: String @key  width: I64? @index  size: I64? @index  outline: Vector(2)? }`, func(tx *dataset.Tx) error {
		storetest.Must(t, tx.RenameColumn("size", "width"))
		storetest.Must(t, tx.RenameColumn("shape", "outline"))
		return tx.AddColumns(arrow.Field{Name: "size", Type: arrow.PrimitiveTypes.Int64, Nullable: true})
	})
	if after := ids(); len(after) != len(before)+1 || !slices.Equal(after[:len(before)], before) {
		t.Errorf("renaming rebuilt indexes: %v, then %v", before, after)
	}
	for name, want := range map[string]int{"width": 2, "size": 0} {
		if rows := ok(ok(tableOf(t, v, "node:Part").Column(name)).Lookup(t.Context(), int64(1), nil)); len(rows) != want {
			t.Errorf("%s is 1 in rows %v, want %d of them", name, rows, want)
		}
	}

	v = migrate(`node Part { name: String  size: I64? @index  outline: Vector(2)? @metric("l2") }`, func(tx *dataset.Tx) error {
		return tx.DropColumns("width")
	})
	wantSummary(t, statusOf(t, v, "node:Part"), "btree(id)=1/10 vector(outline)=1/10 btree(size)=1/10")
	if after := ids(); len(after) != 3 || slices.ContainsFunc(after[1:], func(id string) bool { return slices.Contains(before, id) }) {
		t.Errorf("segments of old annotations remain: %v, then %v", before, after)
	}
}

func TestBuildReplacesLostSegments(t *testing.T) {
	store := objstore.NewMemory()
	g := ring(t, store, 10)
	for _, key := range []string{"node:Part", "edge:Fits"} {
		for _, ix := range tableOf(t, g.View(), key).Dataset().Indexes() {
			storetest.Must(t, store.Put(t.Context(), ix.Dir+"/"+ix.Files[0].Name, make([]byte, ix.Files[0].Size)))
		}
	}
	_, err := g.ColdView(1<<20).Topology(t.Context(), g.Entity("Fits"))
	if err == nil || !strings.Contains(err.Error(), "omnigraph index build") {
		t.Errorf("the error gives no way out: %v", err)
	}
	always(t, g, table.Build)
	g.Commit("Part", nothing)
	g.Commit("Fits", nothing)
	v := g.ColdView(1 << 20)
	wantHop(t, v, "p0", "p1")
	ok(ok(tableOf(t, v, "node:Part").Column("name")).Text(t.Context()))
	ok(ok(tableOf(t, v, "node:Part").Column("shape")).Vectors(t.Context()))
	wantSummary(t, statusOf(t, v, "edge:Fits"), "topology(src,dst)=1/10 btree(id)=1/10 btree(src)=1/10 btree(dst)=1/10")
}

func TestACopiedGraphKeepsItsIndexes(t *testing.T) {
	store, elsewhere := objstore.NewMemory(), objstore.NewLocal(t.TempDir())
	g := ring(t, store, 10)
	for info, err := range store.List(t.Context(), "") {
		storetest.Must(t, err)
		storetest.Must(t, elsewhere.Put(t.Context(), info.Key, ok(store.Get(t.Context(), info.Key)), objstore.NoSync))
	}
	v := table.NewView(nil, g.Catalog(), func(ctx context.Context, e *catalog.Entity) (*dataset.Dataset, error) {
		return dataset.Open(ctx, elsewhere, e.Kind()+"/"+e.Name, nil)
	})
	for _, key := range []string{"node:Part", "edge:Fits"} {
		wantSummary(t, statusOf(t, v, key), summary(statusOf(t, g.View(), key)))
	}
	wantHop(t, v, "p9", "p0")
}
