package plan

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// cond is a condition with what is known of it whatever the plan.
type cond struct {
	expr     ir.Expr
	reads    VarSet
	share    float64 // of rows that are expected to pass
	patterns []nestedPattern

	// How an index can find the rows that pass; index is Start if none can.
	index     Kind
	prop      *ir.Prop
	key       ir.Expr // of Lookup
	predicate table.Predicate
	low, high table.Bound // of a predicate that is a range
}

func (p *planner) cond(e ir.Expr) *cond {
	c := &cond{expr: e, reads: Reads(e), share: p.guess(e), patterns: p.nestedIn(nil, e)}
	if search, ok := e.(*ir.Search); ok {
		c.index, c.prop = Text, search.Field
		if search.Edits == nil && len(p.Vars) > 1 {
			c.share = p.estimateText(search)
		}
		return c
	}
	if c.index = p.indexFor(c); c.index == Start {
		return c
	}
	if !p.indexed(c.prop) {
		c.index = Start
	} else if c.index != Lookup || !isUnique(c.prop) {
		c.share = p.estimate(c.prop, c.predicate)
	}
	return c
}

// indexFor sets what an index would be asked for c, and returns the step that would ask.
func (p *planner) indexFor(c *cond) Kind {
	var subject ir.Expr
	kind := Select
	switch e := c.expr.(type) {
	case *ir.Compare:
		// Lookup reads its key as it runs, and no estimate needs that of a unique property.
		if prop, ok := e.Left.(*ir.Prop); !ok || e.Op != ir.Eq || !isUnique(prop) {
			p.value(e.Right)
		}
		bound := table.Bound{Value: p.args.Value(e.Right), Exclusive: e.Op == ir.Lt || e.Op == ir.Gt}
		switch subject = e.Left; {
		case !ir.Constant(e.Right):
			return Start
		case e.Op == ir.Eq || bound.Value == nil: // nothing compares with null, and Lookup finds nothing for it
			kind, c.key, c.predicate = Lookup, e.Right, table.Equal(bound.Value)
		case e.Op == ir.Ne:
			return Start
		case e.Op == ir.Lt || e.Op == ir.Le:
			c.high, c.predicate = bound, table.Between(c.low, bound)
		default:
			c.low, c.predicate = bound, table.Between(bound, c.high)
		}
	case *ir.In:
		if items, ok := p.value(e.List).([]any); ok {
			subject, c.predicate = e.Item, table.In(items)
		}
	case *ir.StartsWith:
		if prefix, ok := p.value(e.Prefix).(string); ok {
			subject, c.predicate = e.Text, table.Prefix(prefix)
		}
	case *ir.IsNull:
		subject, c.predicate = e.X, table.IsNull()
	case *ir.Or:
		if prop, items := p.alternatives(e); prop != nil {
			subject, c.predicate = prop, table.In(items)
		}
	}
	if c.prop, _ = subject.(*ir.Prop); c.prop == nil || !c.prop.Type().Scalar() {
		return Start
	}
	return kind
}

// alternatives recognises `$x.p = 1 or $x.p = 2`.
func (p *planner) alternatives(e *ir.Or) (prop *ir.Prop, items []any) {
	for _, term := range e.Terms {
		equal, ok := term.(*ir.Compare)
		if !ok || equal.Op != ir.Eq || !ir.Constant(equal.Right) {
			return nil, nil
		}
		left, ok := equal.Left.(*ir.Prop)
		if !ok || prop != nil && *left != *prop {
			return nil, nil
		}
		prop, items = left, append(items, p.value(equal.Right))
	}
	return prop, items
}

func (p *planner) estimate(prop *ir.Prop, predicate table.Predicate) float64 {
	rows, err := p.sampled(prop).Estimate(p.ctx, predicate)
	p.fail(err)
	return max(float64(rows), 0.5) / p.size(prop.Var)
}

func (p *planner) estimateText(e *ir.Search) float64 {
	col := p.sampled(e.Field)
	if col == nil {
		return 1
	}
	searcher, err := col.Text(p.ctx)
	if err != nil {
		p.fail(err)
		return 1
	}
	words, _ := p.value(e.Query).(string)
	rows, err := searcher.Estimate(p.ctx, words)
	p.fail(err)
	return min(1, max(float64(rows), 0.5)/p.size(e.Field.Var))
}

