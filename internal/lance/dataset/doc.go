// Package dataset is one Lance dataset: versions, fragments, deletions, row IDs,
// transactions, branches and compaction. The public package fragments is its
// everyday part, and states the invariants.
//
// The rest is for an engine that keeps its own record of which version counts:
//
//   - [Dataset.BeginAfter] builds on a chosen version, whatever came after it, and
//     [Dataset.Intact] then tells whether the number had been freed.
//   - Rows reach a [Tx] as a [Staged], which another Tx can take if the first loses.
//     [Tx.Merge] replaces rows by ID, and [Tx.Preview] reads the result before it is committed.
//   - [Tx.Fold] keeps the tail of small fragments short inside ordinary commits,
//     and [Tx.RoundLineage] keeps the manifest short.
//   - [ReadOptions.BlobRefs] lets rows be rewritten and compared without their large blobs.
//   - [Fragment.Key], [Fragment.DeletedKey] and [Dataset.ColumnKey] name what can be cached.
//   - [Tx.NewIndex] and [Tx.AddIndex] record index segments.
//   - Making and deleting a branch each have two halves that can be run apart.
//
// Rows replaced in an order other than that of their IDs cost 2 to 4 bytes each in
// the manifest, until a fold with [FoldOptions.ByRowID]. Compaction keeps their order.
package dataset
