package ir

import "github.com/omnigraph-go/omnigraph/internal/lang/catalog"

// Expr is an expression: one of the pointer types in this file and search.go.
//
// Conditions have three values: true, false and null, meaning unknown. A match
// is kept only where its conditions are true. So `not $p.age = 3` drops a null
// age, while `not { $p.age = 3 }`, which asks whether a block has no match,
// keeps it. Any expression of type Bool can be a condition, such as a *Prop.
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

// Prop is one column of a variable's row: a declared property that is not a
// Blob, or the id, src or dst column. $p.@id and a bare $p are the id column.
type Prop struct {
	Var      *Var
	Property *catalog.Property
}

// Op is a comparison operator.
type Op uint8

// The comparison operators.
const (
	Eq Op = iota + 1
	Ne
	Lt
	Le
	Gt
	Ge
)

func (op Op) String() string { return [...]string{"?", "=", "!=", "<", "<=", ">", ">="}[op] }

// Flip returns the operator that means the same with the operands swapped.
func (op Op) Flip() Op { return [...]Op{0, Eq, Ne, Gt, Ge, Lt, Le}[op] }

// Holds reports whether op is true of two values for which value.Compare gave c.
func (op Op) Holds(c int) bool {
	switch {
	case c < 0:
		return op == Ne || op == Lt || op == Le
	case c > 0:
		return op == Ne || op == Gt || op == Ge
	}
	return op == Eq || op == Le || op == Ge
}

// Compare is null if either operand is, and otherwise goes by value.Compare.
// The operands are scalars of one kind, or numbers of any two kinds, compared
// exactly. (`$p: T { vec: $v }` alone gives an Eq of two vectors.) When only
// one operand is constant, it is Right.
type Compare struct {
	Op          Op
	Left, Right Expr
}

// In tests whether List holds Item, comparing as Eq does. It is null if Item or
// List is; null items of the list match nothing. It stands for `item in list`,
// for `list contains item` and for `{ listProperty: item }`.
type In struct{ Item, List Expr }

// Contains tests whether the string Text holds Part, byte for byte. It is null
// if either is.
type Contains struct{ Text, Part Expr }

// StartsWith tests whether the string Text begins with Prefix, byte for byte.
// It is null if either is.
type StartsWith struct{ Text, Prefix Expr }

// IsNull is never null itself. `is not null` is a *Not around it.
type IsNull struct{ X Expr }

// And is false if any term is, else null if any term is, else true.
type And struct{ Terms []Expr }

// Or is true if any term is, else null if any term is, else false.
type Or struct{ Terms []Expr }

// Not swaps true and false, and keeps null.
type Not struct{ X Expr }

// Exists is true if Pattern has a match and false otherwise; `not { }` is a
// *Not around it. It appears only in Pattern.Conditions, at any depth.
type Exists struct{ Pattern *Pattern }

// Count is the number of matches of Pattern, which may be 0. It appears only in
// Pattern.Conditions, at any depth, as an operand of *Compare or the Item of *In.
type Count struct{ Pattern *Pattern }

// Func is an aggregate function.
type Func uint8

// The aggregate functions. All skip nulls. Over no values CountOf gives 0 and
// the others null.
const (
	CountOf Func = iota + 1 // I64
	Sum                     // F64, of any numeric kind
	Avg                     // F64, of any numeric kind
	Min                     // of any scalar, and of its type
	Max
)

func (f Func) String() string { return [...]string{"?", "count", "sum", "avg", "min", "max"}[f] }

// Aggregate folds Arg over the matches of a group: once per match or, when
// Distinct, once per distinct value. It is always a whole result column, or a
// sort key equal to one. count($p) has the id column of $p as its Arg.
type Aggregate struct {
	Func     Func
	Arg      Expr
	Distinct bool
}

func boolOf(operands ...Expr) catalog.Type {
	t := catalog.Type{Kind: catalog.Bool}
	for _, e := range operands {
		t.Nullable = t.Nullable || e.Type().Nullable
	}
	return t
}

func (e *Literal) Type() catalog.Type    { return e.T }
func (e *Param) Type() catalog.Type      { return e.T }
func (*Now) Type() catalog.Type          { return catalog.Type{Kind: catalog.DateTime} }
func (e *Prop) Type() catalog.Type       { return e.Property.Type }
func (e *Compare) Type() catalog.Type    { return boolOf(e.Left, e.Right) }
func (e *In) Type() catalog.Type         { return boolOf(e.Item, e.List) }
func (e *Contains) Type() catalog.Type   { return boolOf(e.Text, e.Part) }
func (e *StartsWith) Type() catalog.Type { return boolOf(e.Text, e.Prefix) }
func (*IsNull) Type() catalog.Type       { return boolOf() }
func (e *And) Type() catalog.Type        { return boolOf(e.Terms...) }
func (e *Or) Type() catalog.Type         { return boolOf(e.Terms...) }
func (e *Not) Type() catalog.Type        { return boolOf(e.X) }
func (*Exists) Type() catalog.Type       { return boolOf() }
func (*Count) Type() catalog.Type        { return catalog.Type{Kind: catalog.I64} }

func (e *Aggregate) Type() catalog.Type {
	switch e.Func {
	case CountOf:
		return catalog.Type{Kind: catalog.I64}
	case Sum, Avg:
		return catalog.Type{Kind: catalog.F64, Nullable: true}
	}
	t := e.Arg.Type()
	t.Nullable = true
	return t
}
