package segment

import (
	"iter"
	"math"
	"math/bits"
)

// Bits is a set of ordinals.
type Bits []uint64

// NewBits returns an empty set with room for the ordinals below n.
func NewBits(n int) Bits { return make(Bits, (n+63)/64) }

// Set adds i.
func (b Bits) Set(i uint32) { b[i/64] |= 1 << (i % 64) }

// Has reports whether i is in the set.
func (b Bits) Has(i uint32) bool { return b[i/64]&(1<<(i%64)) != 0 }

// Allows is Has, except that a nil set holds everything.
func (b Bits) Allows(i uint32) bool { return b == nil || b.Has(i) }

// Count is the size of the set.
func (b Bits) Count() int {
	n := 0
	for _, word := range b {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the members in ascending order.
func (b Bits) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for i, word := range b {
			for ; word != 0; word &= word - 1 {
				if !yield(uint32(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Complement returns the ordinals below n that are not in b. Of a nil set it
// gives nil, which [Bits.Allows] reads as all of them.
func (b Bits) Complement(n int) Bits {
	if b == nil {
		return nil
	}
	rest := NewBits(n)
	for i := range rest {
		rest[i] = ^b[i]
	}
	if n%64 != 0 {
		rest[n/64] &= 1<<(n%64) - 1
	}
	return rest
}

// copyFrom fills the clear bits from start to end with those of src at from.
func (b Bits) copyFrom(src Bits, from uint64, start, end uint32) {
	for start < end && from/64 < uint64(len(src)) {
		n := min(end-start, 64-start%64, 64-uint32(from%64))
		b[start/64] |= (src[from/64] >> (from % 64) & (1<<n - 1)) << (start % 64)
		start, from = start+n, from+uint64(n)
	}
}

// Next returns the least member at or after i, or [math.MaxUint32].
func (b Bits) Next(i uint32) uint32 {
	for ; int(i/64) < len(b); i = i&^63 + 64 {
		if word := b[i/64] >> (i % 64); word != 0 {
			return i + uint32(bits.TrailingZeros64(word))
		}
	}
	return math.MaxUint32
}

// AppendWord appends the members among the i-th 64 ordinals. A nil set holds
// all those below n.
func (b Bits) AppendWord(dst []uint32, i, n int) []uint32 {
	word := uint64(1)<<min(n-64*i, 64) - 1
	if b != nil {
		word = b[i]
	}
	for ; word != 0; word &= word - 1 {
		dst = append(dst, uint32(64*i+bits.TrailingZeros64(word)))
	}
	return dst
}
