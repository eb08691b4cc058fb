package ir

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Expr is an expression: a *Var, or one of the pointer types in this file and
// search.go. One expression may stand in several places.
//
// Conditions have three values: true, false and null, meaning unknown. A match
// is kept only where its conditions are true. So `not $p.age = 3` drops a null
// age, while `not { $p.age = 3 }`, which asks whether a block has no match,
// keeps it. Any expression of type Bool can be a condition, and any condition a value.
type Expr interface {
	// Type is the type of the values; Nullable is false only if none is null.
	Type() catalog.Type
}

// Literal is a constant, in the form that package value gives to type T. The
// items of a list that is the List of an *In keep their own types,
// so [1, 2.5] holds an int64 and a float64.
type Literal struct {
	Value any
	T     catalog.Type
}

// Param is a declared parameter. Its value is Args.Values[Index].
type Param struct {
	Name  string // without the $
	Index int
	T     catalog.Type
}

// Now is Args.Now.
type Now struct{}

// Derived is a *Call, a *Coalesce or a *Prop of constants, which Bind works out once. If that
// fails it is no constant in that run, and X is evaluated wherever it is needed.
type Derived struct {
	Index int // in Query.Derived
	X     Expr
}

// TypeName is the Name of the Prop that gives the name of an entity's type.
const TypeName = "@type"

// Prop is a column of a node or an edge, or a field of an object. If Of is a list,
// it is the list of that for each item. The column is a declared property that is not a
// Blob, or id, src, dst or TypeName. It is null for an entity whose type lacks it.
type Prop struct {
	Of   Expr
	Name string
	T    catalog.Type

	// Var is Of if that is a node or edge variable. Property is the stored column if,
	// besides, the variable has just one type.
	Var      *Var
	Property *catalog.Property
}

// IDOf returns the expression for the ID of a node or edge variable.
func IDOf(v *Var) *Prop {
	id := &Prop{Of: v, Var: v, Name: "id", T: catalog.Type{Kind: catalog.String, Nullable: v.T.Nullable}}
	if v.Entity != nil {
		id.Property = v.Entity.Columns[catalog.IDColumn]
	}
	return id
}

// Identify is X with an ID in place of each reference in it. A path becomes an object.
type Identify struct {
	X Expr
	T catalog.Type
}

// Call applies a function of the table to Args.
type Call struct {
	Func *function.Func
	Args []Expr
}

// If is Then where Cond is true, and otherwise Else. Both are held alike.
type If struct {
	Cond, Then, Else Expr
	T                catalog.Type
}

// Coalesce is the first of Args that is not null. All are held alike.
type Coalesce struct {
	Args []Expr
	T    catalog.Type
}

// Compare is null if either operand is, and otherwise goes by value.Compare.
// The operands are scalars of one kind, or numbers of any two kinds, compared
// exactly. Eq and Ne also take two nodes or two edges. (`$p: T { vec: $v }` alone
// gives an Eq of two vectors.) When only one operand is constant, it is Right.
type Compare struct {
	Op          value.Op
	Left, Right Expr
}

// In tests whether List holds Item, comparing as Eq does. It is null if Item or
// List is; null items of the list match nothing. It stands for `item in list`,
// for `list contains item` and for `{ listProperty: item }`.
type In struct{ Item, List Expr }

// IsNull is never null itself. `is not null` is a *Not around it.
type IsNull struct{ X Expr }

// And is false if any term is, else null if any term is, else true.
type And struct{ Terms []Expr }

// Or is true if any term is, else null if any term is, else false.
type Or struct{ Terms []Expr }

// Not swaps true and false, and keeps null.
type Not struct{ X Expr }

// Exists is true if Pattern has a match and false otherwise; `not { }` is a
// *Not around it.
type Exists struct{ Pattern *Pattern }

// Fold is an aggregate over the matches of Pattern, such as `count { }`.
type Fold struct {
	Pattern   *Pattern
	Aggregate *Aggregate
}

// Counts reports whether e is just the number of matches.
func (e *Fold) Counts() bool { return e.Aggregate.Func == CountOf && e.Aggregate.Arg == nil }

// Func is an aggregate function.
type Func uint8

// The aggregate functions. All skip nulls.
const (
	CountOf Func = iota
	Sum
	Avg
	Min
	Max
	ExactSum
	StdDev
	Percentile
	Collect
)

// FuncNames are the names of the aggregate functions.
var FuncNames = []string{"count", "sum", "avg", "min", "max", "exact_sum", "stddev", "percentile", "collect"}

func (f Func) String() string { return FuncNames[f] }

// Aggregate folds Arg over the matches of a group: once per match or, when
// Distinct, once per distinct value. Outside a *Fold it is one of Stage.Aggregates,
// and stands only in the stage's Columns and Order.
type Aggregate struct {
	Func     Func
	Arg      Expr // nil for count(*)
	Distinct bool
	Order    []Order // of Collect, a total order of the values; with Distinct, they settle it
	Fraction Expr    // of Percentile, a constant from 0 to 1
}

func boolOf(operands ...Expr) catalog.Type {
	t := catalog.Type{Kind: catalog.Bool}
	for _, e := range operands {
		t.Nullable = t.Nullable || e.Type().Nullable
	}
	return t
}

func (v *Var) Type() catalog.Type      { return v.T }
func (e *Literal) Type() catalog.Type  { return e.T }
func (e *Param) Type() catalog.Type    { return e.T }
func (*Now) Type() catalog.Type        { return catalog.Type{Kind: catalog.DateTime} }
func (e *Derived) Type() catalog.Type  { return e.X.Type() }
func (e *Prop) Type() catalog.Type     { return e.T }
func (e *Identify) Type() catalog.Type { return e.T }
func (e *Call) Type() catalog.Type     { return e.Func.Type }
func (e *If) Type() catalog.Type       { return e.T }
func (e *Coalesce) Type() catalog.Type { return e.T }
func (e *Compare) Type() catalog.Type  { return boolOf(e.Left, e.Right) }
func (e *In) Type() catalog.Type       { return boolOf(e.Item, e.List) }
func (*IsNull) Type() catalog.Type     { return boolOf() }
func (e *And) Type() catalog.Type      { return boolOf(e.Terms...) }
func (e *Or) Type() catalog.Type       { return boolOf(e.Terms...) }
func (e *Not) Type() catalog.Type      { return boolOf(e.X) }
func (*Exists) Type() catalog.Type     { return boolOf() }
func (e *Fold) Type() catalog.Type     { return e.Aggregate.Type() }

func (e *Aggregate) Type() catalog.Type {
	switch e.Func {
	case CountOf:
		return catalog.Type{Kind: catalog.I64}
	case ExactSum:
		return catalog.Type{Kind: catalog.I64, Nullable: true}
	case Min, Max:
		return e.Arg.Type().OrNull(true)
	case Collect:
		return catalog.ListOf(e.Arg.Type())
	}
	return catalog.Type{Kind: catalog.F64, Nullable: true}
}
