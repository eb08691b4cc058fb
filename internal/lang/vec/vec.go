// Package vec holds the columns of values that expressions work on.
//
// Every number, date and boolean is kept as a word: a uint64 that sorts as the
// value does under value.Compare. So one loop compares, sorts, hashes or finds
// the least of any of them, and a comparison with a constant is a test that a
// word lies in a range. A reference to a node or an edge is a word too, but its
// order means nothing. Strings are not copied: they point into the Arrow arrays
// that they came from, which are never modified.
package vec

import (
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Vec is a column of values of one type. A null has a zero word, an empty
// string, no items, or a null in each field.
type Vec struct {
	Kind    catalog.Kind
	Words   []uint64 // of numbers, dates, booleans and references; an object has a zero
	Strings []string
	Items   *Vec     // of lists and vectors: the items of them all, end to end
	Ends    []int    // where in Items each list ends
	Fields  []*Vec   // of objects and paths, each as long as the column
	Names   []string // of Fields

	// Verbatim makes the word of a float its own bits, which do not sort but
	// keep the sign of a zero. Such a column is only for giving as a result.
	Verbatim bool

	starts []int  // where each list begins, in a view; see View
	nulls  []bool // only as long as it takes to reach the last null
}

// New returns an empty column of type t.
func New(t catalog.Type) *Vec {
	v := new(Vec)
	v.Init(t)
	return v
}

// Init makes the zero Vec an empty column of type t.
func (v *Vec) Init(t catalog.Type) {
	switch v.Kind = t.Kind; {
	case t.List:
		v.Items = New(t.Item())
	case t.Kind == catalog.Vector:
		v.Items = &Vec{Kind: catalog.F32}
	case t.Kind == catalog.Object || t.Kind == catalog.Path:
		v.Names, v.Fields = value.FieldNames(t), make([]*Vec, len(t.Fields()))
		for i, f := range t.Fields() {
			v.Fields[i] = New(f.Type)
		}
	}
}

// Blank returns an empty column of v's type.
func (v *Vec) Blank() *Vec {
	blank := &Vec{Kind: v.Kind, Names: v.Names, Verbatim: v.Verbatim}
	if v.Items != nil {
		blank.Items = v.Items.Blank()
	}
	for _, f := range v.Fields {
		blank.Fields = append(blank.Fields, f.Blank())
	}
	return blank
}

// Reset empties v and keeps its memory.
func (v *Vec) Reset() {
	v.Words, v.Strings, v.Ends, v.nulls = v.Words[:0], v.Strings[:0], v.Ends[:0], v.nulls[:0]
	if v.Items != nil {
		v.Items.Reset()
	}
	for _, f := range v.Fields {
		f.Reset()
	}
}

// Len is the number of values.
func (v *Vec) Len() int { return len(v.Words) + len(v.Strings) + len(v.Ends) }

// HasWords reports whether the values are in Words.
func (v *Vec) HasWords() bool { return v.Items == nil && v.Fields == nil && !v.hasStrings() }

// A Blob, which only a parameter can give, is held as its text.
func (v *Vec) hasStrings() bool { return v.Kind == catalog.String || v.Kind == catalog.Blob }

// HasNulls reports whether any value is null.
func (v *Vec) HasNulls() bool { return len(v.nulls) > 0 }

// IsNull reports whether value i is null.
func (v *Vec) IsNull(i int) bool { return i < len(v.nulls) && v.nulls[i] }

// Span returns where in Items list i lies.
func (v *Vec) Span(i int) (begin, end int) {
	if v.starts != nil {
		begin = v.starts[i]
	} else if i > 0 {
		begin = v.Ends[i-1]
	}
	return begin, v.Ends[i]
}

// EndList adds a list of the items that have been added to Items since the last.
func (v *Vec) EndList() { v.Ends = append(v.Ends, v.Items.Len()) }

// EndObject adds an object of the last value of each of Fields.
func (v *Vec) EndObject() { v.Words = append(v.Words, 0) }

// AppendNull adds a null.
func (v *Vec) AppendNull() {
	v.nulls = append(append(v.nulls, make([]bool, v.Len()-len(v.nulls))...), true)
	switch {
	case v.Items != nil:
		v.EndList()
	case v.hasStrings():
		v.Strings = append(v.Strings, "")
	default:
		v.Words = append(v.Words, 0)
		for _, f := range v.Fields {
			f.AppendNull()
		}
	}
}

// AppendInt adds a signed integer, a date or an instant.
func (v *Vec) AppendInt(n int64) { v.Words = append(v.Words, IntWord(n)) }

// AppendFloat adds a float.
func (v *Vec) AppendFloat(f float64) { v.Words = append(v.Words, FloatWord(f)) }

// AppendBool adds a boolean.
func (v *Vec) AppendBool(b bool) {
	var word uint64
	if b {
		word = 1
	}
	v.Words = append(v.Words, word)
}

// Append adds a value of v's type, in the form that package value gives it.
func (v *Vec) Append(x any) {
	switch x := x.(type) {
	case nil:
		v.AppendNull()
	case string:
		v.Strings = append(v.Strings, x)
	case value.Blob:
		v.Strings = append(v.Strings, x.String())
	case []any:
		for _, item := range x {
			v.Items.Append(item)
		}
		v.EndList()
	case []float32:
		for _, item := range x {
			v.Items.AppendFloat(float64(item))
		}
		v.EndList()
	case value.Object:
		for i, f := range v.Fields {
			f.Append(x.Values[i])
		}
		v.EndObject()
	default:
		word, _ := Nearest(v.Kind, x)
		v.Words = append(v.Words, word)
	}
}

// AppendFrom adds value i of a column of the same type.
func (v *Vec) AppendFrom(from *Vec, i int) {
	switch {
	case from.IsNull(i):
		v.AppendNull()
	case v.Items != nil:
		begin, end := from.Span(i)
		v.Items.AppendRange(from.Items, begin, end)
		v.EndList()
	case v.hasStrings():
		v.Strings = append(v.Strings, from.Strings[i])
	default:
		v.Words = append(v.Words, from.Words[i])
		for k, f := range v.Fields {
			f.AppendFrom(from.Fields[k], i)
		}
	}
}

// flat reports whether copying values takes no more than copying their words or strings.
func (v *Vec) flat() bool { return v.Items == nil && v.Fields == nil && !v.HasNulls() }

// AppendRange adds the values in [begin, end) of a column of the same type.
func (v *Vec) AppendRange(from *Vec, begin, end int) {
	switch {
	case !from.flat():
		for i := begin; i < end; i++ {
			v.AppendFrom(from, i)
		}
	case from.hasStrings():
		v.Strings = append(v.Strings, from.Strings[begin:end]...)
	default:
		v.Words = append(v.Words, from.Words[begin:end]...)
	}
}

// AppendAll adds the values of a column of the same type, which may be Verbatim.
func (v *Vec) AppendAll(from *Vec) {
	if from.Verbatim || from.Items != nil && from.Items.Verbatim {
		for i := range from.Len() {
			v.Append(from.Value(i))
		}
		return
	}
	v.AppendRange(from, 0, from.Len())
}

// View makes v, which must be used for nothing else, the values at some positions of
// another column. It copies no item of a list, so it lasts only as long as that column
// stays as it is, and nothing can be appended to it.
func (v *Vec) View(from *Vec, positions []uint64) {
	v.Kind, v.Items, v.Names, v.nulls = from.Kind, from.Items, from.Names, v.nulls[:0]
	switch {
	case from.Items != nil:
		v.starts, v.Ends = v.starts[:0], v.Ends[:0]
		for _, at := range positions {
			begin, end := from.Span(int(at))
			v.starts, v.Ends = append(v.starts, begin), append(v.Ends, end)
		}
	case from.hasStrings():
		v.Strings, _ = gather(v.Strings[:0], from.Strings, positions, 0)
	default:
		v.Words, _ = gather(v.Words[:0], from.Words, positions, 0)
	}
	for k, f := range from.Fields {
		if k == len(v.Fields) {
			v.Fields = append(v.Fields, new(Vec))
		}
		v.Fields[k].View(f, positions)
	}
	for i := 0; i < len(positions) && from.HasNulls(); i++ {
		if from.IsNull(int(positions[i])) {
			v.nulls = append(append(v.nulls, make([]bool, i-len(v.nulls))...), true)
		}
	}
}

// IsView reports whether v's lists may overlap, or leave out some of Items.
func (v *Vec) IsView() bool {
	return v.starts != nil || slices.ContainsFunc(v.Fields, (*Vec).IsView)
}

// Copy returns the values in [begin, end) in a column of their own.
func (v *Vec) Copy(begin, end int) *Vec {
	c := v.Blank()
	c.AppendRange(v, begin, end)
	return c
}

// Shape makes v, which must be used for nothing else, lists or objects as long and as null
// as those of from. The caller gives it its Items or Fields.
func (v *Vec) Shape(from *Vec) {
	v.Words, v.Ends, v.starts, v.nulls = from.Words, from.Ends, from.starts, from.nulls
}

// Size is about how many bytes the values in [begin, end) hold, their text included.
func (v *Vec) Size(begin, end int) int64 {
	if begin == end {
		return 0
	}
	size := 8 * int64(end-begin)
	if v.starts != nil {
		for i := begin; i < end; i++ {
			size += v.Items.Size(v.Span(i))
		}
		return size
	}
	if v.Items != nil {
		first, _ := v.Span(begin)
		return size + v.Items.Size(first, v.Ends[end-1])
	}
	if v.hasStrings() {
		for _, s := range v.Strings[begin:end] {
			size += 8 + int64(len(s))
		}
	}
	for _, f := range v.Fields {
		size += f.Size(begin, end)
	}
	return size
}

// Value returns value i in the form that package value gives it. A string may
// keep a much larger array in memory; see Result.
func (v *Vec) Value(i int) any { return v.value(i, false) }

// Result is like Value, but what it returns shares no memory with v.
func (v *Vec) Result(i int) any { return v.value(i, true) }

func (v *Vec) value(i int, clone bool) any {
	switch {
	case v.IsNull(i):
		return nil
	case v.Kind == catalog.Vector:
		begin, end := v.Span(i)
		items := make([]float32, end-begin)
		for j := range items {
			items[j] = float32(v.Items.Float(begin + j))
		}
		return items
	case v.Items != nil:
		begin, end := v.Span(i)
		items := make([]any, end-begin)
		for j := range items {
			items[j] = v.Items.value(begin+j, clone)
		}
		return items
	case v.Fields != nil:
		o := value.Object{Names: v.Names, Values: make([]any, len(v.Fields))}
		for k, f := range v.Fields {
			o.Values[k] = f.value(i, clone)
		}
		return o
	case v.hasStrings() && clone:
		return strings.Clone(v.Strings[i])
	case v.hasStrings():
		return v.Strings[i]
	case v.Verbatim:
		return v.Float(i)
	}
	return decode(v.Kind, v.Words[i])
}

// Float returns value i of a column of numbers as the nearest float.
func (v *Vec) Float(i int) float64 {
	if v.Verbatim {
		return math.Float64frombits(v.Words[i])
	}
	return Number(v.Kind, v.Words[i])
}
