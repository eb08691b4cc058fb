package compiler_test

import (
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// TestFormat runs testdata/format/*.txt, where a case is a line "--- TITLE", a
// text, a line "----" and the formatted text.
func TestFormat(t *testing.T) {
	files, err := filepath.Glob("testdata/format/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, file := range files {
		cases := strings.Split(readFile(t, file), "\n--- ")
		for i, c := range cases[1:] {
			written, want, _ := strings.Cut(c, "\n----")
			want = strings.TrimPrefix(want, "\n")
			_, text, _ := strings.Cut(written, "\n")
			got := requireFormats(t, text)
			if got != want && !*update {
				t.Errorf("--- %s\n---- got\n%s---- want\n%s", written, got, want)
			}
			cases[i+1] = written + "\n----\n" + got
		}
		if *update {
			if err := os.WriteFile(file, []byte(strings.Join(cases, "\n--- ")), 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func readFile(t *testing.T, name string) string {
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// requireFormats formats a text that parses. Format itself compares the syntax trees.
func requireFormats(t *testing.T, text string) string {
	t.Helper()
	once, err := compiler.Format("", text)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	if strings.Join(strings.Fields(once), "") != strings.Join(strings.Fields(text), "") {
		t.Fatalf("more than white space changed in\n%s\nto\n%s", text, once)
	}
	if twice, err := compiler.Format("", once); twice != once {
		t.Fatalf("formatting\n%s\ngives\n%s\nand then\n%s\n%v", text, once, twice, err)
	}
	return once
}

func parses(text string) bool {
	_, schemaErr := syntax.ParseSchema(diag.NewSource("", text))
	_, queryErr := syntax.ParseQueries(diag.NewSource("", text))
	return schemaErr == nil || queryErr == nil
}

// everySource finds the schemas and queries in the repository's files, tests and manual.
func everySource(t *testing.T) (sources []string) {
	fence := regexp.MustCompile("(?m)^--.*$|`+\\w*")
	err := filepath.WalkDir("..", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name != ".." && entry.IsDir() && entry.Name()[0] == '.' {
			return filepath.SkipDir
		}
		switch filepath.Ext(name) {
		case ".gq", ".pg":
			sources = append(sources, readFile(t, name))
		case ".case", ".txt", ".txtar", ".md", ".go":
			sources = append(sources, fence.Split(readFile(t, name), -1)...)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return sources
}

func TestFormatEverythingInTheRepository(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	boundary := regexp.MustCompile(`\s+|\b|[{}(),]`)
	fillers := []string{"", " ", "\n", "\n\n\n", "\t", "/* a */", " // b\n", "\n// c\n\n", "\n/* d\n e */ ", strings.Repeat("x", 40)}
	var found, shaken int
	for _, text := range everySource(t) {
		if !strings.Contains(text, "{") || !parses(text) {
			continue
		}
		requireFormats(t, text)
		// Then add or drop space and comments at a few places, and lengthen some names.
		for found++; len(text) < 4000 && rng.IntN(12) > 0; {
			places := boundary.FindAllStringIndex(text, -1)
			at := places[rng.IntN(len(places))]
			changed := text[:at[0]] + fillers[rng.IntN(len(fillers))] + strings.TrimLeft(text[at[0]:], " \n")
			if parses(changed) {
				text, shaken = changed, shaken+1
				requireFormats(t, text)
			}
		}
	}
	if found < 400 || shaken < 2000 {
		t.Errorf("found only %d sources, and shook them %d times", found, shaken)
	}
}

func TestFormatTakesTheLanguageFromTheName(t *testing.T) {
	for file, want := range map[string]string{"a.pg": "a.pg:1:1: expected 'node'", "a.gq": "a.gq:1:1: expected 'query'"} {
		if _, err := compiler.Format(file, "qeury q() {}"); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
