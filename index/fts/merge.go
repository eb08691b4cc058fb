package fts

import (
	"bytes"
	"context"
	"io"
	"runtime"

	"github.com/blevesearch/vellum"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Merge writes one segment of the live rows of parts, without analysing any
// text again. The result is what Build writes for those rows.
func Merge(ctx context.Context, w io.Writer, a *Analyzer, parts []Part) error {
	s, err := NewSearcher(ctx, a, parts)
	if err != nil {
		return err
	}
	defer runtime.KeepAlive(s)
	var ids []uint64
	var lengths []uint32
	for _, p := range s.parts {
		all, err := p.lengths(ctx)
		if err != nil {
			return err
		}
		for doc := range uint32(p.Len()) {
			if p.live.Allows(doc) {
				ids, lengths = append(ids, p.rows.ID(doc)), append(lengths, all.of(doc))
			}
		}
	}
	return writeSegment(ctx, w, a, ids, lengths, func(docs []uint32) []source {
		var sources []source
		for _, p := range s.parts {
			source := &segmentSource{Segment: p.Segment, docs: make([]uint32, p.Len())}
			for doc := range source.docs {
				if source.docs[doc] = noDoc; p.live.Allows(uint32(doc)) {
					source.docs[doc], docs = docs[0], docs[1:]
				}
			}
			sources = append(sources, source)
		}
		return sources
	})
}

// source yields keys in ascending order, and their postings.
type source interface {
	// next returns the next key, valid until the next call, or nil at the end.
	next(context.Context) ([]byte, error)
	// appendTo adds the postings of that key, with docs of the new segment.
	appendTo(context.Context, *postings) error
}

// writeSegment writes rows with the given IDs and lengths. open gets the doc
// that each of them becomes, and returns the sources of their postings.
func writeSegment(ctx context.Context, out io.Writer, a *Analyzer, ids []uint64, lengths []uint32, open func(docs []uint32) []source) error {
	rows, order, err := segment.SortRows(ids)
	if err != nil {
		return err
	}
	h := header{Params: paramsOf(a)}
	docs, sortedLengths := make([]uint32, len(ids)), make([]uint32, len(ids))
	for doc, i := range order {
		docs[i], sortedLengths[doc] = uint32(doc), lengths[i]
		h.TotalLength += uint64(lengths[i])
	}

	w := segment.NewWriter(out)
	lists := listWriter{lengths: sortedLengths, norm: newNormalizer(len(ids), h.TotalLength)}
	dictionary := dictionaryWriter{w: w}
	err = mergeSources(ctx, open(docs), func(key []byte, p *postings) error {
		offset := w.Offset()
		if lists.write(w, p); w.Err() != nil {
			return w.Err()
		}
		return dictionary.add(key, offset)
	})
	if err != nil {
		return err
	}
	if err := dictionary.endChunk(); err != nil {
		return err
	}
	w.Append(make([]byte, blockSlack))
	h.Lengths = writeLengths(w, sortedLengths)
	h.Rows = rows.Write(w)
	h.Chunks = w.Append(dictionary.chunks)
	return w.Finish(format, &h)
}

// mergeSources emits each key that has postings, with them in doc order.
func mergeSources(ctx context.Context, sources []source, emit func(key []byte, p *postings) error) (err error) {
	heads := make([][]byte, len(sources))
	for i, s := range sources {
		if heads[i], err = s.next(ctx); err != nil {
			return err
		}
	}
	var key []byte
	var p postings
	var sorter postingSorter
	for ctx.Err() == nil {
		var least []byte
		for _, head := range heads {
			if head != nil && (least == nil || bytes.Compare(head, least) < 0) {
				least = head
			}
		}
		if least == nil {
			return nil
		}
		key = append(key[:0], least...)
		p.reset()
		for i, s := range sources {
			if !bytes.Equal(heads[i], key) {
				continue
			}
			if err := s.appendTo(ctx, &p); err != nil {
				return err
			}
			if heads[i], err = s.next(ctx); err != nil {
				return err
			}
		}
		if len(p.docs) > 0 {
			if err := emit(key, sorter.sort(&p)); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// postingSorter puts postings in doc order. They come as a few ascending
// stretches, one for each source, so it merges those in pairs.
type postingSorter struct {
	keys, spare []uint64 // doc, then place in the input
	bounds      []int
	starts      []int
	sorted      postings
}

func (s *postingSorter) sort(p *postings) *postings {
	s.bounds = append(s.bounds[:0], 0)
	for i := 1; i < len(p.docs); i++ {
		if p.docs[i] < p.docs[i-1] {
			s.bounds = append(s.bounds, i)
		}
	}
	if len(s.bounds) == 1 {
		return p
	}
	s.keys, s.starts = s.keys[:0], append(s.starts[:0], 0)
	for i, doc := range p.docs {
		s.keys, s.starts = append(s.keys, uint64(doc)<<32|uint64(i)), append(s.starts, s.starts[i]+int(p.counts[i]))
	}
	for len(s.bounds) > 1 {
		n := len(s.bounds)
		s.bounds, s.spare = append(s.bounds, len(s.keys), len(s.keys)), s.spare[:0]
		for i := 0; i < n; i += 2 {
			s.spare = appendMerged(s.spare, s.keys[s.bounds[i]:s.bounds[i+1]], s.keys[s.bounds[i+1]:s.bounds[i+2]])
			s.bounds[i/2] = s.bounds[i]
		}
		s.keys, s.spare, s.bounds = s.spare, s.keys, s.bounds[:(n+1)/2]
	}
	out := &s.sorted
	out.reset()
	for _, key := range s.keys {
		i := uint32(key)
		out.docs, out.counts = append(out.docs, p.docs[i]), append(out.counts, p.counts[i])
		out.positions = append(out.positions, p.positions[s.starts[i]:s.starts[i+1]]...)
	}
	return out
}

func appendMerged(dst, a, b []uint64) []uint64 {
	for len(a) > 0 && len(b) > 0 {
		if a[0] < b[0] {
			dst, a = append(dst, a[0]), a[1:]
		} else {
			dst, b = append(dst, b[0]), b[1:]
		}
	}
	return append(append(dst, a...), b...)
}

// segmentSource reads a segment from end to end.
type segmentSource struct {
	*Segment
	docs    []uint32 // the new doc of each, or noDoc
	chunk   int      // the next to read
	pending []entry
	current entry
	cursor  cursor
}

func (s *segmentSource) next(ctx context.Context) (key []byte, err error) {
	for ; len(s.pending) == 0; s.chunk++ {
		if s.chunk == len(s.chunks) {
			return nil, nil
		}
		if s.pending, err = s.entries(ctx, nil, s.chunk, &vellum.AlwaysMatch{}); err != nil {
			return nil, err
		}
		if len(s.pending) > 0 { // the postings of a chunk lie just before it
			start, at := s.pending[0].offset, s.chunks[s.chunk].at
			if err := s.file.Prefetch(ctx, []segment.Section{{Off: start, Len: min(at.Off-start, 8<<20)}, at}); err != nil {
				return nil, err
			}
		}
	}
	if bytes.Compare(s.pending[0].key, s.current.key) <= 0 {
		return nil, s.file.Damaged("its dictionary is out of order")
	}
	s.current, s.pending = s.pending[0], s.pending[1:]
	return s.current.key, nil
}

func (s *segmentSource) appendTo(ctx context.Context, p *postings) error {
	l, err := s.listAt(ctx, s.current.offset)
	if err != nil {
		return err
	}
	c := &s.cursor
	if err := c.openWithPositions(ctx, s.Segment, l); err != nil {
		return err
	}
	for c.nextBlock(nil) {
		for i := 0; i < c.n; i++ {
			if doc := s.docs[c.doc(i)]; doc != noDoc {
				start, end := c.stepsOf(i)
				p.docs, p.counts = append(p.docs, doc), append(p.counts, uint32(end-start))
				for j := start; j < end; j++ {
					p.positions = append(p.positions, c.steps.at(j))
				}
			}
		}
	}
	return c.err(s.Segment)
}
