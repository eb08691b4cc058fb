package compat

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const indexedSchema = `
node Part {
	note: String? @index
	size: I32? @index
	serial: U64 @unique
	weight: F64 @index
	sold: Bool @index
	made: Date @index
	seen: DateTime @index
	shape: Vector(2)
}
edge Fits: Part -> Part
`

// indexedGraph is a graph on disk that pylance works on too.
type indexedGraph struct {
	*tabletest.Graph
	t   *testing.T
	dir string
}

// indexedParts is enough for three pages, the first all null in size.
const indexedParts = 10_000

func newIndexedGraph(t *testing.T, indexing tabletest.Indexing, parts int) indexedGraph {
	python(t)
	dir := t.TempDir()
	g := indexedGraph{tabletest.NewIn(t, objstore.NewLocal(dir), indexedSchema, indexing), t, dir}
	var nodes, edges []tabletest.Row
	for i := range parts {
		nodes = append(nodes, indexedPart(i))
		edges = append(edges, tabletest.Row{"id": fmt.Sprint("e", i), "src": fmt.Sprint("p", i), "dst": fmt.Sprint("p", (i+1)%parts)})
	}
	g.Upsert("Part", nodes...)
	g.Upsert("Fits", edges...)
	return g
}

func indexedPart(i int) tabletest.Row {
	row := tabletest.Row{
		"id": fmt.Sprint("p", i), "note": fmt.Sprint("bolt w", i%3000), "serial": uint64(i%3/2)<<63 + uint64(i),
		"weight": float64(i-5000) / 4, "sold": i%100 == 0, "made": value.Date(i - 100),
		"seen": value.DateTime(86_400_000 * int64(i)), "shape": []float32{1, float32(i)},
	}
	if i%2 == 1 {
		row["size"] = int64(i%1000 - 500)
	}
	return row
}

type peerAnswer struct {
	IDs  []string
	Plan string
}

func (g indexedGraph) peer(typ string, steps ...string) []peerAnswer {
	g.t.Helper()
	e := g.Entity(typ)
	out := json.NewDecoder(bytes.NewReader(runPython(g.t, "btree.py", append([]string{filepath.Join(g.dir, e.Kind(), e.Name)}, steps...)...)))
	answers := make([]peerAnswer, len(steps))
	for i := range answers {
		storetest.Must(g.t, out.Decode(&answers[i]))
	}
	g.Refresh()
	return answers
}

func (g indexedGraph) names(typ string, rows []uint64) (ids []string) {
	values, err := g.Column(typ, "id").Take(g.t.Context(), rows)
	storetest.Must(g.t, err)
	for i := range rows {
		ids = append(ids, values.(*array.String).Value(i))
	}
	slices.Sort(ids)
	return ids
}

func (g indexedGraph) status(typ string) table.Status {
	s, err := g.View().Status(g.t.Context(), g.Entity(typ))
	storetest.Must(g.t, err)
	return s
}

// indexedFilter is one condition, for pylance and for us.
type indexedFilter struct {
	column, sql string
	ours        table.Predicate
}

var partFilters = []indexedFilter{
	{"id", "id = 'p9'", table.Equal("p9")},
	{"id", "id IN ('p1', 'p9999', 'q', 'new')", table.In([]any{"p1", "p9999", "q", "new"})},
	{"id", "id >= 'p47' AND id < 'p8'", table.Between(table.Bound{Value: "p47"}, table.Bound{Value: "p8", Exclusive: true})},
	{"note", "note LIKE 'bolt w29%'", table.Prefix("bolt w29")},
	{"size", "size IS NULL", table.IsNull()},
	{"size", "size = -491", table.Equal(int64(-491))},
	{"size", "size <= 3", table.Between(table.Bound{}, table.Bound{Value: int64(3)})},
	{"serial", "serial > 9000", table.Between(table.Bound{Value: int64(9000), Exclusive: true}, table.Bound{})},
	{"weight", "weight < -0.3", table.Between(table.Bound{}, table.Bound{Value: -0.3})},
	{"sold", "sold = true", table.Equal(true)},
	{"made", "made < date '1970-01-03'", table.Between(table.Bound{}, table.Bound{Value: value.Date(1)})},
}

