package fts

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// The postings of one key, in blocks of up to 128 docs that share their upper 16 bits:
//
//	uvarint docs | uvarint blocks | uvarint bytes of blocks | uvarint bytes of positions
//	skips      for each block: u32 its last doc | u32 its offset in blocks |
//	           u8 its docs, less one | u8 its highest impact
//	blocks     for each: u16 the lower bits of each doc | u8 the impact of each (see bm25.go) |
//	           packed counts, less one | uvarint its offset in positions
//	positions  for each block: packed positions, doc after doc, each but a doc's
//	           first as the step from the one before
//
// Docs and impacts have a fixed width, so they are searched and added with no decoding.
// At least blockSlack bytes follow a list in the file.
const (
	blockDocs  = 128
	blockSlack = 3 * blockDocs // lets a short block be addressed as a full one
	skipSize   = 10
	noDoc      = math.MaxUint32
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
	var counts [blockDocs]uint32
	var impacts [blockDocs]uint8
	positions := p.positions
	for start, n := 0, 0; start < len(p.docs); start += n {
		offset, total := len(e.blocks), 0
		for n = 0; n < blockDocs && start+n < len(p.docs) && p.docs[start+n]>>16 == p.docs[start]>>16; n++ {
			doc, count := p.docs[start+n], p.counts[start+n]
			e.blocks = binary.LittleEndian.AppendUint16(e.blocks, uint16(doc))
			counts[n], impacts[n] = count-1, e.norm.impact(count, e.lengths[doc])
			total += int(count)
		}
		e.skips = binary.LittleEndian.AppendUint32(e.skips, p.docs[start+n-1])
		e.skips = binary.LittleEndian.AppendUint32(e.skips, uint32(offset))
		e.skips = append(e.skips, byte(n-1), slices.Max(impacts[:n]))
		e.blocks = appendPacked(append(e.blocks, impacts[:n]...), counts[:n])
		e.blocks = binary.AppendUvarint(e.blocks, uint64(len(e.positions)))
		e.positions, positions = appendPacked(e.positions, positions[:total]), positions[total:]
	}
	e.pack = e.pack[:0]
	for _, n := range [...]int{len(p.docs), len(e.skips) / skipSize, len(e.blocks), len(e.positions)} {
		e.pack = binary.AppendUvarint(e.pack, uint64(n))
	}
	for _, part := range [...][]byte{e.pack, e.skips, e.blocks, e.positions} {
		w.Append(part)
	}
}

// list says where the postings of one key are.
type list struct {
	docs, blocks    int
	body, positions segment.Section // body is the skips and blocks; both include slack
}

func (s *Segment) listAt(ctx context.Context, offset int64) (list, error) {
	data, err := s.file.Read(ctx, segment.Section{Off: offset, Len: 32})
	if err != nil {
		return list{}, err
	}
	var fields [4]int64
	rest, ok := uvarints(data, fields[:])
	if !ok || fields[1] == 0 || fields[1] > fields[0] || fields[0] > int64(s.Len()) {
		return list{}, s.file.Damaged("the postings at %d have a malformed header", offset)
	}
	start := offset + int64(len(data)-len(rest))
	size := fields[1]*skipSize + fields[2]
	return list{
		docs:      int(fields[0]),
		blocks:    int(fields[1]),
		body:      segment.Section{Off: start, Len: size + blockSlack},
		positions: segment.Section{Off: start + size, Len: fields[3] + packSlack},
	}, nil
}
