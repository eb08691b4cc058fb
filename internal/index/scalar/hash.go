package scalar

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"math/bits"
)

// None is the position of a key that a [Hash] does not hold.
const None = math.MaxUint32

// Hash maps keys to the positions at which they were added. It holds no
// pointers for the collector to follow, and searches allocate nothing. Once
// filled it is safe for concurrent use.
type Hash struct {
	seed maphash.Seed
	// A slot is the top bits of a key's hash over its entry's offset in arena,
	// or zero. An entry is the key's last position, its length, and its bytes.
	slots    []uint64
	arena    []byte
	previous []uint32 // one more than each position's predecessor; nil until a key repeats
	len, cap int
}

const (
	offsetMask = 1<<40 - 1
	entryHead  = 8
)

// NewHash returns an empty table with room for n keys.
func NewHash(n int) *Hash {
	return &Hash{
		seed:  maphash.MakeSeed(),
		slots: make([]uint64, 1<<bits.Len(uint(n+n/2))),
		arena: make([]byte, 1, 1+2*entryHead*min(n, 1<<22)),
		cap:   n,
	}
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
		hash := maphash.String(h.seed, key)
		slot := h.slot(hash, key)
		if *slot == 0 {
			*slot = hash&^offsetMask | uint64(len(h.arena))
			h.arena = binary.LittleEndian.AppendUint32(h.arena, position)
			h.arena = binary.LittleEndian.AppendUint32(h.arena, uint32(len(key)))
			h.arena = append(h.arena, key...)
			continue
		}
		if h.previous == nil {
			h.previous = make([]uint32, h.cap)
		}
		h.previous[position] = h.position(*slot) + 1
		binary.LittleEndian.PutUint32(h.arena[*slot&offsetMask:], position)
	}
	h.len += k.n
}

// slot returns the slot that holds a key, or the free one where it belongs.
func (h *Hash) slot(hash uint64, key string) *uint64 {
	mask := uint64(len(h.slots) - 1)
	for i := hash; ; i++ {
		slot := &h.slots[i&mask]
		if *slot == 0 || (*slot^hash)&^offsetMask == 0 && h.key(*slot) == key {
			return slot
		}
	}
}

func (h *Hash) key(slot uint64) string {
	entry := h.arena[slot&offsetMask:]
	return text(entry[entryHead : entryHead+binary.LittleEndian.Uint32(entry[4:])])
}

func (h *Hash) position(slot uint64) uint32 {
	if slot == 0 {
		return None
	}
	return binary.LittleEndian.Uint32(h.arena[slot&offsetMask:])
}

// Last returns the last position of a key, or [None].
func (h *Hash) Last(key string) uint32 {
	return h.position(*h.slot(maphash.String(h.seed, key), key))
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
	// Memory is first touched in loops that do nothing but load, so that their
	// cache misses overlap.
	const group = 64
	var hashes, slots [group]uint64
	mask, last := uint64(len(h.slots)-1), uint64(len(h.arena)-1)
	for ; len(out) > 0; from += group {
		n := min(group, len(out))
		for i := range n {
			hashes[i] = maphash.String(h.seed, k.At(from+i))
		}
		for i := range n {
			slots[i] = h.slots[hashes[i]&mask]
		}
		for i, hash := range hashes[:n] {
			for at := hash + 1; slots[i] != 0 && (slots[i]^hash)&^offsetMask != 0; at++ {
				slots[i] = h.slots[at&mask]
			}
		}
		for i, slot := range slots[:n] {
			// An entry may lie across two cache lines.
			at := slot & offsetMask
			out[i] = uint32(h.arena[at] + h.arena[min(at+2*entryHead, last)])
		}
		for i, slot := range slots[:n] {
			if key := k.At(from + i); k.Null(from + i) {
				slot = 0
			} else if slot != 0 && h.key(slot) != key {
				slot = *h.slot(hashes[i], key)
			}
			out[i] = h.position(slot)
		}
		out = out[n:]
	}
}

// MemorySize is about how many bytes h holds.
func (h *Hash) MemorySize() int64 {
	return 8*int64(len(h.slots)) + int64(cap(h.arena)) + 4*int64(len(h.previous))
}
