package storetest

import (
	"os"
	"testing"
)

// Rounds says how many seeds a random test runs: usual, an eighth of that under
// -short, or soak if OMNIGRAPH_SOAK is set.
func Rounds[N int | uint64](usual, soak N) N {
	switch {
	case os.Getenv("OMNIGRAPH_SOAK") != "":
		return soak
	case testing.Short():
		return max(usual/8, 1)
	default:
		return usual
	}
}
