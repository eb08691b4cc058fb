package table_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// checker compares a view with a model.
type checker struct {
	t     *testing.T
	rng   *rand.Rand
	view  *table.View
	model model
}

// ok is for results that no test expects to fail.
func ok[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// cells is a column of the model by row ID.
type cells map[uint64]any

func (cs cells) where(holds func(any) bool) (rows []uint64) {
	for row, v := range cs {
		if holds(v) {
			rows = append(rows, row)
		}
	}
	slices.Sort(rows)
	return rows
}

func (c *checker) equal(what string, got, want any) {
	c.t.Helper()
	g, w := reflect.ValueOf(got), reflect.ValueOf(want)
	if !reflect.DeepEqual(got, want) && (g.Kind() != reflect.Slice || g.Len()+w.Len() > 0) {
		c.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (c *checker) check() {
	rows := map[*catalog.Entity]map[string]uint64{}
	for _, e := range c.view.Catalog().Entities() {
		t := ok(c.view.Table(c.t.Context(), e))
		rows[e] = c.rowIDs(t)
		for range 2 {
			p := pick(c.rng, e.Columns)
			want := cells{}
			for id, row := range rows[e] {
				want[row] = c.model[e][id][p.Column]
			}
			col := ok(t.Column(p.Name))
			c.values(col, want)
			if p.Type.Scalar() {
				c.searches(col, want)
			} else {
				c.nearest(col, want)
			}
			if p.Type.Text() && !e.IsEdge() && p.Column > 0 {
				c.text(col, want)
			}
		}
		if e.IsEdge() {
			c.topology(e, rows)
		}
	}
}

// rowIDs scans the ID column.
func (c *checker) rowIDs(t *table.Table) map[string]uint64 {
	ctx, ids := c.t.Context(), map[string]uint64{}
	var all []uint64
	for _, m := range ok(t.Morsels(ctx)) {
		var parts []arrow.Array
		ok(0, ok(t.Column("id")).Read(ctx, m, func(_ int, part arrow.Array) error {
			parts = append(parts, part)
			return nil
		}))
		values := ok(array.Concatenate(parts, memory.DefaultAllocator))
		rows, offsets := m.Rows(nil, nil)
		first, isRun := m.Run()
		for i, row := range rows {
			if isRun {
				c.equal("row of a run", row, first+uint64(i))
			}
			if offsets != nil {
				i = int(offsets[i])
			}
			ids[column.Value(values, i).(string)], all = row, append(all, row)
		}
	}
	live := func(row uint64) bool {
		at, _, err := t.Dataset().Locate(ctx, row)
		return ok(at, err) >= 0
	}
	c.equal("lengths", []int{int(t.Len()), len(all), len(ids)}, slices.Repeat([]int{len(c.model[t.Entity()])}, 3))
	lo, hi := t.Span()
	for id := range c.model[t.Entity()] {
		row, found := ids[id]
		c.equal("live in the span: "+id, found && lo <= row && row < hi && live(row), true)
	}
	c.equal("live past the span", live(hi), false)
	return ids
}

func (c *checker) values(col *table.Column, want cells) {
	rows := want.where(func(any) bool { return true })
	c.rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	taken, r := ok(col.Take(c.t.Context(), rows)), col.Reader(c.t.Context())
	for i, row := range rows {
		c.equal("taken value", value.Compare(column.Value(taken, i), want[row]), 0)
		values, at, n := r.Run(row)
		last, live := want[row+uint64(n-1)]
		c.equal("last value of a run", live && value.Compare(column.Value(values, at+n-1), last) == 0, true)
	}
}

func (c *checker) searches(col *table.Column, want cells) {
	ctx, p := c.t.Context(), col.Property()
	own := slices.Clone(cellsOf[p.Type.Kind])
	for _, row := range want.where(func(v any) bool { return v != nil && p.Type.Text() }) {
		own = append(own, want[row])
	}
	operands := own
	if p.Type.Kind.Numeric() {
		operands = slices.Concat(own, cellsOf[catalog.I64], cellsOf[catalog.U64], cellsOf[catalog.F64], []any{1.5, 2.0, int64(-1)})
	}
	selects := func(what string, pred table.Predicate, holds func(any) bool) {
		rows := want.where(func(v any) bool { return v != nil && holds(v) })
		c.equal(p.Name+" "+what, ok(col.Select(ctx, pred)).ToArray(), rows)
		n := ok(col.Estimate(ctx, pred))
		c.equal("estimate within the table", 0 <= n && n <= int64(len(want)), true)
	}
	c.equal("nulls", ok(col.Select(ctx, table.IsNull())).ToArray(), want.where(func(v any) bool { return v == nil }))
	for range 3 {
		a, b := pick(c.rng, operands), pick(c.rng, operands)
		equalsA := func(v any) bool { return value.Compare(v, a) == 0 }
		c.equal(p.Name+" lookup", slices.Sorted(slices.Values(ok(col.Lookup(ctx, a, nil)))), want.where(equalsA))
		selects("in", table.In([]any{a, b, nil, a}), func(v any) bool { return equalsA(v) || value.Compare(v, b) == 0 })
		lo := table.Bound{Value: pick(c.rng, []any{a, a, nil}), Exclusive: c.rng.IntN(2) == 0}
		hi := table.Bound{Value: pick(c.rng, []any{b, b, nil}), Exclusive: c.rng.IntN(2) == 0}
		selects("between", table.Between(lo, hi), func(v any) bool {
			above, below := value.Compare(v, a), value.Compare(v, b)
			return (lo.Value == nil || above > 0 || above == 0 && !lo.Exclusive) && (hi.Value == nil || below < 0 || below == 0 && !hi.Exclusive)
		})
		if s, isText := a.(string); isText {
			s = s[:c.rng.IntN(len(s)+1)]
			selects("prefix", table.Prefix(s), func(v any) bool { return strings.HasPrefix(v.(string), s) })
		}
	}

	own = slices.DeleteFunc(own, func(v any) bool { f, isFloat := v.(float64); return isFloat && math.IsNaN(f) })
	keys := make([]any, pick(c.rng, []int{3, 3, 3, 100, 300})) // the last makes it a hash join
	for i := range keys[1:] {
		keys[1+i] = pick(c.rng, own)
	}
	found := make([][]uint64, len(keys))
	err := col.Find(ctx, column.Array(p.Type, keys...), func(key int, row uint64) { found[key] = append(found[key], row) })
	c.equal("error", err, nil)
	for _, i := range []int{0, 1, len(keys) / 2, len(keys) - 1} {
		slices.Sort(found[i])
		c.equal(p.Name+" find", found[i], want.where(func(v any) bool { return v != nil && value.Compare(v, keys[i]) == 0 }))
	}
}

func (c *checker) text(col *table.Column, want cells) {
	ctx, analyzer := c.t.Context(), ok(fts.AnalyzerNamed(""))
	term := pick(c.rng, []string{"red", "bolt", "n7"})
	var docs, length float64
	frequency := map[uint64]float64{}
	for row, v := range want {
		if v != nil {
			terms := analyzer.Terms(v.(string))
			docs, length = docs+1, length+float64(len(terms))
			frequency[row] = float64(len(terms) - len(slices.DeleteFunc(terms, func(s string) bool { return s == term })))
		}
	}
	rows := want.where(func(v any) bool { return v != nil && slices.Contains(analyzer.Terms(v.(string)), term) })
	s := ok(col.Text(ctx))
	c.equal("matches", ok(s.Match(ctx, term)).ToArray(), rows)
	idf := math.Log(1 + (docs-float64(len(rows))+0.5)/(float64(len(rows))+0.5))
	for i, got := range ok(s.Scores(ctx, term, rows)) {
		tf, relative := frequency[rows[i]], float64(len(analyzer.Terms(want[rows[i]].(string))))/(length/docs)
		if score := idf * 2.2 * tf / (tf + 1.2*(0.25+0.75*relative)); math.Abs(got-score) > 1e-9 {
			c.t.Fatalf("BM25 of row %d is %v, want %v", rows[i], got, score)
		}
	}
}

func (c *checker) nearest(col *table.Column, want cells) {
	q := []float32{c.rng.Float32(), c.rng.Float32(), 1}
	rows := want.where(func(v any) bool { return v != nil })
	distance := func(row uint64) float64 { return vector.Distance(vector.Cosine, q, want[row].([]float32)) }
	slices.SortStableFunc(rows, func(a, b uint64) int { return cmp.Compare(distance(a), distance(b)) })
	var got []uint64
	for _, hit := range ok(ok(col.Vectors(c.t.Context())).Search(c.t.Context(), q, 20, vector.Options{})) {
		got = append(got, hit.Row)
	}
	c.equal("nearest", got, rows[:min(20, len(rows))])
}

func (c *checker) topology(e *catalog.Entity, rows map[*catalog.Entity]map[string]uint64) {
	type half [2]uint64 // the far node and the edge
	want, edges := [2]map[uint64][]half{{}, {}}, int64(0)
	for id, edge := range c.model[e] {
		src, hasSrc := rows[e.From][edge[1].(string)]
		dst, hasDst := rows[e.To][edge[2].(string)]
		if hasSrc && hasDst {
			want[topology.Out][src] = append(want[topology.Out][src], half{dst, rows[e][id]})
			want[topology.In][dst] = append(want[topology.In][dst], half{src, rows[e][id]})
			edges++
		}
	}
	g := ok(c.view.Topology(c.t.Context(), e))
	c.equal("edges", g.Len(), edges)
	order := func(a, b half) int { return slices.Compare(a[:], b[:]) }
	for d, nodes := range []*catalog.Entity{e.From, e.To} {
		cursor := g.Cursor(c.t.Context(), topology.Direction(d))
		for _, node := range rows[nodes] {
			var got []half
			far, ids := cursor.Edges(uint32(node))
			for i := range far {
				got = append(got, half{uint64(far[i]), ids[i]})
			}
			slices.SortFunc(got, order)
			slices.SortFunc(want[d][node], order)
			c.equal(e.Name+" edges of a node", got, want[d][node])
		}
		c.equal("error", cursor.Err(), nil)
	}
}
