package topology

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"runtime"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// Segment is an open segment file.
type Segment struct {
	file       *blockfile.File
	pages      *segment.File // nil if it has no checksums
	mapped     []uint32      // the whole file, where it can be addressed as words
	base       uint64
	sumSquares [2]uint64
	layers     [2][2]layer
	inPlace    [2]*inPlace // nil where it does not apply
	skippedAt  int64
	skipped    uint32

	// trusted is set once every page of a mapped file has passed. Until then, misses counts the reads that had to check one.
	trusted atomic.Bool
	misses  atomic.Int64
}

// layer locates one layer's arrays, in words from the start of the file.
type layer struct {
	layerHeader
	directory, neighbors, edges int64
}

// Open reads a segment's header and checks it against the file's size.
func Open(ctx context.Context, f *blockfile.File) (*Segment, error) {
	if f.Size() < headerSize {
		return nil, fmt.Errorf("%s: %w: too short", f.Name(), ErrCorrupt)
	}
	b, err := f.Bytes(ctx, 0, headerSize)
	if err != nil {
		return nil, err
	}
	var h header
	if err := h.decode(b); err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	s := &Segment{file: f, base: h.EdgeBase, sumSquares: h.SumSquares, skipped: h.Skipped}
	at := int64(headerSize / 4)
	for d := range h.Layers {
		for i, lh := range h.Layers[d] {
			if lh.Last < lh.Lo || bits.OnesCount32(lh.Slots) > 1 {
				return nil, s.corrupt("impossible directory")
			}
			l := layer{layerHeader: lh, directory: at}
			l.neighbors = l.directory + lh.directoryWords()
			l.edges = l.neighbors + int64(lh.Entries)
			s.layers[d][i], at = l, l.edges+int64(lh.Entries)
		}
	}
	s.skippedAt = at
	size := 4 * (at + int64(h.Skipped))
	if h.Version != UncheckedVersion {
		if s.pages, err = segment.Open(ctx, f, format, &struct{}{}); err != nil {
			return nil, fault.Mark(ErrCorrupt, err)
		}
		size = segment.FileSize(size)
	}
	if size != f.Size() {
		return nil, s.corrupt("its size disagrees with its header")
	}
	// A big-endian machine would copy the whole file to view it.
	if binary.NativeEndian.Uint16([]byte{1, 0}) == 1 {
		s.mapped = le.View[uint32](f.Mapped())
	}
	for d := range s.inPlace {
		s.inPlace[d] = s.inPlaceOf(&s.layers[d][firsts])
	}
	return s, nil
}

// Checksummed reports whether the file is in a format that has checksums.
func (s *Segment) Checksummed() bool { return s.pages != nil }

// Skipped returns the row IDs of the edges that [Edges.Skipped] named.
func (s *Segment) Skipped(ctx context.Context) ([]uint64, error) {
	if s.skipped == 0 {
		return nil, nil
	}
	defer runtime.KeepAlive(s)
	words, err := s.words(ctx, s.skippedAt, int64(s.skipped))
	rows := make([]uint64, len(words))
	for i, w := range words {
		rows[i] = s.base + uint64(w)
	}
	return rows, err
}

func (s *Segment) corrupt(what string) error {
	return fmt.Errorf("%s: %w: %s", s.file.Name(), ErrCorrupt, what)
}

// words reads a range that Open or find has shown to lie inside the file.
func (s *Segment) words(ctx context.Context, at, n int64) ([]uint32, error) {
	if s.trusted.Load() {
		return s.mapped[at : at+n : at+n], nil
	}
	section := segment.Section{Off: 4 * at, Len: 4 * n}
	if len(s.mapped) > 0 && (s.pages == nil || s.pages.Checked(section)) {
		return s.mapped[at : at+n : at+n], nil
	}
	if s.pages != nil {
		// Once a good share of a small file has been read, checking the rest costs less than asking about each page.
		const small = 64 << 20
		if size := s.file.Size(); len(s.mapped) > 0 && size <= small && s.misses.Add(1) == 1+size/segment.PageSize/16 {
			_, err := s.pages.Read(ctx, segment.Section{Len: 4 * (s.skippedAt + int64(s.skipped))})
			s.trusted.Store(err == nil)
		}
		b, err := s.pages.Read(ctx, section)
		if errors.Is(err, segment.ErrDamaged) {
			err = fault.Mark(ErrCorrupt, err)
		}
		return le.View[uint32](b), err
	}
	b, err := s.file.Bytes(ctx, 4*at, 4*n)
	return le.View[uint32](b), err
}

// find returns the range of l's entries that belongs to a node.
func (s *Segment) find(ctx context.Context, l *layer, node uint32) (begin, end uint32, err error) {
	if node < l.Lo || node > l.Last || l.Entries == 0 {
		return 0, 0, nil
	}
	if l.Slots == 0 {
		w, err := s.words(ctx, l.directory+int64(node-l.Lo), 2)
		if err != nil {
			return 0, 0, err
		}
		return s.checked(l, w[0], w[1])
	}
	slot := l.home(node)
	for range l.Slots {
		w, err := s.words(ctx, l.directory+3*int64(slot), 3)
		if err != nil || w[1] == w[2] {
			return 0, 0, err
		}
		if w[0] == node {
			return s.checked(l, w[1], w[2])
		}
		slot = (slot + 1) & (l.Slots - 1)
	}
	return 0, 0, s.corrupt("a directory has no free slot")
}

func (s *Segment) checked(l *layer, begin, end uint32) (uint32, uint32, error) {
	if begin > end || end > l.Entries {
		return 0, 0, s.corrupt("a neighbour list lies outside its layer")
	}
	return begin, end, nil
}
