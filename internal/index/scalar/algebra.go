package scalar

import (
	"slices"
	"strings"
)

// SetOf returns the set of the keys in any of some ranges, which may be empty,
// overlap and come in any order. It reorders them.
func SetOf(ranges []Range) *Set {
	slices.SortFunc(ranges, func(a, b Range) int { return strings.Compare(a.Lo, b.Lo) })
	var joined []Range
	for _, r := range ranges {
		switch last := len(joined) - 1; {
		case r.endsBy(r.Lo):
		case last < 0 || !joined[last].Open && joined[last].Hi < r.Lo:
			joined = append(joined, r)
		case !joined[last].Open && !r.endsBy(joined[last].Hi):
			joined[last].Hi, joined[last].Open = r.Hi, r.Open
		}
	}
	s := new(Set)
	for _, r := range joined {
		if !r.Open && len(r.Hi) == len(r.Lo)+1 && r.Hi[len(r.Lo)] == 0 && strings.HasPrefix(r.Hi, r.Lo) {
			s.Points = append(s.Points, r.Lo)
		} else {
			s.Ranges = append(s.Ranges, r)
		}
	}
	return s
}

// Point returns the range of one key.
func Point(key string) Range {
	after := After(key)
	return Range{Lo: after[:len(key)], Hi: after}
}

// spans returns the points and ranges of s as ranges in order.
func (s *Set) spans() []Range {
	all, ranges := make([]Range, 0, len(s.Points)+len(s.Ranges)), s.Ranges
	for _, key := range s.Points {
		for ; len(ranges) > 0 && ranges[0].Lo < key; ranges = ranges[1:] {
			all = append(all, ranges[0])
		}
		all = append(all, Point(key))
	}
	return append(all, ranges...)
}

// Union returns the keys that are in any of some sets.
func Union(sets ...*Set) *Set {
	var ranges []Range
	null := false
	for _, s := range sets {
		ranges, null = append(ranges, s.spans()...), null || s.Null
	}
	union := SetOf(ranges)
	union.Null = null
	return union
}

// Intersection returns the keys that are in all of some sets.
func Intersection(sets ...*Set) *Set {
	others := make([]*Set, len(sets))
	for i, s := range sets {
		others[i] = s.Complement()
	}
	return Union(others...).Complement()
}

// Complement returns the keys that are not in s, and null unless s has it.
func (s *Set) Complement() *Set {
	var gaps []Range
	rest := Range{Open: true}
	for _, r := range s.spans() {
		gaps, rest = append(gaps, Range{Lo: rest.Lo, Hi: r.Lo}), Range{Lo: r.Hi, Open: !r.Open}
	}
	if rest.Open {
		gaps = append(gaps, rest)
	}
	complement := SetOf(gaps)
	complement.Null = !s.Null
	return complement
}
