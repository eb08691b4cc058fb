//go:build unix

package vector

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// tripwire calls do when it is asked for its error for the last of some times.
type tripwire struct {
	context.Context
	left atomic.Int64
	do   func()
}

func (c *tripwire) Err() error {
	if c.left.Add(-1) == 0 {
		c.do()
	}
	return nil
}

// A merge looks at its context once for each row that it takes, and then between its steps.
func TestAMergeFailsIfItsBaseIsCutShortAtAnyStep(t *testing.T) {
	const rows = 200
	space, small := Space{L2, 8}, limits{workers: 2, spool: 1 << 20, flat: 10}
	whole, dir := built(t, space, newClusters(8, 4, 1).rows(0, rows), small), t.TempDir()
	store := must(objstore.Open(t.Context(), dir))
	for step := range int64(16) {
		for _, size := range []int64{0, int64(len(whole)) - 4} {
			path := must(os.CreateTemp(dir, ""))
			must(path.Write(whole))
			file := must(blockfile.Open(t.Context(), store, filepath.Base(path.Name()), -1, nil))
			if file.Mapped() == nil {
				t.Skip("files are not mapped here")
			}
			ctx := &tripwire{Context: t.Context(), do: func() { must(0, path.Truncate(size)) }}
			ctx.left.Store(rows + step)
			parts := []Part{{Segment: must(Open(t.Context(), file))}}
			err := blockfile.Guard(func() error { return merge(ctx, io.Discard, space, parts, small) })
			if must(0, path.Close()); !errors.Is(err, fault.Damaged) {
				t.Errorf("cut to %d bytes at step %d: %v", size, step, err)
			}
		}
	}
}
