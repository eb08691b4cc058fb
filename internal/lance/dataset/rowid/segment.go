package rowid

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sort"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
)

// The kinds of segment, by field number.
const (
	KindRange = iota + 1
	KindHoles
	KindBitmap
	KindSorted
	KindArray
)

// rankStride is the number of bitmap bytes between two stored ranks.
const rankStride = 32

var errTooLong = fmt.Errorf("more than %d rows", MaxRows)

type segment struct {
	kind   int
	offset int // of its first row, in the sequence
	n      int
	lo, hi uint64 // inclusive

	values array   // the holes, or the IDs
	bitmap []byte  // bit i is ID lo+i
	ranks  []int32 // the bits set before each stride of bitmap

	sorting sync.Once
	order   []int32 // the positions of a KindArray by ID, made at the first search
}

// eachField calls visit with the value of each varint field and the body of each length-delimited one.
func eachField(b []byte, visit func(number int, value uint64, body []byte) error) error {
	for len(b) > 0 {
		number, kind, n := protowire.ConsumeTag(b)
		if n < 0 {
			return protowire.ParseError(n)
		}
		b = b[n:]
		var value uint64
		var body []byte
		switch kind {
		case protowire.VarintType:
			value, n = protowire.ConsumeVarint(b)
		case protowire.BytesType:
			body, n = protowire.ConsumeBytes(b)
		default:
			return fmt.Errorf("field %d has wire type %d", number, kind)
		}
		if n < 0 {
			return protowire.ParseError(n)
		}
		b = b[n:]
		if err := visit(int(number), value, body); err != nil {
			return err
		}
	}
	return nil
}

// oneOf returns the last field of a message that holds one of several.
func oneOf(b []byte) (number int, body []byte, err error) {
	err = eachField(b, func(n int, _ uint64, b []byte) error {
		number, body = n, b
		return nil
	})
	return number, body, err
}

// triple returns the numbers in fields 1 and 2 of a message, and its bytes in the given field.
func triple(b []byte, field int) (first, second uint64, rest []byte, err error) {
	err = eachField(b, func(number int, value uint64, body []byte) error {
		switch number {
		case field:
			rest = body
		case 1:
			first = value
		case 2:
			second = value
		}
		return nil
	})
	return first, second, rest, err
}

func (s *segment) parse(b []byte) (err error) {
	if s.kind, b, err = oneOf(b); err != nil {
		return err
	}
	switch s.kind {
	case KindRange, KindHoles, KindBitmap:
		return s.parseRange(b)
	case KindSorted, KindArray:
		return s.parseArray(b)
	}
	return fmt.Errorf("unknown kind %d", s.kind)
}

func (s *segment) parseRange(b []byte) error {
	start, end, rest, err := triple(b, 3)
	if err != nil {
		return err
	}
	if end < start {
		return fmt.Errorf("its range runs back from %d to %d", start, end)
	}
	s.lo, s.hi = start, end-1
	n := end - start
	switch s.kind {
	case KindHoles:
		if s.values, err = parseArray(rest); err != nil {
			return err
		}
		lo, hi, ascending := s.values.survey()
		if !ascending || s.values.n > 0 && (lo < start || hi >= end) {
			return errors.New("its holes are out of order or out of range")
		}
		n -= uint64(s.values.n)
	case KindBitmap:
		if n > 8*uint64(len(rest)) {
			return fmt.Errorf("its bitmap of %d bytes is too short for %d IDs", len(rest), n)
		}
		if s.bitmap = rest[:(n+7)/8]; n%8 != 0 && s.bitmap[n/8]>>(n%8) != 0 {
			return errors.New("its bitmap has bits past the end of its range")
		}
		n = 0
		for stride := range slices.Chunk(s.bitmap, rankStride) {
			s.ranks = append(s.ranks, int32(n))
			n += uint64(ones(stride))
		}
	}
	if n > MaxRows {
		return errTooLong
	}
	s.n = int(n)
	return nil
}

func (s *segment) parseArray(b []byte) (err error) {
	if s.values, err = parseArray(b); err != nil {
		return err
	}
	var ascending bool
	if s.lo, s.hi, ascending = s.values.survey(); ascending {
		s.kind = KindSorted
	} else {
		s.kind = KindArray
	}
	s.n = s.values.n
	return nil
}

func ones(b []byte) (n int) {
	for ; len(b) >= 8; b = b[8:] {
		n += bits.OnesCount64(binary.LittleEndian.Uint64(b))
	}
	for _, x := range b {
		n += bits.OnesCount8(x)
	}
	return n
}

// at returns the ID at a position in the segment.
func (s *segment) at(i int) uint64 {
	switch s.kind {
	case KindRange:
		return s.lo + uint64(i)
	case KindHoles:
		return s.lo + uint64(i) + uint64(s.holesBefore(i))
	case KindBitmap:
		stride := sort.Search(len(s.ranks), func(k int) bool { return int(s.ranks[k]) > i }) - 1
		i -= int(s.ranks[stride])
		at := stride * rankStride
		for ; i >= bits.OnesCount8(s.bitmap[at]); at++ {
			i -= bits.OnesCount8(s.bitmap[at])
		}
		b := s.bitmap[at]
		for range i {
			b &= b - 1
		}
		return s.lo + 8*uint64(at) + uint64(bits.TrailingZeros8(b))
	}
	return s.values.at(i)
}

