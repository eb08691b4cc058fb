package lanceformat

import (
	"io"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// Writes below this size are gathered, and so a small file is a single one.
const gatherBytes = 64 << 10

// output is a file being written. It keeps the first error and then drops all writes.
type output struct {
	w       io.Writer
	size    int64
	pending []byte
	err     error
	sums    checksum.Summer
}

// write appends b and returns where it went.
func (o *output) write(b []byte) source.Span {
	span := source.Span{Off: o.size, Len: int64(len(b))}
	o.size += span.Len
	_, _ = o.sums.Write(b)
	if len(o.pending)+len(b) > gatherBytes {
		o.flush()
	}
	if len(b) <= gatherBytes {
		o.pending = append(o.pending, b...)
	} else if o.err == nil {
		_, o.err = o.w.Write(b)
	}
	return span
}

// buffer is write at the next aligned position.
func (o *output) buffer(b []byte) source.Span {
	o.align()
	return o.write(b)
}

var zeros [alignment]byte

func (o *output) align() { o.write(zeros[:-o.size&(alignment-1)]) }

func (o *output) flush() {
	if len(o.pending) > 0 && o.err == nil {
		_, o.err = o.w.Write(o.pending)
	}
	o.pending = o.pending[:0]
}
