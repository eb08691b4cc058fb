package op

import (
	"math/bits"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// refMap maps words, such as row IDs, to numbers above 0. It is an open-addressed table,
// which for such keys is several times as fast as a Go map and can be emptied and reused.
type refMap struct {
	slots []refSlot // a power of two, at most half of them used
	shift uint
	len   int
}

type refSlot struct {
	key uint64
	n   uint32 // 0 in a free slot
}

// find returns the slot of a key, or the free one where it belongs.
func (m *refMap) find(key uint64) *refSlot {
	for at := key * 0x9E3779B97F4A7C15 >> m.shift; ; at = (at + 1) & uint64(len(m.slots)-1) {
		if slot := &m.slots[at]; slot.n == 0 || slot.key == key {
			return slot
		}
	}
}

// get returns 0 for a key that has no number.
func (m *refMap) get(key uint64) uint32 {
	if m.len == 0 {
		return 0
	}
	return m.find(key).n
}

func (m *refMap) put(key uint64, n uint32) { m.slot(key).n = n }

// slot returns that of a key. If its number is 0 the key is new, and the caller must set one.
func (m *refMap) slot(key uint64) *refSlot {
	if 2*m.len >= len(m.slots) {
		old := m.slots
		m.slots = make([]refSlot, max(64, 4*len(old)))
		m.shift = uint(bits.LeadingZeros64(uint64(len(m.slots) - 1)))
		for _, slot := range old {
			if slot.n != 0 {
				*m.find(slot.key) = slot
			}
		}
	}
	slot := m.find(key)
	if slot.n == 0 {
		slot.key = key
		m.len++
	}
	return slot
}

// reset empties m, at a cost in proportion to what it held.
func (m *refMap) reset() {
	if len(m.slots) > 1024 && len(m.slots) > 64*m.len {
		*m = refMap{}
	} else if m.len > 0 {
		clear(m.slots)
		m.len = 0
	}
}

func (m *refMap) bytes() int64 { return 16 * int64(len(m.slots)) }

// rowIndex maps the row IDs of one table to numbers above 0. It is a hash table
// until it holds so many that an array over the whole table is no waste.
type rowIndex struct {
	base   uint64
	size   int
	sparse refMap
	dense  []uint32
	lease  lease
}

func (r *run) rowIndex(v *ir.Var, task string) *rowIndex {
	base, size := r.span(v.Entity)
	return &rowIndex{base: base, size: size, lease: r.lease(task)}
}

// get returns 0 for a row that has no number.
func (x *rowIndex) get(row uint64) uint32 {
	if i := row - x.base; i < uint64(len(x.dense)) {
		return x.dense[i]
	}
	return x.sparse.get(row)
}

func (x *rowIndex) put(row uint64, n uint32) {
	if i := row - x.base; i < uint64(len(x.dense)) {
		x.dense[i] = n
	} else {
		x.sparse.put(row, n)
	}
}

// account brings the lease up to date. Call it after each batch.
func (x *rowIndex) account() error {
	if x.dense != nil {
		return nil
	}
	if x.sparse.len <= x.size/128 {
		return x.lease.resize(1, x.sparse.bytes())
	}
	if err := x.lease.resize(x.size, 4); err != nil {
		return err
	}
	sparse := x.sparse
	x.dense, x.sparse = make([]uint32, x.size), refMap{}
	for _, slot := range sparse.slots {
		if slot.n != 0 {
			x.put(slot.key, slot.n)
		}
	}
	return nil
}
