//go:build unix

package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// The store's tests never reach this fallback on a file system that has a
// no-replace rename.
func TestLinkAndUnlink(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"first", "second"} {
		if err := os.WriteFile(name, []byte(name), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if err := linkAndUnlink("first", "target"); err != nil {
		t.Fatal(err)
	}
	if err := linkAndUnlink("second", "target"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("onto a taken name: %v", err)
	}
	// What NFS leaves when it has made a link and then resends the request.
	if err := errors.Join(os.Link("second", "resent"), linkAndUnlink("second", "resent")); err != nil {
		t.Errorf("onto its own link: %v", err)
	}
	names, _ := filepath.Glob("*")
	if data, _ := os.ReadFile("target"); string(data) != "first" || len(names) != 2 {
		t.Errorf("target holds %q, among %q", data, names)
	}
}

func TestOverwriteSparesAFileWithTwoNames(t *testing.T) {
	name := filepath.Join(t.TempDir(), "hint")
	if err := os.WriteFile(name, []byte("one"), 0o666); err != nil {
		t.Fatal(err)
	}
	if !Overwrite(name, []byte("two")) || Overwrite(name, []byte("three")) {
		t.Error("only bytes of the same length can be written in place")
	}
	if err := os.Link(name, name+".backup"); err != nil {
		t.Fatal(err)
	}
	overwritten := Overwrite(name, []byte("six"))
	if text, _ := os.ReadFile(name + ".backup"); overwritten || string(text) != "two" {
		t.Errorf("the backup has %q", text)
	}
}
