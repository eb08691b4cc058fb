package page

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sort"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// A mini-block page cuts narrow values into chunks of a few kilobytes. Its
// buffers are the table, the chunks, a dictionary if the values are indices,
// and a repetition index if there are lists.
//
// The table has a word for each chunk, of 32 bits in format 2.2 and 16 in 2.1.
// Every chunk but the last has a power of two of values.
//
//	| bytes/8 - 1 | log2 of the values, 4 bits |
//
// A chunk has a header and then its parts, each padded to 8 bytes. Levels that
// the page lacks have neither size nor part. Sizes of value buffers are words.
//
//	| levels u16 | rep size u16 | def size u16 | value sizes | rep | def | value buffers |
//
// The repetition index has two u64 for each chunk, as a row may span chunks:
//
//	| rows that end in the chunk | levels of a row that goes on |

// maxChunkValues bounds the last chunk, whose count nothing else does.
const maxChunkValues = 1 << 16

var errChunk = errors.New("a chunk is shorter than its parts")

type miniBlock struct {
	chunks []chunk
	base   int64 // the file offset of the chunks
	word   int   // bytes in a word

	values     codec.Decoder
	buffers    int
	rep, def   codec.Decoder // nil if absent
	defLevels  numbering
	dictionary *leaf.Values
	indexShape *leaf.Shape
}

type chunk struct {
	off, size   uint32 // in units of 8 bytes
	values      int32
	first, rows int32 // the rows that have any level here
}

func (c *chunk) end() int { return int(c.first) + int(c.rows) }

