package ir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Args are the constants of one run of a query.
type Args struct {
	Values []any          // by Param.Index, each of its parameter's type
	Now    value.DateTime // the one instant that every now() in the run gives
}

// ParamError reports a parameter that is missing, undeclared or of no use as given.
type ParamError struct {
	Query string
	Param string // without the $
	Err   error
}

func (e *ParamError) Error() string {
	return fmt.Sprintf("query %s: parameter $%s: %v", e.Query, e.Param, e.Err)
}

func (e *ParamError) Unwrap() error { return e.Err }

// DecodeParams reads a JSON object for Bind, keeping numbers exact. Empty text
// and null mean no parameters.
func DecodeParams(text []byte) (map[string]any, error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var decoded any
	if err := decoder.Decode(&decoded); err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("the parameters are not valid JSON: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("the parameters must be one JSON object, with nothing after it")
	}
	params, ok := decoded.(map[string]any)
	if !ok && decoded != nil {
		return nil, fmt.Errorf("the parameters must be a JSON object, not %s", value.Describe(decoded))
	}
	return params, nil
}

// Bind checks parameters, named without their $, against the declarations and
// fixes now(). It takes what value.Coerce takes, and integers as decimal strings
// too. An optional parameter that is left out is null. Errors are *ParamError.
func (q *Query) Bind(params map[string]any) (Args, error) {
	if err := q.refuseUndeclared(params); err != nil {
		return Args{}, err
	}
	args := Args{Values: make([]any, len(q.Params)), Now: value.DateTime(time.Now().UnixMilli())}
	for i, p := range q.Params {
		v, given := params[p.Name]
		if !given && !p.T.Nullable {
			return Args{}, &ParamError{q.Name, p.Name, fmt.Errorf("missing; pass a value of type %s", p.T)}
		}
		if !given {
			continue
		}
		var err error
		if args.Values[i], err = value.Coerce(unquoteIntegers(v, p.T), p.T); err != nil {
			return Args{}, &ParamError{q.Name, p.Name, err}
		}
	}
	if err := q.checkUses(args); err != nil {
		return Args{}, err
	}
	return args, nil
}

func (q *Query) refuseUndeclared(params map[string]any) error {
	var undeclared []string
	for name := range params {
		if !slices.ContainsFunc(q.Params, func(p *Param) bool { return p.Name == name }) {
			undeclared = append(undeclared, name)
		}
	}
	if undeclared == nil {
		return nil
	}
	name := slices.Min(undeclared)
	if len(q.Params) == 0 {
		return &ParamError{q.Name, name, errors.New("not declared; the query takes no parameters")}
	}
	declared := join(q.Params, func(p *Param) string { return p.Name }, ", ")
	return &ParamError{q.Name, name, fmt.Errorf("not declared; the query takes %s", declared)}
}

// unquoteIntegers serves JavaScript clients, whose numbers cannot hold every
// 64-bit integer and which send "9007199254740993" instead.
func unquoteIntegers(v any, t catalog.Type) any {
	if !t.Kind.Integer() {
		return v
	}
	switch v := v.(type) {
	case string:
		if digits := strings.TrimPrefix(strings.TrimPrefix(v, "+"), "-"); digits != "" && strings.Trim(digits, "0123456789") == "" {
			return json.Number(strings.TrimPrefix(v, "+"))
		}
	case []any:
		if t.List {
			items := make([]any, len(v))
			for i, item := range v {
				items[i] = unquoteIntegers(item, t.Item())
			}
			return items
		}
	}
	return v
}

// checkUses refuses values that suit a parameter's type but not where it is used.
func (q *Query) checkUses(args Args) error {
	for _, b := range q.bounded() {
		if v := args.Values[b.param.Index]; v != nil {
			if problem := CheckBounds(v, b.role, b.lo, b.hi); problem != nil {
				return &ParamError{q.Name, b.param.Name, problem}
			}
		}
	}
	for _, s := range q.Mutation {
		for _, set := range s.Set {
			if p, ok := set.Value.(*Param); ok {
				if _, problem := value.Coerce(args.Values[p.Index], set.Property.Type); problem != nil {
					return &ParamError{q.Name, p.Name, fmt.Errorf("%s.%s: %w", s.Entity.Name, set.Property.Name, problem)}
				}
			}
		}
	}
	return nil
}

// boundedUse is a place where a parameter must be an integer in [lo, hi].
type boundedUse struct {
	param  *Param
	role   string
	lo, hi int64
}

// bounded looks for such places on its first call.
func (q *Query) bounded() []boundedUse {
	q.findBounded.Do(func() {
		if q.Read == nil {
			return
		}
		within := func(e Expr, role string, lo, hi int64) {
			if p, ok := e.(*Param); ok {
				q.boundedUses = append(q.boundedUses, boundedUse{p, role, lo, hi})
			}
		}
		within(q.Read.Limit, "the limit", 0, math.MaxInt64)
		q.Read.Walk(func(e Expr) {
			switch e := e.(type) {
			case *Search:
				within(e.Edits, "the edits of fuzzy", 0, MaxEdits)
			case *RRF:
				within(e.K, "the k of rrf", 1, math.MaxInt64)
			}
		})
	})
	return q.boundedUses
}

// CheckBounds refuses an integer outside [lo, hi], calling it by its role.
func CheckBounds(n any, role string, lo, hi int64) error {
	switch {
	case value.Compare(n, lo) < 0:
		return fmt.Errorf("%s must be at least %d, not %v", role, lo, n)
	case value.Compare(n, hi) > 0:
		return fmt.Errorf("%s must be at most %d, not %v", role, hi, n)
	}
	return nil
}

// Value returns the value of an expression that is Constant, and otherwise nil.
func (a Args) Value(e Expr) any {
	switch e := e.(type) {
	case *Literal:
		return e.Value
	case *Param:
		return a.Values[e.Index]
	case *Now:
		return a.Now
	}
	return nil
}

// Assigned returns the value of an assignment, in the type of its property.
// The compiler and Bind have seen to it that it fits that type, enum and
// nullability; the entity's other constraints are left to the writer.
func (a Args) Assigned(set Assignment) any {
	v, _ := value.Coerce(a.Value(set.Value), set.Property.Type)
	return v
}

// Limit returns the most rows that r gives, and false if it has no limit.
func (a Args) Limit(r *Read) (int64, bool) { return a.integer(r.Limit, 0), r.Limit != nil }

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
