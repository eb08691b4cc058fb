package plan

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// maxDepth keeps depths within an int on every machine, with room to multiply.
const maxDepth = math.MaxInt32 / 8

// fusions plans the rankings behind each rrf of a stage that starts from at.
func (p *planner) fusions(st *ir.Stage, out *Output, at *Step) {
	planned := map[string]*Ranking{}
	visit := func(e ir.Expr) bool {
		rrf, ok := e.(*ir.RRF)
		if !ok {
			return false
		}
		if p.Fusions == nil {
			p.Fusions = map[*ir.RRF]*Ranking{}
		}
		depth, text := int64(ir.RRFDepth), ir.Format(rrf)
		if st.Limit != nil {
			depth = max(depth, out.End())
		}
		if planned[text] == nil {
			planned[text] = p.ranking(p.block(st.Match), rrf, depth, at)
		}
		p.Fusions[rrf] = planned[text]
		return false
	}
	for _, c := range st.Columns {
		ir.Any(c.Expr, visit)
	}
	for _, o := range st.Order {
		ir.Any(o.Expr, visit)
	}
}

func (p *planner) ranking(b *block, e ir.Expr, depth int64, at *Step) *Ranking {
	v := ir.Ranked(e)
	ranking := &Ranking{Expr: e, Var: v, Depth: int(min(depth, maxDepth)), Share: 1}
	if at.isUnit() && b.unbound == ir.SetOf(v) && len(b.links)+len(b.clauses)+len(b.conds) == 0 {
		return ranking
	}
	ranking.Among = p.values(b, v, at)
	ranking.Share = max(distinct(ranking.Among.Root.Rows, p.size(v)), 1) / p.size(v)
	if !ranking.Among.Root.Repeats(ir.SetOf(v)) {
		ranking.Share = max(ranking.Among.Root.Rows, 1) / p.size(v)
	}
	if !b.startsAt(at, v) || b.watched != 0 || b.fallible != nil {
		return ranking
	}
	tried := &Step{Rows: 2 * float64(ranking.Depth) / ranking.Share, unique: ir.SetOf(v)}
	perRow := float64(costRankedRow)
	if is[*ir.BM25](e) {
		perRow = costTextRow
	}
	if verifying := tried.Rows * perRow; verifying < ranking.Among.Root.Cost || p.dice != nil {
		from := b.linkOf(v)
		verify := p.sub(tried, subKey{block: b, nodes: b.unbound &^ (ir.SetOf(v) | from.ends), keys: ir.SetOf(v), from: from, enough: 1, use: forExists})
		if p.choose(verifying+verify.cost < ranking.Among.Root.Cost) {
			ranking.Verify = verify
		}
	}
	return ranking
}

// startsAt reports whether a chain for b that would go on from at can begin with v instead.
func (b *block) startsAt(at *Step, v *ir.Var) bool {
	l := b.linkOf(v)
	return at.isUnit() && (b.nodes.Covers(ir.SetOf(v)) || l.Traversal != nil && l.mayStart(b.nodes))
}

// linkOf returns the traversal whose edge v is, or the zero link.
func (b *block) linkOf(v *ir.Var) link {
	for _, l := range b.links {
		if l.Var == v {
			return l
		}
	}
	return link{}
}

// ranked plans the matches of a stage whose first sort key is a ranking.
// Where it can, it starts from the best nodes or edges, of which it needs no more than
// the limit, as each has at least one match.
func (p *planner) ranked(st *ir.Stage, out *Output, s search, at *Step) *Step {
	e, desc := st.Order[0].Expr, st.Order[0].Desc
	v := ir.Ranked(e)
	starts := s.startsAt(at, v)
	indexed := starts && st.Limit != nil && !st.Grouped && out.End() <= maxDepth && ir.Steady(e)
	var ranking *Ranking
	switch e := e.(type) {
	case *ir.RRF:
		if starts {
			ranking = p.Fusions[e]
		}
		if indexed && desc {
			ranking.Keep = int(out.End())
		}
	case *ir.BM25:
		indexed = indexed && desc
		s.block = s.without(func(c *cond) bool { return p.sameSearch(c.expr, e) })
	case *ir.Nearest:
		indexed = indexed && !desc
	default:
		indexed = false
	}
	if ranking == nil && indexed && !p.args.Fallible(e) {
		ranking = p.ranking(s.block, e, out.End(), at)
		const few = 64 // nodes, which are scored sooner than an index is asked
		if !p.choose(ranking.Among == nil || ranking.Among.Root.Rows > few) {
			ranking = nil
		}
	}
	if ranking == nil {
		found := p.cond(ir.Found(e))
		s.block = s.without(func(*cond) bool { return false })
		s.conds = append(s.conds, found) // an error in it comes again from the sort key
		return s.runAll(at, s.unbound)
	}
	source := p.source(Ranked, v, min(float64(ranking.Depth), p.size(v)*ranking.Share), costText)
	source.Ranking = ranking
	if l := s.linkOf(v); l.Traversal != nil {
		source = p.ends(source, l)
	}
	return s.finish(s.settle(source, nil, s.condsOf(v)), s.unbound&^source.Bound)
}

// sameSearch reports whether cond is true of just the nodes that score finds.
func (p *planner) sameSearch(cond ir.Expr, score *ir.BM25) bool {
	search, ok := cond.(*ir.Search)
	if !ok || search.Edits != nil || search.Web != score.Web || !sameProp(search.Field, score.Field) ||
		!p.args.Known(search.Query) || !p.args.Known(score.Query) {
		return false
	}
	// Comparing the values would bind the plan to them.
	return ir.Format(search.Query) == ir.Format(score.Query) || p.value(search.Query) == p.value(score.Query)
}
