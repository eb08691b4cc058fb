package upkeep

import (
	"context"
	"errors"
	"path"
	"runtime"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// file is one object that a version needs.
type file struct {
	dataset.File
	// index is the ID of the index segment that it belongs to, if any, and kind
	// that segment's kind, if we read it.
	index string
	kind  table.Kind
}

func fileAt(key string) file { return file{File: dataset.File{Key: key}} }

func everyFile(file) bool { return true }

// badFile is a file that is damaged or missing.
type badFile struct {
	file
	err error
}

// read checks the content of a file, and reports whether it has checksums.
func (f file) read(ctx context.Context, obj objstore.Object) (summed bool, err error) {
	switch {
	case f.Size > 0 && obj.Size() != f.Size:
		return false, fault.New(fault.Damaged, "%s has %d bytes, not %d", obj.Name(), obj.Size(), f.Size)
	case f.index != "":
		return table.CheckIndexFile(ctx, f.kind, f.Key, obj)
	case path.Ext(f.Key) == ".pg":
		source := make([]byte, min(obj.Size(), 1<<30))
		if err := obj.ReadAt(ctx, source, 0); err != nil {
			return false, err
		}
		if err := manifest.CheckSchemaFile(f.Key, source); err != nil {
			return true, fault.New(fault.Damaged, "%s is damaged: %w", obj.Name(), err)
		}
		return true, nil
	}
	return dataset.CheckFile(ctx, f.Key, obj)
}

// checker reads files to see whether they are whole, each only once. It is safe for concurrent use.
type checker struct {
	m *manifest.Manifest
	// copying makes it an error if a version's files cannot all be named.
	copying bool
	// large bounds the large files that are being read, and small the others.
	large, small chan struct{}
	results      onceEach[string, error]
	sidecars     onceEach[string, listed]

	mu               sync.Mutex
	files, unchecked int // of rows and indexes
	bytes            int64
}

type listed struct {
	files []dataset.File
	err   error
}

// onceEach remembers what a function gave for each key.
type onceEach[K comparable, V any] struct{ values sync.Map }

func (o *onceEach[K, V]) get(key K, compute func() V) V {
	value, _ := o.values.LoadOrStore(key, sync.OnceValue(compute))
	return value.(func() V)()
}

func newChecker(m *manifest.Manifest) *checker {
	return &checker{m: m, large: make(chan struct{}, max(4, runtime.GOMAXPROCS(0))), small: make(chan struct{}, 2*parallelRequests)}
}

// checkVersion returns those of a version's files that wanted picks and that are
// bad. A bad manifest is returned alone. The error is the store's.
func (c *checker) checkVersion(ctx context.Context, v version, wanted func(file) bool) ([]badFile, error) {
	d, err := c.m.OpenTable(ctx, v.path, v.branch, v.number)
	if errors.Is(err, objstore.ErrNotExist) {
		err = missing(c.m, v.key())
	}
	if isLoss(err) {
		return []badFile{{fileAt(v.key()), err}}, nil
	} else if err != nil {
		return nil, err
	}
	files, err := c.filesOf(ctx, d, wanted)
	if err != nil {
		return nil, err
	}
	return c.checkFiles(ctx, files)
}

// filesOf lists those of a version's files that wanted picks, one by one and without its manifest.
func (c *checker) filesOf(ctx context.Context, d *dataset.Dataset, wanted func(file) bool) (files []file, _ error) {
	add := func(f file) {
		if wanted(f) {
			files = append(files, f)
		}
	}
	hasSidecars := false
	for _, f := range d.Files()[1:] {
		if !f.Dir {
			add(file{File: f})
		} else if !strings.Contains(f.Key, "/_indices/") {
			hasSidecars = hasSidecars || wanted(file{File: f})
		}
	}
	for _, fragment := range d.Fragments() {
		if !hasSidecars {
			break
		}
		found := c.sidecars.get(fragment.Key(), func() (l listed) {
			l.files, l.err = d.Sidecars(ctx, fragment)
			return l
		})
		// If the data file is bad, checking it says so.
		if found.err != nil && (c.copying || !isLoss(found.err)) {
			return nil, found.err
		}
		for _, f := range found.files {
			add(file{File: f})
		}
	}
	for _, index := range d.Indexes() {
		if index.Dir == "" {
			continue
		}
		kind := table.KindOf(index)
		for _, f := range index.Files {
			add(file{dataset.File{Key: index.Dir + "/" + f.Name, Size: f.Size}, index.ID, kind})
		}
		if len(index.Files) > 0 {
			continue
		}
		// Older Lances do not record an index's files.
		for info, err := range d.Store().List(ctx, index.Dir) {
			if err != nil {
				return nil, err
			}
			add(file{dataset.File{Key: info.Key, Size: info.Size}, index.ID, kind})
		}
	}
	return files, nil
}

func (c *checker) checkFiles(ctx context.Context, files []file) (bad []badFile, _ error) {
	results := make([]error, len(files))
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for i, f := range files {
		group.Go(func() error {
			if results[i] = c.results.get(f.Key, func() error { return c.check(ctx, f) }); isLoss(results[i]) {
				return nil
			}
			return results[i]
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, err := range results {
		if err != nil {
			bad = append(bad, badFile{files[i], err})
		}
	}
	return bad, nil
}

// admit waits until a file of some size may be read, and returns what ends that.
func (c *checker) admit(size int64) (done func()) {
	slots := c.small
	if size > 1<<20 {
		slots = c.large
	}
	slots <- struct{}{}
	return func() { <-slots }
}

func (c *checker) check(ctx context.Context, f file) error {
	defer c.admit(f.Size)()
	obj, err := c.m.Store().Open(ctx, f.Key, -1)
	summed := false
	if err == nil {
		defer obj.Close()
		summed, err = f.read(ctx, obj)
	}
	if errors.Is(err, objstore.ErrNotExist) {
		return missing(c.m, f.Key)
	}
	// No answer comes from the files that are left out of the count.
	if ext := path.Ext(f.Key); err == nil && ext != ".json" && ext != ".txn" && ext != ".pg" && (f.index == "" || f.kind != "") {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.files, c.bytes = c.files+1, c.bytes+obj.Size(); !summed {
			c.unchecked++
		}
	}
	return err
}
