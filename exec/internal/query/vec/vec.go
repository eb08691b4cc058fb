// Package vec holds the columns of values that expressions work on.
//
// Every number, date and boolean is kept as a word: a uint64 that sorts as the
// value does under value.Compare. So one loop compares, sorts, hashes or finds
// the least of any of them, and a comparison with a constant is a test that a
// word lies in a range. Strings are not copied: they point into the Arrow
// arrays that they came from, which are never modified.
package vec

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Vec is a column of values of one type. A null has a zero word, an empty
// string or no items.
type Vec struct {
	Kind    catalog.Kind
	Words   []uint64 // of numbers, dates and booleans
	Strings []string
	Items   *Vec  // of lists and vectors: the items of them all, end to end
	Ends    []int // where in Items each list ends

	// Verbatim makes the word of a float its own bits, which do not sort but
	// keep the sign of a zero. Such a column is only for turning into an array.
	Verbatim bool

	nulls []bool // only as long as it takes to reach the last null
}

// New returns an empty column of type t.
func New(t catalog.Type) *Vec {
	v := &Vec{Kind: t.Kind}
	if t.List {
		v.Items = &Vec{Kind: t.Kind}
	} else if t.Kind == catalog.Vector {
		v.Items = &Vec{Kind: catalog.F32}
	}
	return v
}

// Reset empties v and keeps its memory.
func (v *Vec) Reset() {
	v.Words, v.Strings, v.Ends, v.nulls = v.Words[:0], v.Strings[:0], v.Ends[:0], v.nulls[:0]
	if v.Items != nil {
		v.Items.Reset()
	}
}

// Len is the number of values.
func (v *Vec) Len() int { return len(v.Words) + len(v.Strings) + len(v.Ends) }

// HasWords reports whether the values are in Words.
func (v *Vec) HasWords() bool { return v.Items == nil && v.Kind != catalog.String }

// HasNulls reports whether any value is null.
func (v *Vec) HasNulls() bool { return len(v.nulls) > 0 }

// IsNull reports whether value i is null.
func (v *Vec) IsNull(i int) bool { return i < len(v.nulls) && v.nulls[i] }

// Span returns where in Items list i lies.
func (v *Vec) Span(i int) (begin, end int) {
	if i > 0 {
		begin = v.Ends[i-1]
	}
	return begin, v.Ends[i]
}

// AppendNull adds a null.
func (v *Vec) AppendNull() {
	v.nulls = append(append(v.nulls, make([]bool, v.Len()-len(v.nulls))...), true)
	switch {
	case v.Items != nil:
		v.Ends = append(v.Ends, v.Items.Len())
	case v.Kind == catalog.String:
		v.Strings = append(v.Strings, "")
	default:
		v.Words = append(v.Words, 0)
	}
}

// Append adds a value of v's type, in the form that package value gives it.
func (v *Vec) Append(x any) {
	switch x := x.(type) {
	case nil:
		v.AppendNull()
	case string:
		v.Strings = append(v.Strings, x)
	case []any:
		for _, item := range x {
			v.Items.Append(item)
		}
		v.Ends = append(v.Ends, v.Items.Len())
	case []float32:
		for _, item := range x {
			v.Items.Words = append(v.Items.Words, FloatWord(float64(item)))
		}
		v.Ends = append(v.Ends, v.Items.Len())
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
		for j, end := from.Span(i); j < end; j++ {
			v.Items.AppendFrom(from.Items, j)
		}
		v.Ends = append(v.Ends, v.Items.Len())
	case v.Kind == catalog.String:
		v.Strings = append(v.Strings, from.Strings[i])
	default:
		v.Words = append(v.Words, from.Words[i])
	}
}

// Value returns value i in the form that package value gives it.
func (v *Vec) Value(i int) any {
	switch {
	case v.IsNull(i):
		return nil
	case v.Kind == catalog.Vector:
		begin, end := v.Span(i)
		items := make([]float32, end-begin)
		for j := range items {
			items[j] = float32(Float(v.Items.Words[begin+j]))
		}
		return items
	case v.Items != nil:
		begin, end := v.Span(i)
		items := make([]any, end-begin)
		for j := range items {
			items[j] = v.Items.Value(begin + j)
		}
		return items
	case v.Kind == catalog.String:
		return v.Strings[i]
	}
	return decode(v.Kind, v.Words[i])
}

