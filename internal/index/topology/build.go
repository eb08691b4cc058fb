package topology

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// Edges is the input of [Build]. Edge i leads from node Src[i] to node Dst[i]
// and has the row ID Base+Rows[i].
type Edges struct {
	Src, Dst []uint32
	Base     uint64
	Rows     []uint32
	// Skipped names, less Base, edges that the caller leaves out of the
	// adjacency and wants to be reminded of by [Segment.Skipped].
	Skipped []uint32
}

// Adjacency is a segment that is ready to be written. It is safe for concurrent use.
type Adjacency struct {
	header  header
	layers  [2][2]*lists
	skipped []uint32
}

// Build sorts edges in linear time. Beyond its input, which it leaves alone, it
// takes 16 bytes of memory for each.
func Build(ctx context.Context, e Edges) (*Adjacency, error) {
	if uint64(len(e.Rows)) > math.MaxUint32 {
		return nil, fmt.Errorf("a topology segment holds at most %d edges", uint32(math.MaxUint32))
	}
	out, in := newLists(e.Src), newLists(e.Dst)

	// Scattering lists in node order leaves the target's lists sorted, so three
	// passes sort both directions.
	next := in.cursors()
	for i, dst := range e.Dst {
		at := &next[in.index(dst)]
		in.entries[*at] = entry{e.Src[i], e.Rows[i]}
		*at++
	}
	for _, pass := range [][2]*lists{{in, out}, {out, in}} {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		pass[0].transposeInto(pass[1])
	}

	a := &Adjacency{
		header:  header{Magic: magic, Version: Version, EdgeBase: e.Base, Skipped: uint32(len(e.Skipped))},
		layers:  [2][2]*lists{{out, out.splitRepeats()}, {in, in.splitRepeats()}},
		skipped: e.Skipped,
	}
	for d, layers := range a.layers {
		a.header.SumSquares[d] = layers[firsts].sumSquares()
		for i, l := range layers {
			a.header.Layers[d][i] = l.header()
		}
	}
	return a, nil
}

// Size is the length of the file that Write writes.
func (a *Adjacency) Size() int64 {
	words := int64(len(a.skipped))
	for _, layers := range a.header.Layers {
		for _, l := range layers {
			words += l.directoryWords() + 2*int64(l.Entries)
		}
	}
	return segment.FileSize(headerSize + 4*words)
}

// Write writes the segment file.
func (a *Adjacency) Write(ctx context.Context, w io.Writer) error {
	out := segment.NewWriter(w)
	out.Append(a.header.encode())
	for d, layers := range a.layers {
		for i, l := range layers {
			if err := l.write(ctx, out, a.header.Layers[d][i]); err != nil {
				return err
			}
		}
	}
	out.Append(le.Bytes(a.skipped))
	return out.Finish(format, struct{}{})
}

// AppendEdges appends the row IDs of a node's edges.
func (a *Adjacency) AppendEdges(dst []uint64, d Direction, node uint32) []uint64 {
	for _, l := range a.layers[d] {
		if i := l.index(node); i >= 0 && i < l.len() && l.node(i) == node {
			for _, e := range l.list(i) {
				dst = append(dst, a.header.EdgeBase+uint64(e.edge))
			}
		}
	}
	return dst
}

type entry struct{ neighbor, edge uint32 }

// lists is an adjacency in memory: list i is entries[offsets[i]:offsets[i+1]].
// It belongs to node nodes[i], or to node lo+i when nodes is nil.
type lists struct {
	lo      uint32
	nodes   []uint32
	offsets []uint32
	entries []entry
}

// denseSlack is how many row IDs a dense directory may span for each node or
// edge that needs one.
const denseSlack = 8

// newLists makes room for one entry for each occurrence of a node in owners.
func newLists(owners []uint32) *lists {
	l := &lists{entries: make([]entry, len(owners))}
	count := 0
	if len(owners) > 0 {
		l.lo = slices.Min(owners)
		if span := uint64(slices.Max(owners)-l.lo) + 1; span <= denseSlack*uint64(len(owners)) {
			count = int(span)
		} else {
			l.nodes = slices.Clone(owners)
			slices.Sort(l.nodes)
			l.nodes = slices.Compact(l.nodes)
			count = len(l.nodes)
		}
	}
	l.offsets = make([]uint32, count+1)
	for _, node := range owners {
		l.offsets[l.index(node)+1]++
	}
	for i := range count {
		l.offsets[i+1] += l.offsets[i]
	}
	return l
}

