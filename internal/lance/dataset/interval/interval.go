// Package interval finds which of a fixed set of intervals hold a number.
package interval

import (
	"cmp"
	"slices"
)

// Index is an interval tree laid out in one sorted slice: the root of any part
// of the slice is its middle. The zero value is empty.
type Index []node

type node struct {
	lo, hi uint64
	top    uint64 // the highest hi in the subtree
	item   int
}

// New indexes n items by their bounds, both inclusive.
func New(n int, bounds func(item int) (lo, hi uint64)) Index {
	x := make(Index, n)
	for i := range x {
		x[i].item = i
		x[i].lo, x[i].hi = bounds(i)
	}
	slices.SortStableFunc(x, func(a, b node) int { return cmp.Compare(a.lo, b.lo) })
	x.link()
	return x
}

func (x Index) link() uint64 {
	if len(x) == 0 {
		return 0
	}
	mid := len(x) / 2
	x[mid].top = max(x[mid].hi, x[:mid].link(), x[mid+1:].link())
	return x[mid].top
}

// Find calls match for the items that hold v, latest start first, until it
// returns true, and reports whether it did.
func (x Index) Find(v uint64, match func(item int) bool) bool {
	for len(x) > 0 {
		mid := len(x) / 2
		n := &x[mid]
		if n.top < v {
			return false
		}
		if n.lo <= v && (x[mid+1:].Find(v, match) || v <= n.hi && match(n.item)) {
			return true
		}
		x = x[:mid]
	}
	return false
}
