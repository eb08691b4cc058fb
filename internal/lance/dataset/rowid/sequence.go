// Package rowid reads and writes the per-row numbers that a Lance manifest
// keeps for each fragment: the rows' stable IDs, and the versions that created
// and last updated them.
//
// Both are protobuf messages, coded here by hand so that parsing copies nothing
// and costs time in proportion to their bytes, never to the rows they stand for:
//
//	row IDs  { 1: repeated segment }
//	versions { 1: repeated { 1: segment, of which only the length counts; 2: version } }
//
//	segment is one of
//	  1: range         { 1: start; 2: end }
//	  2: with holes    { 1: start; 2: end; 3: array of the missing, ascending }
//	  3: with a bitmap { 1: start; 2: end; 3: bytes, least significant bit first }
//	  4: array, ascending
//	  5: array, in any order
//
//	array is one of, with values little-endian
//	  1: { 1: base; 2: bytes of 16-bit offsets from it }
//	  2: { 1: base; 2: bytes of 32-bit offsets from it }
//	  3: {          2: bytes of 64-bit values }
//
// The manifest's feature flags version these forms. Values of this package are
// immutable and keep the bytes they were parsed from.
package rowid

import (
	"fmt"
	"iter"
	"math"
	"sort"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/interval"
)

// MaxRows bounds a fragment, so that an offset fits an int on every machine.
const MaxRows = math.MaxInt32

// Sequence is the IDs of a fragment's rows, by offset.
type Sequence struct {
	segments []*segment // none empty
	byID     interval.Index
	n        int
	lo, hi   uint64
}

// Range returns the sequence of n IDs from first on.
func Range(first uint64, n int) *Sequence {
	if n == 0 {
		return &Sequence{}
	}
	return join([]*segment{{kind: KindRange, n: n, lo: first, hi: first + uint64(n) - 1}})
}

// Parse reads a sequence.
func Parse(b []byte) (*Sequence, error) {
	var segments []*segment
	total := 0
	err := eachField(b, func(number int, _ uint64, body []byte) error {
		if number != 1 {
			return nil
		}
		s := new(segment)
		if err := s.parse(body); err != nil {
			return fmt.Errorf("segment %d: %w", len(segments), err)
		}
		if s.n > MaxRows-total {
			return errTooLong
		}
		if total += s.n; s.n > 0 {
			segments = append(segments, s)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("row IDs: %w", err)
	}
	return join(segments), nil
}

func join(segments []*segment) *Sequence {
	q := &Sequence{segments: segments, lo: math.MaxUint64}
	for _, s := range segments {
		s.offset = q.n
		q.n += s.n
		q.lo, q.hi = min(q.lo, s.lo), max(q.hi, s.hi)
	}
	q.byID = interval.New(len(segments), func(i int) (uint64, uint64) { return segments[i].lo, segments[i].hi })
	return q
}

// Len counts the IDs.
func (q *Sequence) Len() int { return q.n }

// Bounds returns limits, both inclusive, that every ID lies within.
func (q *Sequence) Bounds() (lo, hi uint64) { return q.lo, q.hi }

// At returns the ID at an offset, which must be in range.
func (q *Sequence) At(offset int) uint64 {
	s := q.segments[q.segmentAt(offset)]
	return s.at(offset - s.offset)
}

func (q *Sequence) segmentAt(offset int) int {
	return sort.Search(len(q.segments), func(i int) bool { return q.segments[i].offset+q.segments[i].n > offset })
}

// Offset returns where an ID is.
func (q *Sequence) Offset(id uint64) (offset int, ok bool) {
	ok = q.byID.Find(id, func(i int) bool {
		s := q.segments[i]
		at, found := s.find(id)
		offset = s.offset + at
		return found
	})
	return offset, ok
}

// Runs yields the IDs at the offsets from lo up to hi as runs of consecutive
// ones, each as long as it can be: the first ID and the length.
func (q *Sequence) Runs(lo, hi int) iter.Seq2[uint64, int] {
	return func(yield func(uint64, int) bool) {
		var held run
		add := func(first uint64, n int) bool {
			if held.extend(first, n) {
				return true
			}
			full := held
			held = run{first, n}
			return full.n == 0 || yield(full.first, full.n)
		}
		for _, s := range q.segments[q.segmentAt(lo):] {
			if s.offset >= hi {
				break
			}
			if !s.runs(max(lo-s.offset, 0), min(hi-s.offset, s.n), add) {
				return
			}
		}
		if held.n > 0 {
			yield(held.first, held.n)
		}
	}
}

// Append appends the IDs at the offsets from lo up to hi.
func (q *Sequence) Append(dst []uint64, lo, hi int) []uint64 {
	for first, n := range q.Runs(lo, hi) {
		for i := range uint64(n) {
			dst = append(dst, first+i)
		}
	}
	return dst
}

// run is n consecutive IDs.
type run struct {
	first uint64
	n     int
}

func (r run) end() uint64 { return r.first + uint64(r.n) }

// extend adds a run to r if it follows directly.
func (r *run) extend(first uint64, n int) bool {
	if r.n == 0 || r.end() != first {
		return false
	}
	r.n += n
	return true
}
