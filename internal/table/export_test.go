package table

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// MaintainSmall is Maintain with limits that a few rows reach.
func MaintainSmall(ctx context.Context, tx *dataset.Tx, v *View, e *catalog.Entity, effort Effort) (bool, error) {
	return maintain(ctx, tx, v, e, effort, limits{tail: 6, merge: 24, mergeVector: 16, fragments: 5, full: 12, vectorBytes: 20 * 253, purge: 40, purgeBytes: 1 << 20}, nil)
}
