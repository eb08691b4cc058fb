package upkeep

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// file is one object that a version needs.
type file struct {
	dataset.File
	// index is the ID of the index segment that it belongs to, if any.
	index string
}

// badFile is a file that is damaged or missing.
type badFile struct {
	file
	err error
}

// checker reads files to see whether they are whole, each only once. It is for one goroutine.
type checker struct {
	m *manifest.Manifest

	mu      sync.Mutex
	results map[string]error
}

func newChecker(m *manifest.Manifest) *checker { return &checker{m: m, results: map[string]error{}} }

// checkVersion returns those of a version's files that wanted picks and that are
// bad. The error is the store's.
func (c *checker) checkVersion(ctx context.Context, v version, wanted func(file) bool) ([]badFile, error) {
	d, err := c.m.OpenTable(ctx, v.path, v.branch, v.number)
	if errors.Is(err, objstore.ErrNotExist) {
		err = missing(c.m, v.key())
	}
	if isLoss(err) {
		return []badFile{{file{File: dataset.File{Key: v.key()}}, err}}, nil
	} else if err != nil {
		return nil, err
	}
	var files []file
	for _, f := range d.Files() {
		if !f.Dir && wanted(file{File: f}) {
			files = append(files, file{File: f})
		}
	}
	return c.checkFiles(ctx, files)
}

func (c *checker) checkFiles(ctx context.Context, files []file) (bad []badFile, _ error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRequests)
	for _, f := range files {
		group.Go(func() error { return c.checkOnce(ctx, f) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for _, f := range files {
		if err := c.results[f.Key]; err != nil {
			bad = append(bad, badFile{f, err})
		}
	}
	return bad, nil
}

func (c *checker) checkOnce(ctx context.Context, f file) error {
	c.mu.Lock()
	_, done := c.results[f.Key]
	c.mu.Unlock()
	if done {
		return nil
	}
	info, err := c.m.Store().Stat(ctx, f.Key)
	switch {
	case errors.Is(err, objstore.ErrNotExist):
		err = missing(c.m, f.Key)
	case err != nil:
		return err
	case f.Size > 0 && info.Size != f.Size:
		err = fault.New(fault.Damaged, "%s/%s has %d bytes, not %d", c.m.Store().URI(), f.Key, info.Size, f.Size)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.results[f.Key] = err
	return nil
}
