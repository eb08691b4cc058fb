package cli

import (
	"fmt"
	"io"
	"log/slog"
	"os"

	"golang.org/x/term"

	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// printf prints for people. No stored text can steer their terminal through it.
func (a *app) printf(format string, args ...any) {
	a.write([]byte(render.EscapeLines(fmt.Sprintf(format, args...))))
}

func (a *app) write(text []byte) {
	_, _ = a.out.Write(text) // a failure stays in a.out
}

// notef is printf for one line on standard error.
func (a *app) notef(format string, args ...any) {
	_, _ = io.WriteString(a.streams.Err, render.EscapeLines(fmt.Sprintf(format, args...))+"\n")
}

// answer prints v under --json, and otherwise calls forPeople.
func (a *app) answer(v any, forPeople func()) error {
	if a.json {
		a.write(api.Marshal(v, true))
	} else {
		forPeople()
	}
	return nil
}

// printWritten ends the report of a write.
func (a *app) printWritten(w api.Written) {
	if w.Actor != nil {
		a.printf("actor_id: %s\n", render.Escape(*w.Actor))
	}
	if w.Replayed {
		a.printf("replayed: commit %s had done this already\n", w.Commit)
	}
}

// logger passes on what the library has to say besides its results.
func (a *app) logger() *slog.Logger {
	level := slog.LevelInfo
	if a.scope.quiet {
		level = slog.LevelWarn
	}
	return slog.New(slog.NewTextHandler(a.streams.Err, &slog.HandlerOptions{Level: level}))
}

// progressBar starts a bar if a person is watching, and otherwise returns nil,
// which takes the same calls.
func (a *app) progressBar(label string, unit progress.Unit, total int64) *progress.Bar {
	if a.scope.quiet || columnsOf(a.streams.Err) == 0 || os.Getenv("TERM") == "dumb" {
		return nil
	}
	bar := progress.Start(a.streams.Err, func() int { return columnsOf(a.streams.Err) }, label, unit, total)
	a.bar.Store(bar)
	return bar
}

// terminalOf returns the terminal that a stream is, or nil.
func terminalOf(stream any) *os.File {
	if f, ok := stream.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return f
	}
	return nil
}

// columnsOf returns the width of a stream that is a terminal, or 0.
func columnsOf(w io.Writer) int {
	f := terminalOf(w)
	if f == nil {
		return 0
	}
	if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
		return width
	}
	return 80
}

// tally counts the bytes that pass through it.
type tally struct {
	w     io.Writer
	bytes int64
}

func (t *tally) Write(p []byte) (int, error) {
	t.bytes += int64(len(p))
	return t.w.Write(p)
}

// orMain names the branch that the wire leaves null.
func orMain(branch *string) string {
	if branch == nil {
		return "main"
	}
	return *branch
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// counted gives "1 table" and "2 tables".
func counted[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	if noun == "branch" {
		noun += "e"
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
