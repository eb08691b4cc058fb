// Package lanceformat reads and writes one Lance file: Arrow in, Arrow out.
//
// It reads and writes formats 2.0, 2.1 and 2.2. A dataset, with its
// versions, deletions and many files, is the job of package fragments.
//
// A [Writer] streams record batches to an [io.Writer], choosing each page's
// encodings from its values. A [Reader] returns a range of rows, chosen rows
// or a stream of batches, and fetches only the bytes that those need. What it
// learns of a file is kept in a [Footer], which holds no open file and can be
// cached.
//
// # Columns
//
// A file has a physical column for each leaf of its schema: a field without
// child fields, a packed struct or a blob. A fixed-size list of numbers is one
// leaf. In format 2.0 each struct and list has a column too. A [Projection]
// names leaves by these column numbers, which is how a dataset reads a file
// after its columns were renamed or dropped.
//
// # Memory and concurrency
//
// Batches live in Go memory and need no Release. A Writer keeps nothing of a
// batch after Write returns. A Footer and a Reader are safe for concurrent
// use; a Writer is not.
//
// # Errors
//
// Every error of a Reader names the file. Bytes that break the format give
// [ErrCorrupt], and a version or feature that this package lacks gives
// [errors.ErrUnsupported].
//
// A Writer adds checksums, in a global buffer that Lance ignores, and a Reader
// checks every byte that it reads against them. Other programs write none, so in
// their files damage that leaves the format intact changes values without an error.
package lanceformat
