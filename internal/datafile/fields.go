package datafile

import (
	"reflect"
	"slices"
	"strings"
	"time"
)

// A Field is a field of a Go struct that stands for a column.
type Field struct {
	// Name is that of the field, and Tag what its `omnigraph:"..."` calls the column.
	Name, Tag string
	OmitEmpty bool
	Index     []int // as in [reflect.StructField]
	// Embedded marks a struct whose own fields are listed too.
	Embedded bool
}

// Fields returns the exported fields of a struct and of those that it embeds, the
// outermost first. It leaves out those tagged "-", and those that others hide.
func Fields(t reflect.Type) []Field {
	var fields []Field
	var closed [][]int // embedded fields that do not lend theirs
	for _, f := range reflect.VisibleFields(t) {
		within := func(outer []int) bool { return len(outer) < len(f.Index) && slices.Equal(outer, f.Index[:len(outer)]) }
		if slices.ContainsFunc(closed, within) {
			continue
		}
		tag, omit := strings.CutSuffix(f.Tag.Get("omnigraph"), ",omitempty")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		lends := f.Anonymous && tag == "" && inner.Kind() == reflect.Struct && inner != reflect.TypeFor[time.Time]()
		if !lends {
			closed = append(closed, f.Index)
		}
		if f.IsExported() && tag != "-" {
			fields = append(fields, Field{f.Name, tag, omit, f.Index, lends})
		}
	}
	slices.SortStableFunc(fields, func(a, b Field) int { return len(a.Index) - len(b.Index) })
	return fields
}
