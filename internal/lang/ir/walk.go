package ir

import "slices"

// Operands returns the expressions directly under e. Those of *Exists and
// *Count are the conditions of the pattern.
func Operands(e Expr) []Expr {
	switch e := e.(type) {
	case *Compare:
		return []Expr{e.Left, e.Right}
	case *In:
		return []Expr{e.Item, e.List}
	case *Contains:
		return []Expr{e.Text, e.Part}
	case *StartsWith:
		return []Expr{e.Text, e.Prefix}
	case *IsNull:
		return []Expr{e.X}
	case *And:
		return e.Terms
	case *Or:
		return e.Terms
	case *Not:
		return []Expr{e.X}
	case *Exists:
		return e.Pattern.Conditions
	case *Count:
		return e.Pattern.Conditions
	case *Aggregate:
		return []Expr{e.Arg}
	case *Search:
		if e.Edits != nil {
			return []Expr{e.Field, e.Query, e.Edits}
		}
		return []Expr{e.Field, e.Query}
	case *BM25:
		return []Expr{e.Field, e.Query}
	case *Nearest:
		return []Expr{e.Field, e.Query}
	case *RRF:
		return []Expr{e.Rankings[0], e.Rankings[1], e.K}
	}
	return nil
}

// Walk calls visit on e and on everything under it, parents first.
func Walk(e Expr, visit func(Expr)) {
	visit(e)
	for _, operand := range Operands(e) {
		Walk(operand, visit)
	}
}

// Walk calls visit on every expression in r but its limit, parents first.
func (r *Read) Walk(visit func(Expr)) {
	for _, e := range r.Match.Conditions {
		Walk(e, visit)
	}
	for _, c := range r.Columns {
		Walk(c.Expr, visit)
	}
	for _, o := range r.Order {
		Walk(o.Expr, visit)
	}
}

// Nested returns the pattern of an *Exists or a *Count, and otherwise nil.
func Nested(e Expr) *Pattern {
	switch e := e.(type) {
	case *Exists:
		return e.Pattern
	case *Count:
		return e.Pattern
	}
	return nil
}

// Vars returns the variables that must have rows before e can be evaluated, by
// Index. Those that a nested pattern introduces are not among them.
func Vars(e Expr) []*Var {
	var used []*Var
	inner := map[*Var]bool{}
	Walk(e, func(e Expr) {
		if prop, ok := e.(*Prop); ok {
			used = append(used, prop.Var)
		} else if p := Nested(e); p != nil {
			for _, v := range p.Vars {
				inner[v] = true
			}
			for _, t := range p.Traversals {
				used = append(used, t.Src, t.Dst)
			}
		}
	})
	used = slices.DeleteFunc(used, func(v *Var) bool { return inner[v] })
	slices.SortFunc(used, func(a, b *Var) int { return a.Index - b.Index })
	return slices.Compact(used)
}

// Constant reports whether e is a *Literal, a *Param or *Now, whose value
// Args.Value returns.
func Constant(e Expr) bool {
	switch e.(type) {
	case *Literal, *Param, *Now:
		return true
	}
	return false
}