// agree checks that we give the answers of pylance, which may "scan" or "find" by index.
func (g indexedGraph) agree(typ string, filters []indexedFilter, ways ...string) []peerAnswer {
	g.t.Helper()
	var steps []string
	for _, way := range ways {
		for _, f := range filters {
			steps = append(steps, way+" "+f.sql)
		}
	}
	answers := g.peer(typ, steps...)
	for i, a := range answers {
		f := filters[i%len(filters)]
		rows, err := g.Column(typ, f.column).Select(g.t.Context(), f.ours)
		storetest.Must(g.t, err)
		if ours := g.names(typ, rows.ToArray()); len(ours) == 0 || !slices.Equal(ours, a.IDs) {
			g.t.Errorf("%s: pylance has %d rows and we have %d", steps[i], len(a.IDs), len(ours))
		}
	}
	return answers
}

func TestPylanceUsesOurBTree(t *testing.T) {
	g := newIndexedGraph(t, tabletest.Partial, indexedParts)
	// These leave dead entries, a second segment and a tail.
	g.Upsert("Part", indexedPart(indexedParts), tabletest.Row{
		"id": "p9", "serial": 1, "weight": 0, "sold": true, "made": value.Date(0), "seen": value.DateTime(0), "shape": []float32{0, 1},
	})
	g.Delete("Part", "p1009")
	g.Upsert("Part", indexedPart(indexedParts+1))
	g.Upsert("Part", indexedPart(indexedParts+2))
	answers := g.agree("Part", partFilters, "scan", "find")[len(partFilters):]
	answers = append(answers, g.agree("Fits", []indexedFilter{
		{"src", "src = 'p77'", table.Equal("p77")},
		{"dst", "dst > 'p5'", table.Between(table.Bound{Value: "p5", Exclusive: true}, table.Bound{})},
	}, "find")...)
	for _, a := range answers {
		if !strings.Contains(a.Plan, "ScalarIndexQuery") {
			t.Errorf("pylance uses no index:\n%s", a.Plan)
		}
	}
}

func TestWeUsePylancesBTree(t *testing.T) {
	g := newIndexedGraph(t, tabletest.None, indexedParts)
	g.peer("Part", "index id", "index note", "index size", "index serial", "index weight", "index sold", "index made", "index seen",
		"bitmap sold", "update p9 size 7", "delete id = 'p1009'")
	for _, ix := range g.status("Part").Indexes {
		if ix.Kind == table.BTree && ix.Covered < indexedParts-2 {
			t.Errorf("their index on %s covers %d rows for us", ix.Column, ix.Covered)
		}
	}
	g.agree("Part", partFilters, "scan")

	// A look-up really reads their files.
	store := storetest.Count(objstore.NewLocal(g.dir), 0)
	ds, err := dataset.Open(t.Context(), store, "node/Part", nil)
	storetest.Must(t, err)
	view := table.NewView(nil, g.Catalog(), func(context.Context, *catalog.Entity) (*dataset.Dataset, error) { return ds, nil })
	parts, err := view.Table(t.Context(), g.Entity("Part"))
	storetest.Must(t, err)
	ids, err := parts.Column("id")
	storetest.Must(t, err)
	rows, err := ids.Lookup(t.Context(), "p77", nil)
	readsPages := slices.ContainsFunc(store.Take().Ops, func(op storetest.Op) bool { return strings.HasSuffix(op.Key, "page_data.lance") })
	if err != nil || !slices.Equal(rows, []uint64{77}) || !readsPages {
		t.Errorf("found %v, %v; read their pages: %v", rows, err, readsPages)
	}

	// After this Lance 7 has two entries for p9, and cannot search its own index.
	g.peer("Part", "optimize", "compact")
	g.agree("Part", partFilters, "scan")
	g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
		_, err := table.Maintain(t.Context(), tx, v, e, table.Load)
		return err
	}
	g.Upsert("Part", indexedPart(9), indexedPart(indexedParts))
	g.agree("Part", partFilters, "scan")
	if others := g.status("Part").Others; !slices.Equal(others, []string{"their_bitmap"}) {
		t.Errorf("the indexes we keep and ignore are %v", others)
	}
}

