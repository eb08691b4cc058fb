package fts

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"sort"

	"github.com/blevesearch/vellum"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// The dictionary maps a key to the offset of its postings. A key is a term, or
// wordMark and a word that is not its own stem. The keys are cut into chunks,
// each a vellum FST, so that a look-up in a remote file fetches one of them.
// The list of chunks holds for each:
//
//	uvarint offset | uvarint length | u8 length of the first key | that key
//
// with the key's length less one, as no key is empty.
const (
	chunkKeys = 2048
	wordMark  = "\xff" // no UTF-8 has it, so words sort after all the terms
)

type chunk struct {
	first []byte
	at    segment.Section
}

type dictionaryWriter struct {
	w       *segment.Writer
	builder *vellum.Builder
	fst     bytes.Buffer
	first   []byte
	keys    int // in the open chunk
	chunks  []byte
}

// add takes keys in ascending order, each after its postings are written.
func (d *dictionaryWriter) add(key []byte, offset int64) (err error) {
	if d.keys == 0 {
		d.first = append(d.first[:0], key...)
		d.fst.Reset()
		// Sharing suffixes saves little when every key has its own value. Without
		// it the FST is a tree, which bounds a walk by its size.
		if d.builder, err = vellum.New(&d.fst, &vellum.BuilderOpts{Encoder: 1}); err != nil {
			return err
		}
	}
	if err := d.builder.Insert(key, uint64(offset)); err != nil {
		return err
	}
	if d.keys++; d.keys == chunkKeys {
		return d.endChunk()
	}
	return nil
}

func (d *dictionaryWriter) endChunk() error {
	if d.keys == 0 {
		return nil
	}
	if err := d.builder.Close(); err != nil {
		return err
	}
	at := d.w.Append(d.fst.Bytes())
	d.chunks = binary.AppendUvarint(d.chunks, uint64(at.Off))
	d.chunks = binary.AppendUvarint(d.chunks, uint64(at.Len))
	d.chunks = append(append(d.chunks, byte(len(d.first)-1)), d.first...)
	d.keys = 0
	return nil
}

func readChunks(ctx context.Context, f *segment.File, at segment.Section) ([]chunk, error) {
	data, err := f.Read(ctx, at)
	if err != nil {
		return nil, err
	}
	var chunks []chunk
	var end int64
	for len(data) > 0 {
		var fields [2]int64
		rest, ok := uvarints(data, fields[:])
		if !ok || len(rest) == 0 || len(rest) < 2+int(rest[0]) {
			return nil, f.Damaged("its list of dictionary chunks is cut short")
		}
		c := chunk{rest[1 : 2+int(rest[0])], segment.Section{Off: fields[0], Len: fields[1]}}
		if !f.Holds(c.at) || c.at.Off < end {
			return nil, f.Damaged("a dictionary chunk is out of place")
		}
		chunks, data, end = append(chunks, c), rest[1+len(c.first):], c.at.Off+c.at.Len
	}
	return chunks, nil
}

// uvarints fills fields from the start of data and returns what follows.
func uvarints(data []byte, fields []int64) (rest []byte, ok bool) {
	for i := range fields {
		v, n := binary.Uvarint(data)
		if n <= 0 || v >= 1<<56 {
			return nil, false
		}
		fields[i], data = int64(v), data[n:]
	}
	return data, true
}

// chunkOf returns the one chunk that may hold key, or -1.
func (s *Segment) chunkOf(key string) int {
	return sort.Search(len(s.chunks), func(i int) bool { return string(s.chunks[i].first) > key }) - 1
}

// withChunk calls use on a chunk. Vellum trusts its input, so bytes that pass
// their checksum and still are no FST make it panic.
func (s *Segment) withChunk(ctx context.Context, i int, use func(*vellum.FST) error) (err error) {
	data, err := s.file.Read(ctx, s.chunks[i].at)
	if err != nil {
		return err
	}
	defer func() {
		if fault := recover(); fault != nil || err != nil {
			err = s.file.Damaged("dictionary chunk %d is malformed", i)
		}
	}()
	fst, err := vellum.Load(data)
	if err != nil {
		return err
	}
	return use(fst)
}

// lookup returns the offset of the postings of key.
func (s *Segment) lookup(ctx context.Context, key string) (offset int64, found bool, err error) {
	i := s.chunkOf(key)
	if i < 0 {
		return 0, false, nil
	}
	err = s.withChunk(ctx, i, func(fst *vellum.FST) error {
		value, ok, err := fst.Get([]byte(key))
		offset, found = int64(value), ok
		return err
	})
	return offset, found, err
}

// entry is a key and the offset of its postings.
type entry struct {
	key    []byte
	offset int64
}

// entries appends those of one chunk that the automaton accepts, in key order.
func (s *Segment) entries(ctx context.Context, dst []entry, i int, accept vellum.Automaton) ([]entry, error) {
	err := s.withChunk(ctx, i, func(fst *vellum.FST) error {
		walk := &boundedWalk{accept, s.chunks[i].at.Len}
		keys, err := fst.Search(walk, nil, nil)
		for n := 0; err == nil && n <= chunkKeys; n++ {
			key, value := keys.Current()
			if len(key) == 0 || len(key) > len(wordMark)+maxTermBytes {
				break
			}
			dst = append(dst, entry{bytes.Clone(key), int64(value)})
			err = keys.Next()
		}
		if errors.Is(err, vellum.ErrIteratorDone) && walk.steps >= 0 {
			return nil
		}
		return segment.ErrDamaged
	})
	return dst, err
}

// boundedWalk ends a walk that takes more steps than a tree of its size has
// edges, which only a loop in a malformed FST can cause.
type boundedWalk struct {
	vellum.Automaton
	steps int64
}

func (w *boundedWalk) CanMatch(state int) bool {
	w.steps--
	return w.steps >= 0 && w.Automaton.CanMatch(state)
}

// listsOf returns the lists of the keys that the automaton accepts, in the chunks from
// first up to end.
func (s *Segment) listsOf(ctx context.Context, first, end int, accept vellum.Automaton) ([]list, error) {
	var wanted []segment.Section
	for _, c := range s.chunks[first:end] {
		wanted = append(wanted, c.at)
	}
	err := s.file.Prefetch(ctx, wanted)
	var entries []entry
	for i := first; err == nil && i < end; i++ {
		if entries, err = s.entries(ctx, entries, i, accept); err == nil {
			err = ctx.Err()
		}
	}
	if err != nil {
		return nil, err
	}
	wanted = wanted[:0]
	for _, e := range entries {
		wanted = append(wanted, segment.Section{Off: e.offset, Len: 1})
	}
	err = s.file.Prefetch(ctx, wanted)
	lists := make([]list, len(entries))
	for i := 0; err == nil && i < len(entries); i++ {
		lists[i], err = s.listAt(ctx, entries[i].offset)
	}
	return lists, err
}
