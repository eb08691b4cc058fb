package ir

import (
	"iter"
	"math/bits"
	"slices"
)

// Operands returns the expressions directly under e, without those inside a block.
func Operands(e Expr) (all []Expr) {
	switch e := e.(type) {
	case *Prop:
		return []Expr{e.Of}
	case *Identify:
		return []Expr{e.X}
	case *Call:
		return e.Args
	case *If:
		return []Expr{e.Cond, e.Then, e.Else}
	case *Coalesce:
		return e.Args
	case *Compare:
		return []Expr{e.Left, e.Right}
	case *In:
		return []Expr{e.Item, e.List}
	case *IsNull:
		return []Expr{e.X}
	case *And:
		return e.Terms
	case *Or:
		return e.Terms
	case *Not:
		return []Expr{e.X}
	case *Aggregate:
		all = []Expr{e.Arg, e.Fraction}
		for _, key := range e.Order {
			all = append(all, key.Expr)
		}
	case *Search:
		all = []Expr{e.Field, e.Query, e.Edits}
	case *BM25:
		return []Expr{e.Field, e.Query}
	case *Nearest:
		return []Expr{e.Field, e.Query}
	case *Highlight:
		return []Expr{e.Field, e.Query, e.Before, e.After}
	case *RRF:
		return append(slices.Clip(e.Rankings), e.K)
	case *Embed:
		return []Expr{e.Text}
	case *Algorithm:
		all = []Expr{e.Of, e.From, e.Resolution}
	}
	return slices.DeleteFunc(all, func(e Expr) bool { return e == nil })
}

// Nested returns the pattern of an *Exists or a *Fold, and otherwise nil.
func Nested(e Expr) *Pattern {
	switch e := e.(type) {
	case *Exists:
		return e.Pattern
	case *Fold:
		return e.Pattern
	}
	return nil
}

// Any reports whether test is true of e or of anything under it, in blocks too.
func Any(e Expr, test func(Expr) bool) bool {
	under := func(e Expr) bool { return Any(e, test) }
	if test(e) || slices.ContainsFunc(Operands(e), under) {
		return true
	}
	if fold, ok := e.(*Fold); ok && under(fold.Aggregate) {
		return true
	}
	return Nested(e) != nil && slices.ContainsFunc(Nested(e).Exprs(), under)
}

// Exprs returns the conditions of p and the expressions of its clauses.
func (p *Pattern) Exprs() []Expr {
	all := slices.Clone(p.Conditions)
	for _, c := range p.Clauses {
		all = append(all, ExprsOf(c)...)
	}
	return all
}

// ExprsOf returns the expressions of a clause.
func ExprsOf(c Clause) []Expr {
	switch c := c.(type) {
	case *Let:
		return []Expr{c.X}
	case *For:
		return []Expr{c.List}
	case *Optional:
		return c.Pattern.Exprs()
	}
	return c.(*Path).Exprs()
}

// Constant reports whether e is the same for every row; see Args.Value.
func Constant(e Expr) bool {
	switch e.(type) {
	case *Literal, *Param, *Now, *Derived:
		return true
	}
	return false
}

// MaxVars is the most variables that a stage may have.
const MaxVars = 64

// VarSet is a set of the variables of one stage, by Var.Index.
type VarSet uint64

// SetOf returns the set of the variables that are not nil.
func SetOf(vars ...*Var) (s VarSet) {
	for _, v := range vars {
		if v != nil {
			s |= 1 << v.Index
		}
	}
	return s
}

// Len is the number of variables in s.
func (s VarSet) Len() int { return bits.OnesCount64(uint64(s)) }

// First is the least index in s.
func (s VarSet) First() int { return bits.TrailingZeros64(uint64(s)) }

// Covers reports whether s holds all of t.
func (s VarSet) Covers(t VarSet) bool { return t&^s == 0 }

// All yields the indexes in s in ascending order.
func (s VarSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(s.First()); s &= s - 1 {
		}
	}
}

// Reads returns the variables that must have values before some expressions can be
// evaluated. An *Aggregate reads none, since it is a value of its group; for what
// it folds, see Operands.
func Reads(all ...Expr) (s VarSet) {
	for _, e := range all {
		switch e := e.(type) {
		case *Var:
			s |= SetOf(e)
		case *Prop:
			s |= Reads(e.Of)
		case *Aggregate:
		case *Exists:
			s |= e.Pattern.Reads()
		case *Fold:
			s |= e.Pattern.Reads() | Reads(Operands(e.Aggregate)...)&^SetOf(e.Pattern.Vars...)
		default:
			s |= Reads(Operands(e)...)
		}
	}
	return s
}

// Reads returns the variables from outside p that it uses.
func (p *Pattern) Reads() VarSet {
	s := Reads(p.Conditions...)
	for _, t := range p.Traversals {
		s |= SetOf(t.Src, t.Dst)
	}
	for _, c := range p.Clauses {
		needs, _ := Flow(c)
		s |= needs
	}
	return s &^ SetOf(p.Vars...)
}

// Flow returns the variables that a clause uses and those that it gives values to.
// A path uses its ends.
func Flow(c Clause) (needs, gives VarSet) {
	switch c := c.(type) {
	case *Let:
		return Reads(c.X), SetOf(c.Var)
	case *For:
		return Reads(c.List), SetOf(c.Var)
	case *Optional:
		return c.Pattern.Reads(), SetOf(c.Pattern.Vars...)
	}
	p := c.(*Path)
	return Reads(p.Exprs()...)&^SetOf(p.Edge, p.Inner) | SetOf(p.Traversal.Src, p.Traversal.Dst), SetOf(p.Var)
}

// NotNull returns the variable $x if e is `$x is not null`, and otherwise nil.
func NotNull(e Expr) (v *Var) {
	if not, ok := e.(*Not); ok {
		if isNull, ok := not.X.(*IsNull); ok {
			v, _ = isNull.X.(*Var)
		}
	}
	return v
}
