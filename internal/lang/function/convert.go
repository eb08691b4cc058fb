package function

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// Unify returns the type that holds the values of two, if there is one.
func Unify(a, b catalog.Type) (t catalog.Type, ok bool) {
	nullable := a.Nullable || b.Nullable
	switch {
	case a.Kind == catalog.Null && !a.List:
		t, ok = b, true
	case b.Kind == catalog.Null && !b.List:
		t, ok = a, true
	case a.List && b.List:
		if t, ok = Unify(a.Item(), b.Item()); ok {
			t = catalog.ListOf(t)
		}
	case a.List || b.List:
	case a.Kind != b.Kind && a.Kind.Integer() && b.Kind.Integer():
		t, ok = plain(catalog.I64), true
	case a.Kind != b.Kind:
		t, ok = plain(catalog.F64), a.Kind.Numeric() && b.Kind.Numeric()
	case a.Ref():
		t, ok = catalog.RefTo(slices.Concat(a.Entities(), b.Entities())...), true
	case a.Fields() != nil:
		t, ok = unifyFields(a, b)
	default:
		t, ok = a, a.Dim == b.Dim
		if !slices.Equal(a.Enum, b.Enum) {
			t.Enum = nil
		}
	}
	return t.OrNull(nullable), ok
}

func unifyFields(a, b catalog.Type) (t catalog.Type, ok bool) {
	if !slices.Equal(value.FieldNames(a), value.FieldNames(b)) {
		return t, false
	}
	fields := slices.Clone(a.Fields())
	for i := range fields {
		if fields[i].Type, ok = Unify(fields[i].Type, b.Fields()[i].Type); !ok {
			return t, false
		}
	}
	if a.Kind == catalog.Path {
		return catalog.PathOf(fields[catalog.PathNodes].Type.Item(), fields[catalog.PathEdges].Type.Item(), fields[catalog.PathCost].Type.Kind), true
	}
	return catalog.ObjectOf(fields...), true
}

// Widening is the name of the functions that Widen returns.
const Widening = "widen"

// Widen returns the function that makes a value one of a type that Unify gave for
// its own, or nil if the two are held alike.
func Widen(from, to catalog.Type) *Func {
	alike, fallible := compareShapes(from, to)
	if alike {
		return nil
	}
	to.Nullable = from.Nullable
	return &Func{Name: Widening, Type: to, Fallible: fallible, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		return widen(out, args[0], i)
	}}
}

func compareShapes(from, to catalog.Type) (alike, fallible bool) {
	if from.List {
		return compareShapes(from.Item(), to.Item())
	}
	alike, fallible = from.Kind == to.Kind, from.Kind == catalog.U64 && to.Kind == catalog.I64
	for i, f := range from.Fields() {
		fieldAlike, fieldFallible := compareShapes(f.Type, to.Fields()[i].Type)
		alike, fallible = alike && fieldAlike, fallible || fieldFallible
	}
	return alike, fallible
}

func widen(out, from *vec.Vec, i int) (err error) {
	switch {
	case from.IsNull(i):
		out.AppendNull()
	case from.Items != nil:
		for j, end := from.Span(i); j < end && err == nil; j++ {
			err = widen(out.Items, from.Items, j)
		}
		out.EndList()
	case from.Fields != nil:
		for k := 0; k < len(from.Fields) && err == nil; k++ {
			err = widen(out.Fields[k], from.Fields[k], i)
		}
		out.EndObject()
	case from.Kind == out.Kind:
		out.AppendFrom(from, i)
	case out.Kind == catalog.I64:
		var n int64
		n, err = wholeAt(from, i).int64()
		out.AppendInt(n)
	default:
		out.AppendFloat(from.Float(i))
	}
	return err
}

// Cast returns the function cast(x, T) for two types of single values.
func Cast(from catalog.Type, to catalog.Kind) (*Func, error) {
	target := plain(to)
	f := &Func{Name: "cast", Type: target.OrNull(from.Nullable), Fallible: true}
	counts := func(t catalog.Type) bool { return t.Number() || t.Kind == catalog.Bool && !t.List }
	switch {
	case !from.Scalar() || !target.Scalar():
		return nil, fmt.Errorf("cast converts single values, not %s to %s", from, target)
	case to == catalog.String:
		f.kernel, f.Fallible = texts(func(args []*vec.Vec, i int) string { return textAt(args[0], i) }).kernel, false
	case instant.has(from) && instant.has(target):
		f.kernel = func(out *vec.Vec, args []*vec.Vec, i int) error { return appendInstant(out, millisAt(args[0], i)) }
	case from.Text() || counts(from) && counts(target):
		f.kernel = func(out *vec.Vec, args []*vec.Vec, i int) error {
			x := args[0].Value(i)
			converted, err := value.Coerce(toward(x, to), target)
			if err != nil {
				return fmt.Errorf("cannot cast %s to %s: %w", value.Describe(x), to, err)
			}
			out.Append(converted)
			return nil
		}
	default:
		return nil, fmt.Errorf("cast cannot turn %s into %s", from, target)
	}
	return f, nil
}

var numberText = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

// toward brings a value into a form that value.Coerce takes for a kind, if it has one.
func toward(x any, to catalog.Kind) any {
	switch v := x.(type) {
	case string:
		switch v = strings.TrimSpace(v); {
		case to == catalog.Bool && (strings.EqualFold(v, "true") || v == "1"):
			return true
		case to == catalog.Bool && (strings.EqualFold(v, "false") || v == "0"):
			return false
		case to.Numeric() && numberText.MatchString(v):
			if f, err := strconv.ParseFloat(v, 64); err == nil && strings.ContainsAny(v, ".eE") && math.Abs(f) < 1<<53 {
				return toward(f, to)
			}
			return json.Number(strings.TrimPrefix(v, "+"))
		}
		return v
	case bool:
		if to == catalog.Bool {
			return v
		} else if v {
			return int64(1)
		}
		return int64(0)
	case float64:
		if to.Integer() && math.Abs(v) <= math.MaxFloat64 {
			return json.Number(strconv.FormatFloat(math.RoundToEven(v), 'f', 0, 64))
		}
	}
	if to == catalog.Bool {
		return value.Compare(x, int64(0)) != 0
	}
	return x
}
