// Package objstore stores bytes under keys: on a local disk, in memory, or,
// once [github.com/omnigraph-go/omnigraph/objstore/s3] is imported, in S3.
//
// Every backend keeps the same three promises. An object appears whole or not
// at all. A write that returns nil is durable. Of any number of goroutines and
// processes that race to [Store.Create] one key, exactly one wins, which is all
// the coordination that Lance commits need.
//
// A key is a relative, slash-separated UTF-8 path with no backslash and no
// empty, "." or ".." part, and does not end in "#" and digits. Any other is
// refused with [io/fs.ErrInvalid]. Opening and reading a store change nothing.
package objstore
