// Package allowance bounds the bytes that one read of some rows may decode. Only
// the read can know that size, since compression hides it from any estimate. A read
// that would exceed its allowance fails, and its caller asks for fewer rows.
package allowance

import (
	"context"
	"math"
	"sync/atomic"
)

type key struct{}

// With returns a context whose reads may decode some bytes between them.
func With(ctx context.Context, bytes int64) context.Context {
	left := new(atomic.Int64)
	left.Store(bytes)
	return context.WithValue(ctx, key{}, left)
}

// Without returns a context with no allowance, for reads that fill a cache and do not grow with the rows asked for.
func Without(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, nil) }

// Spend takes bytes from the context's allowance, and returns what is left. That
// is negative if it is overdrawn, and very large if the context has none.
func Spend(ctx context.Context, bytes int64) (left int64) {
	if left, limited := ctx.Value(key{}).(*atomic.Int64); limited {
		return left.Add(-bytes)
	}
	return math.MaxInt64
}
