package segments

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// ParallelReads bounds the loads that one call has under way.
const ParallelReads = 8

// Each calls do(0) to do(n-1), at most limit at a time, and returns the first error.
func Each(ctx context.Context, n, limit int, do func(ctx context.Context, i int) error) error {
	if n == 1 {
		return blockfile.Guard(func() error { return do(ctx, 0) })
	}
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(limit)
	for i := range n {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return blockfile.Guard(func() error { return do(ctx, i) })
		})
	}
	return g.Wait()
}

// LoadAll returns the cached value of each item, and loads those that are
// missing in parallel.
func LoadAll[I, V any](ctx context.Context, c *cache.Cache, items []I, key func(I) any,
	load func(context.Context, I) (V, int64, error),
) ([]V, error) {
	values := make([]V, len(items))
	var missing []int
	for i, item := range items {
		var ok bool
		if values[i], ok = cache.Peek[V](c, key(item)); !ok {
			missing = append(missing, i)
		}
	}
	if missing == nil {
		return values, nil
	}
	return values, Each(ctx, len(missing), ParallelReads, func(ctx context.Context, i int) (err error) {
		item := items[missing[i]]
		values[missing[i]], err = cache.Get(ctx, c, key(item), func() (V, int64, error) { return load(ctx, item) })
		return err
	})
}
