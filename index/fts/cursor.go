package fts

import (
	"context"
	"encoding/binary"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// cursor moves forward through one list, and reads only the blocks it enters. After it
// meets malformed bytes it acts as if the list had ended. It does not check that docs
// ascend, but gives none that the segment lacks.
type cursor struct {
	skips     []byte // from the current block on
	blocks    []byte
	total     int    // docs in the list
	limit     uint32 // docs in the segment
	malformed bool

	// The current block, once it is entered:
	n, i    int // its docs, or 0 before that, and the place among them
	last    uint32
	lows    *[2 * blockDocs]byte
	impacts *[blockDocs]uint8

	// Its counts and positions are found only for those who want them.
	tail      []byte // what is yet to be parsed of it
	parsed    uint8  // 1 for the counts, and 2 for the positions too
	counts    packed
	positions []byte // of the whole list
	steps     packed
	passed    int    // its docs whose positions are behind
	skipped   uint64 // their positions
}

func (c *cursor) open(ctx context.Context, s *Segment, l list) error {
	data, err := s.file.Read(ctx, l.body)
	if err != nil {
		return err
	}
	c.skips, c.blocks, c.total, c.limit = data[:l.blocks*skipSize], data[l.blocks*skipSize:], l.docs, uint32(s.Len())
	c.malformed, c.n = false, 0
	return nil
}

func (c *cursor) openWithPositions(ctx context.Context, s *Segment, l list) (err error) {
	if err = c.open(ctx, s, l); err == nil {
		c.positions, err = s.file.Read(ctx, l.positions)
	}
	return err
}

// err reports whether the cursor met malformed bytes.
func (c *cursor) err(s *Segment) error {
	if c.malformed {
		return s.file.Damaged("a block of postings is malformed")
	}
	return nil
}

func (c *cursor) fail() bool {
	c.malformed, c.skips, c.n = true, c.skips[:0], 0
	return false
}

// These read the first entry of some skips.
func lastDoc(skips []byte) uint32     { return binary.LittleEndian.Uint32(skips) }
func highestImpact(skips []byte) byte { return skips[9] }

// skipTo passes the blocks that end before doc, and reports whether any is left.
func (c *cursor) skipTo(doc uint32) bool {
	at := 0
	for at < len(c.skips) && lastDoc(c.skips[at:]) < doc {
		at += skipSize
	}
	if at > 0 {
		c.skips, c.n = c.skips[at:], 0
	}
	return len(c.skips) > 0
}

// enter makes the current block readable, if there is one.
func (c *cursor) enter() bool {
	if c.n > 0 || len(c.skips) == 0 {
		return c.n > 0
	}
	offset, n := uint64(binary.LittleEndian.Uint32(c.skips[4:])), int(c.skips[8]%blockDocs)+1
	if c.last = lastDoc(c.skips); c.last >= c.limit || offset+blockSlack > uint64(len(c.blocks)) {
		return c.fail()
	}
	block := c.blocks[offset:]
	c.n, c.i, c.parsed = n, 0, 0
	c.lows, c.impacts, c.tail = (*[2 * blockDocs]byte)(block), (*[blockDocs]uint8)(block[2*n:]), block[3*n:]
	return c.low(n-1) == c.last&0xffff || c.fail()
}

// nextBlock enters the next block that spans a doc of within, or any if that is nil,
// and reports whether there is one.
func (c *cursor) nextBlock(within segment.Bits) bool {
	var from uint32
	if c.n > 0 {
		from, c.skips, c.n = c.last+1, c.skips[skipSize:], 0
	}
	return (within == nil || len(c.skips) > 0 && c.skipTo(within.Next(from))) && c.enter()
}

func (c *cursor) low(i int) uint32 { return lowAt(c.lows, i) }

func lowAt(lows *[2 * blockDocs]byte, i int) uint32 {
	at := 2 * (uint(i) % blockDocs)
	return uint32(binary.LittleEndian.Uint16(lows[at : at+2 : at+2]))
}

// doc returns the i-th doc of the entered block.
func (c *cursor) doc(i int) uint32 { return min(c.last&^0xffff|c.low(i), c.last) }

// addTo adds the docs of the entered block to a set.
func (c *cursor) addTo(docs segment.Bits) {
	lows, base, last := c.lows, c.last&^0xffff, c.last
	for i := range c.n {
		docs.Set(min(base|lowAt(lows, i), last))
	}
}

// place returns where the first doc at or after target is in the entered block, which must
// have one. It searches a full block four ways at a time, with no branch.
func (c *cursor) place(target uint32) int {
	lows, end, low := c.lows, c.n-1, max(target, c.last&^0xffff)&0xffff
	if c.n == blockDocs { // which spares a limit on each step
		below := func(i int) int { return int((lowAt(lows, i) - low) >> 31) }
		i := 32 * (below(31) + below(63) + below(95))
		i += 8 * (below(i+7) + below(i+15) + below(i+23))
		i += 2 * (below(i+1) + below(i+3) + below(i+5))
		return min(i+below(i), end)
	}
	i := 0
	for n := c.n; n > 1; n -= n / 2 {
		i += n / 2 & -int((lowAt(lows, i+n/2-1)-low)>>31)
	}
	return i
}

// seek moves to the first doc at or after target and returns it, or noDoc.
func (c *cursor) seek(target uint32) uint32 {
	if (c.n == 0 || c.last < target) && (!c.skipTo(target) || !c.enter()) {
		return noDoc
	}
	c.i = c.place(target)
	return c.doc(c.i)
}

// count is how often the key occurs in the i-th doc of the entered block.
func (c *cursor) count(i int) uint32 {
	if c.parsed == 0 && !c.findCounts() {
		return 1
	}
	return c.counts.at(i) + 1
}

func (c *cursor) findCounts() (ok bool) {
	if c.counts, c.tail, ok = cutPacked(c.tail, uint64(c.n)); !ok {
		return c.fail()
	}
	c.parsed = 1
	return true
}

func (c *cursor) findPositions() (ok bool) {
	if c.parsed == 0 && !c.findCounts() {
		return false
	}
	offset, n := binary.Uvarint(c.tail)
	if c.steps, _, ok = cutPacked(c.positions[min(offset, uint64(len(c.positions))):], 0); !ok || n <= 0 {
		return c.fail()
	}
	c.parsed, c.passed, c.skipped = 2, 0, 0
	return true
}

// stepsOf returns where the positions of the i-th doc of the entered block lie in c.steps.
func (c *cursor) stepsOf(i int) (start, end int) {
	if c.malformed || c.parsed < 2 && !c.findPositions() {
		return 0, 0
	}
	if i < c.passed {
		c.passed, c.skipped = 0, 0
	}
	first := c.skipped + uint64(i-c.passed) + c.counts.sum(c.passed, i)
	c.passed, c.skipped = i+1, first+uint64(c.counts.at(i))+1
	// Only a first position can be zero, so a second one takes bits.
	if c.skipped > math.MaxInt32 || c.skipped*uint64(c.steps.width)/8+packSlack > uint64(len(c.steps.data)) || c.steps.width == 0 && c.skipped > first+1 {
		c.fail()
		return 0, 0
	}
	return int(first), int(c.skipped)
}
