package plan

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// stage plans a stage and those before it. Its columns become the inputs of next or, if
// that is nil, the result.
func (p *planner) stage(st *ir.Stage, next *ir.Stage) *Step {
	at := p.input(st)
	p.vars, p.Width = st.Vars, max(p.Width, len(st.Vars))
	out := &Output{Columns: st.Columns, Order: slices.Clone(st.Order)}
	out.Offset, out.Limit = p.args.Window(st)
	p.value(st.Offset)
	p.value(st.Limit)
	for _, e := range st.TieBreak {
		out.Order = append(out.Order, ir.Order{Expr: e})
	}
	var shown, sorted []ir.Expr
	for _, c := range st.Columns {
		shown = append(shown, c.Expr)
	}
	for _, o := range out.Order {
		sorted = append(sorted, o.Expr)
	}

	s := search{planner: p, block: p.block(st.Match), needed: ir.Reads(shown...) | ir.Reads(sorted...), perRow: costFetch, share: 1}
	if st.Grouped {
		out.group(st.Keys)
		var folded ir.VarSet
		folded, s.enough = p.fold(out, st.Aggregates...)
		s.needed |= folded
	}
	at = p.matches(st, out, s, at)
	if st.Grouped {
		at = p.groups(at, out, s.needed)
	}
	switch {
	case out.Order != nil:
		at = p.sort(at, out, ir.Reads(shown...), sorted)
	case out.Offset > 0 || next != nil && st.Limit != nil:
		at = p.after(at, Window, 0, 0)
		at.Output, at.Rows = out, min(at.Rows, float64(out.Limit))
	}
	last := p.after(at, Project, ir.Reads(shown...), costFetch*float64(len(shown)))
	last.Output, last.Rows, last.Subs = out, min(at.Rows, float64(out.Limit)), p.subsOf(at, shown...)
	if next != nil {
		last.carryInto(next.Inputs)
	}
	return last
}

// input plans the rows that a stage starts from.
func (p *planner) input(st *ir.Stage) *Step {
	switch {
	case len(st.Sources) == 1:
		return p.stage(st.Sources[0], st)
	case st.Sources == nil && p.given == NotGiven:
		return unit()
	case st.Sources == nil:
		return &Step{Kind: Given, Bound: ir.SetOf(st.Inputs...), Rows: float64(p.given), Output: &Output{Into: st.Inputs, Limit: Unbounded}}
	}
	union := &Step{Kind: Union, Bound: ir.SetOf(st.Inputs...)}
	for _, source := range st.Sources {
		branch := p.stage(source, st)
		union.Branches, union.Rows, union.Cost = append(union.Branches, branch), union.Rows+branch.Rows, union.Cost+branch.Cost
	}
	return union
}

// carryInto turns a Project into a Carry.
func (s *Step) carryInto(vars []*ir.Var) {
	unique := s.unique
	s.Kind, s.Output.Into, s.Bound, s.unique = Carry, vars, ir.SetOf(vars...), 0
	for i, c := range s.Output.Columns {
		if v, ok := c.Expr.(*ir.Var); ok {
			s.Cost -= s.Input.Rows * (costFetch - costEmit)
			if unique&ir.SetOf(v) != 0 {
				s.unique |= ir.SetOf(vars[i])
			}
		}
	}
}

func (p *planner) matches(st *ir.Stage, out *Output, s search, at *Step) *Step {
	p.fusions(st, out, at)
	if st.Ranking() != nil {
		return p.ranked(st, out, s, at)
	}
	early := s
	all := s.runAll(at, s.unbound)
	if !at.isUnit() || st.Order != nil || st.Aggregates != nil || all.Rows < 4*float64(out.End()) || all.Cost < 20*costSetup {
		return all
	}
	// The limit stops the chain early, so what must be built first counts for more.
	early.share = float64(out.End()) / all.Rows
	return early.runAll(at, s.unbound)
}

// group sets the keys.
func (out *Output) group(keys []ir.Expr) {
	out.Always = keys == nil
	var identified ir.VarSet
	for _, e := range keys {
		if v := keyOf(e).Var; v != nil && identified&ir.SetOf(v) == 0 {
			identified |= ir.SetOf(v)
			out.Keys = append(out.Keys, Key{Var: v})
		}
	}
	for _, e := range keys {
		if !identified.Covers(ir.Reads(e)) {
			out.Keys = append(out.Keys, Key{Expr: e})
		}
	}
}

// fold sets the aggregates of out. It returns the variables that they read, and the
// weight past which they tell no weights apart.
func (p *planner) fold(out *Output, aggregates ...*ir.Aggregate) (reads ir.VarSet, enough uint64) {
	enough = 1
	for _, e := range aggregates {
		a := Aggregate{Aggregate: e, Value: keyOf(e.Arg)}
		a.Rows = e.Func == ir.CountOf && (e.Arg == nil || !e.Arg.Type().Nullable && !p.args.Fallible(e.Arg))
		out.Aggregates, out.Held = append(out.Aggregates, a), append(out.Held, e)
		if !a.Rows || e.Distinct {
			reads |= ir.Reads(ir.Operands(e)...)
		}
		if !e.Distinct && e.Func != ir.Min && e.Func != ir.Max {
			enough = Unbounded
		}
	}
	return reads, enough
}

func keyOf(e ir.Expr) Key {
	if v, ok := e.(*ir.Var); ok && v.T.Ref() {
		return Key{Var: v}
	}
	if prop, ok := e.(*ir.Prop); ok && identifies(prop) {
		return Key{Var: prop.Var}
	}
	return Key{Expr: e}
}

func (p *planner) groups(at *Step, out *Output, uses ir.VarSet) *Step {
	groups, perRow := 1.0, float64(costEmit)
	var exprs []ir.Expr
	for _, k := range out.Keys {
		if k.Var != nil {
			groups *= p.size(k.Var)
		} else {
			groups, exprs = groups/p.guessEqual(k.Expr), append(exprs, k.Expr)
		}
		perRow += costHash
	}
	for _, a := range out.Aggregates {
		if !a.Rows || a.Distinct {
			exprs = append(exprs, ir.Operands(a.Aggregate)...)
		}
	}
	step := p.after(at, Group, uses, perRow)
	step.Output, step.Rows, step.Subs = out, groups, p.subsOf(at, exprs...)
	if out.Keys != nil {
		step.Rows = min(groups, at.Rows)
	}
	if len(out.Keys) == 1 {
		step.unique |= ir.SetOf(out.Keys[0].Var)
	}
	return step
}

func (p *planner) sort(at *Step, out *Output, shown ir.VarSet, keys []ir.Expr) *Step {
	for _, o := range out.Order {
		dear := ir.Any(o.Expr, func(e ir.Expr) bool { return ir.Nested(e) != nil || is[*ir.Embed](e) || is[*ir.Highlight](e) })
		if (dear || p.args.Fallible(o.Expr)) && !slices.Contains(out.Held, o.Expr) {
			out.Held = append(out.Held, o.Expr)
		}
	}
	step := p.after(at, Sort, shown|ir.Reads(keys...), costFetch)
	step.Output, step.Rows, step.Subs = out, min(at.Rows, float64(out.Limit)), p.subsOf(at, keys...)
	return step
}
