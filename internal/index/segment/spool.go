package segment

import (
	"fmt"
	"io"
	"os"
)

// Spool is scratch space for a build: written once from start to end, then
// read anywhere, from any goroutine. It moves from memory to a temporary file
// when it outgrows its limit.
type Spool struct {
	limit   int
	pending []byte // what follows the file's content
	file    *os.File
	flushed int64
}

// NewSpool returns a Spool that holds at most limit bytes in memory.
func NewSpool(limit int) *Spool { return &Spool{limit: limit} }

// Size is the number of bytes written.
func (s *Spool) Size() int64 { return s.flushed + int64(len(s.pending)) }

// Append adds b to the end.
func (s *Spool) Append(b []byte) (err error) {
	if need := len(s.pending) + len(b); need <= s.limit {
		if need > cap(s.pending) {
			s.pending = append(make([]byte, 0, min(max(need, 2*cap(s.pending)), s.limit)), s.pending...)
		}
		s.pending = append(s.pending, b...)
		return nil
	}
	pending := s.pending
	s.pending = s.pending[:0]
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "omnigraph-index-*"); err != nil {
			return fmt.Errorf("building an index needs temporary space; set TMPDIR to a folder that has some: %w", err)
		}
		// Where an open file can be removed, even a crash leaves nothing behind.
		_ = os.Remove(s.file.Name())
		s.pending, s.limit = nil, min(s.limit, 1<<20)
	}
	for _, part := range [...][]byte{pending, b} {
		if _, err := s.file.Write(part); err != nil {
			return fmt.Errorf("building an index needs temporary space; set TMPDIR to a folder that has more: %w", err)
		}
		s.flushed += int64(len(part))
	}
	return nil
}

// ReadAt implements [io.ReaderAt].
func (s *Spool) ReadAt(p []byte, off int64) (n int, err error) {
	if off < s.flushed {
		if n, err = s.file.ReadAt(p[:min(int64(len(p)), s.flushed-off)], off); err != nil || n == len(p) {
			return n, err
		}
	}
	if n += copy(p[n:], s.pending[min(off+int64(n), s.Size())-s.flushed:]); n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Close frees the space.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
