package topology

import "github.com/RoaringBitmap/roaring/v2/roaring64"

const maskPageBits = 1 << 15

// Mask is the set of a segment's edges that no longer count. It is a paged
// bitset, since a search tests every edge it passes. A nil Mask is empty.
type Mask struct {
	pages []*[maskPageBits / 64]uint64
	used  int
}

// Mask prepares a set of edge row IDs, which may include IDs that s does not hold.
func (s *Segment) Mask(dead *roaring64.Bitmap) *Mask {
	if dead == nil || dead.IsEmpty() {
		return nil
	}
	m := new(Mask)
	it := dead.Iterator()
	for it.AdvanceIfNeeded(s.base); it.HasNext(); {
		edge := it.Next() - s.base
		if edge>>32 != 0 {
			break
		}
		page := int(edge / maskPageBits)
		for len(m.pages) <= page {
			m.pages = append(m.pages, nil)
		}
		if m.pages[page] == nil {
			m.pages[page] = new([maskPageBits / 64]uint64)
			m.used++
		}
		m.pages[page][edge%maskPageBits/64] |= 1 << (edge % 64)
	}
	return m
}

// MemorySize is about how many bytes m holds.
func (m *Mask) MemorySize() int64 {
	if m == nil {
		return 0
	}
	return 8*int64(len(m.pages)) + maskPageBits/8*int64(m.used)
}

func (m *Mask) has(edge uint32) bool {
	page := int(edge / maskPageBits)
	return page < len(m.pages) && m.pages[page] != nil && m.pages[page][edge%maskPageBits/64]>>(edge%64)&1 != 0
}

func (m *Mask) hasAny(edges []uint32) bool {
	for _, edge := range edges {
		if m.has(edge) {
			return true
		}
	}
	return false
}
