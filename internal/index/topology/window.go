package topology

import (
	"math"
	"slices"
)

// Window is a range of far ends. Reading through one costs what lies in it, and not
// what the node has: that matters where dead edges must be filtered out or several
// segments merged, which otherwise takes a pass over the node's whole list.
type Window struct {
	Lo, Hi uint32 // inclusive
	// Most makes a read lower Hi so that about this many entries of each segment are left.
	Most int
}

// First returns the window with which to begin reading a list in pieces.
func First(most int) Window { return Window{Hi: math.MaxUint32, Most: most} }

// Only returns the window that holds one node.
func Only(node uint32) Window { return Window{Lo: node, Hi: node, Most: math.MaxInt} }

// Next moves w past what has been read through it, and reports whether more may be there.
func (w *Window) Next() bool {
	if w.Hi == math.MaxUint32 {
		return false
	}
	w.Lo, w.Hi = w.Hi+1, math.MaxUint32
	return true
}

// Keep returns how many of some ascending far ends are not above w. A read can lower Hi
// after an earlier one through the same window has returned more.
func (w *Window) Keep(ends []uint32) int {
	if w == nil || len(ends) == 0 || ends[len(ends)-1] <= w.Hi {
		return len(ends)
	}
	n, _ := slices.BinarySearch(ends, w.Hi+1)
	return n
}

func (w *Window) cuts(ends []uint32) bool {
	return w.Lo > 0 || w.Hi < math.MaxUint32 || len(ends) > w.Most
}

// narrow returns the part of a segment's list that lies in w.
func (w *Window) narrow(ends []uint32) (from, to int) {
	from, _ = slices.BinarySearch(ends, w.Lo)
	if len(ends)-from > w.Most {
		w.Hi = min(w.Hi, ends[from+w.Most-1])
	}
	return from, from + w.Keep(ends[from:])
}
