package topology

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// A segment file is little-endian 32-bit words throughout:
//
//	header     magic "OGTP", version, then the fields of header, then a CRC-32 of all that
//	4 layers   out/first, out/repeats, in/first, in/repeats, each:
//	  directory  dense:  Last-Lo+2 offsets; node Lo+i owns entries [off[i], off[i+1])
//	             hashed: Slots triples (node, begin, end), linear probing; begin == end is free
//	  neighbours Entries node row IDs, ascending within a node
//	  edges      Entries edge row IDs, less EdgeBase
//	skipped    Skipped edge row IDs, less EdgeBase
//
// That is all of a file of version 1. In version 2 it is the body of a file of
// package segment, which adds a checksum for each page.
const (
	magic      = 'O' | 'G'<<8 | 'T'<<16 | 'P'<<24
	headerSize = 104
)

// Version is the number of the file format.
const Version = 2

// UncheckedVersion is the format without checksums, which is still read.
const UncheckedVersion = 1

var format = segment.Format{Magic: "OGTP", Version: Version}

// ErrCorrupt reports a segment file that is damaged or of an unknown version.
var ErrCorrupt = fault.New(fault.Damaged, "damaged topology segment")

const (
	firsts  = 0
	repeats = 1
)

type header struct {
	Magic, Version uint32
	EdgeBase       uint64
	SumSquares     [2]uint64
	Layers         [2][2]layerHeader
	Skipped        uint32
}

type layerHeader struct {
	Lo      uint32 // the lowest node with an entry
	Last    uint32 // the highest
	Slots   uint32 // a power of two when hashed, and zero when dense
	Entries uint32
}

func (l layerHeader) directoryWords() int64 {
	switch {
	case l.Entries == 0:
		return 0
	case l.Slots > 0:
		return 3 * int64(l.Slots)
	}
	return int64(l.Last-l.Lo) + 2
}

// home is the slot at which the search for a node starts.
func (l layerHeader) home(node uint32) uint32 {
	slot, _ := bits.Mul32(node*0x9E3779B1, l.Slots)
	return slot
}

// words lists the header's fields in file order.
func (h *header) words(visit32 func(*uint32), visit64 func(*uint64)) {
	visit32(&h.Magic)
	visit32(&h.Version)
	visit64(&h.EdgeBase)
	for d := range h.Layers {
		visit64(&h.SumSquares[d])
		for i := range h.Layers[d] {
			l := &h.Layers[d][i]
			visit32(&l.Lo)
			visit32(&l.Last)
			visit32(&l.Slots)
			visit32(&l.Entries)
		}
	}
	visit32(&h.Skipped)
}

func (h *header) encode() []byte {
	b := make([]byte, 0, headerSize)
	h.words(
		func(p *uint32) { b = binary.LittleEndian.AppendUint32(b, *p) },
		func(p *uint64) { b = binary.LittleEndian.AppendUint64(b, *p) })
	return binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

func (h *header) decode(b []byte) error {
	rest := b
	h.words(
		func(p *uint32) { *p, rest = binary.LittleEndian.Uint32(rest), rest[4:] },
		func(p *uint64) { *p, rest = binary.LittleEndian.Uint64(rest), rest[8:] })
	switch {
	case h.Magic != magic:
		return fmt.Errorf("%w: wrong magic number", ErrCorrupt)
	case h.Version != Version && h.Version != UncheckedVersion:
		return fmt.Errorf("%w: format version %d, want %d", ErrCorrupt, h.Version, Version)
	case binary.LittleEndian.Uint32(rest) != crc32.ChecksumIEEE(b[:headerSize-4]):
		return fmt.Errorf("%w: wrong header checksum", ErrCorrupt)
	}
	return nil
}
