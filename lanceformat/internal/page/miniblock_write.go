package page

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// maxChunkLevels keeps a chunk's levels within their 16-bit sizes even as runs
// of one, at three bytes each.
const maxChunkLevels = 20_000

// In format 2.1 a chunk has at most 32 KiB. Its levels, of up to 7 bits in each of two
// kinds, take at most 14 KiB of those, which leaves room for the values and the header.
const (
	maxChunkLevels21 = 8 << 10
	maxValueBytes21  = 17 << 10
)

func (e *Encoder) maxLevels() int {
	if e.options.Format21 {
		return maxChunkLevels21
	}
	return maxChunkLevels
}

// sizeWidth returns the bytes in which a chunk's size and those of its buffers are stored.
func (e *Encoder) sizeWidth() int {
	if e.options.Format21 {
		return 2
	}
	return 4
}

// valuesFit reports whether values lo to hi fit in a chunk. Only encoding them tells.
func (e *Encoder) valuesFit(values codec.Chunker, lo, hi int) bool {
	if !e.options.Format21 {
		return true
	}
	e.trial = values.Append(e.trial[:0], make([]int, values.Buffers), lo, hi)
	return len(e.trial) <= maxValueBytes21
}

// cut is where a chunk ends.
type cut struct{ value, entry int }

// planChunks cuts c into e.cuts. It fails where so many null or empty lists lie
// between two values that no chunk can hold their levels, or the values are too wide.
func (e *Encoder) planChunks(c *leaf.Column, values codec.Chunker) bool {
	e.cuts = e.cuts[:0]
	maxLevels := e.maxLevels()
	for at := (cut{}); at.value < c.N; e.cuts = append(e.cuts, at) {
		for n := values.Count(at.value); ; n /= 2 {
			if n < 2 {
				return false
			}
			end := cut{c.N, c.Entries}
			if at.value+n < c.N {
				end = cut{at.value + n, at.entry + n}
				for missing := n - c.Visible(at.entry, end.entry); missing > 0 && end.entry-at.entry <= maxLevels; {
					end.entry, missing = end.entry+missing, missing-c.Visible(end.entry, end.entry+missing)
				}
			}
			if end.entry-at.entry <= maxLevels && e.valuesFit(values, at.value, end.value) {
				at = end
				break
			}
		}
	}
	return true
}

// levelWriter encodes one kind of levels, a block at a time.
type levelWriter struct {
	wide   []byte
	encode func(dst, levels []byte) []byte
}

// levelWriters prepares the repetition and definition levels that c has, to be
// cut into the given number of blocks.
func (e *Encoder) levelWriters(c *leaf.Column, d declared, blocks int) (writers []levelWriter, rep, def *layoutpb.Encoding) {
	if c.Path.HasLists() {
		e.rep = repLevels(c.Path).widen(e.rep[:0], c.Rep, c.Entries)
		w := levelWriter{wide: e.rep}
		rep, w.encode = codec.LevelEncoder(e.rep, int(c.Path.MaxRep()), blocks, !e.options.Format21)
		writers = append(writers, w)
	}
	if d.highest > 0 {
		e.def = d.toPage.widen(e.def[:0], c.Def, c.Entries)
		w := levelWriter{wide: e.def}
		def, w.encode = codec.LevelEncoder(e.def, d.highest, blocks, !e.options.Format21)
		writers = append(writers, w)
	}
	return writers, rep, def
}

// miniBlock writes the chunks of e.cuts. With a dictionary, values encodes its indices.
func (e *Encoder) miniBlock(c *leaf.Column, values codec.Chunker, dictionary *leaf.Values) Encoded {
	d := declare(c, false)
	l := &layoutpb.MiniBlock{Values: values.Encoding, Layers: d.layers, NumBuffers: uint64(values.Buffers), NumItems: uint64(c.N), HasLargeChunk: !e.options.Format21}
	var levels []levelWriter
	levels, l.Rep, l.Def = e.levelWriters(c, d, len(e.cuts))

	e.table, e.out = e.table[:0], codec.Align(e.out)
	start, sizes, from := len(e.out), make([]int, values.Buffers), cut{}
	for i, to := range e.cuts {
		at := len(e.out)
		e.appendChunk(levels, values, sizes, from, to)
		if i == 0 {
			// Growing by steps would copy the page several times over.
			e.out = slices.Grow(e.out, int(min(int64(len(e.out)-at)*int64(len(e.cuts)-1)*9/8, int64(c.Bytes()))))
		}
		word := uint32((len(e.out)-at)/8-1) << 4
		if i < len(e.cuts)-1 {
			word |= uint32(bits.TrailingZeros(uint(to.value - from.value)))
		}
		e.table, from = leaf.AppendUint(e.table, e.sizeWidth(), uint64(word)), to
	}
	chunks := e.since(start)

	p := Encoded{Layout: &layoutpb.PageLayout{MiniBlock: l}, Rows: c.Rows(), Bulk: 1}
	p.Buffers = append(make([][]byte, 0, 4), e.keep(e.table), chunks)
	if dictionary != nil {
		start = len(e.out)
		e.out, l.Dictionary = codec.AppendDictionary(e.out, dictionary, !e.options.Format21)
		p.Buffers, l.NumDictionaryItems = append(p.Buffers, e.since(start)), uint64(dictionary.N)
	}
	if c.Path.HasLists() {
		p.Buffers, l.RepetitionIndexDepth = append(p.Buffers, e.repetitionIndex(c)), 1
	}
	return p
}

func (e *Encoder) appendChunk(levels []levelWriter, values codec.Chunker, sizes []int, from, to cut) {
	header, width := len(e.out), e.sizeWidth()
	out := codec.Align(leaf.Pad(e.out, header+2+2*len(levels)+width*len(sizes)))
	if len(levels) > 0 {
		binary.LittleEndian.PutUint16(out[header:], uint16(to.entry-from.entry))
	}
	for i, w := range levels {
		at := len(out)
		out = w.encode(out, w.wide[2*from.entry:2*to.entry])
		binary.LittleEndian.PutUint16(out[header+2+2*i:], uint16(len(out)-at))
		out = codec.Align(out)
	}
	out = values.Append(out, sizes, from.value, to.value)
	for i, size := range sizes {
		leaf.PutUint(out[header+2+2*len(levels)+width*i:], width, uint64(size))
	}
	e.out = out
}

func (e *Encoder) repetitionIndex(c *leaf.Column) []byte {
	start, from, rowStart := len(e.out), 0, c.Path.MaxRep()
	for _, to := range e.cuts {
		rep := c.Rep[from:to.entry]
		ended, goesOn := bytes.Count(rep[1:], []byte{rowStart}), 0
		if to.entry == c.Entries || c.Rep[to.entry] == rowStart {
			ended++
		} else {
			goesOn = len(rep) - max(bytes.LastIndexByte(rep, rowStart), 0)
		}
		e.out = leaf.AppendUint(leaf.AppendUint(e.out, 8, uint64(ended)), 8, uint64(goesOn))
		from = to.entry
	}
	return e.since(start)
}
