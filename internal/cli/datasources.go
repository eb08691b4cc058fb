package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Data may be on this machine or in an object store, and may be a file or a Lance dataset.
// The command opens all of these itself, and a server is only ever sent their bytes.

// A place is one input.
type place struct {
	name      string // as it was given, or as its folder's name and its own
	isDataset bool
}

func isURI(name string) bool { return strings.HasPrefix(name, "s3://") }

// splitURI returns the store of an object's folder, and its key there.
func splitURI(ctx context.Context, uri string) (objstore.Store, string, error) {
	at := strings.LastIndexByte(uri, '/')
	if at < len("s3://") {
		return nil, "", objstore.ErrNotExist // a bucket
	}
	store, err := objstore.Open(ctx, uri[:at])
	return store, uri[at+1:], err
}

// lanceVersions is the folder by which a Lance dataset is known.
const lanceVersions = "_versions"

// look says what a name stands for. For a folder other than a dataset, it returns the names in it.
func look(ctx context.Context, name string) (p place, inside []string, _ error) {
	p.name = name
	if !isURI(name) {
		if p.isDataset = isFolder(name) && isFolder(filepath.Join(name, lanceVersions)); p.isDataset || !isFolder(name) {
			return p, nil, nil
		}
		entries, err := os.ReadDir(name)
		inside = []string{}
		for _, entry := range entries {
			inside = append(inside, filepath.Join(name, entry.Name()))
		}
		return p, inside, err
	}
	if store, key, err := splitURI(ctx, name); err == nil && key != "" {
		if _, err := store.Stat(ctx, key); !errors.Is(err, objstore.ErrNotExist) {
			return p, nil, err
		}
	}
	store, err := objstore.Open(ctx, name)
	if err != nil {
		return p, nil, err
	}
	for _, err := range store.List(ctx, lanceVersions) {
		p.isDataset = true
		return p, nil, err
	}
	for info, err := range store.List(ctx, "") {
		if err != nil {
			return p, nil, err
		}
		first, _, _ := strings.Cut(info.Key, "/")
		inside = append(inside, strings.TrimSuffix(name, "/")+"/"+first)
	}
	if inside == nil {
		return p, nil, objstore.ErrNotExist
	}
	return p, slices.Compact(inside), nil
}

// findData returns the inputs that some names stand for. In a folder those are the files that
// wanted accepts and the datasets, and with deep also those of the folders in it.
func (a *app) findData(ctx context.Context, names []string, wanted func(name string) bool, deep bool) (places []place, _ error) {
	var visit func(name string, given bool) error
	visit = func(name string, given bool) error {
		base := path.Base(filepath.ToSlash(name))
		if !given && strings.HasPrefix(base, ".") {
			return nil
		}
		p, inside, err := look(ctx, name)
		isGraph := slices.ContainsFunc(inside, func(name string) bool { return strings.HasSuffix(name, "__manifest") })
		switch {
		case err != nil:
			return unreadable(name, err)
		case inside == nil && (given || p.isDataset || wanted(name)):
			places = append(places, p)
		case inside != nil && given && isGraph:
			return api.Errorf(api.Invalid, "%s is a graph and not data: export it first", name)
		case inside != nil && (given || deep && !isGraph && !isLink(name)):
			for _, name := range inside {
				if err := visit(name, false); err != nil {
					return err
				}
			}
		default:
			a.notef("note: passing over %s, which is not a data file", name)
		}
		return nil
	}
	for _, name := range names {
		before := len(places)
		if err := visit(name, true); err != nil {
			return nil, err
		}
		if len(places) == before {
			return nil, api.Errorf(api.Invalid, "the folder %s holds no .jsonl, .json, .csv, .tsv, .parquet or .arrow file; name any others one by one", name)
		}
	}
	return places, nil
}

func isLink(name string) bool {
	info, err := os.Lstat(name)
	return err == nil && info.Mode()&os.ModeSymlink != 0
}

// openObject opens an object for reading at any offset.
func openObject(ctx context.Context, uri string, cache *blockCache) (*blockReader, error) {
	store, key, err := splitURI(ctx, uri)
	if err != nil {
		return nil, err
	}
	object, err := store.Open(ctx, key, -1)
	if err != nil {
		return nil, err
	}
	return &blockReader{object, ctx, cache}, nil
}

// A blockReader reads an object in large blocks, as its callers ask for far less than a request is worth.
type blockReader struct {
	objstore.Object
	ctx context.Context
	*blockCache
}

// A blockCache keeps the last few blocks of all a verb's objects.
type blockCache struct {
	mu     sync.Mutex
	blocks []block // the most recently used last
}

type block struct {
	of    *blockReader
	start int64
	bytes []byte
}

const blockSize, keptBlocks = 4 << 20, 16

func (r *blockReader) ReadAt(p []byte, off int64) (n int, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n < len(p) {
		if off >= r.Size() {
			return n, io.EOF
		}
		b := block{of: r, start: off - off%blockSize}
		if i := slices.IndexFunc(r.blocks, func(kept block) bool { return kept.of == r && kept.start == b.start }); i >= 0 {
			b = r.blocks[i]
			r.blocks = slices.Delete(r.blocks, i, i+1)
		} else {
			b.bytes = make([]byte, min(blockSize, r.Size()-b.start))
			if err := r.Object.ReadAt(r.ctx, b.bytes, b.start); err != nil {
				return n, err
			}
		}
		r.blocks = append(slices.Delete(r.blocks, 0, max(0, len(r.blocks)+1-keptBlocks)), b)
		copied := copy(p[n:], b.bytes[off-b.start:])
		n, off = n+copied, off+int64(copied)
	}
	return n, nil
}

// A datasetReader gives the newest version of a Lance dataset as Arrow IPC. It starts at its first read.
type datasetReader struct{ start func() *io.PipeReader }

func openDataset(ctx context.Context, uri string) (*fragments.Dataset, error) {
	store, err := objstore.Open(ctx, uri)
	if err != nil {
		return nil, err
	}
	return fragments.Open(ctx, store, "", nil)
}

func readDataset(ctx context.Context, d *fragments.Dataset) *datasetReader {
	write := func(w io.Writer) error {
		var out *ipc.Writer
		for batch, err := range d.Scan(ctx, &fragments.ReadOptions{BlobValues: true}) {
			if err == nil && out == nil {
				out = ipc.NewWriter(w, ipc.WithSchema(batch.Schema()))
			}
			if err == nil {
				err = out.Write(batch)
			}
			if err != nil {
				return err
			}
		}
		if out == nil {
			out = ipc.NewWriter(w, ipc.WithSchema(d.Schema()))
		}
		return out.Close()
	}
	return &datasetReader{start: sync.OnceValue(func() *io.PipeReader {
		r, w := io.Pipe()
		stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
		go func() {
			defer stop()
			w.CloseWithError(write(w))
		}()
		return r
	})}
}

func (r *datasetReader) Read(p []byte) (int, error) { return r.start().Read(p) }
