package shell

import (
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
)

const historyLines = 1000

// history is the statements typed before, oldest first, and the file that keeps
// them. It is a convenience, so a file that cannot be used is done without.
type history struct {
	path  string
	lines []string
}

func loadHistory(path string) *history {
	text, _ := os.ReadFile(path)
	h := &history{path, strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })}
	if len(h.lines) > 2*historyLines {
		h.lines = h.lines[len(h.lines)-historyLines:]
		_ = outfile.Write(path, func(w io.Writer) error {
			_, err := io.WriteString(w, strings.Join(h.lines, "\n")+"\n")
			return err
		})
	}
	return h
}

// remember appends, so that shells which run side by side lose nothing.
func (h *history) remember(line string) {
	if line == "" || h.Len() > 0 && h.At(0) == line {
		return
	}
	h.lines = append(h.lines, line)
	if h.path == "" || os.MkdirAll(filepath.Dir(h.path), 0o700) != nil {
		return
	}
	if f, err := os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err == nil {
		_, _ = f.WriteString(line + "\n")
		_ = f.Close()
	}
}

// Add is called for each line, and history keeps whole statements.
func (h *history) Add(string) {}

func (h *history) Len() int { return len(h.lines) }

func (h *history) At(back int) string { return h.lines[len(h.lines)-1-back] }