func (l *lists) len() int { return len(l.offsets) - 1 }

func (l *lists) list(i int) []entry { return l.entries[l.offsets[i]:l.offsets[i+1]] }

func (l *lists) cursors() []uint32 { return slices.Clone(l.offsets) }

func (l *lists) node(i int) uint32 {
	if l.nodes == nil {
		return l.lo + uint32(i)
	}
	return l.nodes[i]
}

func (l *lists) index(node uint32) int {
	if l.nodes == nil {
		return int(node - l.lo)
	}
	return l.search(node)
}

func (l *lists) search(node uint32) int {
	i, _ := slices.BinarySearch(l.nodes, node)
	return i
}

func (l *lists) transposeInto(t *lists) {
	next := t.cursors()
	for i := range l.len() {
		node := l.node(i)
		for _, e := range l.list(i) {
			at := &next[t.index(e.neighbor)]
			t.entries[*at] = entry{node, e.edge}
			*at++
		}
	}
}

// splitRepeats leaves each neighbour once in each list and returns the rest.
func (l *lists) splitRepeats() *lists {
	rest := &lists{nodes: []uint32{}, offsets: []uint32{0}}
	kept := uint32(0)
	for i := range l.len() {
		list, begin, before := l.list(i), kept, len(rest.entries)
		l.offsets[i] = begin
		for _, e := range list {
			if kept > begin && l.entries[kept-1].neighbor == e.neighbor {
				rest.entries = append(rest.entries, e)
				continue
			}
			l.entries[kept] = e
			kept++
		}
		if len(rest.entries) > before {
			rest.nodes = append(rest.nodes, l.node(i))
			rest.offsets = append(rest.offsets, uint32(len(rest.entries)))
		}
	}
	l.offsets[l.len()] = kept
	l.entries = l.entries[:kept]
	return rest
}

func (l *lists) sumSquares() (sum uint64) {
	for i := range l.len() {
		degree := uint64(len(l.list(i)))
		sum += degree * degree
	}
	return sum
}

// header chooses the directory. The first and last lists are never empty.
func (l *lists) header() layerHeader {
	if len(l.entries) == 0 {
		return layerHeader{}
	}
	h := layerHeader{Lo: l.node(0), Last: l.node(l.len() - 1), Entries: uint32(len(l.entries))}
	used := uint64(0)
	for i := range l.len() {
		if len(l.list(i)) > 0 {
			used++
		}
	}
	// Most searches of a hashed directory miss, and a miss is cheapest when its
	// first slot is free.
	slots := uint64(1) << bits.Len64(3*used)
	if uint64(h.Last-h.Lo) > 3*slots {
		h.Slots = uint32(slots)
	}
	return h
}

func (l *lists) directory(h layerHeader) []uint32 {
	words := make([]uint32, h.directoryWords())
	if h.Slots == 0 {
		i := 0
		for at := range words {
			for i < l.len() && int64(l.node(i)-h.Lo) < int64(at) {
				i++
			}
			words[at] = l.offsets[i]
		}
		return words
	}
	for i := range l.len() {
		if len(l.list(i)) == 0 {
			continue
		}
		slot := h.home(l.node(i))
		for words[3*int(slot)+2] != 0 {
			slot = (slot + 1) & (h.Slots - 1)
		}
		copy(words[3*int(slot):], []uint32{l.node(i), l.offsets[i], l.offsets[i+1]})
	}
	return words
}

func (l *lists) write(ctx context.Context, w *segment.Writer, h layerHeader) error {
	w.Append(le.Bytes(l.directory(h)))
	const step = 1 << 16
	buf := make([]uint32, min(step, len(l.entries)))
	for _, edges := range []bool{false, true} {
		for part := range slices.Chunk(l.entries, step) {
			if err := ctx.Err(); err != nil {
				return err
			}
			for i, e := range part {
				if buf[i] = e.neighbor; edges {
					buf[i] = e.edge
				}
			}
			if w.Append(le.Bytes(buf[:len(part)])); w.Err() != nil {
				return w.Err()
			}
		}
	}
	return nil
}
