package value

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Coerce returns v as a value of type t, or says why it is none. The caller
// adds which property or parameter it was for.
//
// Besides values, it takes what encoding/json decodes (with UseNumber, to keep
// integers exact) and ordinary Go data: numbers of any width, named types,
// pointers, slices, arrays, time.Time, maps and structs for an object, and
// []byte for a Blob. A Date or a DateTime may be text or its count of days or
// milliseconds. Nothing is wrapped or cut to fit, except that a number stored as
// a float takes the nearest one.
func Coerce(v any, t catalog.Type) (any, error) {
	v = plain(v, t)
	switch {
	case v == nil && t.Nullable:
		return nil, nil
	case v == nil:
		return nil, fmt.Errorf("expected %s, got null", t)
	case t.List:
		return coerceList(v, t)
	}
	switch t.Kind {
	case catalog.String:
		return coerceString(v, t)
	case catalog.Bool:
		if _, ok := v.(bool); ok {
			return v, nil
		}
	case catalog.I32, catalog.I64, catalog.U32, catalog.U64:
		return coerceInteger(v, t)
	case catalog.F32, catalog.F64:
		return coerceFloat(v, t)
	case catalog.Date:
		return coerceDate(v, t)
	case catalog.DateTime:
		return coerceDateTime(v, t)
	case catalog.Vector:
		return coerceVector(v, t)
	case catalog.Object:
		return coerceObject(v, t)
	case catalog.Blob:
		switch b := v.(type) {
		case Blob:
			return v, nil
		case string:
			return orNil(ParseBlob(b))
		}
	}
	return nil, mismatch(v, t)
}

func orNil[T any](v T, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	return v, nil
}

func mismatch(v any, t catalog.Type) error {
	t.Nullable = false
	return fmt.Errorf("expected %s, got %s", t, Describe(v))
}

func outOfRange(v any, t catalog.Type) error {
	return fmt.Errorf("%s is out of range for %s", Describe(v), t.Kind)
}

// plain reduces Go data to a value, a json.Number or a time.Time where it can.
func plain(v any, t catalog.Type) any {
	switch v := v.(type) {
	case nil, bool, int64, uint64, float64, string, Date, DateTime, Blob, Object, json.Number, time.Time:
		return v
	case []float32:
		if t.Kind == catalog.Vector && v != nil {
			return v
		}
	case []byte:
		if t.Kind == catalog.Blob && v != nil {
			return Blob{Data: v}
		}
	}
	switch r := reflect.ValueOf(v); {
	case r.CanInt():
		return r.Int()
	case r.CanUint():
		return r.Uint()
	case r.CanFloat():
		return r.Float()
	case r.Kind() == reflect.Bool:
		return r.Bool()
	case r.Kind() == reflect.String:
		return r.String()
	case r.Kind() == reflect.Pointer && r.IsNil(), r.Kind() == reflect.Slice && r.IsNil() && !t.List:
		return nil
	case r.Kind() == reflect.Pointer && r.Elem().Kind() != reflect.Pointer && r.Elem().Kind() != reflect.Interface:
		return plain(r.Elem().Interface(), t)
	case r.Kind() == reflect.Slice, r.Kind() == reflect.Array:
		items := make([]any, r.Len())
		for i := range items {
			items[i] = r.Index(i).Interface()
		}
		return items
	}
	return v
}

