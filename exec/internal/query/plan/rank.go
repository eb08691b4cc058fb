package plan

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// maxDepth keeps depths within an int on every machine, with room to multiply.
const maxDepth = math.MaxInt32 / 8

// fusions plans the rankings behind each rrf of r.
func (p *planner) fusions(r *ir.Read, out *Output) {
	visit := func(e ir.Expr) {
		rrf, ok := e.(*ir.RRF)
		if !ok {
			return
		}
		if p.Fusions == nil {
			p.Fusions = map[*ir.RRF]*Ranking{}
		}
		for other, ranking := range p.Fusions {
			if other == rrf || ir.Format(other) == ir.Format(rrf) {
				p.Fusions[rrf] = ranking
				return
			}
		}
		depth := int64(ir.RRFDepth)
		if r.Limit != nil {
			depth = max(depth, out.Limit)
		}
		p.Fusions[rrf] = p.ranking(p.block(r.Match), rrf, depth)
	}
	for _, c := range r.Columns {
		ir.Walk(c.Expr, visit)
	}
	for _, o := range r.Order {
		ir.Walk(o.Expr, visit)
	}
}

func (p *planner) ranking(b *block, e ir.Expr, depth int64) *Ranking {
	v := p.Vars[Reads(e).First()]
	ranking := &Ranking{Expr: e, Var: v, Depth: int(min(depth, maxDepth)), Share: 1}
	if b.nodes == Of(v) && len(b.links)+len(b.conds) == 0 {
		return ranking
	}
	ranking.Among = p.values(b, v)
	ranking.Share = max(distinct(ranking.Among.Root.Rows, p.size(v)), 1) / p.size(v)
	if !ranking.Among.Root.Repeats(Of(v)) {
		ranking.Share = max(ranking.Among.Root.Rows, 1) / p.size(v)
	}
	tried := &Step{Rows: 2 * float64(ranking.Depth) / ranking.Share, unique: Of(v)}
	if verifying := tried.Rows * costRankedRow; verifying < ranking.Among.Root.Cost || p.dice != nil {
		verify := p.sub(b, b.nodes&^Of(v), Of(v), tried, 1, true)
		if p.choose(verifying+verify.cost < ranking.Among.Root.Cost) {
			ranking.Verify = verify
		}
	}
	return ranking
}

// ranked plans the matches of a read whose first sort key is a search function.
// Where it can, it starts from the best nodes, of which it needs no more than
// the limit, as each has at least one match.
func (p *planner) ranked(r *ir.Read, out *Output, s search) *Step {
	e := out.Order[0].Expr
	var ranking *Ranking
	var found ir.Expr // true of what e finds
	indexed := r.Limit != nil && !r.Grouped && !r.Distinct && out.Limit <= maxDepth
	switch e := e.(type) {
	case *ir.RRF:
		ranking = p.Fusions[e]
		if indexed && out.Order[0].Desc {
			ranking.Keep = int(out.Limit)
		}
	case *ir.BM25:
		found = &ir.Search{Field: e.Field, Query: e.Query}
		indexed = indexed && out.Order[0].Desc
		s.block = s.without(func(c *cond) bool { return p.sameSearch(c.expr, e) })
	case *ir.Nearest:
		found = &ir.Not{X: &ir.IsNull{X: e}}
		indexed = indexed && !out.Order[0].Desc
	}
	if ranking == nil && indexed {
		ranking = p.ranking(s.block, e, out.Limit)
		const few = 64 // nodes, which are scored sooner than an index is asked
		if !p.choose(ranking.Among == nil || ranking.Among.Root.Rows > few) {
			ranking = nil
		}
	}
	if ranking == nil {
		s.block = s.without(func(*cond) bool { return false })
		s.conds = append(s.conds, p.cond(found))
		return s.runAll(unit(), s.nodes)
	}
	v := ranking.Var
	source := p.source(Ranked, v, min(float64(ranking.Depth), p.size(v)*ranking.Share), costText)
	source.Ranking = ranking
	return s.run(s.settle(source, nil, s.condsOf(v)), s.nodes&^Of(v))
}

// without returns a copy of b that lacks some conditions.
func (b *block) without(drop func(*cond) bool) *block {
	rest := *b
	rest.conds = slices.DeleteFunc(slices.Clone(b.conds), drop)
	return &rest
}

// sameSearch reports whether cond is true of just the nodes that score finds.
func (p *planner) sameSearch(cond ir.Expr, score *ir.BM25) bool {
	search, ok := cond.(*ir.Search)
	return ok && search.Edits == nil && *search.Field == *score.Field && p.value(search.Query) == p.value(score.Query)
}
