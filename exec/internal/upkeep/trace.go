package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// parallelRequests bounds the reads or deletes in flight.
const parallelRequests = 16

// fileSet is a set of keys and of folders.
type fileSet map[string]bool

func (s fileSet) has(key string) bool {
	for ; key != "."; key = path.Dir(key) {
		if s[key] {
			return true
		}
	}
	return false
}

// filesOf returns the files that any of the versions refers to. A version that
// is missing has none.
func filesOf(ctx context.Context, m *manifest.Manifest, versions map[version]bool) (fileSet, error) {
	files, unread, err := trace(ctx, m, versions)
	for _, why := range unread {
		if err == nil && !errors.Is(why, dataset.ErrNotExist) {
			err = why
		}
	}
	return files, err
}

// trace returns the files that any of the versions refers to, and the error of
// each version that is missing or damaged.
func trace(ctx context.Context, m *manifest.Manifest, versions map[version]bool) (fileSet, map[version]error, error) {
	var mu sync.Mutex
	files, unread := fileSet{}, map[version]error{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRequests)
	for v := range versions {
		group.Go(func() error {
			d, err := m.OpenTable(ctx, v.path, v.branch, v.number)
			if err != nil && !isLoss(err) {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				unread[v] = err
				return nil
			}
			for _, file := range d.Files() {
				files[file.Key] = true
			}
			return nil
		})
	}
	return files, unread, group.Wait()
}

// isDamage reports whether an error blames stored bytes, and not the store.
func isDamage(err error) bool {
	return errors.Is(err, fault.Damaged) || errors.Is(err, lanceformat.ErrCorrupt)
}

// isLoss reports whether an error says that a file is damaged or missing.
func isLoss(err error) bool {
	return isDamage(err) || errors.Is(err, objstore.ErrNotExist) || errors.Is(err, fault.Gone)
}

// roots are the versions that must stay readable.
type roots map[version]bool

func (r roots) addSnapshot(s *manifest.Snapshot) {
	r[versionOfSnapshot(s)] = true
	for _, pin := range s.Pins() {
		r[versionOf(pin)] = true
	}
}

func (r roots) addVersion(ctx context.Context, m *manifest.Manifest, branch string, number uint64) error {
	s, err := m.Checkout(ctx, branch, number)
	if err == nil {
		r.addSnapshot(s)
	}
	if errors.Is(err, fault.Gone) {
		return nil
	}
	return err
}

// addJunctions keeps every commit that a merge among the heads could start from,
// even if its own branch has been deleted. A commit that is being merged counts
// as a head.
func (r roots) addJunctions(ctx context.Context, m *manifest.Manifest, heads []*manifest.Snapshot, inFlight []recovery.InFlight) error {
	if len(heads) < 2 {
		return nil
	}
	graph, err := m.Ancestry(ctx, heads...)
	if err != nil {
		return err
	}
	ids := make([]string, len(heads))
	for i, head := range heads {
		ids[i] = head.Head().ID
	}
	for _, attempt := range inFlight {
		if graph.Add(attempt.Ancestors...); attempt.Merged != "" {
			ids = append(ids, attempt.Merged)
		}
	}
	for _, c := range graph.Junctions(ids...) {
		s, err := m.AtCommit(ctx, c)
		if err == nil {
			r.addSnapshot(s)
		} else if !errors.Is(err, fault.Gone) {
			return err
		}
	}
	return nil
}

// remove deletes objects, versions before their files, so that a version which
// exists is whole however far it gets. living says which versions are of a lineage
// that goes on, where a gap must be recorded for those who probe for its newest.
func remove(ctx context.Context, m *manifest.Manifest, objects []object, living func(version) bool) error {
	var first, last []string
	gaps := map[lineage][]uint64{}
	for _, o := range objects {
		switch {
		case o.number > 0 && living(version{o.lineage, o.number}):
			gaps[o.lineage] = append(gaps[o.lineage], o.number)
		case o.number > 0 || o.ownedByLineage:
			first = append(first, o.Key)
		default:
			last = append(last, o.Key)
		}
	}
	if err := deleteAll(ctx, m.Store(), first); err != nil {
		return err
	}
	if err := relinkRemade(ctx, m, objects); err != nil {
		return err
	}
	err := removeVersions(ctx, m, gaps)
	if isDiskFull(err) {
		// Recording a gap takes a little room, and only these files can give it.
		// Their versions are fenced off already.
		if err := deleteAll(ctx, m.Store(), last); err != nil {
			return err
		}
		if err = removeVersions(ctx, m, gaps); err != nil {
			err = fmt.Errorf("removed %d files of old commits, but there is still no room to write: free a little space and run cleanup again: %w", len(last), err)
		}
		return err
	}
	if err != nil {
		return err
	}
	return deleteAll(ctx, m.Store(), last)
}

func removeVersions(ctx context.Context, m *manifest.Manifest, gaps map[lineage][]uint64) error {
	// The manifest's folder sorts first, so a snapshot goes before its tables do.
	for _, l := range slices.SortedFunc(maps.Keys(gaps), func(a, b lineage) int { return strings.Compare(a.path, b.path) }) {
		d, err := l.locate(m)
		if err == nil {
			err = d.DeleteTraced(ctx, gaps[l])
		}
		if err != nil && !errors.Is(err, dataset.ErrNotExist) {
			return err
		}
	}
	return nil
}

func isDiskFull(err error) bool {
	const windowsDiskFull = syscall.Errno(112)
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) ||
		runtime.GOOS == "windows" && errors.Is(err, windowsDiskFull)
}

func deleteAll(ctx context.Context, store objstore.Store, keys []string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRequests)
	for _, key := range keys {
		group.Go(func() error { return store.Delete(ctx, key, objstore.NoSync) })
	}
	return group.Wait()
}
