// Package fragments reads, writes, filters and searches one Lance dataset, in pure Go.
//
// A dataset is a folder of an [objstore.Store] that holds a series of versions.
// A [Dataset] is one of them: immutable, cheap to keep, and safe to share between
// goroutines. A write leaves it as it is and returns the next.
//
// # Use
//
// [Create] and [Open] give a version. [Dataset.Scan] and [Dataset.Take] read it.
// [Dataset.Append], [Dataset.Delete], [Dataset.Upsert], [Dataset.Overwrite],
// [Dataset.Restore] and [Dataset.Compact] each commit one more, and a [Tx] makes
// one version of several changes to rows, columns and settings. [Dataset.Latest]
// catches up with other writers. [Dataset.CreateBranch], [Dataset.CreateTag] and
// [Dataset.Cleanup] look after history.
//
// [SQL] makes a filter, for [ReadOptions.Where], [Dataset.Count], [Dataset.DeleteWhere]
// and [Dataset.Update]. [Dataset.MergeInsert] matches rows with the stored ones by key.
// [Dataset.Search] ranks rows by a text, a vector or both. All of them work with no
// index, and faster with one from [Dataset.CreateIndex].
//
// Rows are named by row ID, which [ReadOptions.WithRowID] reads. In a dataset made
// here a row keeps its ID through upserts and compaction.
//
// # Invariants
//
// A version exists once its manifest does, and one create-if-absent decides who
// makes it, so any number of processes may write, Lance's own among them. Every
// file is written before a manifest names it and is never changed. A commit costs
// time in proportion to the number of fragments and to what it changes.
//
// What a manifest holds that this package does not know survives its commits. A
// feature that it cannot honour is refused by name, with [errors.ErrUnsupported].
// It reads data files of formats 2.0, 2.1 and 2.2, and writes a dataset's own.
//
// Batches that it returns are plain Go memory and need no Release. Wherever a
// function takes a pointer to options, nil means the defaults.
package fragments