// cost is what it takes to test one row, given what it takes to fetch a cell.
func (c *cond) cost(perCell float64) float64 {
	if c.patterns != nil {
		return 4 * costVisit
	}
	return perCell
}

// filter returns the step that tests c on the rows of at.
func (p *planner) filter(at *Step, c *cond, perCell float64) *Step {
	step := p.after(at, Filter, c.reads, perCell)
	step.Conds = []ir.Expr{c.expr}
	share := c.share
	for _, nested := range c.patterns {
		b := p.block(nested.Pattern)
		sub := p.sub(b, b.nodes, b.keys, at, nested.enough, true)
		step.Subs = append(step.Subs, sub)
		step.Cost += sub.cost
		if _, ok := c.expr.(*ir.Exists); ok {
			share = min(max(sub.matches, 1e-9), 0.9)
		}
	}
	step.Rows *= share
	return step
}

func (p *planner) source(kind Kind, v *ir.Var, rows, cost float64) *Step {
	p.steps++
	return &Step{Kind: kind, Var: v, Bound: Of(v), Rows: rows, Cost: cost, unique: Of(v)}
}

// rowsOf returns a chain that gives the rows of v that pass conds, which read
// nothing else. Only a share of them will be asked for.
func (p *planner) rowsOf(v *ir.Var, conds []*cond, share float64) *Step {
	size := p.size(v)
	var best *Step
	bestCost := size * share * costScanRow
	for _, c := range conds {
		bestCost += size * share * c.cost(costScanCell)
	}
	var done []*cond
	for _, c := range conds {
		if c.patterns != nil && bestCost < 10*costSetup && p.dice == nil {
			continue // planning the block again would take longer than testing it
		}
		step, seen := p.seek(v, c, conds)
		if step == nil {
			continue
		}
		step.Rows *= share
		cost := step.Cost + step.Rows*costFetch*float64(len(conds)-len(seen))
		// Text is searched through its index even to filter a scan.
		if p.choose(cost < bestCost || best == nil && (c.index == Text || step.Rows <= 1)) {
			best, bestCost, done = step, cost, seen
		}
	}
	perCell := float64(costFetch)
	if best == nil {
		best, perCell = p.source(Scan, v, size*share, size*share*costScanRow), costScanCell
	}
	if len(done) == len(conds) {
		return best
	}
	// First what turns most rows down for its cost.
	worth := func(c *cond) float64 { return (1 - c.share) / c.cost(perCell) }
	for _, c := range slices.SortedStableFunc(slices.Values(conds), func(a, b *cond) int { return cmp.Compare(worth(b), worth(a)) }) {
		if !slices.Contains(done, c) {
			best = p.filter(best, c, perCell)
		}
	}
	return best
}

// seek returns a source that gives just the rows of v that pass c, if there is
// one, and which of conds it sees to.
func (p *planner) seek(v *ir.Var, c *cond, conds []*cond) (*Step, []*cond) {
	if exists, ok := c.expr.(*ir.Exists); ok && c.reads == Of(v) {
		set := p.members(p.block(exists.Pattern))
		if set == nil {
			return nil, nil
		}
		rows := min(set.Root.Rows, p.size(v))
		step := p.source(Members, v, rows, costSetup+set.Root.Cost+set.Root.Rows*costHash)
		step.Set = set
		return step, []*cond{c}
	}
	if c.index == Start {
		return nil, nil
	}
	seen, predicate, share := []*cond{c}, c.predicate, c.share
	if c.low.Value != nil {
		if i := slices.IndexFunc(conds, func(o *cond) bool { return o.index == Select && o.high.Value != nil && *o.prop == *c.prop }); i >= 0 {
			seen, predicate = append(seen, conds[i]), table.Between(c.low, conds[i].high)
			share = p.estimate(c.prop, predicate)
		}
	}
	rows := p.size(v) * share
	step := p.source(c.index, v, rows, costLookup+rows*costIndexRow)
	if c.index == Text {
		step.Cost += costText
	}
	step.Prop, step.Key, step.Predicate = c.prop, c.key, predicate
	for _, c := range seen {
		step.Conds = append(step.Conds, c.expr)
	}
	return step, seen
}
