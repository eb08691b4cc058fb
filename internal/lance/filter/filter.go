package filter

import (
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
)

// Filter chooses rows.
type Filter struct {
	// Fields are what it reads. Its methods take an array for each.
	Fields []Field
	Root   *Condition
}

// Compile returns the filter that passes the rows for which a text is true.
func Compile(text Text, columns []arrow.Field) (*Filter, error) {
	e, b, err := bind(text, columns)
	if err == nil {
		err = b.need(kindBool, e)
	}
	if err != nil {
		return nil, err
	}
	f := &Filter{b.fields, plan(e, true)}
	f.Root.prepare(f.Fields)
	return f, nil
}

// InSets returns the filter that passes the rows in which each field is in its set.
func InSets(fields []Field, sets []*scalar.Set) *Filter {
	f := &Filter{fields, new(Condition)}
	for i, set := range sets {
		f.Root.Parts = append(f.Root.Parts, &Condition{Field: i, Set: set})
	}
	f.Root.prepare(fields)
	return f
}

// Keep removes from a mask the rows that do not pass. It looks at no other row.
func (f *Filter) Keep(arrays []arrow.Array, mask scalar.Mask) error { return f.Root.keep(arrays, mask) }

// Value computes a column's new values.
type Value struct {
	// Fields are what it reads.
	Fields []Field
	// Into is the column.
	Into arrow.Field
	expr *expr
	// copies is set if the values are those of Fields[0], as they are.
	copies bool
}

// CompileValue returns what gives a column the values of a text.
func CompileValue(text Text, columns []arrow.Field, into arrow.Field) (*Value, error) {
	e, b, err := bind(text, columns)
	if err != nil {
		return nil, err
	}
	v := &Value{Fields: b.fields, Into: into, expr: e, copies: e.op == opColumn && arrow.TypeEqual(e.typ, into.Type)}
	switch k := kindOf(into.Type); {
	case v.copies:
	case e.constant:
		if !computes(e.node) {
			err = fault.Mark(fault.Invalid, checkExact(e.value, into.Type))
		}
		if err == nil {
			_, err = v.Array(nil, 1)
		}
	case e.kind == kindList && e.op != opList, !storable(e.kind, k):
		err = b.errorAt(0, "the column is %s, and this is %s", into.Type, e.kind)
	}
	return v, err
}

// computes reports whether n has arithmetic. As in Lance, its result is rounded to fit a column.
func computes(n *node) bool { return n.op == opArithmetic || slices.ContainsFunc(n.args, computes) }

// Array returns the values of n rows, given an array for each of v's fields.
func (v *Value) Array(arrays []arrow.Array, n int) (arrow.Array, error) {
	if v.copies {
		return arrays[0], nil
	}
	b, row := array.NewBuilder(memory.DefaultAllocator, plain(v.Into.Type)), rowOf(arrays)
	b.Reserve(n)
	for i := range n {
		x, err := v.expr.eval(row, i)
		if err != nil {
			return nil, err
		}
		if x.null() && !v.Into.Nullable {
			return nil, fault.New(fault.Invalid, "the column is not nullable, and the value is null")
		}
		if err := store(b, x); err != nil {
			return nil, fault.Mark(fault.Invalid, err)
		}
	}
	switch t := v.Into.Type.(type) {
	case *arrow.DictionaryType:
		return encodeDictionary(t, b.NewArray())
	case arrow.ExtensionType:
		return array.NewExtensionArrayWithStorage(t, b.NewArray()), nil
	}
	return b.NewArray(), nil
}

func encodeDictionary(t *arrow.DictionaryType, values arrow.Array) (arrow.Array, error) {
	keys, err := scalar.KeysOf(values)
	if err != nil {
		return nil, err
	}
	var distinct scalar.Builder
	positions, indexes := map[string]int64{}, array.NewBuilder(memory.DefaultAllocator, t.IndexType)
	for i := range keys.Len() {
		var index value
		if key := keys.At(i); !keys.Null(i) {
			if _, seen := positions[key]; !seen {
				positions[key] = int64(distinct.Len())
				distinct.Add(key)
			}
			index = intValue(positions[key])
		}
		if err := store(indexes, index); err != nil {
			return nil, fmt.Errorf("the values are too many for a dictionary: %w", err)
		}
	}
	return array.NewDictionaryArray(t, indexes.NewArray(), distinct.Array(t.ValueType, 0)), nil
}
