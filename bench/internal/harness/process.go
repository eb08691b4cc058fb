package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"
)

// Process is what a finished child process printed and used.
type Process struct {
	Stdout     []byte
	Elapsed    time.Duration
	PeakMemory int64
}

// Exec runs a program to its end.
func Exec(ctx context.Context, program string, args ...string) (Process, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		return Process{}, fmt.Errorf("%s %v: %w\n%s", program, args, err, &stderr)
	}
	return Process{stdout.Bytes(), time.Since(start), childPeakMemory(cmd.ProcessState)}, nil
}

// Python runs a peer's script, whose path is relative to bench/, with the
// interpreter that OMNIGRAPH_PYTHON names, and decodes the JSON it prints.
func Python(ctx context.Context, result any, script string, args ...string) (Process, error) {
	python := os.Getenv("OMNIGRAPH_PYTHON")
	if python == "" {
		return Process{}, errors.New("OMNIGRAPH_PYTHON is not set: run `make bench`, which installs the peers")
	}
	process, err := Exec(ctx, python, append([]string{script}, args...)...)
	if err != nil {
		return process, err
	}
	if err := json.Unmarshal(process.Stdout, result); err != nil {
		return process, fmt.Errorf("%s printed %.200q: %w", script, process.Stdout, err)
	}
	return process, nil
}
