package compat

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// peer returns the program that an environment variable names, or skips.
func peer(t testing.TB, variable string) string {
	t.Helper()
	path := os.Getenv(variable)
	if path == "" {
		t.Skipf("%s is not set", variable)
	}
	return path
}

// python returns an interpreter that has the packages of requirements.txt.
func python(t testing.TB) string {
	t.Helper()
	return peer(t, "OMNIGRAPH_PYTHON")
}

// runPython runs a script of py/ and returns what it printed.
func runPython(t testing.TB, script string, args ...string) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), python(t), append([]string{filepath.Join("py", script)}, args...)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s%s", script, args, err, out, &stderr)
	}
	return out
}
