package fts

import (
	"context"
	"encoding/binary"
	"runtime"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Version is the number of the segment format.
const Version = 2

var format = segment.Format{Magic: "OGFT", Version: Version}

// The body of a segment file (package segment draws the rest):
//
//	a list of postings for each key, in key order      see postings.go
//	  with a dictionary chunk after every so many      see dictionary.go
//	padding   blockSlack zeros
//	lengths   the number of words in each row that are not stop words, in 1, 2 or 4 bytes
//	rows      the row IDs
//	chunks    the first key and the place of each dictionary chunk
//
// A row is called a doc where it is named by its ordinal.
type header struct {
	Params                [48]byte // padded with zeros
	TotalLength           uint64
	Lengths, Rows, Chunks segment.Section
}

// Segment is an immutable index of some rows.
type Segment struct {
	file     *segment.File
	header   header
	rows     segment.Rows
	chunks   []chunk
	resident int64
}

// Part is a segment and the rows in it that no longer count. Dead may be nil,
// and may name rows that the segment never held.
type Part struct {
	Segment *Segment
	Dead    *roaring64.Bitmap
}

// Open opens a file that Build or Merge wrote.
func Open(ctx context.Context, file *blockfile.File) (*Segment, error) {
	s := &Segment{}
	defer runtime.KeepAlive(s)
	var err error
	if s.file, err = segment.Open(ctx, file, format, &s.header); err != nil {
		return nil, err
	}
	if s.rows, err = segment.ReadRows(ctx, s.file, s.header.Rows); err != nil {
		return nil, err
	}
	n := int64(s.Len())
	if !s.file.Holds(s.header.Lengths) || !slices.Contains([]int64{n, 2 * n, 4 * n}, s.header.Lengths.Len) {
		return nil, s.file.Damaged("it has %d bytes of lengths for %d rows", s.header.Lengths.Len, n)
	}
	if s.chunks, err = readChunks(ctx, s.file, s.header.Chunks); err != nil {
		return nil, err
	}
	s.resident = s.rows.MemorySize() + s.header.Chunks.Len + 64*int64(len(s.chunks)) + file.Size()/(8*segment.PageSize)
	return s, nil
}

// Len is the number of rows, dead or alive.
func (s *Segment) Len() int { return s.rows.Len() }

// MemorySize is about how many bytes of the heap the segment keeps alive.
func (s *Segment) MemorySize() int64 { return 256 + s.resident }

func paramsOf(a *Analyzer) (params [48]byte) {
	copy(params[:], Params(a.name))
	return params
}

// lengths holds the length of each doc. They are exact, so that a score
// is the plain formula's.
type lengths struct {
	data  []byte
	width int
}

func (s *Segment) lengths(ctx context.Context) (lengths, error) {
	data, err := s.file.Read(ctx, s.header.Lengths)
	return lengths{data, len(data) / max(1, s.Len())}, err
}

func (l lengths) of(doc uint32) uint32 {
	switch l.width {
	case 1:
		return uint32(l.data[doc])
	case 2:
		return uint32(binary.LittleEndian.Uint16(l.data[2*int(doc):]))
	}
	return binary.LittleEndian.Uint32(l.data[4*int(doc):])
}

func writeLengths(w *segment.Writer, values []uint32) segment.Section {
	width := 1
	for _, v := range values {
		for width < 4 && v>>(8*width) != 0 {
			width *= 2
		}
	}
	data := make([]byte, 0, width*len(values)+4)
	for _, v := range values {
		data = binary.LittleEndian.AppendUint32(data, v)[:len(data)+width]
	}
	return w.Append(data)
}