func coerceList(v any, t catalog.Type) (any, error) {
	items, ok := v.([]any) // plain made this copy
	if !ok {
		return nil, mismatch(v, t)
	}
	for i, item := range items {
		var err error
		if items[i], err = Coerce(item, t.Item()); err != nil {
			return nil, fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return items, nil
}

func coerceString(v any, t catalog.Type) (any, error) {
	s, ok := v.(string)
	switch {
	case !ok:
		return nil, mismatch(v, t)
	case !utf8.ValidString(s):
		return nil, errors.New("the String is not valid UTF-8")
	case t.Enum != nil && !slices.Contains(t.Enum, s):
		return nil, fmt.Errorf("%s is not one of %s", Describe(v), strings.Join(t.Enum, ", "))
	}
	return v, nil
}

// whole returns v as an int64, or as a uint64 when it is too large for that.
func whole(v any, t catalog.Type) (any, error) {
	switch n := v.(type) {
	case int64:
		return v, nil
	case uint64:
		if n <= math.MaxInt64 {
			return int64(n), nil
		}
		return v, nil
	case json.Number:
		if i, err := n.Int64(); err == nil {
			return i, nil
		}
		if u, err := strconv.ParseUint(string(n), 10, 64); err == nil {
			return u, nil
		}
		digits, fraction, pointed := strings.Cut(string(n), ".")
		if pointed && strings.Trim(fraction, "0") == "" {
			return whole(json.Number(digits), t)
		}
		if !strings.ContainsAny(string(n), ".eE") {
			return nil, outOfRange(v, t)
		}
	case float64:
		if n == math.Trunc(n) {
			// From 2^53 up, a float may be the rounding of another integer.
			if math.Abs(n) >= 1<<53 {
				return nil, fmt.Errorf("the float %s is too large to stand for an exact %s; pass an integer", Describe(v), t.Kind)
			}
			return int64(n), nil
		}
	}
	return nil, mismatch(v, t)
}

func coerceInteger(v any, t catalog.Type) (any, error) {
	n, err := whole(v, t)
	if err != nil {
		return nil, err
	}
	switch i, small := n.(int64); {
	case !small && t.Kind == catalog.U64:
		return n, nil
	case !small:
	case t.Kind == catalog.I64, t.Kind == catalog.I32 && i == int64(int32(i)):
		return n, nil
	case t.Kind == catalog.U64 && i >= 0, t.Kind == catalog.U32 && i == int64(uint32(i)):
		return uint64(i), nil
	}
	return nil, outOfRange(v, t)
}

func coerceFloat(v any, t catalog.Type) (any, error) {
	var f float64
	switch n := v.(type) {
	case float64:
		f = n
	case int64:
		f = float64(n)
	case uint64:
		f = float64(n)
	case json.Number:
		var err error
		if f, err = n.Float64(); err != nil {
			return nil, outOfRange(v, t)
		}
	default:
		return nil, mismatch(v, t)
	}
	if t.Kind == catalog.F32 {
		f = float64(float32(f))
	}
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return nil, outOfRange(v, t)
	}
	return f, nil
}

func coerceDate(v any, t catalog.Type) (any, error) {
	switch d := v.(type) {
	case Date:
		return v, nil
	case string:
		return orNil(ParseDate(d))
	case time.Time:
		return orNil(DateOf(d))
	}
	n, err := whole(v, t)
	if err != nil {
		return nil, err
	}
	if days, ok := n.(int64); ok && days == int64(int32(days)) {
		return Date(days), nil
	}
	return nil, outOfRange(v, t)
}

func coerceDateTime(v any, t catalog.Type) (any, error) {
	switch d := v.(type) {
	case DateTime:
		return v, nil
	case string:
		return orNil(ParseDateTime(d))
	case time.Time:
		return orNil(DateTimeOf(d))
	}
	n, err := whole(v, t)
	if err != nil {
		return nil, err
	}
	if millis, ok := n.(int64); ok {
		return DateTime(millis), nil
	}
	return nil, outOfRange(v, t)
}

func coerceVector(v any, t catalog.Type) (any, error) {
	wrongLength := func(n int) error { return fmt.Errorf("expected Vector(%d), got a list of length %d", t.Dim, n) }
	switch items := v.(type) {
	case []float32:
		if len(items) != t.Dim {
			return nil, wrongLength(len(items))
		}
		for i, f := range items {
			if !(math.Abs(float64(f)) <= math.MaxFloat32) {
				return nil, fmt.Errorf("item %d: %w", i+1, outOfRange(float64(f), catalog.Type{Kind: catalog.F32}))
			}
		}
		return v, nil
	case []any:
		if len(items) != t.Dim {
			return nil, wrongLength(len(items))
		}
		vector := make([]float32, len(items))
		for i, item := range items {
			f, err := Coerce(item, catalog.Type{Kind: catalog.F32})
			if err != nil {
				return nil, fmt.Errorf("item %d: %w", i+1, err)
			}
			vector[i] = float32(f.(float64))
		}
		return vector, nil
	}
	return nil, mismatch(v, t)
}
