package querytest

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// plain returns x as ordinary Go data, which the product and encoding/json take.
func plain(x any) any {
	switch x := x.(type) {
	case day, instant:
		return spell(x, "")
	case []any:
		return each(x, plain)
	case object:
		fields := map[string]any{}
		for name, field := range x {
			fields[name] = plain(field)
		}
		return fields
	}
	return x
}

// Params returns the arguments as a caller gives them. It leaves out nulls.
func (a Arguments) Params() map[string]any {
	params := plain(object(a)).(map[string]any)
	maps.DeleteFunc(params, func(_ string, x any) bool { return x == nil })
	return params
}

// fromProduct converts a cell of the product's result.
func fromProduct(x any) any {
	switch x := x.(type) {
	case value.Date:
		return day(x)
	case value.DateTime:
		return instant(x)
	case uint64:
		return fit(bigOf(x), kU64)
	case []any:
		return each(x, fromProduct)
	case value.Object:
		o := object{}
		for i, name := range x.Names {
			o[name] = fromProduct(x.Values[i])
		}
		return o
	}
	return x
}

// FromJSON converts a row of single values, decoded with UseNumber, for Check.
func (a Answer) FromJSON(cells map[string]any) []any {
	return each(a.columns, func(c field) any {
		x := cells[c.name]
		if n, ok := x.(json.Number); ok && c.t.time() {
			count, _ := n.Int64()
			return map[kind]any{kDate: day(count), kDateTime: instant(count)}[c.t.kind]
		}
		if x == nil || c.t.text() || c.t.entity() {
			return x
		}
		return parse(fmt.Sprint(x), c.t)
	})
}

// CheckSchema returns how the names and types of a result's columns differ from
// the answer's, or if a column that is declared to hold no null does.
func (a Answer) CheckSchema(schema *arrow.Schema) error {
	got := join(schema.Fields(), ", ", func(f arrow.Field) string { return f.Name + ": " + describeArrow(f.Type) })
	if want := join(a.columns, ", ", func(c field) string { return c.name + ": " + describe(c.t) }); got != want {
		return fmt.Errorf("got the columns\n  %s\nwant\n  %s", got, want)
	}
	for i, f := range schema.Fields() {
		if !f.Nullable && !a.Vague && slices.ContainsFunc(a.rows, func(row []any) bool { return row[i] == nil }) {
			return fmt.Errorf("the column %s holds a null, but is not nullable", f.Name)
		}
	}
	return nil
}

var arrowNames = map[kind]string{
	kString: "utf8", kNode: "utf8", kEdge: "utf8", kBool: "bool", kI32: "int32", kI64: "int64", kU32: "uint32", kU64: "uint64",
	kF32: "float32", kF64: "float64", kDate: "date32", kDateTime: "date64", kVector: "3 of float32",
}

func describe(t typ) string {
	switch {
	case t.list():
		return "[" + describe(*t.item) + "]"
	case t.kind == kObject || t.kind == kPath:
		return "{" + join(t.fields, " ", func(f field) string { return f.name + ":" + describe(f.t) }) + "}"
	}
	return arrowNames[t.kind]
}

func describeArrow(t arrow.DataType) string {
	switch t := t.(type) {
	case *arrow.ListType:
		return "[" + describeArrow(t.Elem()) + "]"
	case *arrow.FixedSizeListType:
		return fmt.Sprint(t.Len(), " of ", t.Elem())
	case *arrow.StructType:
		fields := each(t.Fields(), func(f arrow.Field) string { return f.Name + ":" + describeArrow(f.Type) })
		return "{" + strings.Join(slices.Sorted(slices.Values(fields)), " ") + "}"
	}
	return t.Name()
}
