//go:build !unix

package recovery

import "os"

func processExists(pid int) bool {
	process, err := os.FindProcess(pid)
	if err != nil {
		return os.IsPermission(err)
	}
	_ = process.Release() // only the lookup mattered
	return true
}