// holesBefore counts the holes below the ID at position i.
func (s *segment) holesBefore(i int) int {
	return sort.Search(s.values.n, func(k int) bool { return s.values.at(k)-s.lo-uint64(k) > uint64(i) })
}

// find returns the position of an ID that lies within the segment's bounds.
func (s *segment) find(id uint64) (int, bool) {
	switch s.kind {
	case KindRange:
		return int(id - s.lo), true
	case KindHoles:
		before, isHole := s.values.search(id)
		return int(id - s.lo - uint64(before)), !isHole
	case KindBitmap:
		at, bit := int((id-s.lo)/8), byte(1)<<((id-s.lo)%8)
		stride := at / rankStride
		rank := int(s.ranks[stride]) + ones(s.bitmap[stride*rankStride:at]) + bits.OnesCount8(s.bitmap[at]&(bit-1))
		return rank, s.bitmap[at]&bit != 0
	case KindSorted:
		return s.values.search(id)
	}
	s.sorting.Do(s.sort)
	k := sort.Search(s.n, func(k int) bool { return s.values.at(int(s.order[k])) >= id })
	at := int(s.order[k])
	return at, s.values.at(at) == id
}

func (s *segment) sort() {
	s.order = make([]int32, s.n)
	for i := range s.order {
		s.order[i] = int32(i)
	}
	slices.SortFunc(s.order, func(a, b int32) int { return cmp.Compare(s.values.at(int(a)), s.values.at(int(b))) })
}

// runs yields the IDs at the positions from lo up to hi, and reports whether yield wants more.
func (s *segment) runs(lo, hi int, yield func(first uint64, n int) bool) bool {
	if lo >= hi {
		return true
	}
	switch s.kind {
	case KindRange:
		return yield(s.lo+uint64(lo), hi-lo)
	case KindHoles:
		id := s.at(lo)
		for hole := s.holesBefore(lo); lo < hi; hole++ {
			n := hi - lo
			if hole < s.values.n {
				n = int(min(uint64(n), s.values.at(hole)-id))
			}
			if n > 0 && !yield(id, n) {
				return false
			}
			lo, id = lo+n, id+uint64(n)+1
		}
	case KindBitmap:
		for bit := s.at(lo) - s.lo; lo < hi; {
			rest := s.bitmap[bit/8] >> (bit % 8)
			n := min(bits.TrailingZeros8(^rest), hi-lo)
			if n == 0 {
				bit += min(uint64(bits.TrailingZeros8(rest)), 8-bit%8)
			} else if !yield(s.lo+bit, n) {
				return false
			}
			lo, bit = lo+n, bit+uint64(n)
		}
	default:
		for i := lo; i < hi; i++ {
			if !yield(s.values.at(i), 1) {
				return false
			}
		}
	}
	return true
}

// array is numbers of one width above a base.
type array struct {
	base  uint64
	width int // in bytes
	n     int
	data  []byte
}

func parseArray(b []byte) (array, error) {
	kind, body, err := oneOf(b)
	if err != nil {
		return array{}, err
	}
	if kind < 1 || kind > 3 {
		return array{}, fmt.Errorf("unknown kind of array %d", kind)
	}
	a := array{width: 1 << kind}
	if a.base, _, a.data, err = triple(body, 2); err != nil {
		return array{}, err
	}
	if len(a.data)%a.width != 0 {
		return array{}, fmt.Errorf("an array of %d-byte values has %d bytes", a.width, len(a.data))
	}
	if a.n = len(a.data) / a.width; a.n > MaxRows {
		return array{}, errTooLong
	}
	return a, nil
}

func (a *array) at(i int) uint64 {
	switch a.width {
	case 2:
		return a.base + uint64(binary.LittleEndian.Uint16(a.data[2*i:]))
	case 4:
		return a.base + uint64(binary.LittleEndian.Uint32(a.data[4*i:]))
	}
	return a.base + binary.LittleEndian.Uint64(a.data[8*i:])
}

// survey returns the least and greatest values, and whether each is above the one before.
func (a *array) survey() (lo, hi uint64, ascending bool) {
	lo, ascending = math.MaxUint64, true
	for i := range a.n {
		v := a.at(i)
		ascending = ascending && (i == 0 || v > hi)
		lo, hi = min(lo, v), max(hi, v)
	}
	return lo, hi, ascending
}

// search counts the values below v in an ascending array, and reports whether v is there.
func (a *array) search(v uint64) (int, bool) {
	i := sort.Search(a.n, func(i int) bool { return a.at(i) >= v })
	return i, i < a.n && a.at(i) == v
}
