package scalar

import (
	"hash/maphash"
	"math"
	"math/bits"
	"math/rand/v2"
)

// None is the position of a key that a [Hash] does not hold.
const None = math.MaxUint32

// Hash maps keys to the positions at which they were added. It holds no
// pointers for the collector to follow, and searches allocate nothing. Once
// filled it is safe for concurrent use.
type Hash struct {
	seed     maphash.Seed
	salt     uint64
	slots    []slot
	arena    []byte   // the long keys
	previous []uint32 // one more than each position's predecessor; nil until a key repeats
	len, cap int
}

// A slot holds a short key itself, so that finding one takes a single cache miss.
type slot struct {
	word uint64 // a short key, or 24 bits of a long one's hash over its offset in arena
	size uint32
	last uint32 // one more than the key's last position, or 0 if the slot is free
}

const (
	shortKey   = 8
	offsetMask = 1<<40 - 1
)

// NewHash returns an empty table with room for n keys.
func NewHash(n int) *Hash {
	return &Hash{seed: maphash.MakeSeed(), salt: rand.Uint64(), slots: make([]slot, 2*n+1), cap: n}
}

// Add gives keys the next positions. Nulls take one too, but are never found.
func (h *Hash) Add(k *Keys) {
	if h.len+k.n > h.cap {
		panic("scalar: more keys than NewHash was told of")
	}
	for i := range k.n {
		if k.Null(i) {
			continue
		}
		key, position := k.At(i), uint32(h.len+i)
		word, home := h.locate(key)
		s := h.find(key, word, home)
		switch {
		case s.last != 0:
			if h.previous == nil {
				h.previous = make([]uint32, h.cap)
			}
			h.previous[position] = s.last
		case len(key) > shortKey:
			if h.arena == nil {
				h.arena = make([]byte, 0, min(len(key), 16)*min(h.cap, 1<<22))
			}
			word |= uint64(len(h.arena))
			h.arena = append(h.arena, key...)
			fallthrough
		default:
			s.word, s.size = word, uint32(len(key))
		}
		s.last = position + 1
	}
	h.len += k.n
}

// locate returns a key's word, without an offset, and the slot where its search starts.
func (h *Hash) locate(key string) (word uint64, home int) {
	var hash uint64
	if len(key) > shortKey {
		hash = maphash.String(h.seed, key)
		word = hash << 40
	} else {
		word = pack(key)
		hash = fold(fold(word^h.salt) + uint64(len(key)))
	}
	at, _ := bits.Mul64(hash, uint64(len(h.slots)))
	return word, int(at)
}

// pack returns a number that no other short key of the same length has. Its
// loads overlap, which spares it a branch for each length.
func pack(key string) uint64 {
	four := func(s string) uint64 {
		return uint64(uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24)
	}
	switch n := len(key); {
	case n >= 4:
		return four(key) | four(key[n-4:])<<32
	case n > 0:
		return uint64(key[0]) | uint64(key[n/2])<<8 | uint64(key[n-1])<<16
	}
	return 0
}

func fold(x uint64) uint64 {
	hi, lo := bits.Mul64(x, 0x9E3779B97F4A7C15)
	return hi ^ lo
}

// candidate returns the first slot from at on that is free, or that holds the key
// as far as can be told without the arena.
func (h *Hash) candidate(size int, word uint64, at int) int {
	var ignored uint64
	if size > shortKey {
		ignored = offsetMask
	}
	for ; ; at++ {
		if at == len(h.slots) {
			at = 0
		}
		if s := &h.slots[at]; s.word&^ignored == word && int(s.size) == size || s.last == 0 {
			return at
		}
	}
}

// find returns the slot that holds a key, or the free one where it belongs.
func (h *Hash) find(key string, word uint64, at int) *slot {
	for ; ; at++ {
		at = h.candidate(len(key), word, at)
		if s := &h.slots[at]; s.size <= shortKey || string(h.arena[s.word&offsetMask:][:s.size]) == key {
			return s
		}
	}
}

// Last returns the last position of a key, or [None].
func (h *Hash) Last(key string) uint32 {
	word, home := h.locate(key)
	return h.find(key, word, home).last - 1
}

// Previous returns the position before the given one that has the same key, or [None].
func (h *Hash) Previous(position uint32) uint32 {
	if h.previous == nil {
		return None
	}
	return h.previous[position] - 1
}

// Probe sets out[i] to the last position of key from+i of k, or to [None].
func (h *Hash) Probe(k *Keys, from int, out []uint32) {
	// Memory is first touched in loops that do little but load, so that their
	// cache misses overlap.
	const group = 64
	var words [group]uint64
	var places [group]int
	for ; len(out) > 0; from += group {
		n := min(group, len(out))
		for i := range n {
			words[i], places[i] = h.locate(k.At(from + i))
		}
		for i, at := range places[:n] {
			// A search often runs on into the next cache line.
			out[i] = h.slots[at].last + h.slots[min(at+2, len(h.slots)-1)].last
		}
		if h.arena != nil {
			for i := range n {
				places[i] = h.candidate(len(k.At(from+i)), words[i], places[i])
			}
			for i, at := range places[:n] {
				if s := &h.slots[at]; s.size > shortKey {
					key := h.arena[s.word&offsetMask:][:s.size]
					out[i] = uint32(key[0] + key[len(key)-1])
				}
			}
		}
		for i := range n {
			if out[i] = None; !k.Null(from + i) {
				out[i] = h.find(k.At(from+i), words[i], places[i]).last - 1
			}
		}
		out = out[n:]
	}
}

// MemorySize is about how many bytes h holds.
func (h *Hash) MemorySize() int64 {
	return 16*int64(len(h.slots)) + int64(cap(h.arena)) + 4*int64(len(h.previous))
}
