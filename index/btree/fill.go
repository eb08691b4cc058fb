package btree

import (
	"bufio"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
)

// Source streams values beside their ids, and returns the first error of visit.
type Source = func(visit func(values arrow.Array, ids []uint64) error) error

var errUnsorted = errors.New("the values do not ascend")

// Fill adds all entries of a source to an empty writer. Values that already
// ascend, as generated IDs do, stream straight through. At the first that does
// not, Fill reads the source again and sorts it, in runs of bounded size that
// wait in a temporary file.
func (w *Writer) Fill(source Source) error {
	if err := w.fillSorted(source); !errors.Is(err, errUnsorted) {
		return err
	}
	w.Abort()
	s := sorter{w: w}
	defer s.close()
	if err := source(s.add); err != nil {
		return err
	}
	return s.finish()
}

func (w *Writer) fillSorted(source Source) error {
	last := ""
	return source(func(values arrow.Array, ids []uint64) error {
		keys, err := scalar.KeysOf(values)
		if err != nil {
			return err
		}
		for i := range ids {
			if keys.Null(i) || keys.At(i) < last {
				return errUnsorted
			}
			last = keys.At(i)
		}
		return w.addAll(&keys, ids)
	})
}

// sorter is an external merge sort. A spilled entry is its id as 8 bytes, its
// key's length as 4, and its key.
type sorter struct {
	w    *Writer
	keys scalar.Builder
	ids  []uint64

	spill *os.File
	ends  []int64 // of each run in spill
}

const spilledHead = 12

func (s *sorter) add(values arrow.Array, ids []uint64) error {
	keys, err := scalar.KeysOf(values)
	for i := 0; i < len(ids) && err == nil; i++ {
		if keys.Null(i) {
			err = s.w.AddNulls(ids[i : i+1]...)
			continue
		}
		s.keys.Add(keys.At(i))
		if s.ids = append(s.ids, ids[i]); len(s.ids) >= s.w.runEntries || s.keys.Bytes() >= s.w.runBytes {
			err = s.spillRun()
		}
	}
	return err
}

// drain empties the run in memory, in order.
func (s *sorter) drain(add func(key string, ids ...uint64) error) error {
	keys := s.keys.Keys()
	for _, i := range keys.Order() {
		if err := add(keys.At(int(i)), s.ids[i:i+1]...); err != nil {
			return err
		}
	}
	s.keys.Reset()
	s.ids = s.ids[:0]
	return s.w.ctx.Err()
}

func (s *sorter) spillRun() (err error) {
	if s.spill == nil {
		if s.spill, err = os.CreateTemp("", "omnigraph-sort-"); err != nil {
			return fmt.Errorf("sorting a large column needs a temporary file (TMPDIR says where): %w", err)
		}
		// Where an open file can be removed, this leaves nothing behind a crash.
		_ = os.Remove(s.spill.Name())
	}
	out := bufio.NewWriterSize(s.spill, 1<<20)
	err = s.drain(func(key string, ids ...uint64) error {
		b := binary.LittleEndian.AppendUint64(out.AvailableBuffer(), ids[0])
		_, err := out.Write(append(binary.LittleEndian.AppendUint32(b, uint32(len(key))), key...))
		return err
	})
	if err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	end, err := s.spill.Seek(0, io.SeekCurrent)
	s.ends = append(s.ends, end)
	return err
}

func (s *sorter) close() {
	if s.spill != nil {
		_ = s.spill.Close()
		_ = os.Remove(s.spill.Name())
	}
}

func (s *sorter) finish() error {
	if s.spill == nil {
		return s.drain(s.w.Add)
	}
	if err := s.spillRun(); err != nil {
		return err
	}
	var open runs
	begin := int64(0)
	for _, end := range s.ends {
		if end > begin {
			r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.spill, begin, end-begin), 256<<10)}
			if err := r.next(); err != nil {
				return err
			}
			heap.Push(&open, r)
		}
		begin = end
	}
	for len(open) > 0 {
		r := open[0]
		if err := s.w.Add(r.key(), r.id); err != nil {
			return err
		}
		switch err := r.next(); {
		case errors.Is(err, io.EOF):
			heap.Pop(&open)
		case err != nil:
			return err
		default:
			heap.Fix(&open, 0)
		}
	}
	return nil
}

// run reads one spilled run.
type run struct {
	in   *bufio.Reader
	head [spilledHead]byte
	id   uint64
	buf  []byte
}

// key lasts until the next call of next.
func (r *run) key() string { return unsafe.String(unsafe.SliceData(r.buf), len(r.buf)) }

func (r *run) next() error {
	if _, err := io.ReadFull(r.in, r.head[:]); err != nil {
		return err
	}
	n := int(binary.LittleEndian.Uint32(r.head[8:]))
	r.id, r.buf = binary.LittleEndian.Uint64(r.head[:]), slices.Grow(r.buf[:0], n)[:n]
	_, err := io.ReadFull(r.in, r.buf)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// runs is a heap with the least key on top.
type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return h[i].key() < h[j].key() }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }

func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
