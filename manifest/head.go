package manifest

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// lastHead is the cache key of the newest snapshot seen of a branch.
type lastHead struct{ branch string }

func (m *Manifest) remember(s *Snapshot) {
	cache.Put(m.cache, lastHead{s.Branch()}, s, footprint(s.data))
}

// forget frees what the handle holds of a branch that is deleted.
func (m *Manifest) forget(head *Snapshot) {
	m.cache.Forget(lastHead{head.Branch()})
	for _, pin := range head.Pins() {
		m.cache.Forget(lastTable{pin.Path, head.Branch()})
	}
}

// Head returns the newest snapshot of a branch. It shows every write that was
// acknowledged, by any process, before the call.
func (m *Manifest) Head(ctx context.Context, branch string) (*Snapshot, error) {
	s, err := m.Guess(ctx, branch)
	for err == nil {
		var current bool
		if current, err = s.Unfenced(ctx); current {
			return s, nil
		}
		if err == nil {
			s, err = m.findHead(ctx, branch)
		}
	}
	return nil, err
}

// Guess is the first half of [Manifest.Head]: on a warm handle, one request. Its
// answer is the head only if [Snapshot.Unfenced] holds afterwards.
func (m *Manifest) Guess(ctx context.Context, branch string) (*Snapshot, error) {
	last, _ := cache.Peek[*Snapshot](m.cache, lastHead{branch})
	if last == nil {
		return m.findHead(ctx, branch)
	}
	d, err := last.data.Probe(ctx)
	switch {
	case errors.Is(err, dataset.ErrNotExist):
		return m.findHead(ctx, branch)
	case err != nil:
		return nil, err
	case d == last.data:
		return last, nil
	}
	s, err := m.snapshot(ctx, d, last.lineage)
	if errors.Is(err, dataset.ErrNotExist) {
		return m.findHead(ctx, branch)
	}
	if err == nil {
		m.remember(s)
	}
	return s, err
}

// Alive reports whether the life of a branch that this handle last saw goes on.
// It is for asking beside [Manifest.Guess], which does not notice a deletion.
func (m *Manifest) Alive(ctx context.Context, branch string) (bool, error) {
	last, _ := cache.Peek[*Snapshot](m.cache, lastHead{branch})
	if branch == "" || last == nil {
		return true, nil
	}
	ref, err := m.lookup(ctx, branch)
	return err == nil && ref.ID == last.Incarnation(), err
}

// Known returns the newest snapshot of a branch that this handle has seen, and
// asks the store only if it has seen none.
func (m *Manifest) Known(ctx context.Context, branch string) (*Snapshot, error) {
	if last, _ := cache.Peek[*Snapshot](m.cache, lastHead{branch}); last != nil {
		return last, nil
	}
	return m.findHead(ctx, branch)
}

// findHead finds the newest version with nothing to go on but the store.
func (m *Manifest) findHead(ctx context.Context, branch string) (*Snapshot, error) {
	for {
		ref, floor, err := m.readFence(ctx, branch)
		if err != nil {
			return nil, m.blameRef(ctx, branch, err)
		}
		s, err := m.headAbove(ctx, ref, floor)
		if !errors.Is(err, dataset.ErrNotExist) {
			return s, err
		}
		// Files vanish under a reader only after the fence has moved.
		if again, raised, fenceErr := m.readFence(ctx, branch); fenceErr != nil {
			return nil, fenceErr
		} else if again.ID == ref.ID && raised == floor {
			return nil, err
		}
	}
}

func (m *Manifest) headAbove(ctx context.Context, ref dataset.Branch, floor uint64) (*Snapshot, error) {
	d, err := m.root.Checkout(ctx, ref.Name, 0)
	if errors.Is(err, dataset.ErrNotExist) || err == nil && d.Version() < floor {
		d, err = m.root.Checkout(ctx, ref.Name, floor)
		if errors.Is(err, dataset.ErrNotExist) && ref.Name != "" && floor == firstVersion(ref) {
			return m.finishBranch(ctx, ref)
		}
		if err == nil {
			d, err = d.Probe(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	return m.adoptHead(ctx, d, ref)
}

// adoptHead returns the snapshot of a branch's newest version, migrated, and remembers it.
func (m *Manifest) adoptHead(ctx context.Context, d *dataset.Dataset, ref dataset.Branch) (*Snapshot, error) {
	s, err := m.snapshot(ctx, d, lineageOf(ref))
	if err == nil {
		s, err = m.migrated(ctx, s)
	}
	if err == nil {
		m.remember(s)
	}
	return s, err
}

// At returns a past version of a branch. Versions from before a branch was
// made are those of the branch that it was made from.
func (m *Manifest) At(ctx context.Context, branch string, version uint64) (*Snapshot, error) {
	newest, err := m.newestNumber(ctx, branch)
	if err != nil {
		return nil, err
	}
	if version == 0 || version > newest {
		return nil, notFound("branch %s has no version %d: its newest is %d", BranchName(branch), version, newest)
	}
	for branch != "" {
		ref, err := m.lookup(ctx, branch)
		if err != nil {
			return nil, err
		}
		if version >= firstVersion(ref) {
			break
		}
		if version > ref.ParentVersion {
			return nil, notFound("branch %s has no version %d: its first is %d", branch, version, firstVersion(ref))
		}
		branch = ref.Parent
	}
	return m.Checkout(ctx, branch, version)
}

// Checkout returns the snapshot that is stored under a branch and a number,
// whether or not that branch still exists.
func (m *Manifest) Checkout(ctx context.Context, branch string, version uint64) (*Snapshot, error) {
	d, err := m.root.Checkout(ctx, branch, version)
	var s *Snapshot
	if err == nil {
		s, err = m.snapshot(ctx, d, lineage{branch: branch})
	}
	if errors.Is(err, dataset.ErrNotExist) {
		return nil, m.versionGone(ctx, branch, version)
	}
	if err != nil {
		return nil, err
	}
	s.past = true
	return s, nil
}
