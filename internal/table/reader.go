package table

import (
	"context"
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Reader finds the values of rows in place. It belongs to one goroutine.
//
// Once it has had to fetch a few chunks it keeps those it fetches, up to a
// limit, so that a random gather survives a cache that is too small for it.
type Reader struct {
	ctx    context.Context
	column *Column
	err    error

	last        *piece
	at, lo, hi  int // the rows of last
	fetches     int
	pinned      [][]*piece // by fragment and chunk
	pinnedBytes int64
}

const (
	pinAfterFetches = 16
	maxPinnedBytes  = 256 << 20
)

// Reader returns a new reader, whose reads end with ctx.
func (c *Column) Reader(ctx context.Context) *Reader { return &Reader{ctx: ctx, column: c} }

// Err returns the first error that the reader met.
func (r *Reader) Err() error { return r.err }

// At returns an array and the position of a row's value in it. If the row is
// not live or cannot be read the array is nil, and [Reader.Err] says why.
func (r *Reader) At(row uint64) (arrow.Array, int) {
	at, offset, err := r.column.table.ds.Locate(r.ctx, row)
	if err != nil || at < 0 {
		r.fail(row, err)
		return nil, 0
	}
	if at != r.at || offset < r.lo || offset >= r.hi {
		p := r.piece(at, offset)
		if p == nil {
			return nil, 0
		}
		r.last, r.at, r.lo, r.hi = p, at, p.lo, p.hi
	}
	return r.last.values, offset - r.lo
}

// Wide reports whether the array that was last returned has very large values.
func (r *Reader) Wide() bool { return r.last.wide() }

// Run is like At, and adds a length n of at least 1 such that, for every j
// below n, row+j is live and has its value at position i+j.
func (r *Reader) Run(row uint64) (values arrow.Array, i, n int) {
	if values, i = r.At(row); values == nil {
		return nil, 0, 0
	}
	f, offset := r.column.table.frags[r.at], r.lo+i
	n = min(r.hi-offset, MorselRows)
	deleted, err := f.Deleted(r.ctx)
	if err != nil {
		r.fail(row, err)
		return nil, 0, 0
	}
	// The ID of a deleted row may be live in a later fragment, with other values.
	if deleted != nil {
		if next := deleted.NextValue(uint32(offset)); next >= 0 {
			n = int(min(int64(n), next-int64(offset)))
		}
	}
	return values, i, consecutive(f, offset, n)
}

func (r *Reader) fail(row uint64, err error) {
	if err == nil {
		err = fmt.Errorf("row %d of %s: %w", row, r.column.table.entity.Key(), dataset.ErrNoRow)
	}
	if r.err == nil {
		r.err = err
	}
}

func (r *Reader) piece(at, offset int) *piece {
	c := r.column
	if r.pinned != nil && r.pinned[at] != nil {
		if p := r.pinned[at][offset>>c.chunkShift]; p != nil && p.lo <= offset && offset < p.hi {
			return p
		}
	}
	if p, ok := c.ref(at, offset).Peek(); ok && p.lo <= offset && offset < p.hi {
		return p
	}
	if r.err != nil {
		return nil
	}
	// A reader that has visited a good share of the chunks will want the rest.
	r.fetches++
	wantBlock := r.fetches > pinAfterFetches && int64(r.fetches) > c.table.Len()>>c.chunkShift/8 && c.chunkShift > 0
	p, err := c.fetch(r.ctx, at, offset, wantBlock)
	if err != nil {
		r.err = err
		return nil
	}
	if r.fetches > pinAfterFetches && !p.wide() {
		r.pin(at, p)
	}
	return p
}

func (r *Reader) pin(at int, p *piece) {
	c := r.column
	if r.pinnedBytes += p.bytes; r.pinned == nil || r.pinnedBytes > maxPinnedBytes {
		r.pinned, r.pinnedBytes = make([][]*piece, len(c.keys)), p.bytes
	}
	if r.pinned[at] == nil {
		r.pinned[at] = make([]*piece, c.table.frags[at].Len()>>c.chunkShift+1)
	}
	for offset := p.lo; offset < p.hi; offset += 1 << c.chunkShift {
		r.pinned[at][offset>>c.chunkShift] = p
	}
}
