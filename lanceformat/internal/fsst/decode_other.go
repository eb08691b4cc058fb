//go:build !amd64

package fsst

// decodeMost leaves every code to the portable loop.
func (t *Table) decodeMost(_, _ []byte, _ []int32) (done, n int) { return 0, 0 }
