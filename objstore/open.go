package objstore

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
)

type opener = func(ctx context.Context, uri string) (Store, error)

var schemes sync.Map // lower-case scheme to opener

// Register makes [Open] hand every URI that starts with "scheme://" to open.
// It panics if the scheme is taken.
func Register(scheme string, open func(ctx context.Context, uri string) (Store, error)) {
	scheme = strings.ToLower(scheme)
	if _, taken := schemes.LoadOrStore(scheme, open); taken || scheme == "file" {
		panic("objstore: scheme " + scheme + " is already registered")
	}
}

// Open returns the store at a plain path, a file:// URL or a URL of a
// registered scheme. The place need not exist yet.
func Open(ctx context.Context, uri string) (Store, error) {
	if uri == "" {
		return nil, errors.New("the store's location is empty: give a path or a URL")
	}
	scheme, _, isURL := strings.Cut(uri, "://")
	// One letter before the colon is a Windows drive.
	if !isURL || len(scheme) < 2 || strings.ContainsAny(scheme, `/\`) {
		return NewLocal(uri), nil
	}
	scheme = strings.ToLower(scheme)
	if open, ok := schemes.Load(scheme); ok {
		return open.(opener)(ctx, uri)
	}
	switch scheme {
	case "file":
		return openFileURL(uri)
	case "s3":
		return nil, fmt.Errorf(`open %s: S3 is not linked into this program: add import _ "github.com/omnigraph-go/omnigraph/objstore/s3"`, uri)
	}
	return nil, fmt.Errorf("cannot keep a store at a %s:// URL: use a path, file:// or s3://", scheme)
}

func openFileURL(uri string) (Store, error) {
	u, err := url.Parse(uri)
	if err != nil {
		return nil, fmt.Errorf("open store: %w", err)
	}
	if u.Host != "" && u.Host != "localhost" || u.Path == "" || strings.ContainsAny(uri, "?#") {
		return nil, fmt.Errorf(`open %s: write a file URL as file:///absolute/path, with "?" and "#" escaped, or give a plain path`, uri)
	}
	dir := u.Path
	if strings.HasSuffix(filepath.VolumeName(dir[1:]), ":") {
		dir = dir[1:] // file:///C:/graphs
	}
	return NewLocal(filepath.FromSlash(dir)), nil
}
