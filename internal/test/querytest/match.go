package querytest

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// evaluator answers one query by trying every row for every variable.
type evaluator struct {
	*World
	read *ir.Read
	args ir.Args

	matches   []match
	distances map[walk]map[string]int
	reads     map[ir.Expr][]*ir.Var
	fused     map[*ir.RRF]map[string]float64
}

// match gives a row to each variable, by index; nil while it has none.
type match []Row

func (v *evaluator) each(p *ir.Pattern, m match, next int, visit func()) {
	var last *ir.Var
	if next > 0 {
		last = p.Vars[next-1]
	}
	// due says whether last is the last of some variables to have got a row.
	due := func(vars ...*ir.Var) bool {
		return (last == nil || slices.Contains(vars, last)) && !slices.ContainsFunc(vars, func(x *ir.Var) bool { return x != nil && m[x.Index] == nil })
	}
	for _, t := range p.Traversals {
		if due(t.Src, t.Dst, t.Var) && !v.holds(t, m) {
			return
		}
	}
	for _, e := range p.Conditions {
		if _, ok := v.reads[e]; !ok {
			v.reads[e] = ir.Vars(e)
		}
		if due(v.reads[e]...) && v.eval(e, m) != true {
			return
		}
	}
	if next == len(p.Vars) {
		visit()
		return
	}
	x := p.Vars[next]
	for _, m[x.Index] = range v.rows[x.Entity] {
		v.each(p, m, next+1, visit)
	}
	m[x.Index] = nil
}

func (v *evaluator) holds(t *ir.Traversal, m match) bool {
	src, dst := m[t.Src.Index].id(), m[t.Dst.Index].id()
	if t.Var != nil {
		return leads(m[t.Var.Index], src, dst, t.Undirected)
	}
	joined := func(a, b string) bool {
		return slices.ContainsFunc(v.rows[t.Edge], func(e Row) bool { return leads(e, a, b, t.Undirected) })
	}
	if t.Edge.From != t.Edge.To {
		return t.Min == 1 && joined(src, dst)
	}
	distance, ok := v.distancesFrom(walk{t.Edge, t.Undirected, src})[dst]
	within := func(hops int) bool { return t.Min <= hops && hops <= t.Max }
	return ok && (within(distance) || within(distance+1) && joined(dst, dst))
}

func leads(edge Row, from, to string, undirected bool) bool {
	src, dst := edge[catalog.SrcColumn], edge[catalog.DstColumn]
	return src == from && dst == to || undirected && src == to && dst == from
}

type walk struct {
	edge       *catalog.Entity
	undirected bool
	from       string
}

// distancesFrom relaxes every edge until nothing changes.
func (v *evaluator) distancesFrom(w walk) map[string]int {
	if v.distances[w] != nil {
		return v.distances[w]
	}
	distances := map[string]int{w.from: 0}
	for changed := true; changed; {
		changed = false
		relax := func(from, to any) {
			near, reached := distances[from.(string)]
			if far, known := distances[to.(string)]; reached && (!known || near+1 < far) {
				distances[to.(string)], changed = near+1, true
			}
		}
		for _, e := range v.rows[w.edge] {
			relax(e[catalog.SrcColumn], e[catalog.DstColumn])
			if w.undirected {
				relax(e[catalog.DstColumn], e[catalog.SrcColumn])
			}
		}
	}
	v.distances[w] = distances
	return distances
}

func (v *evaluator) eval(e ir.Expr, m match) any {
	switch e := e.(type) {
	case *ir.Literal, *ir.Param, *ir.Now:
		return v.args.Value(e)
	case *ir.Prop:
		return m[e.Var.Index][e.Property.Column]
	case *ir.Exists:
		return v.count(e.Pattern, m) > 0
	case *ir.Count:
		return v.count(e.Pattern, m)
	case *ir.RRF:
		return v.fusion(e)[m[e.Var().Index].id()]
	}
	var x []any
	for _, operand := range ir.Operands(e) {
		x = append(x, v.eval(operand, m))
	}
	unknown := slices.ContainsFunc(x, func(x any) bool { return x == nil })
	switch e := e.(type) {
	case *ir.IsNull:
		return unknown
	case *ir.And:
		if slices.Contains(x, false) {
			return false
		}
	case *ir.Or:
		if slices.Contains(x, true) {
			return true
		}
	case *ir.Search:
		return x[0] != nil && x[1] != nil && v.finds(e, x[0].(string), x[1].(string))
	case *ir.BM25:
		if unknown {
			return 0.0
		}
		return v.bm25(e.Field, x[0].(string), x[1].(string))
	}
	if unknown {
		return nil
	}
	switch e := e.(type) {
	case *ir.And:
		return true
	case *ir.Or:
		return false
	case *ir.Not:
		return x[0] == false
	case *ir.Compare:
		return e.Op.Holds(value.Compare(x[0], x[1]))
	case *ir.In:
		return slices.ContainsFunc(x[1].([]any), func(item any) bool { return value.Compare(item, x[0]) == 0 })
	case *ir.Contains:
		return strings.Contains(x[0].(string), x[1].(string))
	case *ir.StartsWith:
		return strings.HasPrefix(x[0].(string), x[1].(string))
	}
	return distance(e.(*ir.Nearest).Field.Property.Metric, x[0].([]float32), x[1].([]float32))
}

func (v *evaluator) count(p *ir.Pattern, m match) (n int64) {
	v.each(p, m, 0, func() { n++ })
	return n
}
