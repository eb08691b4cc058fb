package objstore_test

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestAWatchSeesEveryChange(t *testing.T) {
	for name, change := range map[string]func(t *testing.T, s objstore.Store) error{
		"a new object":      func(t *testing.T, s objstore.Store) error { return s.Create(t.Context(), "a/b/new", nil) },
		"a replaced object": func(t *testing.T, s objstore.Store) error { return s.Put(t.Context(), "a/b/old", []byte("x")) },
		"a deleted object":  func(t *testing.T, s objstore.Store) error { return s.Delete(t.Context(), "a/b/old") },
		"a first object":    func(t *testing.T, s objstore.Store) error { return s.Create(t.Context(), "not/yet/new", nil) },
		"a write in place": func(_ *testing.T, s objstore.Store) error {
			return os.WriteFile(filepath.Join(s.URI(), "a/b/old"), []byte("x"), 0o644)
		},
		"a moved root": func(_ *testing.T, s objstore.Store) error { return os.Rename(s.URI(), s.URI()+".old") },
		"time":         func(*testing.T, objstore.Store) error { time.Sleep(time.Second); return nil },
	} {
		// In a bubble no time passes, so only the change can end the watch.
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				root := filepath.Join(t.TempDir(), "root")
				s := objstore.NewLocal(root)
				must(t, s.Put(t.Context(), "a/b/old", nil))
				must(t, s.Put(t.Context(), "other/old", nil))
				watch := func() func() bool {
					return s.(interface{ Watch(...string) func() bool }).Watch("a/b", "not/yet")
				}
				unchanged := watch()
				if unchanged == nil {
					t.Skip("this file system cannot be watched")
				}
				must(t, s.Put(t.Context(), "other/new", nil))
				if _, err := s.Get(t.Context(), "a/b/old"); err != nil || !unchanged() {
					t.Fatalf("a read and a write elsewhere counted as changes (%v)", err)
				}
				must(t, change(t, objstore.NewLocal(root)))
				if unchanged() {
					t.Error("the change was missed")
				}
				if watch(); unchanged() {
					t.Error("a later watch hid the change")
				}
			})
		})
	}
}
