package dataset

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The folders of a branch, and the two that only the main branch has.
const (
	versionsDir     = "_versions"
	dataDir         = "data"
	deletionsDir    = "_deletions"
	indexesDir      = "_indices"
	transactionsDir = "_transactions"

	refsDir     = "_refs"
	branchesDir = "tree"
)

const (
	defaultCacheBytes = 64 << 20
	// maxRequests bounds the requests that one call has in flight.
	maxRequests = 32
)

// Cache holds file metadata, small data files and deletion sets within a budget
// of bytes. Any number of datasets and goroutines may share one.
type Cache cache.Cache

// NewCache returns a cache that holds about the given number of bytes.
func NewCache(bytes int64) *Cache { return (*Cache)(cache.New(bytes)) }

// home is where one branch of a dataset lives. It never changes.
type home struct {
	store    objstore.Store
	storeURI string // with slashes, and none at the end
	root     string // the dataset's folder
	branch   string
	cache    *cache.Cache
	openBase func(ctx context.Context, uri string) (objstore.Store, error)
	// plainNames selects the older names of manifests, "7.manifest".
	plainNames       bool
	shared, jsonText bool // see [OpenOptions]
}

func newHome(store objstore.Store, dir string, c *Cache) (*home, error) {
	if dir = strings.TrimSuffix(dir, "/"); dir == "." {
		dir = ""
	}
	if dir != "" && !fs.ValidPath(dir) {
		return nil, errorOf(fs.ErrInvalid, "dataset folder %q: use a slash-separated path below the store's root", dir)
	}
	if c == nil {
		c = NewCache(defaultCacheBytes)
	}
	uri := strings.TrimSuffix(filepath.ToSlash(store.URI()), "/")
	return &home{store: store, storeURI: uri, root: dir, cache: (*cache.Cache)(c)}, nil
}

// at returns the home of a branch of the same dataset.
func (h *home) at(branch string) (*home, error) {
	if branch == mainBranch {
		branch = ""
	}
	if branch == h.branch {
		return h, nil
	}
	other := *h
	other.branch, other.plainNames = branch, false
	if branch == "" {
		return &other, nil
	}
	return &other, checkBranchName(branch)
}

func (h *home) withPlainNames(plain bool) *home {
	if plain == h.plainNames {
		return h
	}
	other := *h
	other.plainNames = plain
	return &other
}

func (h *home) sameDataset(other *home) bool { return h.uri(h.root) == other.uri(other.root) }

func (h *home) isLocal() bool { return !strings.Contains(h.storeURI, "://") }

// dir returns the branch's folder.
func (h *home) dir() string {
	if h.branch == "" {
		return h.root
	}
	return path.Join(h.root, branchesDir, h.branch)
}

func (h *home) key(folder, name string) string { return path.Join(h.dir(), folder, name) }

func (h *home) uri(key string) string {
	if key == "" {
		return h.storeURI
	}
	return h.storeURI + "/" + key
}

func (h *home) String() string { return h.uri(h.dir()) }

const (
	manifestSuffix = ".manifest"
	// Numbers from here on are detached: outside every branch's history.
	firstDetached  = 1 << 63
	detachedPrefix = "d"
)

// manifestKey names a version's manifest. The newer names count down from the
// top, so that a listing starts with the newest version.
func (h *home) manifestKey(version uint64) string {
	if version >= firstDetached {
		return h.key(versionsDir, detachedPrefix+strconv.FormatUint(version, 10)+manifestSuffix)
	}
	if h.plainNames {
		return h.key(versionsDir, strconv.FormatUint(version, 10)+manifestSuffix)
	}
	return h.key(versionsDir, strconv.FormatUint(math.MaxUint64-version, 10)+manifestSuffix)
}

// parseManifestName undoes manifestKey for a name in the versions folder.
func parseManifestName(name string) (version uint64, plain, ok bool) {
	digits, ok := strings.CutSuffix(name, manifestSuffix)
	version, err := strconv.ParseUint(digits, 10, 64)
	if plain = len(digits) != 20; !plain {
		version = math.MaxUint64 - version
	}
	return version, plain, ok && err == nil && version > 0 && version < firstDetached
}

// object is a file or a folder.
type object struct {
	base string // the URI of the store that has it, or "" for the dataset's own
	key  string
}

func (o object) join(name string) object { return object{o.base, path.Join(o.key, name)} }

// name returns an object's URI.
func (h *home) name(o object) string {
	if o.base == "" {
		return h.uri(o.key)
	}
	return strings.TrimSuffix(o.base+"/"+o.key, "/")
}

type baseStoreKey struct{ uri string }

func (h *home) storeOf(ctx context.Context, o object) (objstore.Store, error) {
	if o.base == "" {
		return h.store, nil
	}
	if h.openBase == nil {
		return nil, fmt.Errorf("%s is outside the store %s: open the dataset with OpenOptions.OpenBase to read it", h.name(o), h.storeURI)
	}
	return cache.Get(ctx, h.cache, baseStoreKey{o.base}, func() (objstore.Store, int64, error) {
		store, err := h.openBase(ctx, o.base)
		return store, 0, err
	})
}

func (h *home) get(ctx context.Context, o object) ([]byte, error) {
	store, err := h.storeOf(ctx, o)
	if err != nil {
		return nil, err
	}
	return store.Get(ctx, o.key)
}

// open takes a size of 0 for an unknown one, as manifests do.
func (h *home) open(ctx context.Context, o object, size int64) (objstore.Object, error) {
	store, err := h.storeOf(ctx, o)
	if err != nil {
		return nil, err
	}
	if size == 0 {
		size = -1
	}
	return store.Open(ctx, o.key, size)
}

func (h *home) deleteAll(ctx context.Context, keys []string, opts ...objstore.WriteOption) error {
	return forEach(ctx, len(keys), func(ctx context.Context, i int) error { return h.store.Delete(ctx, keys[i], opts...) })
}

// forEach runs n jobs side by side, and stops them at the first error.
func forEach(ctx context.Context, n int, job func(ctx context.Context, i int) error) error {
	switch n {
	case 0:
		return nil
	case 1:
		return job(ctx, 0)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxRequests)
	for i := range n {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return job(ctx, i)
		})
	}
	return group.Wait()
}

func together(ctx context.Context, jobs ...func(context.Context) error) error {
	return forEach(ctx, len(jobs), func(ctx context.Context, i int) error { return jobs[i](ctx) })
}
