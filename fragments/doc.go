// Package fragments reads and writes one Lance dataset, in pure Go.
//
// A dataset is a folder of an [objstore.Store] that holds a series of versions.
// A [Dataset] is one of them: immutable, cheap to keep, and safe to share between
// goroutines. A write leaves it as it is and returns the next.
//
//	d, err := fragments.Create(ctx, store, "parts.lance", schema, fragments.Rows(batch), nil)
//	d, err = d.Upsert(ctx, []string{"sku"}, fragments.Rows(more))
//	for batch, err := range d.Scan(ctx, nil) { ... }
//
// # Everyday use
//
// [Create] and [Open] give a version. [Dataset.Scan] and [Dataset.Take] read it.
// [Dataset.Append], [Dataset.Delete], [Dataset.Upsert], [Dataset.Overwrite],
// [Dataset.Restore] and [Dataset.Compact] each commit one more. [Dataset.Latest]
// catches up with other writers. [Dataset.CreateBranch], [Dataset.CreateTag] and
// [Dataset.Cleanup] look after history.
//
// Rows are named by row ID, which [ReadOptions.WithRowID] reads. In a dataset
// made here a row keeps its ID through upserts and compaction.
//
// # Transactions
//
// A [Tx] makes one version of several changes: to rows, columns, indexes and
// settings. Rows reach it as a [Staged], which another Tx can take if the first
// loses. [Tx.Preview] reads the result before it is committed. An engine that
// keeps its own record of which version counts uses [Dataset.BeginAfter], and
// reads and arranges each [Fragment] itself.
//
// # Invariants
//
// A version exists once its manifest does, and one create-if-absent decides who
// makes it, so any number of processes may write, Lance's own among them. Every
// file is written before a manifest names it and is never changed. A commit
// costs time in proportion to the number of fragments and to what it changes.
//
// What a manifest holds that this package does not know survives its commits.
// A feature that it cannot honour is refused by name, with [errors.ErrUnsupported].
// It reads data files of formats 2.0, 2.1 and 2.2, and writes 2.2.
//
// Batches that it returns are plain Go memory and need no Release.
package fragments
