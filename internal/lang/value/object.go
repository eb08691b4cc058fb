package value

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// FieldNames returns the Names of the objects of a type.
func FieldNames(t catalog.Type) []string {
	names := make([]string, len(t.Fields()))
	for i, f := range t.Fields() {
		names[i] = f.Name
	}
	return names
}

func coerceObject(v any, t catalog.Type) (any, error) {
	o, err := spreadFields(v, t)
	if err != nil {
		return nil, err
	}
	for i, f := range t.Fields() {
		if o.Values[i], err = Coerce(o.Values[i], f.Type); err != nil {
			return nil, fmt.Errorf("field %s: %w", f.Name, err)
		}
	}
	return o, nil
}

// spreadFields puts the fields of an Object, a map with string keys or a struct in the order
// of a type. One that the type lacks is an error, since it is likelier a misspelling than a spare.
func spreadFields(v any, t catalog.Type) (Object, error) {
	o := Object{FieldNames(t), make([]any, len(t.Fields()))}
	var unknown []string
	set := func(name string, x any) {
		if i := slices.Index(o.Names, name); i >= 0 {
			o.Values[i] = x
		} else {
			unknown = append(unknown, name)
		}
	}
	given, isObject := v.(Object)
	common, isCommon := v.(map[string]any)
	switch r := reflect.ValueOf(v); {
	case isCommon:
		for name, x := range common {
			set(name, x)
		}
	case isObject:
		for i, name := range given.Names {
			set(name, given.Values[i])
		}
	case r.Kind() == reflect.Map && r.Type().Key().Kind() == reflect.String:
		for key, x := range r.Seq2() {
			set(key.String(), x.Interface())
		}
	case r.Kind() == reflect.Struct:
		for _, f := range reflect.VisibleFields(r.Type()) {
			x, err := r.FieldByIndexErr(f.Index)
			if name := fieldFor(f, o.Names); err == nil && name != "-" && f.IsExported() && !f.Anonymous {
				set(name, x.Interface())
			}
		}
	default:
		return o, mismatch(v, t)
	}
	if unknown != nil {
		return o, fmt.Errorf("the field %s is not declared; the fields are %s", slices.Min(unknown), strings.Join(o.Names, ", "))
	}
	return o, nil
}

// fieldFor returns the name that a struct's field stands for: its omnigraph tag, or
// the one of names that is its own when case and underscores are ignored.
func fieldFor(f reflect.StructField, names []string) string {
	if tag := f.Tag.Get("omnigraph"); tag != "" {
		return tag
	}
	for _, name := range names {
		if strings.EqualFold(strings.ReplaceAll(name, "_", ""), strings.ReplaceAll(f.Name, "_", "")) {
			return name
		}
	}
	return f.Name
}
