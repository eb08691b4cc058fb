package ir

import (
	"errors"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// Args are the constants of one run of a query.
type Args struct {
	Values []any          // by Param.Index, each of its parameter's type
	Now    value.DateTime // the one instant that every now() in the run gives
	// Warnings are about the parameters of a mutation.
	Warnings []string

	derived []any // by Derived.Index: a value, or the error that stands in its place
}

// maxDerivedBytes bounds a constant, which no memory budget covers. A larger value
// is computed as the query runs.
const maxDerivedBytes = 1 << 20

var errLarge = errors.New("the value is too large for a constant")

func (a *Args) derive(all []*Derived) {
	for _, d := range all {
		v, err := a.compute(d.X)
		if err != nil {
			v = err
		}
		a.derived = append(a.derived, v)
	}
}

func (a Args) compute(e Expr) (any, error) {
	if prop, ok := e.(*Prop); ok {
		return fieldOf(a.Value(prop.Of), prop.Name), a.failure(prop.Of)
	}
	call, isCall := e.(*Call)
	var args []*vec.Vec
	for _, operand := range Operands(e) {
		if v, err := a.Value(operand), a.failure(operand); err != nil || !isCall && v != nil {
			return v, err
		}
		arg := vec.New(operand.Type())
		arg.Append(a.Value(operand))
		args = append(args, arg)
	}
	if !isCall {
		return nil, nil
	}
	if call.Func.Size(args, 1) > maxDerivedBytes {
		return nil, errLarge
	}
	out := vec.New(e.Type())
	if err := call.Func.Apply(out, args, 1); err != nil {
		return nil, err
	}
	return out.Value(0), nil
}

// fieldOf is what a *Prop gives for a constant, which holds no reference.
func fieldOf(v any, name string) any {
	switch v := v.(type) {
	case value.Object:
		return v.Values[slices.Index(v.Names, name)]
	case []any:
		fields := make([]any, len(v))
		for i, item := range v {
			fields[i] = fieldOf(item, name)
		}
		return fields
	}
	return nil
}

// failure returns why e has no value, if it is a *Derived that has none.
func (a Args) failure(e Expr) (err error) {
	if d, ok := e.(*Derived); ok {
		err, _ = a.derived[d.Index].(error)
	}
	return err
}

// Complete reports whether every *Derived has a value.
func (a Args) Complete() bool {
	return !slices.ContainsFunc(a.derived, func(v any) bool {
		_, failed := v.(error)
		return failed
	})
}

// Known reports whether e is a constant that has a value in this run.
func (a Args) Known(e Expr) bool { return Constant(e) && a.failure(e) == nil }

// Value returns the value of an expression that is Known, and otherwise nil.
func (a Args) Value(e Expr) any {
	switch e := e.(type) {
	case *Literal:
		return e.Value
	case *Param:
		return a.Values[e.Index]
	case *Now:
		return a.Now
	case *Derived:
		if a.failure(e) == nil {
			return a.derived[e.Index]
		}
	}
	return nil
}

// Fallible reports whether any of some expressions may give an error for some row.
func (a Args) Fallible(all ...Expr) bool {
	fallible := func(e Expr) bool {
		switch e := e.(type) {
		case *Call:
			return e.Func.Fallible
		case *Aggregate:
			return e.Func == ExactSum
		case *Prop: // the types of a variable may hold it as different kinds of integer
			return e.Property == nil && e.T.Kind == catalog.I64 && e.mayBeU64()
		}
		return a.failure(e) != nil || Nested(e) != nil && Nested(e).hasCosts()
	}
	return slices.ContainsFunc(all, func(e Expr) bool { return Any(e, fallible) })
}

func (e *Prop) mayBeU64() bool {
	of := e.Of.Type()
	for of.List {
		of = of.Item()
	}
	return slices.ContainsFunc(of.Entities(), func(entity *catalog.Entity) bool {
		p := entity.Property(e.Name)
		return p != nil && p.Type.Kind == catalog.U64
	})
}

// hasCosts reports whether p has a cheapest path, whose costs may be refused.
func (p *Pattern) hasCosts() bool {
	return slices.ContainsFunc(p.Clauses, func(c Clause) bool {
		if optional, ok := c.(*Optional); ok {
			return optional.Pattern.hasCosts()
		}
		path, ok := c.(*Path)
		return ok && path.Mode == Cheapest
	})
}

// FallibleClause reports whether c may give an error for some row.
func (a Args) FallibleClause(c Clause) bool {
	return a.Fallible(ExprsOf(c)...) || (&Pattern{Clauses: []Clause{c}}).hasCosts()
}

// Window returns how many rows s skips, and the most that it then gives, which is
// math.MaxInt64 if it has no limit.
func (a Args) Window(s *Stage) (offset, limit int64) {
	return a.integer(s.Offset, 0), a.integer(s.Limit, math.MaxInt64)
}

// Edits returns how many edits e allows, from 0 to MaxEdits.
func (a Args) Edits(e *Search) int {
	if e.Edits == nil {
		return 0
	}
	return int(a.integer(e.Edits, MaxEdits))
}

// K returns the k of e, which is at least 1.
func (a Args) K(e *RRF) int64 { return a.integer(e.K, DefaultK) }

func (a Args) integer(e Expr, ifNull int64) int64 {
	switch n := a.Value(e).(type) {
	case int64:
		return n
	case uint64:
		return int64(n)
	}
	return ifNull
}
