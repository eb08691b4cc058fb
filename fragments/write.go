package fragments

import (
	"context"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Append commits a version with more rows. Their columns are matched by name,
// and nullable ones may be missing.
func (d *Dataset) Append(ctx context.Context, rows Batches) (*Dataset, error) {
	return public(d.d.Append(ctx, rows))
}

// Delete commits a version without the rows that have the given IDs.
func (d *Dataset) Delete(ctx context.Context, rowIDs []uint64) (*Dataset, error) {
	return public(d.d.Delete(ctx, rowIDs))
}

// Upsert commits, on top of the newest version, one in which each row replaces
// the row with equal values in the key columns, or is added if there is none. A
// row that is replaced keeps its ID and [CreatedAt]; a column that rows lacks
// becomes null. Of rows with one key the last counts. A key with a null matches nothing.
//
// It scans the key columns, and holds the keys of rows in memory. It starts again
// if another writer adds rows meanwhile, so racing upserts never double a key.
func (d *Dataset) Upsert(ctx context.Context, key []string, rows Batches) (*Dataset, error) {
	return public(d.d.Upsert(ctx, key, rows))
}

// Overwrite commits a version with only the given rows, under a new schema unless that is nil.
// The dataset keeps its [Dataset.Format], unless the schema has a type that needs 2.2.
func (d *Dataset) Overwrite(ctx context.Context, schema *arrow.Schema, rows Batches) (*Dataset, error) {
	return public(d.d.Overwrite(ctx, schema, rows))
}

// Restore commits d's content as the newest version of its branch.
func (d *Dataset) Restore(ctx context.Context) (*Dataset, error) { return public(d.d.Restore(ctx)) }

// CompactOptions says which fragments are worth rewriting.
type CompactOptions struct {
	// TargetRows is the rows in a full fragment. 0 means 1,048,576.
	TargetRows int
	// MaxDeleted is the share of deleted rows that a fragment may keep.
	// 0 means 0.1, and a negative number means none.
	MaxDeleted float64
	// Upgrade also rewrites every fragment of format 2.0 or 2.1 as 2.2.
	// Afterwards the dataset needs a Lance that reads 2.2.
	Upgrade bool
	// Unindex also rewrites the fragments that an index would then no longer cover.
	// Their rows are scanned until the index is caught up.
	Unindex bool

	_ [0]func() // not comparable, so that it can gain a field of any type
}

// Compact commits a version with small fragments joined and deleted rows dropped.
// With nothing to do it returns the same version.
//
// Indexes keep their coverage. One that names rows by their place, as every index does
// without [Dataset.StableRowIDs], cannot follow rows that move. So the fragments that
// it covers are left as they are, unless [CompactOptions.Unindex] is set. Where the
// segments of [Dataset.CreateIndex] have to be told of the new fragments, that is a second version.
func (d *Dataset) Compact(ctx context.Context, opts *CompactOptions) (*Dataset, error) {
	o := orZero(opts)
	return public(d.q.Compact(ctx, &dataset.CompactOptions{TargetRows: o.TargetRows, MaxDeleted: o.MaxDeleted, Upgrade: o.Upgrade, Unindex: o.Unindex}))
}
