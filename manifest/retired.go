package manifest

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"path"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// RetiredDir holds the versions of branches that were merged and then deleted, each
// under its former key, until the next cleanup. Blame follows a merge into them.
//
// Their data files stay where they were. The versions cannot: Lance takes any folder
// with a version in it for a branch, so the reference would go on writing to a deleted
// one, and could never make another of that name. Nothing relies on retired versions,
// and they keep no file alive.
const RetiredDir = "__retired"

// retiredCacheBytes bounds what a handle holds of retired versions.
const retiredCacheBytes = 32 << 20

// MustRetire reports whether the snapshot's branch, which has just been deleted, has
// files that blame may read: it was merged, or an earlier life of its name was. It
// removes the mark of a merge, which is not for the name's next life.
func (s *Snapshot) MustRetire(ctx context.Context) (bool, error) {
	found, err := s.m.fences(ctx, s.Branch())
	if err != nil {
		return false, err
	}
	if found[mergedFence] != nil {
		return true, s.m.store.Delete(ctx, fenceKey(s.Branch(), mergedFence, 0), objstore.NoSync)
	}
	if s.Base() > 0 {
		for _, err := range s.m.store.List(ctx, path.Join(RetiredDir, Dir, "tree", s.Branch(), "_versions")) {
			return err == nil, err
		}
	}
	return false, nil
}

// Retire copies the versions of the snapshot's branch, given by their keys, to [RetiredDir].
func (s *Snapshot) Retire(ctx context.Context, keys []string) error {
	store := s.m.store
	// A life that the reference began takes the numbers of earlier ones, and must not be mixed with them.
	if s.Base() == 0 {
		for info, err := range store.List(ctx, path.Join(RetiredDir, Dir, "tree", s.Branch(), "_versions")) {
			if err == nil {
				err = store.Delete(ctx, info.Key)
			}
			if err != nil {
				return err
			}
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRequests)
	for _, key := range keys {
		group.Go(func() error {
			text, err := store.Get(ctx, key)
			if errors.Is(err, objstore.ErrNotExist) {
				return nil // a cleanup has taken it
			} else if err != nil {
				return err
			}
			return store.Put(ctx, path.Join(RetiredDir, key), text)
		})
	}
	return group.Wait()
}

// Recall is [Manifest.AtCommit] for a reader, which may also be given a retired snapshot.
// A cleanup can take that at any moment.
func (m *Manifest) Recall(ctx context.Context, c commitgraph.Commit) (*Snapshot, error) {
	m = cmp.Or(m.live, m)
	s, err := m.AtCommit(ctx, c)
	if c.Branch == "" || !errors.Is(err, fault.Gone) {
		return s, err
	}
	retired, retiredErr := m.retiredView()
	if retiredErr == nil {
		s, retiredErr = retired.AtCommit(ctx, c)
	}
	if errors.Is(retiredErr, fault.Gone) {
		return nil, err
	}
	return s, retiredErr
}

// retiredView returns a read-only handle on which retired versions are where they used to be.
func (m *Manifest) retiredView() (*Manifest, error) {
	if m.retired.Load() == nil {
		view := &Manifest{store: retiredStore{m.store}, cache: cache.New(retiredCacheBytes), readOnly: true, live: m}
		var err error
		if view.root, err = dataset.Locate(view.store, Dir, "", (*dataset.Cache)(view.cache)); err != nil {
			return nil, err
		}
		m.retired.CompareAndSwap(nil, view)
	}
	return m.retired.Load(), nil
}

// retiredStore lists only the retired versions of a branch, and reads those before any others.
type retiredStore struct{ objstore.Store }

func isVersionsOfBranch(dir string) bool {
	return path.Base(dir) == "_versions" && strings.Contains(dir, "/tree/")
}

func (s retiredStore) Get(ctx context.Context, key string) ([]byte, error) {
	if isVersionsOfBranch(path.Dir(key)) {
		if text, err := s.Store.Get(ctx, path.Join(RetiredDir, key)); !errors.Is(err, objstore.ErrNotExist) {
			return text, err
		}
	}
	return s.Store.Get(ctx, key)
}

func (s retiredStore) List(ctx context.Context, dir string) iter.Seq2[objstore.Info, error] {
	if !isVersionsOfBranch(dir) {
		return s.Store.List(ctx, dir)
	}
	return func(yield func(objstore.Info, error) bool) {
		for info, err := range s.Store.List(ctx, path.Join(RetiredDir, dir)) {
			if info.Key = strings.TrimPrefix(info.Key, RetiredDir+"/"); !yield(info, err) {
				return
			}
		}
	}
}
