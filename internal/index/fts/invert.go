package fts

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// A run is a worker's postings in key order. It lives only during a build:
//
//	for each key:  u64 length of the key | u64 length of its events | key | events
//
// An event is a uvarint. An odd one starts a row, and its other bits are the
// step from the row before; for a term, the first position follows. An even one
// is the step to the term's next position in the same row.

// inverter gathers the postings of rows that come in ascending order.
type inverter struct {
	analyzer *Analyzer
	words    map[string]wordKeys // by the word as it stands in the text, so that each is stemmed once
	keys     map[string]int32
	lists    []events
	size     int // about the bytes held
}

// wordKeys are the lists that a word goes into, or -1: no term for a stop
// word, and no word if it is its own stem.
type wordKeys struct{ term, word int32 }

type events struct {
	data     []byte
	row      uint32 // the last, plus one
	position uint32
	key      string
}

func newInverter(a *Analyzer) *inverter {
	return &inverter{analyzer: a, words: map[string]wordKeys{}, keys: map[string]int32{}}
}

// add takes in one row and returns its length.
func (v *inverter) add(row uint32, text string) (length uint32) {
	if !v.analyzer.wordByWord {
		for _, t := range v.analyzer.plainTokens(text) {
			v.record(v.keysOf(t), row+1, t.position)
			length++
		}
		return length
	}
	splitWords(text, func(raw string, position uint32) {
		keys, ok := v.words[raw]
		if !ok {
			keys = wordKeys{-1, -1}
			if t, ok := v.analyzer.analyzeWord(raw); ok {
				keys = v.keysOf(t)
			}
			v.words[strings.Clone(raw)] = keys
			v.size += 48 + len(raw)
		}
		if keys.term >= 0 {
			v.record(keys, row+1, position)
			length++
		}
	})
	return length
}

func (v *inverter) keysOf(t token) wordKeys {
	if t.word == t.term {
		return wordKeys{v.listOf(t.term), -1}
	}
	return wordKeys{v.listOf(t.term), v.listOf(wordMark + t.word)}
}

func (v *inverter) listOf(key string) int32 {
	i, ok := v.keys[key]
	if !ok {
		i = int32(len(v.lists))
		v.keys[key], v.lists = i, append(v.lists, events{key: key})
		v.size += 128 + len(key)
	}
	return i
}

func (v *inverter) record(keys wordKeys, row, position uint32) {
	e := &v.lists[keys.term]
	before := cap(e.data)
	if e.row != row {
		e.data = binary.AppendUvarint(e.data, uint64(row-e.row)<<1|1)
		e.data = binary.AppendUvarint(e.data, uint64(position))
	} else {
		e.data = binary.AppendUvarint(e.data, uint64(max(1, position-e.position))<<1)
	}
	e.row, e.position = row, position
	v.size += cap(e.data) - before
	if keys.word < 0 {
		return
	}
	if e = &v.lists[keys.word]; e.row != row {
		before = cap(e.data)
		e.data, e.row = binary.AppendUvarint(e.data, uint64(row-e.row)<<1|1), row
		v.size += cap(e.data) - before
	}
}

// sortKeys readies v for writeRun. It takes no more rows afterwards.
func (v *inverter) sortKeys() {
	slices.SortFunc(v.lists, func(a, b events) int { return strings.Compare(a.key, b.key) })
}

func (v *inverter) writeRun(spool *segment.Spool) error {
	var record []byte
	for _, e := range v.lists {
		record = binary.LittleEndian.AppendUint64(record[:0], uint64(len(e.key)))
		record = binary.LittleEndian.AppendUint64(record, uint64(len(e.data)))
		record = append(append(record, e.key...), e.data...)
		if err := spool.Append(record); err != nil {
			return err
		}
	}
	return nil
}

// runSource reads a run back.
type runSource struct {
	run    *bufio.Reader
	docs   []uint32 // by place in the feed
	sizes  [16]byte
	record []byte
	keyLen uint64
}

func newRunSource(spool *segment.Spool, run segment.Section, docs []uint32) *runSource {
	reader := bufio.NewReaderSize(io.NewSectionReader(spool, run.Off, run.Len), int(min(run.Len, 64<<10)))
	return &runSource{run: reader, docs: docs}
}

func (r *runSource) next(context.Context) ([]byte, error) {
	if _, err := io.ReadFull(r.run, r.sizes[:]); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r.keyLen = binary.LittleEndian.Uint64(r.sizes[:])
	n := int(r.keyLen + binary.LittleEndian.Uint64(r.sizes[8:]))
	r.record = slices.Grow(r.record[:0], n)[:n]
	_, err := io.ReadFull(r.run, r.record)
	return r.record[:r.keyLen], err
}

func (r *runSource) appendTo(_ context.Context, p *postings) error {
	isTerm := r.record[0] != wordMark[0]
	var row uint32
	for data := r.record[r.keyLen:]; len(data) > 0; {
		event, n := binary.Uvarint(data)
		if data = data[n:]; event&1 == 0 {
			p.counts[len(p.counts)-1]++
			p.positions = append(p.positions, uint32(event>>1))
			continue
		}
		row += uint32(event >> 1)
		p.docs, p.counts = append(p.docs, r.docs[row-1]), append(p.counts, 1)
		if isTerm {
			position, n := binary.Uvarint(data)
			p.positions, data = append(p.positions, uint32(position)), data[n:]
		}
	}
	return nil
}
