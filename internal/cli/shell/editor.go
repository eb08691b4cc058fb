package shell

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

const (
	// maxLine is where the line editor stops taking keys.
	maxLine = 4096
	// maxScriptLine bounds a line that is not typed.
	maxScriptLine = 64 << 20
	maxListed     = 60

	ctrlC = "\x03"
	// abandon stands in for Ctrl-C, which the line editor would take for the end of input.
	abandon = '\a'
)

// Reader gives one statement after another, and then io.EOF.
type Reader interface {
	Read(prompt string) (Statement, error)
}

// Script reads statements that are not being typed.
type Script struct{ lines *bufio.Scanner }

// NewScript returns a reader of the statements in r.
func NewScript(r io.Reader) *Script {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxScriptLine)
	return &Script{lines}
}

// Read returns the next statement. The end of input ends one too.
func (s *Script) Read(string) (Statement, error) {
	var begun Statement
	for s.lines.Scan() {
		if begun += Statement(s.lines.Text()); begun.Complete() {
			return begun, nil
		}
		begun += "\n"
	}
	if err := s.lines.Err(); err != nil || begun != "" {
		return begun, err
	}
	return "", io.EOF
}

// Completer returns the word that ends a statement so far, and what it may become.
type Completer func(Statement) (word string, candidates []string)

// Editor reads statements from a person at a terminal.
type Editor struct {
	in, out  *os.File
	terminal *term.Terminal
	history  *history
	complete Completer

	begun     Statement // the lines before the one being typed
	abandoned bool
}

// NewEditor returns an editor that keeps its history in a file, unless that is "".
func NewEditor(in, out *os.File, historyFile string, complete Completer) *Editor {
	e := &Editor{in: in, out: out, history: loadHistory(historyFile), complete: complete}
	e.terminal = term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{&keyboard{r: in}, out}, "")
	e.terminal.History, e.terminal.AutoCompleteCallback = e.history, e.onKey
	return e
}

// Read returns the next statement. The terminal is in raw mode only meanwhile.
func (e *Editor) Read(prompt string) (_ Statement, err error) {
	cooked, err := term.MakeRaw(int(e.in.Fd()))
	if err != nil {
		return "", err
	}
	e.terminal.SetBracketedPasteMode(true)
	defer func() {
		e.terminal.SetBracketedPasteMode(false)
		if restoreErr := term.Restore(int(e.in.Fd()), cooked); err == nil {
			err = restoreErr
		}
	}()
	for e.begun = ""; ; e.begun += "\n" {
		line, err := e.readLine(prompt)
		switch {
		case err != nil:
			return "", err
		case e.abandoned:
			return "", nil
		case utf8.RuneCountInString(line) >= maxLine:
			_, err := fmt.Fprintf(e.terminal, "error: a typed line holds fewer than %d characters: break it up, or use query --query FILE\n", maxLine)
			return "", err
		}
		if e.begun += Statement(line); e.begun.Complete() {
			e.history.remember(e.begun.OneLine())
			return e.begun, nil
		}
		prompt = fmt.Sprintf("%*s", len(prompt), "... ")
	}
}

func (e *Editor) readLine(prompt string) (string, error) {
	e.abandoned = false
	e.terminal.SetPrompt(prompt)
	if width, height, err := term.GetSize(int(e.out.Fd())); err == nil && width > 0 {
		if err := e.terminal.SetSize(width, height); err != nil {
			return "", err
		}
	}
	line, err := e.terminal.ReadLine()
	if errors.Is(err, term.ErrPasteIndicator) {
		err = nil
	}
	return line, err
}

// onKey completes as far as the candidates agree, and lists them when that is no further.
func (e *Editor) onKey(line string, at int, key rune) (string, int, bool) {
	if key == abandon {
		e.abandoned = true
		return line + "^C", len(line) + len("^C"), true
	}
	if key != '\t' {
		return "", 0, false
	}
	word, candidates := e.complete(e.begun + Statement(line[:at]))
	if len(candidates) == 0 || !strings.HasSuffix(line[:at], word) {
		return line, at, true
	}
	shared := candidates[0]
	for _, c := range candidates {
		for !strings.HasPrefix(c, shared) {
			_, size := utf8.DecodeLastRuneInString(shared)
			shared = shared[:len(shared)-size]
		}
	}
	if len(candidates) > 1 && len(shared) <= len(word) {
		if len(candidates) > maxListed {
			candidates = append(candidates[:maxListed], "…")
		}
		_, _ = fmt.Fprintln(e.terminal, strings.Join(candidates, "  ")) // a dead terminal fails the next read
		return line, at, true
	}
	start := at - len(word)
	return line[:start] + shared + line[at:], start + len(shared), true
}

// keyboard turns Ctrl-C into the keys that abandon a statement.
type keyboard struct {
	r       io.Reader
	pending []byte
}

func (k *keyboard) Read(p []byte) (int, error) {
	if len(k.pending) == 0 {
		n, err := k.r.Read(p)
		if n == 0 {
			return 0, err
		}
		k.pending = bytes.ReplaceAll(p[:n], []byte(ctrlC), []byte{abandon, '\r'})
	}
	n := copy(p, k.pending)
	k.pending = k.pending[n:]
	return n, nil
}
