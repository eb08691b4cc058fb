package upkeep

import (
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// EraseTables removes the past versions of some tables, and keeps all commits.
func EraseTables(ctx context.Context, c *recovery.Coordinator, keys []string, grace time.Duration) error {
	e := &erasure{paths: map[string]bool{}, takes: func(version) bool { return true }}
	for _, key := range keys {
		e.paths[manifest.TablePath(key)] = true
	}
	_, err := Cleanup(ctx, c, CleanupOptions{erase: e, Grace: grace})
	return err
}
