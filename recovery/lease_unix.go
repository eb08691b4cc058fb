//go:build unix

package recovery

import (
	"errors"
	"syscall"
)

func processExists(pid int) bool {
	// Signal 0 is never delivered: it only asks.
	return pid <= 0 || !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH)
}
