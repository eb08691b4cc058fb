package api

import (
	"fmt"
	"iter"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// fields yields the fields of a struct, and of those embedded in it, by JSON name.
func fields(v reflect.Value) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		for _, f := range reflect.VisibleFields(v.Type()) {
			if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" && !yield(name, v.FieldByIndex(f.Index)) {
				return
			}
		}
	}
}

// EncodeQuery returns the query string of a struct of scalars and lists of
// strings. Zero fields are left out, and a list repeats its name.
func EncodeQuery(request any) string {
	values := url.Values{}
	for name, f := range fields(reflect.ValueOf(request)) {
		if list, ok := f.Interface().([]string); ok {
			values[name] = list
		} else if !f.IsZero() {
			values.Set(name, fmt.Sprint(f.Interface()))
		}
	}
	return values.Encode()
}

// DecodeQuery fills the struct that request points to. A map takes repeated
// values of the form KEY=VALUE. With strict, a name that no field has is refused.
func DecodeQuery(query string, request any, strict bool) error {
	values, err := url.ParseQuery(query)
	if err != nil {
		return Errorf(Invalid, "the query string is malformed: %v", err)
	}
	var names []string
	for name, f := range fields(reflect.ValueOf(request).Elem()) {
		if given := values[name]; len(given) > 0 {
			if want := set(f, given); want != "" {
				return Errorf(Invalid, "the parameter %s takes %s, not %q", name, want, given)
			}
		}
		delete(values, name)
		names = append(names, name)
	}
	if strict && len(values) > 0 {
		return Errorf(Invalid, "there is no parameter %q: this route takes %s", slices.Min(slices.Collect(maps.Keys(values))), strings.Join(names, ", "))
	}
	return nil
}

// set stores values in a field, or returns what the field takes instead.
func set(f reflect.Value, given []string) (want string) {
	if f.Kind() != reflect.Slice && f.Kind() != reflect.Map && len(given) > 1 {
		return "one value"
	}
	var err error
	switch p := f.Addr().Interface().(type) {
	case *[]string:
		*p = given
	case *map[string]string:
		*p = map[string]string{}
		for _, pair := range given {
			at := strings.LastIndexByte(pair, '=')
			if at < 0 {
				return "KEY=VALUE"
			}
			(*p)[pair[:at]] = pair[at+1:]
		}
	case *string:
		*p = given[0]
	case *bool:
		if *p, err = strconv.ParseBool(given[0]); err != nil {
			return "true or false"
		}
	case *int:
		*p, err = strconv.Atoi(given[0])
	case *int64:
		*p, err = strconv.ParseInt(given[0], 10, 64)
	case *uint64:
		*p, err = strconv.ParseUint(given[0], 10, 64)
	default:
		panic("wire: a query string cannot hold a " + f.Type().String())
	}
	if err != nil {
		return "a whole number"
	}
	return ""
}
