package outfile

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func text(s string, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, writeErr := io.WriteString(w, s)
		return cmp.Or(writeErr, err)
	}
}

func TestAFailureLeavesEverythingAsItWas(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "a")
	if err := Write(path, text("old", nil)); err != nil {
		t.Fatal(err)
	}
	second := func(create func(string, func(io.Writer) error) error) error {
		return cmp.Or(create("a", text("new", nil)), create("b", text("half", io.ErrShortWrite)))
	}
	for i, err := range []error{Write(path, text("half", io.ErrShortWrite)), WriteFolder(dir, second), WriteFolder(filepath.Join(dir, "new"), second)} {
		if !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("write %d: %v", i, err)
		}
	}
	entries, _ := os.ReadDir(dir)
	if got, _ := os.ReadFile(path); string(got) != "old" || len(entries) != 1 {
		t.Errorf("%q among %v", got, entries)
	}
}

func TestAReplacedFileKeepsItsLinkAndPermissions(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix permissions")
	}
	path, link := filepath.Join(t.TempDir(), "a"), filepath.Join(t.TempDir(), "link")
	if err := cmp.Or(os.WriteFile(path, nil, 0o600), os.Symlink(path, link), Write(link, text("new", nil))); err != nil {
		t.Fatal(err)
	}
	got, _ := os.ReadFile(path)
	if info, err := os.Stat(path); err != nil || string(got) != "new" || info.Mode().Perm() != 0o600 {
		t.Errorf("%q, %v, %v", got, info, err)
	}
}
