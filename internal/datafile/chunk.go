package datafile

import (
	"errors"
	"io"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

const chunkSize = 1 << 20

var chunkPool = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// A chunk is a run of whole records.
type chunk struct {
	text        []byte
	line        int64 // the number of its first line
	first, last bool
}

// check returns a fault if the chunk is not valid text.
func (c chunk) check() *Fault {
	if bad := textenc.Check(c.text); bad != nil {
		return &Fault{Line: c.line + bad.Line - 1, Message: bad.Message}
	}
	return nil
}

func (c chunk) release() {
	if cap(c.text) == chunkSize {
		chunkPool.Put((*[chunkSize]byte)(c.text[:chunkSize]))
	}
}

// A chunker cuts a text into chunks.
type chunker struct {
	r       io.Reader
	buf     []byte // read and not yet handed out
	line    int64
	started bool
	eof     bool
}

func newChunkBuffer(size int) []byte {
	if size <= chunkSize {
		return chunkPool.Get().(*[chunkSize]byte)[:0]
	}
	return make([]byte, 0, size)
}

// fill reads until the buffer is full or the text ends.
func (c *chunker) fill() error {
	if c.buf == nil {
		c.buf = newChunkBuffer(0)
	}
	for !c.eof && len(c.buf) < cap(c.buf) {
		n, err := c.r.Read(c.buf[len(c.buf):cap(c.buf)])
		c.buf, c.eof = c.buf[:len(c.buf)+n], errors.Is(err, io.EOF)
		if err != nil && !c.eof {
			return damaged(c.line+textenc.LineEnds(c.buf), err)
		}
	}
	return nil
}

// skip drops the first n bytes of the buffer, which are whole lines.
func (c *chunker) skip(n int) {
	c.line += textenc.LineEnds(c.buf[:n])
	c.buf = c.buf[:copy(c.buf, c.buf[n:])]
}

// next returns the next chunk. cut finds where the whole records at the start
// of a text end.
func (c *chunker) next(cut func([]byte) int) (chunk, error) {
	for {
		if err := c.fill(); err != nil {
			return chunk{}, err
		}
		end := len(c.buf)
		if !c.eof {
			end = cut(c.buf)
		}
		if end > 0 || c.eof {
			return c.take(end), nil
		}
		if len(c.buf) >= MaxRecord {
			return chunk{}, faultf(c.line, "the record that starts here is longer than the limit of %d MiB; look for a quote that is never closed", MaxRecord>>20)
		}
		c.buf = append(newChunkBuffer(min(4*len(c.buf), MaxRecord)), c.buf...)
	}
}

func (c *chunker) take(n int) chunk {
	taken := chunk{text: c.buf[:n], line: c.line, first: !c.started, last: c.eof}
	c.started = true
	if !c.eof {
		c.line += textenc.LineEnds(taken.text)
		c.buf = append(newChunkBuffer(len(c.buf)-n), c.buf[n:]...)
	}
	return taken
}
