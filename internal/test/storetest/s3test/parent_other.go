//go:build !linux

package s3test

import "os/exec"

// dieWithParent needs a kernel feature that only Linux has.
func dieWithParent(*exec.Cmd) {}