// Compare is value.Compare of a's value i and b's value j.
func Compare(a *Vec, i int, b *Vec, j int) int {
	switch {
	case a.IsNull(i) || b.IsNull(j) || a.Items != nil:
		return value.Compare(a.Value(i), b.Value(j))
	case a.Kind == catalog.String:
		return strings.Compare(a.Strings[i], b.Strings[j])
	}
	x, y := a.Words[i], b.Words[j]
	if ca, cb := classOf(a.Kind), classOf(b.Kind); ca < cb {
		return compareAcross(ca, x, cb, y)
	} else if ca > cb {
		return -compareAcross(cb, y, ca, x)
	}
	return cmp.Compare(x, y)
}

// Prefix returns a word that sorts as value i does, except that different
// values may share it unless the column has words and no nulls.
func (v *Vec) Prefix(i int) uint64 {
	switch {
	case v.Items != nil:
		return 0
	case v.Kind == catalog.String:
		var head [8]byte
		copy(head[:], v.Strings[i])
		return binary.BigEndian.Uint64(head[:])
	}
	return v.Words[i]
}

// AppendKey adds to key the bytes of value i. Among values of one type, those
// that are equal, and no others, have the same bytes, and no value's bytes
// begin with another's.
func (v *Vec) AppendKey(key []byte, i int) []byte {
	if v.IsNull(i) {
		return append(key, 0)
	}
	key = append(key, 1)
	switch {
	case v.Items != nil:
		begin, end := v.Span(i)
		key = binary.AppendUvarint(key, uint64(end-begin))
		for j := begin; j < end; j++ {
			key = v.Items.AppendKey(key, j)
		}
		return key
	case v.Kind == catalog.String:
		return append(binary.AppendUvarint(key, uint64(len(v.Strings[i]))), v.Strings[i]...)
	}
	return binary.LittleEndian.AppendUint64(key, v.Words[i])
}

// Sized returns a column of n zero values of a scalar type, to be filled by Put.
func Sized(t catalog.Type, n int) *Vec {
	v := New(t)
	if v.HasWords() {
		v.Words = make([]uint64, n)
	} else {
		v.Strings = make([]string, n)
	}
	if t.Nullable {
		v.nulls = make([]bool, n)
	}
	return v
}

// Put sets, for each i, the value at rows[i]-base to from's value i. Goroutines
// may put different rows at once.
func (v *Vec) Put(rows []uint64, base uint64, from *Vec) {
	for i, word := range from.Words {
		v.Words[rows[i]-base] = word
	}
	for i, s := range from.Strings {
		v.Strings[rows[i]-base] = s
	}
	for i := 0; i < len(from.nulls) && v.nulls != nil; i++ {
		v.nulls[rows[i]-base] = from.nulls[i]
	}
}

// Gather makes v the values of a Sized column at rows[i]-base. It reports false
// if that has no such place.
func (v *Vec) Gather(from *Vec, rows []uint64, base uint64) (ok bool) {
	v.Reset()
	if v.HasWords() {
		v.Words, ok = gather(v.Words, from.Words, rows, base)
	} else {
		v.Strings, ok = gather(v.Strings, from.Strings, rows, base)
	}
	if ok && from.nulls != nil {
		v.nulls, _ = gather(v.nulls, from.nulls, rows, base)
		for n := len(v.nulls); n > 0 && !v.nulls[n-1]; n-- {
			v.nulls = v.nulls[:n-1]
		}
	}
	return ok
}

func gather[T any](to, from []T, rows []uint64, base uint64) ([]T, bool) {
	to, _ = grow(to, len(rows))
	for i, row := range rows {
		if row-base >= uint64(len(from)) {
			return nil, false
		}
		to[i] = from[row-base]
	}
	return to, true
}

// grow lengthens s by n and returns it with the new part.
func grow[T any](s []T, n int) (all, added []T) {
	all = slices.Grow(s, n)[:len(s)+n]
	return all, all[len(s):]
}
