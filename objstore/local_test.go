package objstore_test

import (
	"errors"
	"io"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var must = storetest.Must

func TestOpenFindsTheFolder(t *testing.T) {
	parent := t.TempDir()
	t.Chdir(parent)
	dir := filepath.Join(parent, "a graph#1%")
	escaped := (&url.URL{Path: "/" + strings.TrimPrefix(filepath.ToSlash(dir), "/")}).EscapedPath()
	for _, uri := range []string{dir, dir + "/", filepath.Base(dir), "file://" + escaped, "FILE://localhost" + escaped} {
		store, err := objstore.Open(t.Context(), uri)
		if err != nil || store.URI() != dir {
			t.Errorf("Open(%q) gave %v, %v", uri, store, err)
		}
	}
}

func TestOpenRefusesOtherPlaces(t *testing.T) {
	for uri, want := range map[string]string{
		"":                 "give a path or a URL",
		"s3://bucket/p":    `import _ "github.com/omnigraph-go/omnigraph/objstore/s3"`,
		"gs://bucket/p":    "use a path, file:// or s3://",
		"file://relative/": "file:///absolute/path",
		"file://":          "file:///absolute/path",
		"file:///a#b":      "escaped",
		"file:///a%zz":     "invalid URL escape",
	} {
		if _, err := objstore.Open(t.Context(), uri); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%q) gave %v, want %q", uri, err, want)
		}
	}
}

func TestOnlyAWriteCreatesTheFolder(t *testing.T) {
	ctx, dir := t.Context(), filepath.Join(t.TempDir(), "graph")
	store, err := objstore.Open(ctx, dir)
	must(t, err)
	_, _ = store.Get(ctx, "a/b")
	_, _ = store.Stat(ctx, "a/b")
	contents(t, store)
	must(t, store.Delete(ctx, "a/b/c"))
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the folder is there: %v", err)
	}
}

func TestDeletedTreesLeaveNoFolders(t *testing.T) {
	ctx, disk := t.Context(), storetest.NewDisk()
	store := disk.Store()
	keys := []string{"t/tree/b/data/f", "t/tree/b/versions/1", "__recovery/1", "t/data/kept"}
	for _, key := range keys {
		must(t, store.Put(ctx, key, nil))
	}
	w, err := store.NewWriter(ctx, "t/indices/uuid/aborted")
	must(t, err)
	w.Abort()
	for _, key := range keys[:3] {
		must(t, store.Delete(ctx, key))
	}
	if got := disk.Paths(); !slices.Equal(got, []string{"__recovery/", "t/", "t/data/", "t/data/kept"}) {
		t.Errorf("left %q", got)
	}
}

func TestAFileAndAFolderCannotShareAName(t *testing.T) {
	ctx, store := t.Context(), objstore.NewLocal(t.TempDir())
	must(t, store.Put(ctx, "dir/file", []byte("v")))
	for _, key := range []string{"dir", "dir/file/below"} {
		for _, err := range []error{store.Create(ctx, key, nil), store.Put(ctx, key, nil)} {
			// ErrExist would send a committer to read an object that is not there.
			if err == nil || errors.Is(err, objstore.ErrExist) || !strings.Contains(err.Error(), "folder") {
				t.Errorf("writing %s gave %v", key, err)
			}
		}
	}
}

func TestLinkedFoldersAreFollowedAndKept(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	store, link := objstore.NewLocal(dir), filepath.Join(dir, "t", "data")
	must(t, store.Put(ctx, "t/k", []byte("k")))
	if err := os.Symlink(t.TempDir(), link); err != nil {
		t.Skip(err)
	}
	must(t, store.Put(ctx, "t/data/f", []byte("f")))
	if got := contents(t, store); !maps.Equal(got, map[string]string{"t/k": "k", "t/data/f": "f"}) {
		t.Errorf("listed %q", got)
	}
	must(t, store.Delete(ctx, "t/data/f"))
	_, err := os.Readlink(link)
	must(t, err)
}

func TestAFileCutShortWhileOpenIsNamed(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	store := objstore.NewLocal(dir)
	must(t, store.Put(ctx, "k", make([]byte, 10)))
	object, err := store.Open(ctx, "k", 10)
	must(t, err)
	must(t, os.Truncate(filepath.Join(dir, "k"), 5))
	if err := object.ReadAt(ctx, make([]byte, 10), 0); !errors.Is(err, io.ErrUnexpectedEOF) || !strings.Contains(err.Error(), object.Name()) {
		t.Errorf("got %v", err)
	}
	must(t, object.Close())
}

func TestRemoveUnfinishedTakesOnlyOldTemporaries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, disk := t.Context(), storetest.NewDisk()
		store := disk.Store()
		must(t, store.Put(ctx, "t/old", nil))
		stalled, err := store.NewWriter(ctx, "t/a/stalled")
		must(t, err)
		time.Sleep(time.Hour)
		live, err := store.NewWriter(ctx, "t/live")
		must(t, err)

		removed, err := store.(objkey.Tidier).RemoveUnfinished(ctx, time.Now().Add(-time.Minute))
		must(t, err)
		must(t, live.Commit())
		if err := stalled.Commit(); err == nil || removed != 1 || !slices.Equal(disk.Paths(), []string{"t/", "t/live", "t/old"}) {
			t.Errorf("removed %v, left %q, and the stalled writer got %v", removed, disk.Paths(), err)
		}
	})
}
