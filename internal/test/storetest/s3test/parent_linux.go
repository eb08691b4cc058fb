package s3test

import (
	"os/exec"
	"syscall"
)

// dieWithParent ends the server even if the test binary panics or times out,
// which runs no clean-ups.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
