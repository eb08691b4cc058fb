package dataset

import "testing"

// HoldAtMost makes writes of more than some bytes stream to the store, for the length of a test.
func HoldAtMost(t *testing.T, bytes int64) {
	old := maxHeldBytes
	maxHeldBytes = bytes
	t.Cleanup(func() { maxHeldBytes = old })
}
