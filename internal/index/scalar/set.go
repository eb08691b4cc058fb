package scalar

import (
	"slices"
	"sort"
)

// Range is the keys from Lo up to but excluding Hi, or with no upper bound if
// Open is set.
type Range struct {
	Lo, Hi string
	Open   bool
}

// endsBy reports whether every key of r is below key.
func (r Range) endsBy(key string) bool { return !r.Open && r.Hi <= key }

// After returns the least key above key.
func After(key string) string { return key + "\x00" }

// Prefix returns the range of the keys that start with p.
func Prefix(p string) Range {
	hi := []byte(p)
	for len(hi) > 0 && hi[len(hi)-1] == 0xFF {
		hi = hi[:len(hi)-1]
	}
	if len(hi) == 0 {
		return Range{Lo: p, Open: true}
	}
	hi[len(hi)-1]++
	return Range{Lo: p, Hi: string(hi)}
}

// Set is a set of keys: single ones, ranges, and null. Both lists ascend, and
// nothing is in the set twice.
type Set struct {
	Points []string
	Ranges []Range
	Null   bool
}

// Contains reports whether key i of k is in the set.
func (s *Set) Contains(k *Keys, i int) bool {
	if k.Null(i) {
		return s.Null
	}
	key := k.At(i)
	if at := sort.Search(len(s.Ranges), func(at int) bool { return !s.Ranges[at].endsBy(key) }); at < len(s.Ranges) && key >= s.Ranges[at].Lo {
		return true
	}
	_, found := slices.BinarySearch(s.Points, key)
	return found
}

// Search returns the first position, from the given one on, whose key is at
// least key. From there on k must ascend and hold no nulls.
func (k *Keys) Search(from int, key string) int {
	return from + sort.Search(k.n-from, func(i int) bool { return k.At(from+i) >= key })
}
