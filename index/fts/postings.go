package fts

import (
	"context"
	"encoding/binary"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// The postings of one key, in blocks of 128 docs:
//
//	uvarint docs | uvarint bytes of blocks | uvarint bytes of positions
//	skips      for each block: u32 its last doc | u32 its offset in blocks |
//	           f32 the least damping of its docs, rounded down (see bm25.go)
//	blocks     for each: packed gaps between docs, less one | packed counts, less one |
//	           uvarint its offset in positions
//	positions  for each block: packed positions, doc after doc, each but a doc's
//	           first as the step from the one before
//
// Something always follows a list in the file, which gives packed values their slack.
const (
	blockDocs = 128
	skipSize  = 12
	noDoc     = math.MaxUint32
)

// postings is the decoded list of one key.
type postings struct {
	docs      []uint32
	counts    []uint32
	positions []uint32 // as stored: steps within each doc
}

func (p *postings) reset() { p.docs, p.counts, p.positions = p.docs[:0], p.counts[:0], p.positions[:0] }

// listWriter encodes postings for a segment whose docs have the given lengths.
type listWriter struct {
	lengths                        []uint32
	norm                           normalizer
	skips, blocks, positions, pack []byte
}

func (e *listWriter) write(w *segment.Writer, p *postings) {
	e.skips, e.blocks, e.positions = e.skips[:0], e.blocks[:0], e.positions[:0]
	var gaps, counts [blockDocs]uint32
	next, positions := uint32(0), p.positions
	for start := 0; start < len(p.docs); start += blockDocs {
		docs := p.docs[start:min(start+blockDocs, len(p.docs))]
		least, total := math.Inf(1), 0
		for i, doc := range docs {
			count := p.counts[start+i]
			gaps[i], counts[i], next = doc-next, count-1, doc+1
			if damping := e.norm.damping(count, e.lengths[doc]); damping < least {
				least = damping
			}
			total += int(count)
		}
		e.skips = binary.LittleEndian.AppendUint32(e.skips, next-1)
		e.skips = binary.LittleEndian.AppendUint32(e.skips, uint32(len(e.blocks)))
		e.skips = binary.LittleEndian.AppendUint32(e.skips, math.Float32bits(math.Nextafter32(float32(least), 0)))
		e.blocks = appendPacked(appendPacked(e.blocks, gaps[:len(docs)]), counts[:len(docs)])
		e.blocks = binary.AppendUvarint(e.blocks, uint64(len(e.positions)))
		e.positions, positions = appendPacked(e.positions, positions[:total]), positions[total:]
	}
	e.pack = e.pack[:0]
	for _, n := range [...]int{len(p.docs), len(e.blocks), len(e.positions)} {
		e.pack = binary.AppendUvarint(e.pack, uint64(n))
	}
	for _, part := range [...][]byte{e.pack, e.skips, e.blocks, e.positions} {
		w.Append(part)
	}
}

// list says where the postings of one key are.
type list struct {
	docs            int
	body, positions segment.Section // body is the skips and blocks; both include slack
}

func (s *Segment) listAt(ctx context.Context, offset int64) (list, error) {
	data, err := s.file.Read(ctx, segment.Section{Off: offset, Len: 24})
	if err != nil {
		return list{}, err
	}
	var fields [3]int64
	rest, ok := uvarints(data, fields[:])
	if !ok || fields[0] == 0 || fields[0] > int64(s.Len()) {
		return list{}, s.file.Damaged("the postings at %d have a malformed header", offset)
	}
	start := offset + int64(len(data)-len(rest))
	size := (fields[0]+blockDocs-1)/blockDocs*skipSize + fields[1]
	return list{
		docs:      int(fields[0]),
		body:      segment.Section{Off: start, Len: size + packSlack},
		positions: segment.Section{Off: start + size, Len: fields[2] + packSlack},
	}, nil
}

// cursor moves forward through one list, decoding only the blocks it stops in.
// After it meets malformed bytes it acts as if the list had ended.
type cursor struct {
	skips, blocks []byte
	total         int    // docs in the list
	limit         uint32 // docs in the segment
	malformed     bool

	block   int // the first that may hold the next doc
	decoded int // the block in docs and counts, or -1
	docs    []uint32
	counts  packed
	i       int               // the place in docs
	buffer  [blockDocs]uint32 // docs, then noDoc

	// The positions are read only by those who want them.
	positions []byte
	tail      []byte // of the decoded block, from the offset of its positions; nil once that is read
	steps     packed // of the decoded block
	passed    int    // docs of the block whose positions are behind
	skipped   uint64 // their positions
}

func (c *cursor) open(ctx context.Context, s *Segment, l list) error {
	data, err := s.file.Read(ctx, l.body)
	if err != nil {
		return err
	}
	n := (l.docs + blockDocs - 1) / blockDocs * skipSize
	c.skips, c.blocks, c.total, c.limit = data[:n], data[n:], l.docs, uint32(s.Len())
	c.malformed, c.block, c.decoded, c.positions = false, 0, -1, nil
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
	c.malformed, c.block = true, len(c.skips)/skipSize
	return false
}

func (c *cursor) has(block int) bool { return block*skipSize < len(c.skips) }

func (c *cursor) lastDoc(block int) uint32 {
	return binary.LittleEndian.Uint32(c.skips[block*skipSize:])
}

func (c *cursor) leastDamping(block int) float32 {
	return math.Float32frombits(binary.LittleEndian.Uint32(c.skips[block*skipSize+8:]))
}

// skipTo passes the blocks that end before doc, and reports whether any is left.
func (c *cursor) skipTo(doc uint32) bool {
	for ; c.has(c.block); c.block++ {
		if c.lastDoc(c.block) >= doc {
			return true
		}
	}
	return false
}

// decode makes docs and counts those of the current block, if there is one.
func (c *cursor) decode() bool {
	if !c.has(c.block) {
		return false
	}
	if c.decoded == c.block {
		return true
	}
	n := min(blockDocs, c.total-c.block*blockDocs)
	offset := uint64(binary.LittleEndian.Uint32(c.skips[c.block*skipSize+4:]))
	gaps, rest, ok := cutPacked(c.blocks[min(offset, uint64(len(c.blocks))):], uint64(n))
	if ok {
		c.counts, c.tail, ok = cutPacked(rest, uint64(n))
	}
	var next uint32
	if c.block > 0 {
		next = c.lastDoc(c.block-1) + 1
	}
	c.docs, c.i, c.decoded = c.buffer[:n], 0, c.block
	if last := c.lastDoc(c.block); !ok || last >= c.limit || gaps.sumGaps(c.docs, next) != uint64(last) {
		return c.fail()
	}
	for i := n; i < blockDocs; i++ {
		c.buffer[i] = noDoc
	}
	return true
}

// nextBlock decodes the next block that spans a doc of within, or any if that is nil,
// and reports whether there is one.
func (c *cursor) nextBlock(within segment.Bits) bool {
	if c.decoded == c.block {
		c.block++
	}
	if within == nil || !c.has(c.block) {
		return c.decode()
	}
	var from uint32
	if c.block > 0 {
		from = c.lastDoc(c.block-1) + 1
	}
	return c.skipTo(within.Next(from)) && c.decode()
}

// place returns where the first doc at or after target is in the decoded block,
// which must have one. It searches four ways at a time, with no branch.
func (c *cursor) place(target uint32) int {
	docs := &c.buffer
	i := 32 * (oneIf(docs[31] < target) + oneIf(docs[63] < target) + oneIf(docs[95] < target))
	i += 8 * (oneIf(docs[i+7] < target) + oneIf(docs[i+15] < target) + oneIf(docs[i+23] < target))
	i += 2 * (oneIf(docs[i+1] < target) + oneIf(docs[i+3] < target) + oneIf(docs[i+5] < target))
	return i + oneIf(docs[i] < target)
}

// seek moves to the first doc at or after target and returns it, or noDoc.
func (c *cursor) seek(target uint32) uint32 {
	if c.decoded != c.block || c.malformed || c.docs[len(c.docs)-1] < target {
		if !c.skipTo(target) || !c.decode() {
			return noDoc
		}
	}
	docs, i := c.docs, c.i
	for i+8 < len(docs) && docs[i+8] <= target {
		i += 8
	}
	for docs[i] < target {
		i++
	}
	c.i = i
	return docs[i]
}

// count is how often the key occurs in the i-th doc of the decoded block.
func (c *cursor) count(i int) uint32 { return c.counts.at(i) + 1 }

// appendSteps appends the stored positions of the i-th doc of the decoded block. Within
// a block, i must not go back.
func (c *cursor) appendSteps(dst []uint32, i int) []uint32 {
	if c.tail != nil && !c.findPositions() {
		return dst
	}
	c.skipped += uint64(i-c.passed) + c.counts.sum(c.passed, i)
	start, end := c.skipped, c.skipped+uint64(c.counts.at(i))+1
	c.passed, c.skipped = i+1, end
	// Only a first position can be zero, so a second one takes bits.
	if end > math.MaxInt32 || end*uint64(c.steps.width)/8+packSlack > uint64(len(c.steps.data)) || c.steps.width == 0 && end > start+1 {
		c.fail()
		return dst
	}
	for j := int(start); j < int(end); j++ {
		dst = append(dst, c.steps.at(j))
	}
	return dst
}

func (c *cursor) findPositions() (ok bool) {
	offset, n := binary.Uvarint(c.tail)
	if c.steps, _, ok = cutPacked(c.positions[min(offset, uint64(len(c.positions))):], 0); !ok || n <= 0 {
		return c.fail()
	}
	c.tail, c.passed, c.skipped = nil, 0, 0
	return true
}
