package objstore_test

import (
	"path/filepath"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestMemoryContract(t *testing.T) {
	storetest.Contract(t, func(*testing.T) func() objstore.Store {
		store := objstore.NewMemory()
		return func() objstore.Store { return store }
	})
}

func TestLocalContract(t *testing.T) {
	storetest.Contract(t, func(t *testing.T) func() objstore.Store {
		dir := filepath.Join(t.TempDir(), "not", "made", "yet")
		return func() objstore.Store { return objstore.NewLocal(dir) }
	})
}
