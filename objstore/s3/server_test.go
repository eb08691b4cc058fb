package s3_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/objstore/s3"
)

var must = storetest.Must

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func keys(t *testing.T, store objstore.Store) (keys []string, err error) {
	for info, err := range store.List(t.Context(), "") {
		if err != nil {
			return keys, err
		}
		keys = append(keys, info.Key)
	}
	return keys, nil
}

// contract gives each clause a prefix that the earlier ones begin with, which
// shows that a prefix ends at its slash.
func contract(t *testing.T, server *s3test.Server) {
	uri := server.URI + "1111111111111111"
	storetest.Contract(t, func(t *testing.T) func() objstore.Store {
		uri = uri[:len(uri)-1]
		return func() objstore.Store { return server.Open(t, uri) }
	})
}

// stream writes data in pieces that straddle the parts.
func stream(t *testing.T, store objstore.Store, key string, data []byte) error {
	w, err := store.NewWriter(t.Context(), key)
	must(t, err)
	defer w.Abort()
	for piece := range slices.Chunk(data, 3_000_001) {
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return w.Commit()
}

func holds(t *testing.T, store objstore.Store, key string, want []byte) {
	t.Helper()
	got, err := store.Get(t.Context(), key)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Errorf("%s holds %d bytes %.20q, want %d bytes %.20q", key, len(got), got, len(want), want)
	}
}

func TestServerContract(t *testing.T) { contract(t, s3test.Start(t)) }

func TestServerTakesMultipartUploads(t *testing.T) {
	store := s3test.Start(t).Store
	for _, size := range []int{8<<20 + 1, 16 << 20} {
		data := storetest.Noise(size)
		must(t, stream(t, store, "large", data))
		holds(t, store, "large", data)
	}
}

func TestServerListsSeveralPages(t *testing.T) {
	store := s3test.Start(t).Store
	var want []string
	var puts errgroup.Group
	puts.SetLimit(8)
	for i := range 1010 {
		key := fmt.Sprintf("d/%04d", i)
		want = append(want, key)
		puts.Go(func() error { return store.Put(t.Context(), key, nil) })
	}
	must(t, puts.Wait())
	if got, err := keys(t, store); err != nil || !slices.Equal(got, want) {
		t.Errorf("listed %d of %d keys: %v", len(got), len(want), err)
	}
}

func TestServerIsFoundThroughTheEnvironment(t *testing.T) {
	server := s3test.Start(t)
	server.Setenv(t)
	store, err := objstore.Open(t.Context(), "s3://"+s3test.Bucket)
	must(t, err)
	must(t, store.Create(t.Context(), "test/k", []byte("v")))
	holds(t, server.Store, "k", []byte("v"))
}

func TestServerRefusalsAreNotAnEmptyStore(t *testing.T) {
	server := s3test.Start(t)
	noBucket := server.Open(t, "s3://no-such-bucket/p")
	_, getErr := noBucket.Get(t.Context(), "k")
	_, listErr := keys(t, noBucket)
	for _, err := range []error{getErr, listErr, noBucket.Put(t.Context(), "k", nil)} {
		wantError(t, err, "there is no bucket no-such-bucket")
		if errors.Is(err, objstore.ErrNotExist) {
			t.Errorf("%v reads as a missing object", err)
		}
	}

	opts := server.Options()
	opts.SecretAccessKey = "mistyped"
	store, err := s3.Open(t.Context(), server.URI, opts)
	must(t, err)
	if _, err := store.Get(t.Context(), "k"); !errors.Is(err, fs.ErrPermission) || strings.Contains(err.Error(), "mistyped") {
		t.Errorf("with a wrong secret: %v", err)
	}
}
