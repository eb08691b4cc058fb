package objstore_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// foldingDisk finds the names below a folder whatever their case, and keeps the case that they were made in.
type foldingDisk struct {
	vfs.OS
	root string
}

func (d foldingDisk) find(name string) string {
	if len(name) <= len(d.root) {
		return name
	}
	dir, base := d.find(filepath.Dir(name)), filepath.Base(name)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.EqualFold(entry.Name(), base) {
			base = entry.Name()
		}
	}
	return filepath.Join(dir, base)
}

func (d foldingDisk) Open(name string) (vfs.File, error)    { return d.OS.Open(d.find(name)) }
func (d foldingDisk) Stat(name string) (fs.FileInfo, error) { return d.OS.Stat(d.find(name)) }
func (d foldingDisk) Remove(name string) error              { return d.OS.Remove(d.find(name)) }
func (d foldingDisk) RenameNoReplace(from, to string) error {
	return d.OS.RenameNoReplace(from, d.find(to))
}

func TestRefsStayExactOnADiskThatIgnoresCase(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	store := objstore.NewLocal(dir).(interface{ On(vfs.FS) objstore.Store }).On(foldingDisk{root: dir})
	ref := func(name string) string { return "d/_refs/branches/" + name + ".json" }
	for name, twin := range map[string]string{"fix": "FIX", "%C3%A9t%C3%A9": "%C3%89t%C3%A9"} {
		must(t, store.Create(ctx, ref(name), nil))
		_, getErr := store.Get(ctx, ref(twin))
		if _, statErr := store.Stat(ctx, ref(twin)); !errors.Is(getErr, objstore.ErrNotExist) || !errors.Is(statErr, objstore.ErrNotExist) {
			t.Errorf("reading %s gave %v and %v", twin, getErr, statErr)
		}
		for _, err := range []error{store.Create(ctx, ref(twin), nil), store.Put(ctx, ref(twin), nil)} {
			if !errors.Is(err, fs.ErrInvalid) {
				t.Errorf("writing %s gave %v", twin, err)
			}
		}
		must(t, store.Delete(ctx, ref(twin)))
		if err := store.Create(ctx, ref(name), nil); !errors.Is(err, objstore.ErrExist) {
			t.Errorf("after deleting %s, creating %s again gave %v", twin, name, err)
		}
		_, err := store.Get(ctx, ref(name))
		must(t, err)
		must(t, store.Delete(ctx, ref(name)))
		must(t, store.Create(ctx, ref(twin), nil))
	}
}
