package compat

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/cli"
	"github.com/omnigraph-go/omnigraph/internal/cli/shell"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// A program is the command line of one implementation.
type program struct {
	name string
	call func(ctx context.Context, args []string) (stdout string, err error)
}

var ourProgram = program{"we", func(ctx context.Context, args []string) (string, error) {
	var stdout, stderr bytes.Buffer
	if code := cli.Run(ctx, args, cli.Streams{Out: &stdout, Err: &stderr}); code != 0 {
		return stdout.String(), fmt.Errorf("exit %d: %s%s", code, &stdout, &stderr)
	}
	return stdout.String(), nil
}}

// referenceProgram returns Omnigraph 0.8.0, or skips.
func referenceProgram(t *testing.T) program {
	t.Helper()
	return otherProgram(t, "the reference", "OMNIGRAPH_REFERENCE")
}

// otherProgram returns the binary that an environment variable names, or skips.
func otherProgram(t *testing.T, name, variable string) program {
	t.Helper()
	path := peer(t, variable)
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	return program{name, func(ctx context.Context, args []string) (string, error) {
		var stderr bytes.Buffer
		cmd := exec.CommandContext(ctx, path, args...)
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err != nil {
			err = fmt.Errorf("%w: %s%s", err, out, &stderr)
		}
		return string(out), err
	}}
}

// try runs a line in which the word G stands for a graph.
func (p program) try(t *testing.T, graph, line string) (string, error) {
	t.Helper()
	args, err := shell.Statement(line).Words()
	storetest.Must(t, err)
	if i := slices.Index(args, "G"); i >= 0 {
		args[i] = graph
	}
	return p.call(t.Context(), args)
}

func (p program) run(t *testing.T, graph, line string) string {
	t.Helper()
	out, err := p.try(t, graph, line)
	if err != nil {
		t.Fatalf("%s ran `%s`: %v", p.name, line, err)
	}
	return out
}

func (p program) branches(t *testing.T, graph string) []string {
	t.Helper()
	return slices.Sorted(strings.FieldsSeq(p.run(t, graph, "branch list --uri G")))
}

// export returns the rows of every branch. The two order their tables differently.
func (p program) export(t *testing.T, graph string) string {
	t.Helper()
	var all strings.Builder
	for _, branch := range p.branches(t, graph) {
		fmt.Fprintf(&all, "== %s\n%s", branch, sortedLines(p.run(t, graph, "export G --branch "+branch)))
	}
	return all.String()
}

// content is export with the generated IDs left out, for comparing two graphs.
func (p program) content(t *testing.T, graph string) (all string) {
	t.Helper()
	for branch := range strings.SplitSeq(commitID.ReplaceAllString(p.export(t, graph), "ID"), "== ") {
		name, rows, _ := strings.Cut(branch, "\n")
		all += name + "\n" + sortedLines(rows)
	}
	return all
}

// rows returns the answer of a query as compact JSON.
func (p program) rows(t *testing.T, graph, args string) string {
	t.Helper()
	var answer struct{ Rows []map[string]json.RawMessage }
	storetest.Must(t, json.Unmarshal([]byte(p.run(t, graph, "query --store G --json "+args)), &answer))
	text, err := json.Marshal(answer.Rows)
	storetest.Must(t, err)
	return string(text)
}

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }

// amongInputs makes the working folder a copy of testdata/turns.
func amongInputs(t *testing.T) {
	t.Helper()
	dir := t.TempDir()
	storetest.Must(t, os.CopyFS(dir, os.DirFS("testdata/turns")))
	t.Chdir(dir)
}

func writeFile(t *testing.T, name, text string) {
	t.Helper()
	storetest.Must(t, os.WriteFile(name, []byte(text), 0o666))
}
