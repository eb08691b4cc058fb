package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

func runLine(ctx context.Context, in io.Reader, args ...string) (code int, stdout, stderr string) {
	var out, errs bytes.Buffer
	code = Run(ctx, args, Streams{in, &out, &errs})
	return code, out.String(), errs.String()
}

func emptyGraph(t *testing.T) string {
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	uri := filepath.Join(t.TempDir(), "g")
	if code, _, stderr := runLine(t.Context(), strings.NewReader(sampleFiles["parts.pg"]), "init", "--schema", "-", uri); code != 0 {
		t.Fatal(stderr)
	}
	return uri
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// Ctrl-C on a pipeline also ends the producer, so the load sees a clean end of input.
func TestInterruptedLoadPublishesNothing(t *testing.T) {
	uri := emptyGraph(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	in := io.MultiReader(strings.NewReader(sampleFiles["parts.jsonl"]), readerFunc(func([]byte) (int, error) {
		interrupt()
		return 0, io.EOF
	}))
	code, _, stderr := runLine(ctx, in, "load", "--data", "-", "--mode", "append", "--branch", "trial", "--from", "main", "--quiet", uri)
	if code != exitInterrupted || !strings.HasSuffix(stderr, ": interrupted\n") {
		t.Errorf("exit %d: %s", code, stderr)
	}
	if _, stdout, _ := runLine(t.Context(), nil, "branch", "list", "--store", uri); stdout != "main\n" {
		t.Errorf("branches: %s", stdout)
	}
}

func TestInterruptEndsAWaitForInput(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	in := readerFunc(func([]byte) (int, error) {
		interrupt()
		<-t.Context().Done()
		return 0, io.EOF
	})
	if code, _, stderr := runLine(ctx, in, "init", "--schema", "-", t.TempDir()); code != exitInterrupted {
		t.Errorf("exit %d: %s", code, stderr)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestLostOutputFails(t *testing.T) {
	uri, cursor := emptyGraph(t), filepath.Join(t.TempDir(), "cursor")
	for _, args := range [][]string{{"version"}, {"changes", "poll", "--store", uri, "--cursor-file", cursor}} {
		var stderr bytes.Buffer
		if code := Run(t.Context(), args, Streams{nil, fullDisk{}, &stderr}); code != exitFailed || !strings.Contains(stderr.String(), "no space left") {
			t.Errorf("%v: exit %d: %s", args, code, &stderr)
		}
	}
	if _, err := os.Stat(cursor); err == nil {
		t.Error("the cursor was saved past output that was lost")
	}
}

func eachVerb(cmd *cobra.Command, visit func(*cobra.Command)) {
	for _, sub := range cmd.Commands() {
		if eachVerb(sub, visit); !sub.HasSubCommands() {
			visit(sub)
		}
	}
}

// Each example must name a verb, and flags that it has.
func TestEveryVerbHasExamplesThatParse(t *testing.T) {
	eachVerb((&app{}).rootCommand(), func(verb *cobra.Command) {
		if !strings.Contains(verb.Example, verb.CommandPath()) {
			t.Errorf("%s has no example", verb.CommandPath())
		}
		for _, word := range strings.Fields(verb.Example) {
			if name, isFlag := strings.CutPrefix(word, "--"); isFlag && verb.Flag(name) == nil {
				t.Errorf("an example of %s uses %s", verb.CommandPath(), word)
			}
		}
	})
}

func TestManualHasEveryVerbAndExitCode(t *testing.T) {
	manual, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	eachVerb((&app{}).rootCommand(), func(verb *cobra.Command) {
		if name := strings.TrimPrefix(verb.CommandPath(), "omnigraph "); !bytes.Contains(manual, []byte("`"+name)) {
			t.Errorf("docs/cli.md lacks `%s`", name)
		}
	})
	for line := range strings.Lines(exitCodes) {
		if code := strings.Fields(line)[0]; !bytes.Contains(manual, []byte("| "+code+" |")) {
			t.Errorf("docs/cli.md lacks exit code %s", code)
		}
	}
}

func TestQuantities(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, "0": 0, "1h30m": 90 * time.Minute, "1.5d": 36 * time.Hour, "2w": 14 * 24 * time.Hour,
		"": -1, "-1s": -1, "d": -1, "1y": -1, "99999999w": -1,
	} {
		if got, err := parseDuration(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("duration %q = %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]int64{"1": 1, "512MiB": 512 << 20, "2GB": 2e9, "1.5 k": 1536, "0": -1, "-1": -1, "1x": -1, "99999999t": -1} {
		if got, err := parseSize(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("size %q = %v, %v", text, got, err)
		}
	}
}
