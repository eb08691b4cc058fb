package table_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

const modelSchema = `
node Part {
	name: String @key
	note: String? @index
	remark: String?
	size: I32? @index
	serial: U64? @index
	weight: F32? @index
	ratio: F64? @index
	sold: Bool? @index
	made: Date? @index
	seen: DateTime?
	shape: Vector(3)?
}
node Bin { name: String @key }
edge Fits: Part -> Part { grade: I64? }
edge Holds: Bin -> Part
`

// cellsOf are the values that each kind of column takes.
var cellsOf = map[catalog.Kind][]any{
	catalog.String:   {"", "red bolt", "red", "blue bolt bolt", "nut", "red nut washer"},
	catalog.Bool:     {false, true},
	catalog.I32:      {int64(math.MinInt32), int64(-1), int64(0), int64(1), int64(2), int64(math.MaxInt32)},
	catalog.I64:      {int64(math.MinInt64), int64(0), int64(1<<53 + 1), int64(math.MaxInt64)},
	catalog.U64:      {uint64(0), uint64(2), uint64(1 << 63), uint64(math.MaxUint64)},
	catalog.F32:      {math.Inf(-1), -1.5, math.Copysign(0, -1), 0.0, 2.0, math.NaN()},
	catalog.F64:      {-math.NaN(), math.NaN(), math.Copysign(0, -1), 0.0, 0.1, float64(1 << 53), math.Inf(1)},
	catalog.Date:     {value.Date(-1), value.Date(0), value.Date(20000)},
	catalog.DateTime: {value.DateTime(-1), value.DateTime(1), value.DateTime(1 << 41)},
}

// model is what a graph holds: by type, then by ID, a value for each column.
type model map[*catalog.Entity]map[string][]any

func (m model) clone() model {
	c := model{}
	for e, rows := range m {
		c[e] = maps.Clone(rows)
	}
	return c
}

func (m model) ids(e *catalog.Entity) []string { return slices.Sorted(maps.Keys(m[e])) }

type branch struct {
	graph *tabletest.Graph
	model model
}

type history struct {
	t   *testing.T
	rng *rand.Rand
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

func (h *history) row(b branch, e *catalog.Entity) []any {
	row := make([]any, len(e.Columns))
	for _, p := range e.Properties {
		switch {
		case h.rng.IntN(5) == 0:
		case p.Type.Kind == catalog.Vector:
			row[p.Column] = []float32{h.rng.Float32(), h.rng.Float32(), h.rng.Float32()}
		default:
			row[p.Column] = pick(h.rng, cellsOf[p.Type.Kind])
		}
	}
	if e.IsEdge() {
		row[0] = fmt.Sprint("e", h.rng.IntN(150))
		row[1], row[2] = pick(h.rng, b.model.ids(e.From)), pick(h.rng, b.model.ids(e.To))
	} else {
		row[0] = fmt.Sprint("n", h.rng.IntN(50))
		row[e.Property("name").Column] = row[0]
	}
	return row
}

func (h *history) write(b branch) {
	e := pick(h.rng, b.graph.Catalog().Entities())
	if e.IsEdge() && (len(b.model[e.From]) == 0 || len(b.model[e.To]) == 0) {
		return
	}
	n := pick(h.rng, []int{1, 1, 1, 2, 4, 12, 40})
	switch action := h.rng.IntN(20); {
	case action < 4 && len(b.model[e]) > 0:
		var ids []string
		for range min(n, 12) {
			ids = append(ids, pick(h.rng, b.model.ids(e)))
		}
		b.graph.Delete(e.Key(), ids...)
		for _, id := range ids {
			delete(b.model[e], id)
			for _, edge := range b.graph.Catalog().Incident(e) {
				maps.DeleteFunc(b.model[edge], func(_ string, row []any) bool {
					return edge.From == e && row[1] == id || edge.To == e && row[2] == id
				})
			}
		}
	case action == 4:
		// The edges of nodes that are left out dangle, until those nodes come back.
		rows := map[string][]any{}
		for range n {
			row := h.row(b, e)
			rows[row[0].(string)] = row
		}
		b.model[e] = rows
		var list [][]any
		for _, id := range b.model.ids(e) {
			list = append(list, rows[id])
		}
		b.graph.OverwriteBatch(e.Key(), tabletest.Batch(e, list))
	default:
		var rows [][]any
		for range n {
			rows = append(rows, h.row(b, e))
		}
		for _, row := range rows {
			b.model[e][row[0].(string)] = row
		}
		b.graph.UpsertBatch(e.Key(), tabletest.Batch(e, rows))
	}
}

// TestIndexesNeverChangeAnAnswer runs random histories, and compares every way
// of reading a table with a model: now, in earlier versions, and from a cold start.
func TestIndexesNeverChangeAnAnswer(t *testing.T) {
	seeds := storetest.Rounds[uint64](2, 40)
	for _, state := range []string{"none", "partial", "full", "writes", "mixed"} {
		for seed := range seeds {
			t.Run(fmt.Sprint(state, "/", seed), func(t *testing.T) {
				h := &history{t, rand.New(rand.NewPCG(seed, uint64(state[0])))}
				h.run(h.newGraph(state))
			})
		}
	}
}

func (h *history) newGraph(state string) *tabletest.Graph {
	for _, indexing := range []tabletest.Indexing{tabletest.None, tabletest.Partial, tabletest.Full} {
		if state == indexing.String() {
			return tabletest.New(h.t, modelSchema, indexing)
		}
	}
	g := tabletest.New(h.t, modelSchema, tabletest.None)
	g.Maintain = func(tx *dataset.Tx, v *table.View, e *catalog.Entity) (err error) {
		effort := table.Write
		if state == "mixed" {
			if h.rng.IntN(12) == 0 {
				return nil // as another writer would
			}
			effort = pick(h.rng, []table.Effort{table.Write, table.Write, table.Write, table.Write, table.Load, table.Build, table.Optimize})
		}
		_, err = table.MaintainSmall(h.t.Context(), tx, v, e, effort)
		return err
	}
	return g
}

func (h *history) run(g *tabletest.Graph) {
	branches := []branch{{g, model{}}}
	for _, e := range g.Catalog().Entities() {
		branches[0].model[e] = map[string][]any{}
	}
	var past []*checker
	for step := range 120 {
		b := pick(h.rng, branches)
		if step%45 == 44 {
			b = branch{b.graph.Fork(fmt.Sprint("b", step)), b.model.clone()}
			branches = append(branches, b)
		}
		h.write(b)
		c := &checker{h.t, h.rng, b.graph.View(), b.model.clone()}
		switch h.rng.IntN(8) {
		case 0:
			c.view = b.graph.ColdView(pick(h.rng, []int64{0, 20_000, 1 << 26}))
		case 1, 2:
			// Read first after later versions have filled the cache.
			past = append(past, c)
			continue
		}
		c.check()
	}
	for _, c := range past {
		c.check()
	}
}
