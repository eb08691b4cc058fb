package vector

import (
	"context"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// Version is the number of the segment format.
const Version = 1

var format = segment.Format{Magic: "OGVX", Version: Version}

// The body of a segment file (package segment draws the rest):
//
//	vectors  f32 × dim for each row
//	records  one for each node                          see code.go
//	links    for each layer from the lowest, for each of its nodes, the nodes it
//	         leads to as u32: 32 in layer 0 and 16 above, the unused all ones
//	nodes    u32 for each row: its node
//	twins    u64 for each row that is not the one its node's record names:
//	         that one's ordinal in the high half and its own in the low, ascending
//	centre   f32 × dim
//	rows     the row IDs
//
// A node is a distinct vector, as equal ones would crowd all else out of each
// other's links. Nodes are numbered from the top layer down, so a layer is the
// nodes below a count and every search starts at node 0. Among those of one
// height, near vectors have near numbers, so a search reads few pages.
type header struct {
	Beam                                                   uint32 // the default width of a search, see beam.go
	Metric, Dim, Nodes                                     uint32
	Layers                                                 layers
	Vectors, Records, Links, RowNodes, Twins, Center, Rows segment.Section
}

const (
	maxLayers  = 8
	upperLinks = 16
	baseLinks  = 2 * upperLinks
	noNode     = 1<<32 - 1
)

// layers is the number of nodes in each layer: all zero if there is no graph.
type layers [maxLayers]uint32

func (l *layers) height() int {
	n := 0
	for n < maxLayers && l[n] > 0 {
		n++
	}
	return n
}

// top is the highest layer that holds node.
func (l *layers) top(node uint32) int {
	layer := 0
	for layer+1 < maxLayers && node < l[layer+1] {
		layer++
	}
	return layer
}

// slots returns where the links of a node start among all links, and how many
// it has room for. Node 0 of layer maxLayers gives the total.
func (l *layers) slots(layer int, node uint32) (start int64, n int) {
	if layer == 0 {
		return int64(node) * baseLinks, baseLinks
	}
	start = int64(l[0]) * baseLinks
	for _, count := range l[1:layer] {
		start += int64(count) * upperLinks
	}
	return start + int64(node)*upperLinks, upperLinks
}

// Segment is an immutable index of some rows.
type Segment struct {
	space Space
	rows  segment.Rows

	vectors [][]float32 // by ordinal, if the segment has no file

	file   *segment.File
	header header
	codec  *codec
	twins  []uint64

	checkedTo atomic.Int64 // see graphChecked
}

// Part is a segment and the rows in it that no longer count. Dead may be nil,
// and may name rows that the segment never held.
type Part struct {
	Segment *Segment
	Dead    *roaring64.Bitmap
}

// Feed gives rows to a build, in any order and each once. It passes on the
// error of add.
type Feed = func(add func(row uint64, vector []float32) error) error

// InMemory returns a segment that is searched by a plain scan. It keeps the
// vectors that feed gives, which must not change afterwards.
func InMemory(space Space, feed Feed) (*Segment, error) {
	if err := space.check(); err != nil {
		return nil, err
	}
	var ids []uint64
	var vectors [][]float32
	err := feed(func(row uint64, v []float32) error {
		_, present, err := space.admit(row, v)
		if present {
			ids, vectors = append(ids, row), append(vectors, v)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	rows, order, err := segment.SortRows(ids)
	if err != nil {
		return nil, err
	}
	s := &Segment{space: space, rows: rows, vectors: make([][]float32, len(order))}
	for ordinal, i := range order {
		s.vectors[ordinal] = vectors[i]
	}
	return s, nil
}

// Open opens a file that Build or Merge wrote.
func Open(ctx context.Context, file *blockfile.File) (*Segment, error) {
	s := &Segment{}
	defer runtime.KeepAlive(s)
	h := &s.header
	var err error
	if s.file, err = segment.Open(ctx, file, format, h); err != nil {
		return nil, err
	}
	if h.Metric >= uint32(len(metrics)) || h.Dim < 1 || h.Dim > MaxDim {
		return nil, s.file.Damaged("it claims metric %d and %d dimensions", h.Metric, h.Dim)
	}
	s.space = Space{metrics[h.Metric], int(h.Dim)}
	if s.rows, err = segment.ReadRows(ctx, s.file, h.Rows); err != nil {
		return nil, err
	}
	center, err := s.file.Read(ctx, h.Center)
	if err != nil {
		return nil, err
	}
	twins, err := s.file.Read(ctx, h.Twins)
	if err != nil {
		return nil, err
	}
	s.codec, s.twins = newCodec(s.space, le.View[float32](center)), le.View[uint64](twins)
	if !s.consistent() {
		return nil, s.file.Damaged("its sections do not fit together")
	}
	return s, nil
}

func (s *Segment) consistent() bool {
	h := &s.header
	rows, nodes, dim := int64(s.Len()), int64(h.Nodes), int64(h.Dim)
	links, _ := h.Layers.slots(maxLayers, 0)
	has := func(section segment.Section, size int64) bool { return section.Len == size && s.file.Holds(section) }
	ok := has(h.Vectors, 4*dim*rows) && has(h.Records, nodes*int64(s.codec.stride)) && has(h.Links, 4*links) &&
		has(h.RowNodes, 4*rows) && has(h.Twins, 8*(rows-nodes)) && has(h.Center, 4*dim) &&
		(h.Layers[0] == 0 || h.Layers[0] == h.Nodes) && slices.IsSorted(s.twins)
	for layer := 1; layer < maxLayers; layer++ {
		ok = ok && h.Layers[layer] <= h.Layers[layer-1]
	}
	for _, x := range s.codec.center {
		ok = ok && finite(float64(x))
	}
	for _, twin := range s.twins {
		ok = ok && int64(twin>>32) < rows && int64(uint32(twin)) < rows
	}
	return ok
}

// Len is the number of rows that have a vector, dead or alive.
func (s *Segment) Len() int { return s.rows.Len() }

// MemorySize is about how many bytes of the heap the segment keeps alive.
func (s *Segment) MemorySize() int64 {
	size := 512 + s.rows.MemorySize() + int64(len(s.vectors))*int64(24+4*s.space.Dim)
	if s.file != nil {
		size += s.header.Center.Len + s.header.Twins.Len + s.file.Size()/(8*segment.PageSize)
	}
	return size
}

// twinsOf returns the twins of the row that a record names.
func (s *Segment) twinsOf(ordinal uint32) []uint64 {
	start, _ := slices.BinarySearch(s.twins, uint64(ordinal)<<32)
	end, _ := slices.BinarySearch(s.twins, uint64(ordinal+1)<<32)
	return s.twins[start:end]
}
