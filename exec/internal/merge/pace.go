package merge

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
)

// inParts reads whole rows for some items and uses them, a part at a time. A part is
// bounded in bytes, since one side's rows may be far wider than another's.
func inParts[T, Read any](ctx context.Context, t *tableMerge, items []T, read func(context.Context, []T) (Read, error), use func([]T, Read) error) error {
	for len(items) > 0 {
		var got Read
		n, err := t.pacer.Next(ctx, min(len(items), access.ChunkRows(t.entity)), func(ctx context.Context, n int) (err error) {
			got, err = read(ctx, items[:n])
			return err
		})
		if err == nil {
			err = use(items[:n], got)
		}
		if err != nil {
			return err
		}
		items = items[n:]
	}
	return nil
}
