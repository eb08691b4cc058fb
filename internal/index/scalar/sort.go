package scalar

import (
	"cmp"
	"slices"
	"strings"
)

// Order returns the positions of k's keys in ascending order of key, with equal
// keys in order of position. Nulls may come anywhere.
func (k *Keys) Order() []uint32 {
	items := make([]item, k.n)
	for i := range items {
		items[i].at = uint32(i)
	}
	k.sort(items, make([]item, k.n), 0)
	order := make([]uint32, k.n)
	for i, it := range items {
		order[i] = it.at
	}
	return order
}

// item carries 8 bytes of a key, so that sorting seldom touches the key itself.
type item struct {
	bytes uint64
	at    uint32
}

const (
	minRadixItems = 64
	maxRadixDepth = 256 // bounds the recursion on long common prefixes
)

// sort orders items whose keys, padded with zeros, agree on their first depth bytes.
func (k *Keys) sort(items, spare []item, depth int) {
	longest := 0
	for i := range items {
		key := k.At(int(items[i].at))
		items[i].bytes = prefix(key[min(depth, len(key)):])
		longest = max(longest, len(key))
	}
	if len(items) < minRadixItems || longest <= depth || depth > maxRadixDepth {
		compare := func(a, b item) int {
			if a.bytes != b.bytes {
				return cmp.Compare(a.bytes, b.bytes)
			}
			return cmp.Or(strings.Compare(k.At(int(a.at)), k.At(int(b.at))), cmp.Compare(a.at, b.at))
		}
		slices.SortFunc(items, compare)
		return
	}
	radixSort(items, spare[:len(items)])
	for len(items) > 0 {
		run := 1
		for run < len(items) && items[run].bytes == items[0].bytes {
			run++
		}
		if run > 1 {
			k.sort(items[:run], spare, depth+8)
		}
		items = items[run:]
	}
}

// radixSort sorts stably by item.bytes, passing over bytes that are all alike.
func radixSort(items, spare []item) {
	var differing uint64
	for _, it := range items {
		differing |= it.bytes ^ items[0].bytes
	}
	from, to := items, spare
	for shift := 0; shift < 64; shift += 8 {
		if byte(differing>>shift) == 0 {
			continue
		}
		var next [256]int
		for _, it := range from {
			next[byte(it.bytes>>shift)]++
		}
		sum := 0
		for b, n := range next {
			next[b], sum = sum, sum+n
		}
		for _, it := range from {
			b := byte(it.bytes >> shift)
			to[next[b]] = it
			next[b]++
		}
		from, to = to, from
	}
	copy(items, from)
}
