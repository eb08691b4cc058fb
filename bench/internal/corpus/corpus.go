// Package corpus supplies real text to the benchmarks: the comments in Go's own
// source, which every machine that can run a benchmark has.
package corpus

import (
	"context"
	"fmt"
	"go/scanner"
	"go/token"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A comment counts as a text if it has this many words.
const (
	minWords = 8
	maxWords = 300
)

// Text is one comment, without its slashes and with single spaces between its words.
type Text struct {
	Package string // the folder of its file, such as "net/http"
	Body    string
}

// Comments returns up to n distinct comments from the source of the Go toolchain
// on PATH. They are in a random order that is the same on every run, so any
// stretch of them is a fair sample, and a smaller n gives a prefix of a larger.
func Comments(ctx context.Context, n int) ([]Text, error) {
	out, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
	if err != nil {
		return nil, fmt.Errorf("asking `go env` for the folder of Go's source: %w", err)
	}
	source := os.DirFS(filepath.Join(strings.TrimSpace(string(out)), "src"))
	var texts []Text
	seen := map[string]bool{}
	err = fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == "testdata":
			return fs.SkipDir
		case entry.IsDir() || !strings.HasSuffix(name, ".go"):
			return nil
		}
		code, err := fs.ReadFile(source, name)
		if err != nil {
			return err
		}
		for _, words := range commentsOf(code) {
			if body := strings.Join(words, " "); len(words) >= minWords && len(words) <= maxWords && !seen[body] {
				seen[body] = true
				texts = append(texts, Text{filepath.ToSlash(filepath.Dir(name)), body})
			}
		}
		return ctx.Err()
	})
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(texts), func(i, j int) { texts[i], texts[j] = texts[j], texts[i] })
	return texts[:min(n, len(texts))], err
}

// commentsOf returns the words of each run of line comments. It leaves out
// directives, and the rules that generated files quote in their comments.
func commentsOf(code []byte) (comments [][]string) {
	if head := code[:min(len(code), 1024)]; strings.Contains(string(head), "DO NOT EDIT") {
		return nil
	}
	var s scanner.Scanner
	file := token.NewFileSet().AddFile("", -1, len(code))
	s.Init(file, code, nil, scanner.ScanComments)
	for lastLine := -1; ; {
		at, kind, text := s.Scan()
		if kind == token.EOF {
			return comments
		}
		if kind != token.COMMENT || text != "//" && !strings.HasPrefix(text, "// ") && !strings.HasPrefix(text, "//\t") {
			continue
		}
		line := file.PositionFor(at, false).Line
		if line != lastLine+1 {
			comments = append(comments, nil)
		}
		last := &comments[len(comments)-1]
		*last, lastLine = append(*last, strings.Fields(strings.ToValidUTF8(text[2:], " "))...), line
	}
}
