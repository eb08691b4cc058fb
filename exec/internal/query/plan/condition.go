package plan

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// cond is a condition with what is known of it whatever the plan.
type cond struct {
	expr     ir.Expr
	reads    ir.VarSet
	share    float64 // of rows that are expected to pass
	nested   bool    // it has a block in it
	fallible bool

	// How an index can find the rows that pass; index is Start if none can.
	index     Kind
	prop      *ir.Prop
	key       ir.Expr // of Lookup
	predicate table.Predicate
	low, high table.Bound // of a predicate that is a range
}

func (p *planner) cond(e ir.Expr) *cond {
	c := &cond{expr: e, reads: ir.Reads(e), share: p.guess(e), nested: hasBlock(e), fallible: p.args.Fallible(e)}
	if searches := p.searches(e); searches != nil && c.reads.Len() == 1 {
		c.index, c.prop = Text, searches[0].Field
		if len(searches) == 1 && searches[0].Edits == nil && len(p.vars) > 1 {
			c.share = p.estimateText(searches[0])
		}
		return c
	}
	if c.prop = p.subject(e); !p.indexed(c.prop) {
		return c
	}
	if c.index = p.indexFor(c); c.index != Start && (c.index != Lookup || !isUnique(c.prop)) {
		c.share = p.estimate(c.prop, c.predicate)
	}
	return c
}

func hasBlock(e ir.Expr) bool { return ir.Any(e, func(e ir.Expr) bool { return ir.Nested(e) != nil }) }

// searches returns the terms of e if it is a search for constant words, or several joined by or.
func (p *planner) searches(e ir.Expr) (all []*ir.Search) {
	terms := []ir.Expr{e}
	if or, ok := e.(*ir.Or); ok {
		terms = or.Terms
	}
	for _, term := range terms {
		search, ok := term.(*ir.Search)
		if !ok || !p.args.Known(search.Query) {
			return nil
		}
		all = append(all, search)
	}
	return all
}

// subject returns the property that e tests against constants in a way that an index can, or nil.
func (p *planner) subject(e ir.Expr) (prop *ir.Prop) {
	switch e := e.(type) {
	case *ir.Compare:
		if p.args.Known(e.Right) && e.Op != value.Ne {
			prop, _ = e.Left.(*ir.Prop)
		}
	case *ir.In:
		if p.args.Known(e.List) {
			prop, _ = e.Item.(*ir.Prop)
		}
	case *ir.Call:
		if e.Func.Name == "starts_with" && p.args.Known(e.Args[1]) {
			prop, _ = e.Args[0].(*ir.Prop)
		}
	case *ir.IsNull:
		if stored, ok := e.X.(*ir.Prop); ok && stored.Property != nil {
			prop = stored
		}
	case *ir.Or: // such as `$x.p = 1 or $x.p = 2`
		for _, term := range e.Terms {
			equal, ok := term.(*ir.Compare)
			next := p.subject(term)
			if !ok || equal.Op != value.Eq || next == nil || prop != nil && !sameProp(next, prop) {
				return nil
			}
			prop = next
		}
	}
	return prop
}

func sameProp(a, b *ir.Prop) bool { return a.Of == b.Of && a.Name == b.Name }

// indexFor sets what an index would be asked for c, which has a subject, and returns the
// step that would ask.
func (p *planner) indexFor(c *cond) Kind {
	switch e := c.expr.(type) {
	case *ir.Compare:
		// Lookup reads its key as it runs, and no estimate needs that of a unique property.
		if e.Op != value.Eq || !isUnique(c.prop) {
			p.value(e.Right)
		}
		switch bound := (table.Bound{Value: p.args.Value(e.Right), Exclusive: e.Op == value.Lt || e.Op == value.Gt}); {
		case e.Op == value.Eq || bound.Value == nil: // nothing compares with null, and Lookup finds nothing for it
			c.key, c.predicate = e.Right, table.Equal(bound.Value)
			return Lookup
		case e.Op == value.Lt || e.Op == value.Le:
			c.high, c.predicate = bound, table.Between(c.low, bound)
		default:
			c.low, c.predicate = bound, table.Between(bound, c.high)
		}
	case *ir.In:
		items, ok := p.value(e.List).([]any)
		if !ok {
			return Start
		}
		c.predicate = table.In(items)
	case *ir.Call:
		prefix, ok := p.value(e.Args[1]).(string)
		if !ok {
			return Start
		}
		c.predicate = table.Prefix(prefix)
	case *ir.IsNull:
		c.predicate = table.IsNull()
	case *ir.Or:
		var items []any
		for _, term := range e.Terms {
			items = append(items, p.value(term.(*ir.Compare).Right))
		}
		c.predicate = table.In(items)
	}
	return Select
}

func (p *planner) estimate(prop *ir.Prop, predicate table.Predicate) float64 {
	return p.sample(prop, func(col *table.Column) (int64, error) { return col.Estimate(p.ctx, predicate) })
}

func (p *planner) estimateText(e *ir.Search) float64 {
	words, _ := p.value(e.Query).(string)
	return p.sample(e.Field, func(col *table.Column) (int64, error) {
		searcher, err := col.Text(p.ctx)
		if err != nil {
			return 0, err
		}
		if !e.Web {
			rows, err := searcher.Estimate(p.ctx, words)
			return int64(rows), err
		}
		web, err := searcher.Websearch(p.ctx, words)
		if err != nil {
			return 0, err
		}
		return int64(web.Estimate()), nil
	})
}

// cost is what it takes to test one row, given what it takes to fetch a cell.
func (c *cond) cost(perCell float64) float64 {
	if c.nested {
		return 4 * costVisit
	}
	return perCell
}

// filter returns the step that tests c on the rows of at.
func (p *planner) filter(at *Step, c *cond, perCell float64) *Step {
	step := p.after(at, Filter, c.reads, perCell)
	step.Conds = []ir.Expr{c.expr}
	share := c.share
	step.Subs = p.subsOf(at, c.expr)
	for _, sub := range step.Subs {
		step.Cost += sub.cost
		if is[*ir.Exists](c.expr) {
			share = min(max(sub.matches, 1e-9), 0.9)
		}
	}
	step.Rows *= share
	return step
}

func (p *planner) source(kind Kind, v *ir.Var, rows, cost float64) *Step {
	p.steps++
	return &Step{Kind: kind, Var: v, Bound: ir.SetOf(v), Rows: rows, Cost: cost, unique: ir.SetOf(v)}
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
		if c.nested && bestCost < 10*costSetup && p.dice == nil {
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
	if exists, ok := c.expr.(*ir.Exists); ok && c.reads == ir.SetOf(v) {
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
		if i := slices.IndexFunc(conds, func(o *cond) bool { return o.index == Select && o.high.Value != nil && sameProp(o.prop, c.prop) }); i >= 0 {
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
