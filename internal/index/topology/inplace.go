package topology

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// inPlace is the first layer of one direction, where it is mapped and has a dense directory.
// That is the common case, and reading it needs no call that can fail.
type inPlace struct {
	pages                   *segment.File // nil if it has no checksums
	lo                      uint32
	directory, lists, edges []uint32
	directoryAt, listsAt    int64 // in bytes from the start of the file
}

func (s *Segment) inPlaceOf(l *layer) *inPlace {
	if len(s.mapped) == 0 || l.Slots != 0 || l.Entries == 0 {
		return nil
	}
	return &inPlace{
		pages: s.pages, lo: l.Lo, directoryAt: 4 * l.directory, listsAt: 4 * l.neighbors,
		directory: s.mapped[l.directory:l.neighbors], lists: s.mapped[l.neighbors:l.edges], edges: s.mapped[l.edges:][:l.Entries],
	}
}

// list returns a node's neighbours, or false if they must be read the long way: from a
// page that has not been checked yet, or by a directory that makes no sense.
func (p *inPlace) list(node uint32) (neighbors []uint32, ok bool) {
	if p == nil {
		return nil, false
	}
	i := uint64(node) - uint64(p.lo)
	if i >= uint64(len(p.directory)-1) {
		return nil, true
	}
	if p.pages != nil && !p.pages.Checked(segment.Section{Off: p.directoryAt + 4*int64(i), Len: 8}) {
		return nil, false
	}
	begin, end := p.directory[i], p.directory[i+1]
	if begin >= end || uint64(end) > uint64(len(p.lists)) {
		return nil, begin == end && uint64(end) <= uint64(len(p.lists))
	}
	if p.pages != nil && !p.pages.Checked(segment.Section{Off: p.listsAt + 4*int64(begin), Len: 4 * int64(end-begin)}) {
		return nil, false
	}
	return p.lists[begin:end:end], true
}

// Approach says that a cursor is about to visit some nodes. It loads the start of each one's
// list into the processor's cache: here those loads overlap, and in the visits each would wait
// for the one before. What it reads goes into no answer, so it checks no checksum.
func Approach[T uint32 | uint64](c *Cursor, nodes []T, withEdges bool) {
	const nearby = 64 << 10 // words, which are likely to be in that cache already
	if len(nodes) < 4 || len(c.parts) == 0 {
		return
	}
	p := c.parts[0].Segment.inPlace[c.dir]
	if p == nil || len(p.directory)+len(p.lists) < nearby {
		return
	}
	var begins [64]uint32
	for part := range slices.Chunk(nodes, len(begins)) {
		for i, node := range part {
			begins[i] = p.directory[min(uint64(node)-uint64(p.lo), uint64(len(p.directory)-1))]
		}
		touched := c.touched
		for _, begin := range begins[:len(part)] {
			at := min(uint64(begin), uint64(len(p.lists)-1))
			if touched += p.lists[at]; withEdges {
				touched += p.edges[at]
			}
		}
		c.touched = touched
	}
}
