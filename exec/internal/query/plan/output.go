package plan

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// read plans the matches of r and then what becomes of them.
func (p *planner) read(r *ir.Read) *Step {
	out := &Output{Columns: r.Columns, Limit: Unbounded}
	if limit, ok := p.args.Limit(r); ok {
		out.Limit = limit
		p.value(r.Limit)
	}
	out.Order = totalOrder(r)
	grouped := r.Grouped || r.Distinct
	var shown, sorted VarSet
	for _, c := range r.Columns {
		if _, ok := c.Expr.(*ir.Aggregate); !ok {
			shown |= Reads(c.Expr)
		}
	}
	for _, o := range out.Order {
		if _, ok := o.Expr.(*ir.Aggregate); !ok {
			sorted |= Reads(o.Expr)
		}
	}

	s := search{planner: p, block: p.block(r.Match), needed: shown | sorted, perRow: costFetch, share: 1}
	if grouped {
		var folded VarSet
		folded, s.enough = out.group()
		s.needed |= folded
	}
	at := p.matches(r, out, s)
	if grouped {
		at = p.groups(at, out, s.needed)
	}
	if out.Order != nil {
		at = p.after(at, Sort, sorted, costFetch)
		at.Output, at.Rows = out, min(at.Rows, float64(out.Limit))
	}
	at = p.after(at, Project, shown, costFetch*float64(len(r.Columns)))
	at.Output, at.Rows = out, min(at.Rows, float64(out.Limit))
	return at
}

func (p *planner) matches(r *ir.Read, out *Output, s search) *Step {
	p.fusions(r, out)
	if r.Ranking() != nil {
		return p.ranked(r, out, s)
	}
	early := s
	all := s.runAll(unit(), s.nodes)
	if r.Order != nil || r.Grouped || all.Rows < 4*float64(out.Limit) || all.Cost < 20*costSetup {
		return all
	}
	// The limit stops the chain early, so what must be built first counts for more.
	early.share = float64(out.Limit) / all.Rows
	return early.runAll(unit(), s.nodes)
}

// totalOrder returns the sort keys of r followed by those that break ties.
func totalOrder(r *ir.Read) []ir.Order {
	if r.Order == nil {
		return nil
	}
	order := slices.Clone(r.Order)
	for i, o := range order {
		if o.Column >= 0 {
			order[i].Expr = r.Columns[o.Column].Expr
		}
	}
	for _, v := range r.TieBreak {
		order = append(order, ir.Order{Expr: IDOf(v), Column: -1})
	}
	for i, c := range r.Columns {
		if _, ok := c.Expr.(*ir.Aggregate); !ok && (r.Grouped || r.Distinct) {
			order = append(order, ir.Order{Expr: c.Expr, Column: i})
		}
	}
	return order
}

// IDOf returns the expression for the ID of v.
func IDOf(v *ir.Var) *ir.Prop { return &ir.Prop{Var: v, Property: v.Entity.Columns[catalog.IDColumn]} }

// group sets the keys and aggregates. It returns the variables that the
// aggregates read, and the weight past which they tell no weights apart.
func (out *Output) group() (reads VarSet, enough uint64) {
	enough = 1
	var identified VarSet
	for _, c := range out.Columns {
		if v := keyOf(c.Expr).Var; v != nil && identified&Of(v) == 0 {
			identified |= Of(v)
			out.Keys = append(out.Keys, Key{Var: v})
		}
	}
	for _, c := range out.Columns {
		e, ok := c.Expr.(*ir.Aggregate)
		if !ok {
			if !identified.Covers(Reads(c.Expr)) {
				out.Keys = append(out.Keys, Key{Expr: c.Expr})
			}
			continue
		}
		a := Aggregate{Aggregate: e, Value: keyOf(e.Arg), Rows: e.Func == ir.CountOf && !e.Arg.Type().Nullable}
		out.Aggregates = append(out.Aggregates, a)
		if !a.Rows || e.Distinct {
			reads |= Reads(e.Arg)
		}
		if !e.Distinct && e.Func != ir.Min && e.Func != ir.Max {
			enough = Unbounded
		}
	}
	out.Always = len(out.Aggregates) == len(out.Columns)
	return reads, enough
}

func keyOf(e ir.Expr) Key {
	if prop, ok := e.(*ir.Prop); ok && identifies(prop) {
		return Key{Var: prop.Var}
	}
	return Key{Expr: e}
}

func (p *planner) groups(at *Step, out *Output, uses VarSet) *Step {
	groups, perRow := 1.0, float64(costEmit)
	for _, k := range out.Keys {
		if k.Var != nil {
			groups *= p.size(k.Var)
		} else {
			groups /= p.guessEqual(k.Expr)
		}
		perRow += costHash
	}
	step := p.after(at, Group, uses, perRow)
	step.Output, step.Rows = out, groups
	if out.Keys != nil {
		step.Rows = min(groups, at.Rows)
	}
	return step
}
