package vector

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// reader reads one segment for one goroutine, checking all that it reads. Its
// first error sticks, and from then on it gives harmless zeros.
type reader struct {
	ctx context.Context
	*Segment
	err error

	mappedRecords, mappedLinks []byte // nil for a remote file
	checked                    bool   // all of those have passed their checksums

	wanted   []segment.Section
	gathered []byte
	places   []uint32
}

func (r *reader) open(ctx context.Context, s *Segment) {
	r.ctx, r.Segment, r.err, r.mappedRecords, r.mappedLinks, r.checked = ctx, s, nil, nil, nil, false
	if s != nil && s.file != nil {
		r.mappedRecords, r.mappedLinks = s.file.Mapped(s.header.Records), s.file.Mapped(s.header.Links)
		r.checked = r.mappedRecords != nil && s.graphChecked()
	}
}

// graphChecked reports whether searches have by now read every page of the records and
// the links. Over the life of a segment it looks at each page once.
func (s *Segment) graphChecked() bool {
	from, to := min(s.header.Records.Off, s.header.Links.Off), max(s.header.Records.Off+s.header.Records.Len, s.header.Links.Off+s.header.Links.Len)
	start := max(from, s.checkedTo.Load())
	at := start
	for at < to && s.file.Checked(segment.Section{Off: at, Len: 1}) {
		at += segment.PageSize - at%segment.PageSize
	}
	if at > start {
		s.checkedTo.Store(at)
	}
	return at >= to
}

// failed returns the reader's error, or else its context's.
func (r *reader) failed() error {
	if r.err == nil {
		r.err = r.ctx.Err()
	}
	return r.err
}

func (r *reader) damaged(what string, n uint32) {
	if r.err == nil {
		r.err = r.file.Damaged("it refers to %s %d, which it does not hold", what, n)
	}
}

func (r *reader) read(s segment.Section) (data []byte) {
	if r.err == nil {
		data, r.err = r.file.Read(r.ctx, s)
	}
	return data
}

func item(s segment.Section, i uint32, size int) segment.Section {
	return segment.Section{Off: s.Off + int64(i)*int64(size), Len: int64(size)}
}

// prefetch asks a remote file for some items of a section at once.
func (r *reader) prefetch(s segment.Section, items []uint32, size int) {
	if r.file == nil || r.mappedRecords != nil || r.err != nil {
		return
	}
	r.wanted = r.wanted[:0]
	for _, i := range items {
		r.wanted = append(r.wanted, item(s, i, size))
	}
	r.err = r.file.Prefetch(r.ctx, r.wanted)
}

func (r *reader) vector(ordinal uint32) []float32 {
	if r.file == nil {
		return r.vectors[ordinal]
	}
	if ordinal >= uint32(r.Len()) {
		r.damaged("row", ordinal)
	}
	if data := r.read(item(r.header.Vectors, ordinal, 4*r.space.Dim)); data != nil {
		return le.View[float32](data)
	}
	return make([]float32, r.space.Dim)
}

// expectVectors says that the vectors of some rows will be read next.
func (r *reader) expectVectors(ordinals []uint32) {
	size := 4 * r.space.Dim
	r.prefetch(r.header.Vectors, ordinals, size)
	if r.mappedRecords != nil {
		vectors := r.file.Mapped(r.header.Vectors)
		for _, ordinal := range ordinals[:min(len(ordinals), 16)] {
			kernel.Prefetch(vectors[int(ordinal)*size:][:min(size, 2048)])
		}
	}
}

func (r *reader) expectLinks(node uint32) {
	if r.mappedLinks != nil {
		kernel.Prefetch(r.mappedLinks[int(node)*4*baseLinks:][:4*baseLinks])
	}
}

func (r *reader) expectRecords(nodes []uint32) {
	if r.mappedRecords != nil {
		kernel.PrefetchRecords(r.mappedRecords, r.codec.stride, nodes)
	}
}

func (r *reader) links(dst []uint32, layer int, node uint32) []uint32 {
	start, n := r.header.Layers.slots(layer, node)
	var data []byte
	if r.checked {
		data = r.mappedLinks[4*start:][:4*n]
	} else {
		data = r.read(segment.Section{Off: r.header.Links.Off + 4*start, Len: 4 * int64(n)})
	}
	dst = dst[:len(data)/4]
	le.Decode(dst, data)
	for i, count := 0, r.header.Layers[layer]; i < len(dst); i++ {
		if dst[i] >= count {
			if dst[i] != noNode {
				r.damaged("node", dst[i])
			}
			return dst[:i]
		}
	}
	return dst
}

func (r *reader) records(nodes []uint32) ([]byte, []uint32) {
	if r.checked {
		return r.mappedRecords, nodes
	}
	stride := r.codec.stride
	if r.mappedRecords != nil {
		for _, node := range nodes {
			if at := item(r.header.Records, node, stride); !r.file.Checked(at) {
				r.read(at)
			}
		}
		if r.err == nil {
			return r.mappedRecords, nodes
		}
	}
	r.prefetch(r.header.Records, nodes, stride)
	r.gathered, r.places = slices.Grow(r.gathered[:0], len(nodes)*stride)[:len(nodes)*stride], r.places[:0]
	for i, node := range nodes {
		copy(r.gathered[i*stride:], r.read(item(r.header.Records, node, stride)))
		r.places = append(r.places, uint32(i))
	}
	if r.err != nil {
		clear(r.gathered)
	}
	return r.gathered, r.places
}

// rowNodes returns the node of each row, not yet checked against their number.
func (r *reader) rowNodes() []uint32 { return le.View[uint32](r.read(r.header.RowNodes)) }
