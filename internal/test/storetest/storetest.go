// Package storetest holds the stores that tests run the engine on, so that
// product code needs no hooks of its own.
//
// [Wrap] fails, delays or loses the answer of any storage operation. [Count]
// measures requests and sequential round trips. [Disk] is a file system that
// loses power. [Clone] forks a memory store. [Contract] is the test that every
// backend passes. Package s3test starts a real S3 server.
package storetest

import (
	"testing"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// Clone returns an independent copy of a store made by [objstore.NewMemory].
// It copies no object's bytes.
func Clone(memory objstore.Store) objstore.Store {
	return memory.(interface{ Clone() objstore.Store }).Clone()
}

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
