// Package source reads byte ranges of one file. It checks each against the
// file's size before allocating for it, and joins neighbours into one request.
// If the file has checksums it reads whole blocks, and checks them.
package source

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	// Ranges this close are read as one: the gap costs less than a system
	// call, or than a round trip.
	localGap  = 2 << 10
	remoteGap = 64 << 10
	// maxJoined bounds a request made by joining.
	maxJoined = 16 << 20
	// MaxRequests bounds the requests in flight for one remote file.
	MaxRequests = 32
)

// Span is a range of bytes.
type Span struct{ Off, Len int64 }

// End returns the offset after the span.
func (s Span) End() int64 { return s.Off + s.Len }

// Within checks a position and a length from a file of the given size.
func Within(off, n uint64, size int64) (Span, error) {
	if off > uint64(size) || n > uint64(size)-off {
		return Span{}, fmt.Errorf("%d bytes at offset %d lie outside the file of %d bytes", n, off, size)
	}
	return Span{int64(off), int64(n)}, nil
}

// Error is a failure of the store, as opposed to a fault in the bytes.
type Error struct{ Err error }

func (e Error) Error() string { return e.Err.Error() }
func (e Error) Unwrap() error { return e.Err }

// File is safe for concurrent use.
type File struct {
	object objstore.Object
	size   int64
	tail   []byte
	slots  chan struct{}    // nil for a local file
	sums   *checksum.Blocks // nil if there are none
}

// New returns a File that serves the last len(tail) bytes from memory. object
// may be nil if that is all of them.
func New(object objstore.Object, size int64, tail []byte) File {
	f := File{object: object, size: size, tail: tail}
	if int64(len(tail)) < size && IsRemote(object) {
		f.slots = make(chan struct{}, MaxRequests)
	}
	return f
}

// IsRemote reports whether reading object takes a round trip, as it does when
// it is named by a URL and not by a path.
func IsRemote(object objstore.Object) bool { return strings.Contains(object.Name(), "://") }

// Remote reports whether reads should overlap to hide their latency.
func (f *File) Remote() bool { return f.slots != nil }

// Size returns the file's length.
func (f *File) Size() int64 { return f.size }

func (f *File) inMemory(s Span) ([]byte, bool) {
	at := s.Off - (f.size - int64(len(f.tail)))
	if at < 0 {
		return nil, s.Len == 0
	}
	return f.tail[at : at+s.Len : at+s.Len], true
}

// ReadAt fills p from a range that lies within the file.
func (f *File) ReadAt(ctx context.Context, p []byte, off int64) error {
	if b, ok := f.inMemory(Span{off, int64(len(p))}); ok {
		copy(p, b)
		return nil
	}
	if f.sums != nil {
		return f.readChecked(ctx, p, off)
	}
	return f.request(ctx, p, off)
}

func (f *File) request(ctx context.Context, p []byte, off int64) error {
	if f.slots != nil {
		select {
		case f.slots <- struct{}{}:
			defer func() { <-f.slots }()
		case <-ctx.Done():
			return Error{ctx.Err()}
		}
	}
	if err := f.object.ReadAt(ctx, p, off); err != nil {
		return Error{err}
	}
	return nil
}

// Read returns a span that lies within the file. The bytes must not be changed.
func (f *File) Read(ctx context.Context, s Span) ([]byte, error) {
	if b, ok := f.inMemory(s); ok {
		return b, nil
	}
	if s.Len > math.MaxInt32 {
		return nil, errHuge(s.Len)
	}
	b := make([]byte, s.Len)
	return b, f.ReadAt(ctx, b, s.Off)
}

func errHuge(n int64) error {
	return fmt.Errorf("one page asks for %d bytes at once", n)
}

// Batch is a list of spans to read together. It can be reused.
type Batch struct {
	Spans []Span

	requests []request
	parts    [][]byte
	memory   []byte
}

type request struct {
	Span
	spans int // how many of Batch.Spans it covers
	data  []byte
}

// Gather reads the spans of b, which lie within the file, and empties the
// list. Spans are joined when they ascend. The results are read-only, and
// valid until b is used again.
func (f *File) Gather(ctx context.Context, b *Batch) ([][]byte, error) {
	spans := b.Spans
	b.Spans = b.Spans[:0]
	if err := f.plan(b, spans); err != nil {
		return nil, err
	}
	if err := f.fetch(ctx, b.requests); err != nil {
		return nil, err
	}
	b.parts = b.parts[:0]
	for _, r := range b.requests {
		for _, s := range spans[len(b.parts):][:r.spans] {
			b.parts = append(b.parts, r.data[s.Off-r.Off:s.End()-r.Off:s.End()-r.Off])
		}
	}
	return b.parts, nil
}

// plan joins spans into requests and gives each its memory.
func (f *File) plan(b *Batch, spans []Span) error {
	gap := int64(localGap)
	if f.Remote() {
		gap = remoteGap
	}
	b.requests = b.requests[:0]
	for _, s := range spans {
		s = f.around(s)
		if n := len(b.requests); n > 0 {
			if r := &b.requests[n-1]; s.Off >= r.Off && s.Off <= r.End()+gap && s.End()-r.Off <= maxJoined {
				r.Len, r.spans = max(r.Len, s.End()-r.Off), r.spans+1
				continue
			}
		}
		b.requests = append(b.requests, request{Span: s, spans: 1})
	}
	var total int64
	for _, r := range b.requests {
		if _, ok := f.inMemory(r.Span); !ok {
			total += r.Len
		}
	}
	if total > math.MaxInt32 {
		return errHuge(total)
	}
	b.memory = slices.Grow(b.memory[:0], int(total))
	free := b.memory[:total]
	for i := range b.requests {
		r := &b.requests[i]
		var ok bool
		if r.data, ok = f.inMemory(r.Span); !ok {
			r.data, free = free[:r.Len], free[r.Len:]
		}
	}
	return nil
}

func (f *File) fetch(ctx context.Context, requests []request) error {
	if f.Remote() && len(requests) > 1 {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(MaxRequests)
		for i := range requests {
			group.Go(func() error { return f.fetch(ctx, requests[i:i+1]) })
		}
		return group.Wait()
	}
	for _, r := range requests {
		if _, ok := f.inMemory(r.Span); !ok {
			if err := f.ReadAt(ctx, r.data, r.Off); err != nil {
				return err
			}
		}
	}
	return nil
}
