package ir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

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
// too. An optional parameter that is left out is null. Errors are *ParamError,
// or else fault.Invalid for a value that is computed from parameters.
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
		if q.Mutation != nil && value.CutsTime(v, p.T) {
			args.Warnings = append(args.Warnings, "parameter $"+p.Name+" "+value.CutTimeWarning)
		}
	}
	args.derive(q.Derived)
	for _, b := range q.Bounds {
		if err := q.check(b, args); err != nil {
			return Args{}, err
		}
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
	switch v := v.(type) {
	case string:
		digits := strings.TrimPrefix(strings.TrimPrefix(v, "+"), "-")
		if t.Kind.Integer() && digits != "" && strings.Trim(digits, "0123456789") == "" {
			return json.Number(strings.TrimPrefix(v, "+"))
		}
	case []any:
		if t.List && (t.Kind.Integer() || t.Kind == catalog.Nested) {
			items := make([]any, len(v))
			for i, item := range v {
				items[i] = unquoteIntegers(item, t.Item())
			}
			return items
		}
	case map[string]any:
		cloned := false
		for _, f := range t.Fields() {
			if _, quoted := v[f.Name].(string); quoted && f.Type.Kind.Integer() || v[f.Name] != nil && !f.Type.Scalar() {
				if !cloned {
					v, cloned = maps.Clone(v), true
				}
				v[f.Name] = unquoteIntegers(v[f.Name], f.Type)
			}
		}
		return v
	}
	return v
}

// Bound is a rule for a constant that its type alone does not settle: a limit is not
// negative, and a value that is assigned fits its property.
type Bound struct {
	X     Expr
	Check func(v any) error
}

// Within returns the check that a number, if it is not null, lies in [lo, hi].
// Its error calls the number by its role.
func Within(role string, lo, hi int64) func(any) error {
	return func(n any) error {
		switch {
		case n == nil:
		case value.Compare(n, lo) < 0:
			return fmt.Errorf("%s must be at least %d, not %v", role, lo, n)
		case value.Compare(n, hi) > 0:
			return fmt.Errorf("%s must be at most %d, not %v", role, hi, n)
		}
		return nil
	}
}

func (q *Query) check(b Bound, args Args) error {
	err := args.failure(b.X)
	if err == nil {
		err = b.Check(args.Value(b.X))
	}
	if err == nil {
		return nil
	}
	if p, ok := b.X.(*Param); ok {
		return &ParamError{q.Name, p.Name, err}
	}
	return fault.New(fault.Invalid, "query %s: %s: %w", q.Name, Format(b.X), err)
}
