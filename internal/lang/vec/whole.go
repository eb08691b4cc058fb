package vec

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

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
	to, _ = Grow(to, len(rows))
	for i, row := range rows {
		if row-base >= uint64(len(from)) {
			return nil, false
		}
		to[i] = from[row-base]
	}
	return to, true
}

// Grow lengthens s by n and returns it with the new part.
func Grow[T any](s []T, n int) (all, added []T) {
	all = slices.Grow(s, n)[:len(s)+n]
	return all, all[len(s):]
}
