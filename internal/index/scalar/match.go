package scalar

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"math"
	"math/bits"
	"sort"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

// Mask is a set of positions in an array, a bit for each.
type Mask []uint64

// FullMask returns the positions below n.
func FullMask(n int) Mask {
	m := make(Mask, (n+63)/64)
	for i := range m {
		m[i] = math.MaxUint64
	}
	if n%64 != 0 {
		m[n/64] = 1<<(n%64) - 1
	}
	return m
}

// Clear removes a position.
func (m Mask) Clear(i int) { m[i/64] &^= 1 << (i % 64) }

// Count is the number of positions.
func (m Mask) Count() (n int) {
	for _, word := range m {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the positions in order. The one yielded may be cleared meanwhile.
func (m Mask) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range m {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Matcher tests whole arrays of one type against a [Set]. It is safe for concurrent use.
type Matcher struct {
	set *Set
	// spans is the set for a type whose values have codes.
	spans []codeSpan
	// sieve has a bit set for the hash of each key, if the set is many single keys. Most
	// values that are not among them are then refused without a search.
	sieve []uint64
	shift int
	seed  maphash.Seed
}

// codeSpan is the codes from lo to lo+width, both included.
type codeSpan struct{ lo, width uint64 }

// fewSpans is how many are quicker to try one after another than to search.
const fewSpans = 6

// Matcher prepares s for arrays of a type.
func (s *Set) Matcher(t arrow.DataType) *Matcher {
	if dictionary, ok := t.(*arrow.DictionaryType); ok {
		t = dictionary.ValueType
	}
	m, hasCodes := &Matcher{set: s}, formOf(t) == coded
	if hasCodes {
		for _, r := range s.spans() {
			lo, some := leastCode(r.Lo)
			end, ends := leastCode(r.Hi)
			if ends = ends && !r.Open; some && !ends {
				m.spans = append(m.spans, codeSpan{lo, math.MaxUint64 - lo})
			} else if some && lo < end {
				m.spans = append(m.spans, codeSpan{lo, end - 1 - lo})
			}
		}
	}
	if len(s.Ranges) > 0 || len(s.Points) <= fewSpans {
		return m
	}
	words := 2 << bits.Len(uint(len(s.Points)))
	m.sieve, m.shift, m.seed = make([]uint64, words), bits.LeadingZeros64(uint64(64*words-1)), maphash.MakeSeed()
	for _, key := range s.Points {
		hash := m.hash(key)
		if hasCodes {
			hash = fold(prefix(key))
		}
		m.sieve[hash>>m.shift/64] |= 1 << (hash >> m.shift % 64)
	}
	return m
}

// leastCode returns the least code whose key is not below key, if there is one.
func leastCode(key string) (code uint64, ok bool) {
	if code = prefix(key); len(key) > 8 {
		return code + 1, code < math.MaxUint64
	}
	return code, true
}

// hash reads a key of the usual length as three words, which may overlap.
func (m *Matcher) hash(key string) uint64 {
	if n := len(key); n >= 8 && n <= 24 {
		return fold(fold(fold(load(key, 0))^load(key, n/2-4)) ^ load(key, n-8))
	}
	return maphash.String(m.seed, key)
}

func load(key string, at int) uint64 {
	return binary.LittleEndian.Uint64(unsafe.Slice(unsafe.StringData(key), len(key))[at:])
}

func (m *Matcher) passes(hash uint64) bool {
	at := hash >> (m.shift & 63)
	return m.sieve[at/64]>>(at%64)&1 != 0
}

// Match returns the positions of an array's values that are in the set.
func (m *Matcher) Match(a arrow.Array) (Mask, error) {
	mask := FullMask(a.Len())
	return mask, m.Keep(a, mask)
}

// Keep removes from a mask the positions whose values are not in the set.
func (m *Matcher) Keep(a arrow.Array, mask Mask) error {
	var test func(word uint64, from int) uint64
	switch dictionary, isDictionary := a.(*array.Dictionary); {
	case isDictionary:
		values, err := m.Match(dictionary.Dictionary())
		if err != nil {
			return err
		}
		test = eachBit(func(i int) bool { at := dictionary.GetValueIndex(i); return values[at/64]>>(at%64)&1 != 0 })
	case formOf(a.DataType()) == coded:
		test = m.codeTest(a)
	default:
		keys, err := KeysOf(a)
		if err != nil {
			return err
		}
		test = m.keyTest(&keys)
	}
	hasNulls := a.NullN() > 0
	for i, word := range mask {
		var nulls uint64
		if hasNulls && word != 0 {
			nulls = word &^ bitsAt(a.NullBitmapBytes(), a.Data().Offset()+64*i)
		}
		if word &^= nulls; word != 0 {
			word = test(word, 64*i)
		}
		if m.set.Null {
			word |= nulls
		}
		mask[i] = word
	}
	return nil
}

// bitsAt returns 64 bits of a bitmap, with zeros for those past its end.
func bitsAt(bitmap []byte, at int) uint64 {
	var b [9]byte
	copy(b[:], bitmap[at/8:])
	return binary.LittleEndian.Uint64(b[:])>>(at%8) | uint64(b[8])<<(64-at%8)
}

// eachBit makes a test of up to 64 positions from a test of one.
func eachBit(test func(i int) bool) func(uint64, int) uint64 {
	return func(word uint64, from int) (kept uint64) {
		for ; word != 0; word &= word - 1 {
			i := bits.TrailingZeros64(word)
			kept |= bit(test(from+i)) << i
		}
		return kept
	}
}

func (m *Matcher) keyTest(k *Keys) func(uint64, int) uint64 {
	switch s := m.set; {
	case m.sieve != nil:
		return func(word uint64, from int) (kept uint64) {
			for ; word != 0; word &= word - 1 {
				if i := bits.TrailingZeros64(word); m.passes(m.hash(k.At(from+i))) && s.Contains(k, from+i) {
					kept |= 1 << i
				}
			}
			return kept
		}
	case len(s.Ranges) == 0 && len(s.Points) == 1:
		key := s.Points[0]
		return func(word uint64, from int) (kept uint64) {
			for ; word != 0; word &= word - 1 {
				// Keys that differ mostly do so at the end, and that is quicker to see than a call is to make.
				i := bits.TrailingZeros64(word)
				if other := k.At(from + i); len(other) == len(key) && (len(key) < 8 || load(other, len(key)-8) == load(key, len(key)-8)) && other == key {
					kept |= 1 << i
				}
			}
			return kept
		}
	case len(s.Ranges) == 1 && len(s.Points) == 0:
		r := s.Ranges[0]
		return eachBit(func(i int) bool { key := k.At(i); return key >= r.Lo && !r.endsBy(key) })
	}
	return eachBit(func(i int) bool { return m.set.Contains(k, i) })
}

func (m *Matcher) codeTest(a arrow.Array) func(uint64, int) uint64 {
	fill, n, block := coderOf(a), a.Len(), new([64]uint64)
	return func(word uint64, from int) (kept uint64) {
		codes := block[:min(64, n-from)]
		fill(codes, from)
		if len(m.spans) <= fewSpans {
			for _, s := range m.spans {
				kept |= s.test(block)
			}
			return word & kept
		}
		for i, code := range codes {
			if m.sieve != nil && !m.passes(fold(code)) {
				continue
			}
			at := sort.Search(len(m.spans), func(at int) bool { return m.spans[at].lo > code }) - 1
			kept |= bit(at >= 0 && code-m.spans[at].lo <= m.spans[at].width) << i
		}
		return word & kept
	}
}

// test has no branch that depends on the codes: the borrow of each comparison is carried into the result.
func (s codeSpan) test(codes *[64]uint64) uint64 {
	var outside uint64
	for i := 60; i >= 0; i -= 4 {
		four := codes[i : i+4 : i+4]
		_, above := bits.Sub64(s.width, four[3]-s.lo, 0)
		outside, _ = bits.Add64(outside, outside, above)
		_, above = bits.Sub64(s.width, four[2]-s.lo, 0)
		outside, _ = bits.Add64(outside, outside, above)
		_, above = bits.Sub64(s.width, four[1]-s.lo, 0)
		outside, _ = bits.Add64(outside, outside, above)
		_, above = bits.Sub64(s.width, four[0]-s.lo, 0)
		outside, _ = bits.Add64(outside, outside, above)
	}
	return ^outside
}
