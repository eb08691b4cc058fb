package source

import (
	"context"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// localStep is how much of a long local read is fetched and then checked at a
// time, so that the checksum finds it in the processor's cache.
const localStep = 256 << 10

// maxPooled bounds the scratch memory that is kept between reads.
const maxPooled = 1 << 20

var scratches = sync.Pool{New: func() any { return new([]byte) }}

// NewChecked is [New] for a file that may have checksums. If it does, the tail
// must have been checked, and be either the whole file or all that they do not cover.
func NewChecked(object objstore.Object, size int64, tail []byte, sums *checksum.Blocks) File {
	f := New(object, size, tail)
	f.sums = sums
	return f
}

// around widens a span to whole blocks, if it is to be read and checked.
func (f *File) around(s Span) Span {
	if _, held := f.inMemory(s); f.sums == nil || held {
		return s
	}
	from, to := f.sums.Around(s.Off, s.End())
	return Span{from, max(to, s.End()) - from}
}

// readChecked is ReadAt for a file with checksums.
func (f *File) readChecked(ctx context.Context, p []byte, off int64) error {
	if over := off + int64(len(p)) - f.sums.Covered; over > 0 {
		held, _ := f.inMemory(Span{f.sums.Covered, over})
		p = p[:len(p)-copy(p[int64(len(p))-over:], held)]
	}
	end, size := off+int64(len(p)), f.sums.BlockSize
	from, to := f.sums.Around(off, end)
	if from == off && to == end {
		return f.readBlocks(ctx, p, off)
	}
	if f.Remote() || to-from <= max(32<<10, 2*size) {
		return f.readThroughScratch(ctx, p, off)
	}
	// Only the two ends are copied.
	lo, hi := (size-off%size)%size, int64(len(p))-end%size
	err := f.readThroughScratch(ctx, p[:lo], off)
	if err == nil {
		err = f.readBlocks(ctx, p[lo:hi], off+lo)
	}
	if err == nil {
		err = f.readThroughScratch(ctx, p[hi:], off+hi)
	}
	return err
}

func (f *File) readThroughScratch(ctx context.Context, p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	from, to := f.sums.Around(off, off+int64(len(p)))
	scratch := scratches.Get().(*[]byte)
	blocks := slices.Grow((*scratch)[:0], int(to-from))[:to-from]
	err := f.readBlocks(ctx, blocks, from)
	copy(p, blocks[off-from:])
	if len(blocks) <= maxPooled {
		*scratch = blocks
	}
	scratches.Put(scratch)
	return err
}

// readBlocks reads and checks whole blocks.
func (f *File) readBlocks(ctx context.Context, p []byte, off int64) error {
	step := int64(len(p))
	if !f.Remote() {
		step = max(1, localStep/f.sums.BlockSize) * f.sums.BlockSize
	}
	for len(p) > 0 {
		part := p[:min(step, int64(len(p)))]
		if err := f.request(ctx, part, off); err != nil {
			return err
		}
		if err := f.sums.Check(part, off); err != nil {
			return err
		}
		p, off = p[len(part):], off+step
	}
	return nil
}
