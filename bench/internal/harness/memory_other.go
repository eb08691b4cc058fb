//go:build !unix

package harness

import "os"

// PeakMemory is zero: this system does not report it.
func PeakMemory() int64 { return 0 }

func childPeakMemory(*os.ProcessState) int64 { return 0 }
