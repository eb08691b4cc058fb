package omnigraph

import (
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Values runs the read and yields each row as a new slice of Go values: nil for
// null, bool, int64 for I32 and I64, uint64 for U32 and U64, float64, string,
// [time.Time] in UTC for Date and DateTime, []any for a list, and []float32 for a Vector.
func (r *Rows) Values() iter.Seq2[[]any, error] {
	return func(yield func([]any, error) bool) {
		err := r.each(false, func(part exec.Part) bool {
			for _, row := range part.Rows {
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
	}
	return v
}

// Scan runs a read and yields each row as a T.
//
// If T is a struct, each column goes to the field tagged `omnigraph:"column"`,
// or else to the one with its name, ignoring case, underscores and any "p."
// before it. Any other T takes a result of one column. A number fits any Go
// number that holds it exactly, and a null needs a pointer, a slice or an any.
// A column with no field, or a value that does not fit, is an [ErrInvalid].
func Scan[T any](rows *Rows) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		columns := rows.Columns()
		fields, err := fieldsFor(reflect.TypeFor[T](), columns)
		if err != nil {
			yield(zero, err)
			return
		}
		for values, err := range rows.Values() {
			var row T
			for c := 0; c < len(values) && err == nil; c++ {
				target := reflect.ValueOf(&row).Elem()
				if fields != nil {
					target = target.Field(fields[c])
				}
				if err = assign(target, values[c]); err != nil {
					err = invalid("column %s: %w", columns[c], err)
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

// fieldsFor returns the field of each column, or nil if t itself takes the only column.
func fieldsFor(t reflect.Type, columns []string) ([]int, error) {
	if t.Kind() != reflect.Struct || t == reflect.TypeFor[time.Time]() {
		if len(columns) != 1 {
			return nil, invalid("%d columns do not fit in a %s: use a struct", len(columns), t)
		}
		return nil, nil
	}
	plain := func(name string) string { return strings.ToLower(strings.NewReplacer("_", "", "@", "").Replace(name)) }
	declared := slices.Collect(t.Fields())
	fields := make([]int, len(columns))
	for c, column := range columns {
		fields[c] = slices.IndexFunc(declared, func(f reflect.StructField) bool { return f.IsExported() && f.Tag.Get("omnigraph") == column })
		if fields[c] < 0 {
			fields[c] = slices.IndexFunc(declared, func(f reflect.StructField) bool {
				return f.IsExported() && f.Tag.Get("omnigraph") == "" && plain(f.Name) == plain(column[strings.IndexByte(column, '.')+1:])
			})
		}
		if fields[c] < 0 || slices.Contains(fields[:c], fields[c]) {
			return nil, invalid("%s has no field of its own for the column %s: tag one `omnigraph:%q`", t, column, column)
		}
	}
	return fields, nil
}

func assign(target reflect.Value, v any) error {
	source, kind := reflect.ValueOf(v), target.Kind()
	switch {
	case v == nil && (kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Interface):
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
