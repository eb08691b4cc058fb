package omnigraph

import (
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Values runs the read and yields each row as a new slice of Go values: nil for
// null, bool, int64 for I32 and I64, uint64 for U32 and U64, float64, string,
// [time.Time] in UTC for Date and DateTime, []any for a list, map[string]any for an
// object, and []float32 for a Vector.
func (r *Rows) Values() iter.Seq2[[]any, error] {
	return func(yield func([]any, error) bool) {
		err := r.each(func(part exec.Part) bool {
			for i := range part.Len() {
				row := part.Row(i)
				for c, v := range row {
					row[c] = goValue(v)
				}
				if !yield(row, nil) {
					return false
				}
			}
			return true
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

func goValue(v any) any {
	switch v := v.(type) {
	case value.Date:
		return v.Time()
	case value.DateTime:
		return v.Time()
	case value.Blob:
		if v.URI != "" {
			return v.URI
		}
		return v.Data
	case []any:
		items := make([]any, len(v))
		for i, item := range v {
			items[i] = goValue(item)
		}
		return items
	case value.Object:
		fields := make(map[string]any, len(v.Names))
		for i, name := range v.Names {
			fields[name] = goValue(v.Values[i])
		}
		return fields
	}
	return v
}

// Scan runs a read and yields each row as a T.
//
// If T is a struct or a pointer to one, each column goes to the field tagged
// `omnigraph:"column"`, or else to the one with its name, ignoring case, underscores
// and any "p." before it. Embedded structs lend their fields. If T is a map with
// string keys, each column goes under its name. Any other T takes a result of one
// column. An object fills a struct or a map in the same way, and fills T itself if it
// is the only column and T has no field for it.
//
// A number fits any Go number that holds it exactly, and a null needs a pointer, a
// slice, a map or an any. A column with no field, or a value that does not fit, is an
// [ErrInvalid].
func Scan[T any](rows *Rows) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		fill, err := rowFiller(reflect.TypeFor[T](), rows)
		if err != nil {
			yield(zero, invalid("%w", err))
			return
		}
		for values, err := range rows.Values() {
			var row T
			if err == nil {
				if err = fill(reflect.ValueOf(&row).Elem(), values); err != nil {
					err = invalid("column %w", err)
				}
			}
			if err != nil {
				yield(zero, err)
				return
			}
			if !yield(row, nil) {
				return
			}
		}
	}
}

// A filler puts some named values into a target. Its error starts with the name at fault.
type filler func(target reflect.Value, values []any) error

func rowFiller(t reflect.Type, rows *Rows) (filler, error) {
	columns := rows.Columns()
	fill, err := recordFiller(t, columns)
	object := len(columns) == 1 && rows.Schema().Field(0).Type.ID() == arrow.STRUCT
	switch {
	case fill == nil && err == nil && len(columns) != 1:
		return nil, fmt.Errorf("%d columns do not fit in a %s: use a struct or a map", len(columns), t)
	case fill == nil && err == nil, object && (err != nil || t.Kind() == reflect.Map):
		return func(target reflect.Value, values []any) error { return named(columns[0], assign(target, values[0])) }, nil
	}
	return fill, err
}

func named(name string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// recordFiller returns nil if t is no struct or map, nor a pointer to one.
func recordFiller(t reflect.Type, names []string) (filler, error) {
	switch {
	case t.Kind() == reflect.Pointer && t.Elem().Kind() != reflect.Pointer:
		fill, err := recordFiller(t.Elem(), names)
		if fill == nil {
			return nil, err
		}
		return func(target reflect.Value, values []any) error {
			target.Set(reflect.New(t.Elem()))
			return fill(target.Elem(), values)
		}, nil
	case t.Kind() == reflect.Map && t.Key().Kind() == reflect.String:
		return func(target reflect.Value, values []any) error {
			target.Set(reflect.MakeMapWithSize(t, len(names)))
			for i, v := range values {
				item := reflect.New(t.Elem()).Elem()
				if err := assign(item, v); err != nil {
					return named(names[i], err)
				}
				target.SetMapIndex(reflect.ValueOf(names[i]).Convert(t.Key()), item)
			}
			return nil
		}, nil
	case t.Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]():
		return structFiller(t, names)
	}
	return nil, nil
}

func structFiller(t reflect.Type, names []string) (filler, error) {
	declared, paths := datafile.Fields(t), make([][]int, len(names))
	for i, name := range names {
		paths[i] = fieldFor(declared, name)
		if paths[i] == nil || slices.ContainsFunc(paths[:i], func(path []int) bool { return slices.Equal(path, paths[i]) }) {
			return nil, fmt.Errorf("%s has no field of its own for the column %s: tag one `omnigraph:%q`", t, name, name)
		}
	}
	return func(target reflect.Value, values []any) error {
		for i, v := range values {
			field, err := reach(target, paths[i])
			if err == nil {
				err = assign(field, v)
			}
			if err != nil {
				return named(names[i], err)
			}
		}
		return nil
	}, nil
}

var fieldPunctuation = strings.NewReplacer("_", "", "@", "")

// fieldFor returns the index of the outermost field that fits a column, or nil. At
// one depth, a tag that is the column's whole name comes first.
func fieldFor(declared []datafile.Field, column string) (index []int) {
	plain := func(name string) string { return strings.ToLower(fieldPunctuation.Replace(name)) }
	short, best := column[strings.IndexByte(column, '.')+1:], 0
	for _, f := range declared {
		if index != nil && len(f.Index) > len(index) {
			break
		}
		fit := 0
		switch {
		case f.Embedded:
		case f.Tag == column:
			fit = 3
		case f.Tag == "" && plain(f.Name) == plain(short):
			fit = 2
		case f.Tag == short || "@"+f.Tag == short:
			fit = 1
		}
		if fit > best {
			index, best = f.Index, fit
		}
	}
	return index
}

// reach returns a field, and makes the embedded structs on the way to it that are nil pointers.
func reach(v reflect.Value, index []int) (reflect.Value, error) {
	for _, i := range index {
		if v.Kind() == reflect.Pointer && v.IsNil() {
			if !v.CanSet() {
				return v, fmt.Errorf("the embedded %s is not exported, so it cannot be made: embed it without the pointer", v.Type())
			}
			v.Set(reflect.New(v.Type().Elem()))
		}
		v = reflect.Indirect(v).Field(i)
	}
	return v, nil
}

// assignObject fills a struct or a map from an object, and reports whether target is either.
func assignObject(target reflect.Value, object map[string]any) (bool, error) {
	names := slices.Sorted(maps.Keys(object))
	fill, err := recordFiller(target.Type(), names)
	if fill == nil {
		return err != nil, err
	}
	return true, fill(target, convert(names, func(name string) any { return object[name] }))
}

func assign(target reflect.Value, v any) error {
	source, kind := reflect.ValueOf(v), target.Kind()
	switch {
	case v == nil && (kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map || kind == reflect.Interface):
		return nil
	case v == nil:
		return fmt.Errorf("null does not fit in a %s: use a pointer", target.Type())
	case source.Type().AssignableTo(target.Type()):
		target.Set(source)
		return nil
	case kind == reflect.Pointer:
		target.Set(reflect.New(target.Type().Elem()))
		return assign(target.Elem(), v)
	case kind == reflect.Slice && source.Kind() == reflect.Slice:
		target.Set(reflect.MakeSlice(target.Type(), source.Len(), source.Len()))
		for i := range source.Len() {
			if err := assign(target.Index(i), source.Index(i).Interface()); err != nil {
				return err
			}
		}
		return nil
	case source.Kind() == reflect.Map:
		if fits, err := assignObject(target, v.(map[string]any)); fits {
			return err
		}
	case kind == source.Kind() && source.CanConvert(target.Type()) || number(target) != nil && number(source) != nil:
		converted := source.Convert(target.Type())
		if value.Compare(number(converted), number(source)) == 0 {
			target.Set(converted)
			return nil
		}
	}
	return fmt.Errorf("%v does not fit in a %s", v, target.Type())
}

// number returns a number in the form that package value compares, and nil for anything else.
func number(v reflect.Value) any {
	switch {
	case v.CanInt():
		return v.Int()
	case v.CanUint():
		return v.Uint()
	case v.CanFloat():
		return v.Float()
	}
	return nil
}