func openMiniBlock(ctx context.Context, f *source.File, p Stored, l *layoutpb.MiniBlock, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	m := &miniBlock{word: 2}
	if l.HasLargeChunk {
		m.word = 4
	}
	if err := m.setDecoders(l, path, shape); err != nil {
		return nil, err
	}
	need := 2
	if l.Dictionary != nil {
		need++
	}
	if path.HasLists() {
		need++
	}
	if len(p.Buffers) < need {
		return nil, errBuffers
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.batch.Spans = append(append(s.batch.Spans[:0], p.Buffers[0]), p.Buffers[2:need]...)
	parts, err := f.Gather(ctx, &s.batch)
	if err != nil {
		return nil, err
	}
	if err := m.readTable(parts[0], p.Buffers[1], l.NumItems); err != nil {
		return nil, err
	}
	if path.HasLists() {
		err = m.readRepetitionIndex(parts[len(parts)-1], l.RepetitionIndexDepth, p.Rows)
	} else if l.NumItems != uint64(p.Rows) {
		err = errCounts
	}
	if err == nil && l.Dictionary != nil {
		m.dictionary = new(leaf.Values)
		err = s.readBlock(l.Dictionary, parts[1], l.NumDictionaryItems, shape, m.dictionary)
	}
	return m, err
}

// readBlock decodes a whole block into out.
func (s *scratch) readBlock(e *layoutpb.Encoding, block []byte, n uint64, shape *leaf.Shape, out *leaf.Values) error {
	decode, err := codec.BlockDecoder(e, shape)
	if err != nil {
		return err
	}
	if n > leaf.MaxBytes {
		return errCounts
	}
	out.Reset(shape, 0, leaf.MaxBytes)
	return s.input.Whole(decode, block, int(n), out)
}

func (m *miniBlock) setDecoders(l *layoutpb.MiniBlock, path leaf.Path, shape *leaf.Shape) (err error) {
	if m.defLevels, err = defLevels(l.Layers, path); err != nil {
		return err
	}
	if (l.Rep != nil) != path.HasLists() {
		return errLayers
	}
	if l.Rep != nil {
		if m.rep, err = codec.BlockDecoder(l.Rep, levelShape); err != nil {
			return err
		}
	}
	if l.Def != nil {
		if m.def, err = codec.BlockDecoder(l.Def, levelShape); err != nil {
			return err
		}
	}
	if l.Dictionary != nil {
		if m.indexShape, err = codec.IndexShape(l.Values); err != nil {
			return err
		}
		shape = m.indexShape
	}
	if m.values, m.buffers, err = codec.ChunkDecoder(l.Values, shape); err == nil && uint64(m.buffers) != l.NumBuffers {
		return errBuffers
	}
	return err
}

func (m *miniBlock) readTable(table []byte, data source.Span, values uint64) error {
	m.base, m.chunks = data.Off, make([]chunk, len(table)/m.word)
	if values > leaf.MaxBytes || len(m.chunks) == 0 {
		return errCounts
	}
	var off, done int64
	for i := range m.chunks {
		word := leaf.Uint(table[i*m.word:], m.word)
		size, n := int64(word>>4)+1, int64(1)<<(word&15)
		if i == len(m.chunks)-1 {
			n = int64(values) - done
		}
		if n <= 0 || n > maxChunkValues {
			return errCounts
		}
		if off+size > min(data.Len/8, 1<<32-1) {
			return errors.New("a chunk lies outside its page")
		}
		m.chunks[i] = chunk{off: uint32(off), size: uint32(size), values: int32(n), first: int32(done), rows: int32(n)}
		off, done = off+size, done+n
	}
	return nil
}

func (m *miniBlock) readRepetitionIndex(index []byte, depth uint32, rows int) error {
	stride := 8 * (int64(depth) + 1)
	if depth == 0 || int64(len(index))/stride != int64(len(m.chunks)) {
		return errCounts
	}
	done := 0
	for i := range m.chunks {
		entry := index[int64(i)*stride:]
		ended, goesOn := binary.LittleEndian.Uint64(entry), min(binary.LittleEndian.Uint64(entry[8:]), 1)
		if ended > uint64(rows-done) || ended+goesOn == 0 || ended+goesOn > uint64(rows-done) {
			return errCounts
		}
		m.chunks[i].first, m.chunks[i].rows = int32(done), int32(ended+goesOn)
		done += int(ended)
	}
	if done != rows {
		return errCounts
	}
	return nil
}

func (m *miniBlock) Read(ctx context.Context, f *source.File, rows []leaf.Range, out *leaf.Column) error {
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	m.selectChunks(s, rows, out)
	parts, err := f.Gather(ctx, &s.batch)
	if err != nil {
		return err
	}
	for i, at := range s.chunks {
		c := &m.chunks[at]
		for rows[0].Hi <= int(c.first) {
			rows = rows[1:]
		}
		s.ranges = s.ranges[:0]
		for _, r := range rows {
			if r.Lo >= c.end() {
				break
			}
			s.ranges = append(s.ranges, leaf.Range{Lo: max(r.Lo-int(c.first), 0), Hi: min(r.Hi, c.end()) - int(c.first)})
		}
		if err := m.readChunk(s, c, parts[i], out); err != nil {
			return err
		}
	}
	return nil
}

// selectChunks lists the chunks that hold any of rows, and their bytes.
func (m *miniBlock) selectChunks(s *scratch, rows []leaf.Range, out *leaf.Column) {
	s.chunks, s.batch.Spans = s.chunks[:0], s.batch.Spans[:0]
	next, values := 0, 0
	for _, r := range rows {
		next += sort.Search(len(m.chunks)-next, func(i int) bool { return m.chunks[next+i].end() > r.Lo })
		for ; next < len(m.chunks) && int(m.chunks[next].first) < r.Hi; next++ {
			c := &m.chunks[next]
			s.chunks, values = append(s.chunks, next), values+int(c.values)
			s.batch.Spans = append(s.batch.Spans, source.Span{Off: m.base + 8*int64(c.off), Len: 8 * int64(c.size)})
		}
	}
	if m.rep != nil && len(rows) == 1 && len(s.chunks) > 2 {
		out.Expect = max(out.Expect, out.N+values) // a scan, which uses nearly all of them
	}
}

// split cuts a chunk into s.buffers: the levels that the page has, then the values.
func (m *miniBlock) split(s *scratch, b []byte) (levels int, err error) {
	kinds := 0
	if m.rep != nil {
		kinds++
	}
	if m.def != nil {
		kinds++
	}
	header := 2 + 2*kinds + m.word*m.buffers
	if len(b) < header {
		return 0, errChunk
	}
	sizes, at := b[2:], header
	s.buffers = s.buffers[:0]
	for i := range kinds + m.buffers {
		width := m.word
		if i < kinds {
			width = 2
		}
		size := leaf.Uint(sizes, width)
		if at = (at + 7) &^ 7; size > uint64(len(b)-at) {
			return 0, errChunk
		}
		s.buffers = append(s.buffers, b[at:at+int(size)])
		sizes, at = sizes[width:], at+int(size)
	}
	return int(binary.LittleEndian.Uint16(b)), nil
}

// readChunk appends the rows s.ranges of a chunk.
func (m *miniBlock) readChunk(s *scratch, c *chunk, b []byte, out *leaf.Column) error {
	levels, err := m.split(s, b)
	if err != nil {
		return err
	}
	if m.rep != nil {
		err = m.readListLevels(s, c, levels, out)
	} else {
		err = m.readFlatLevels(s, c, out)
	}
	if err != nil {
		return err
	}
	in := &s.input
	in.Buffers, in.N = append(in.Buffers[:0], s.buffers[len(s.buffers)-m.buffers:]...), int(c.values)
	if m.dictionary == nil {
		return m.values(in, &out.Values)
	}
	s.words.Reset(m.indexShape, 0, leaf.MaxBytes)
	if err := m.values(in, &s.words); err != nil {
		return err
	}
	if s.indices, err = leaf.Indices(s.indices, &s.words, m.dictionary.N); err != nil {
		return err
	}
	return out.AppendIndexed(m.dictionary, s.indices)
}

// readFlatLevels handles a path without lists, where a row is a level and a
// value. Like readListLevels, it leaves the ranges of values in s.input.
func (m *miniBlock) readFlatLevels(s *scratch, c *chunk, out *leaf.Column) error {
	in, n := &s.input, leaf.Count(s.ranges)
	in.Ranges = append(in.Ranges[:0], s.ranges...)
	if err := out.AddEntries(n); err != nil || m.def == nil {
		return err
	}
	in.Buffers, in.N = append(in.Buffers[:0], s.buffers[0]), int(c.values)
	s.words.Reset(levelShape, 0, leaf.MaxBytes)
	if err := m.def(in, &s.words); err != nil {
		return err
	}
	return m.defLevels.narrow(out.LastDefs(n), s.words.Data)
}

// readLevels decodes a block of n levels into dst.
func (s *scratch) readLevels(dst []byte, decode codec.Decoder, block []byte, n int, levels numbering) ([]byte, error) {
	s.words.Reset(levelShape, 0, leaf.MaxBytes)
	if err := s.input.Whole(decode, block, n, &s.words); err != nil {
		return dst, err
	}
	dst = slices.Grow(dst[:0], n)[:n]
	return dst, levels.narrow(dst, s.words.Data)
}

func (m *miniBlock) readListLevels(s *scratch, c *chunk, levels int, out *leaf.Column) (err error) {
	all := &s.levels
	all.Path, all.Entries, all.Def = out.Path, levels, all.Def[:0]
	if all.Rep, err = s.readLevels(all.Rep, m.rep, s.buffers[0], levels, repLevels(out.Path)); err != nil {
		return err
	}
	if m.def != nil {
		if all.Def, err = s.readLevels(all.Def, m.def, s.buffers[1], levels, m.defLevels); err != nil {
			return err
		}
	}
	in := &s.input
	in.Ranges = in.Ranges[:0]
	row, at, value := 0, 0, 0
	for _, r := range s.ranges {
		lo, hi := skipRows(all, at, r.Lo-row), levels
		if r.Hi < int(c.rows) {
			hi = skipRows(all, lo, r.Len())
		}
		if err := out.AppendLevels(all, lo, hi); err != nil {
			return err
		}
		first := value + all.Visible(at, lo)
		row, at, value = r.Hi, hi, first+all.Visible(lo, hi)
		in.Ranges = leaf.AppendRange(in.Ranges, first, value)
	}
	if value > int(c.values) {
		return errCounts
	}
	return nil
}

// skipRows returns the entry that starts the nth row after the one at entry at,
// or the number of entries if there is none.
func skipRows(c *leaf.Column, at, n int) int {
	const stride = 64
	if n == 0 {
		return at
	}
	start := []byte{c.Path.MaxRep()}
	for at++; at+stride <= c.Entries; at += stride {
		found := bytes.Count(c.Rep[at:at+stride], start)
		if found >= n {
			break
		}
		n -= found
	}
	for ; at < c.Entries; at++ {
		if c.Rep[at] == start[0] {
			if n--; n == 0 {
				return at
			}
		}
	}
	return c.Entries
}
