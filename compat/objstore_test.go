package compat

import (
	"errors"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// copyObjects creates every object of one store in another.
func copyObjects(t *testing.T, to, from objstore.Store) {
	for info, err := range from.List(t.Context(), "") {
		if err != nil {
			t.Fatal(err)
		}
		data, err := from.Get(t.Context(), info.Key)
		if err = errors.Join(err, to.Create(t.Context(), info.Key, data)); err != nil {
			t.Fatal(err)
		}
		if err := from.Create(t.Context(), info.Key, nil); !errors.Is(err, objstore.ErrExist) {
			t.Fatalf("creating %s over Lance's object: %v", info.Key, err)
		}
	}
}

func TestLanceSkipsOurUnfinishedWrites(t *testing.T) {
	store := objstore.NewLocal(t.TempDir())
	runPython(t, "objstore.py", "write", store.URI())
	const version3 = "_versions/18446744073709551612.manifest"
	w, err := store.NewWriter(t.Context(), version3)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Abort()
	runPython(t, "objstore.py", "check", store.URI())
}

func TestLanceAndOurStoreShareABucket(t *testing.T) {
	python(t)
	server := s3test.Start(t)
	server.Setenv(t)
	runPython(t, "objstore.py", "write", server.URI)
	local, again := objstore.NewLocal(t.TempDir()), server.Open(t, server.URI+"-copy")
	copyObjects(t, local, server.Store)
	copyObjects(t, again, local)
	runPython(t, "objstore.py", "check", again.URI())
}
