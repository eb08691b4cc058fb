package fts

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// A run is a worker's postings in key order. It lives only during a build:
//
//	for each key:  u64 length of the key | u64 length of its steps | key | steps
//
// A step is a uvarint. An odd one starts a row, and its other bits are the
// gap from the row before; the first position follows. An even one
// is the gap to the key's next position in the same row.

// inverter gathers the postings of rows that come in ascending order. It only
// appends as they come and sorts once for each run, since a list for each term
// would miss the processor's cache at every word.
type inverter struct {
	words  *vocabulary
	events []event
	rows   []rowEnd
	sorted []occurrence
	run    []byte
}

type rowEnd struct {
	row uint32 // plus one
	end int    // in events
}

type occurrence struct{ row, position uint32 }

func newInverter(a *Analyzer) *inverter { return &inverter{words: newVocabulary(a)} }

// size is about the bytes that the next run takes to make.
func (v *inverter) size() int { return 18*len(v.events) + 16*len(v.rows) }

// add takes in one row and returns its length.
func (v *inverter) add(row uint32, text string) (length uint32) {
	v.events, length = v.words.read(v.events, text)
	v.rows = append(withRoom(v.rows, 1), rowEnd{row + 1, len(v.events)})
	return length
}

// withRoom returns s with room for n more. It doubles s, since append grows a
// large slice by a quarter and so copies each element five times.
func withRoom[T any](s []T, n int) []T {
	if n <= cap(s)-len(s) {
		return s
	}
	return append(make([]T, 0, max(len(s)+n, 2*cap(s))), s...)
}

// takeRun returns the run of the rows since the last, valid until the next.
func (v *inverter) takeRun() []byte {
	keys := v.words.keys
	ends := make([]int, len(keys)+1) // of each key's occurrences, once they are placed
	for _, e := range v.events {
		ends[e.key+1]++
	}
	for key := range keys {
		ends[key+1] += ends[key]
	}
	v.sorted = slices.Grow(v.sorted[:0], len(v.events))[:len(v.events)]
	start := 0
	for _, r := range v.rows {
		for _, e := range v.events[start:r.end] {
			v.sorted[ends[e.key]] = occurrence{r.row, e.position}
			ends[e.key]++
		}
		start = r.end
	}
	v.run = slices.Grow(v.run[:0], 3*len(v.events)+32*len(keys)) // enough for most texts
	v.events, v.rows = v.events[:0], v.rows[:0]
	for _, key := range v.words.inOrder() {
		if start = 0; key.number > 0 {
			start = ends[key.number-1]
		}
		if end := ends[key.number]; end > start {
			v.run = appendRecord(v.run, keys[key.number], v.sorted[start:end])
		}
	}
	return v.run
}

func appendRecord(run []byte, key string, occurrences []occurrence) []byte {
	run = binary.LittleEndian.AppendUint64(run, uint64(len(key)))
	sizeAt := len(run)
	run = append(binary.LittleEndian.AppendUint64(run, 0), key...)
	start := len(run)
	var last occurrence
	for _, o := range occurrences {
		if o.row != last.row {
			run = binary.AppendUvarint(binary.AppendUvarint(run, uint64(o.row-last.row)<<1|1), uint64(o.position))
		} else {
			run = binary.AppendUvarint(run, uint64(o.position-last.position)<<1)
		}
		last = o
	}
	binary.LittleEndian.PutUint64(run[sizeAt:], uint64(len(run)-start))
	return run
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
	var row uint32
	for data := r.record[r.keyLen:]; len(data) > 0; {
		step, n := binary.Uvarint(data)
		if data = data[n:]; step&1 == 0 {
			p.counts[len(p.counts)-1]++
			p.positions = append(p.positions, uint32(step>>1))
			continue
		}
		row += uint32(step >> 1)
		p.docs, p.counts = append(p.docs, r.docs[row-1]), append(p.counts, 1)
		position, n := binary.Uvarint(data)
		p.positions, data = append(p.positions, uint32(position)), data[n:]
	}
	return nil
}