func TestPylanceWritesTablesThatCarryOurIndexes(t *testing.T) {
	const parts = 20
	for _, last := range [][]string{{"optimize"}, {"compact", "optimize"}} {
		g := newIndexedGraph(t, tabletest.Partial, parts)
		for i := range 3 {
			g.Upsert("Part", indexedPart(parts+i))
		}
		// Each change is one that Lance believes leaves our segments right.
		answers := g.peer("Part", append([]string{
			"nearest shape 1 7", "update p2 note 'washer'", "append p4 new", "upsert p4 p5", "rewrite p7 p6 note shape", "delete id = 'p22'",
		}, last...)...)
		if !slices.Equal(answers[0].IDs, []string{"p7"}) {
			t.Errorf("pylance finds %v nearest", answers[0].IDs)
		}
		g.peer("Fits", append([]string{"update e0 dst 'p9'", "append e1 twin", "rewrite e7 e2 dst", "delete id = 'e3'"}, last...)...)

		g.checkAfterPylance()
		g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) error {
			_, err := table.Maintain(t.Context(), tx, v, e, table.Build)
			return err
		}
		for _, typ := range []string{"Part", "Fits"} {
			g.Commit(typ, func(*dataset.Tx) error { return nil })
			s := g.status(typ)
			if slices.ContainsFunc(s.Indexes, func(ix table.IndexStatus) bool { return ix.Covered != s.Rows || ix.Stale }) {
				t.Errorf("%s has not caught up: %+v", typ, s)
			}
		}
		g.checkAfterPylance()
	}
}

func (g indexedGraph) checkAfterPylance() {
	t, ctx := g.t, g.t.Context()
	t.Helper()
	g.agree("Part", []indexedFilter{
		partFilters[1],
		{"note", "note IN ('bolt w2', 'bolt w4', 'bolt w6', 'bolt w21')", table.In([]any{"bolt w2", "bolt w4", "bolt w6", "bolt w21"})},
	}, "scan", "find")
	want := func(what string, rows []uint64, ids ...string) {
		t.Helper()
		if got := g.names("Part", rows); !slices.Equal(got, ids) {
			t.Errorf("%s: got %v, want %v", what, got, ids)
		}
	}
	text, err := g.Column("Part", "note").Text(ctx)
	storetest.Must(t, err)
	for query, ids := range map[string][]string{"washer": {"p2"}, "w2 w5 w6 w22": nil, "w4": {"new", "p4", "p5"}, "w7": {"p6", "p7"}} {
		rows, err := text.Match(ctx, query)
		storetest.Must(t, err)
		want(query, rows.ToArray(), ids...)
	}
	vectors, err := g.Column("Part", "shape").Vectors(ctx)
	storetest.Must(t, err)
	hits, err := vectors.Search(ctx, []float32{1, 7}, 2, vector.Options{})
	storetest.Must(t, err)
	want("nearest", []uint64{hits[0].Row, hits[1].Row}, "p6", "p7")

	graph, err := g.View().Topology(ctx, g.Entity("Fits"))
	storetest.Must(t, err)
	cursor := graph.Cursor(ctx, topology.Out)
	for from, ids := range map[string][]string{"p0": {"p9"}, "p1": {"p2", "p2"}, "p2": {"p8"}, "p3": nil, "p4": {"p5"}} {
		start, err := g.Column("Part", "id").Lookup(ctx, from, nil)
		storetest.Must(t, err)
		far, _ := cursor.Edges(uint32(start[0]))
		var rows []uint64
		for _, node := range far {
			rows = append(rows, uint64(node))
		}
		want("from "+from, rows, ids...)
	}
	storetest.Must(t, cursor.Err())
}
