package blockfile

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
)

const (
	// blockSize is about what an object store sends in a tenth of the time it
	// takes to answer at all.
	blockSize = 64 << 10
	// maxRun is the most blocks that one request fetches.
	maxRun = 64
	// maxRequests is how many requests one call has in flight.
	maxRequests = 16
)

type blockKey struct {
	file  string
	index int64
}

func (f *File) throughCache(ctx context.Context, off, n int64) ([]byte, error) {
	first, last := off/blockSize, (off+n-1)/blockSize
	if first == last {
		block, err := cache.Get(ctx, f.cache, blockKey{f.name, first}, func() ([]byte, int64, error) {
			block, err := f.read(ctx, first*blockSize, (first+1)*blockSize)
			return block, int64(len(block)), err
		})
		if err != nil {
			return nil, err
		}
		return slices.Clip(block[off%blockSize:][:n]), nil
	}

	out := make([]byte, n)
	place := func(index int64, block []byte) {
		at := index*blockSize - off
		copy(out[max(at, 0):], block[max(-at, 0):])
	}
	var missing []int64
	for index := first; index <= last; index++ {
		if block, ok := cache.Peek[[]byte](f.cache, blockKey{f.name, index}); ok {
			place(index, block)
		} else {
			missing = append(missing, index)
		}
	}
	if err := f.fetch(ctx, missing, place); err != nil {
		return nil, err
	}
	return out, nil
}

// Prefetch brings ranges into the cache with parallel requests, one for each
// run of adjacent blocks, so that reading them next waits for no more. It does
// nothing for a mapped file.
func (f *File) Prefetch(ctx context.Context, ranges []Range) error {
	var missing []int64
	for _, r := range ranges {
		if err := objkey.CheckRange(f.name, f.size, r.Off, r.Len); err != nil {
			return err
		}
		if f.cache == nil || r.Len == 0 {
			continue
		}
		for index := r.Off / blockSize; index <= (r.Off+r.Len-1)/blockSize; index++ {
			if _, ok := cache.Peek[[]byte](f.cache, blockKey{f.name, index}); !ok {
				missing = append(missing, index)
			}
		}
	}
	slices.Sort(missing)
	return f.fetch(ctx, slices.Compact(missing), func(int64, []byte) {})
}

// fetch reads the blocks with the given ascending indexes, caches them and
// passes each to visit, from several goroutines.
func (f *File) fetch(ctx context.Context, indexes []int64, visit func(index int64, block []byte)) error {
	if len(indexes) == 0 {
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxRequests)
	for len(indexes) > 0 {
		n := 1
		for n < min(len(indexes), maxRun) && indexes[n] == indexes[n-1]+1 {
			n++
		}
		index := indexes[0]
		indexes = indexes[n:]
		group.Go(func() error {
			run, err := f.read(ctx, index*blockSize, (index+int64(n))*blockSize)
			for block := range slices.Chunk(run, blockSize) {
				if n > 1 {
					block = slices.Clone(block) // or one cached block would pin the whole run
				}
				cache.Put(f.cache, blockKey{f.name, index}, block, int64(len(block)))
				visit(index, block)
				index++
			}
			return err
		})
	}
	return group.Wait()
}
