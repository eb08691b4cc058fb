package manifest

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Parent returns a snapshot of the first parent of the snapshot's commit, or nil if it has none.
func (s *Snapshot) Parent(ctx context.Context) (*Snapshot, error) {
	c := s.Head()
	if c.Parent == "" {
		return nil, nil
	}
	// The version before a commit's nearly always shows its parent, which saves a search of the log.
	if before, err := s.m.stored(ctx, c.Branch, c.Version-1); err != nil || before != nil && before.Head().ID == c.Parent {
		return before, err
	}
	return s.ancestor(ctx, c.Parent)
}

// MergedParent returns a snapshot of what the snapshot's commit merged, or nil if it is no merge.
func (s *Snapshot) MergedParent(ctx context.Context) (*Snapshot, error) {
	if s.Head().Merged == "" {
		return nil, nil
	}
	return s.ancestor(ctx, s.Head().Merged)
}

func (s *Snapshot) ancestor(ctx context.Context, id string) (*Snapshot, error) {
	c, err := s.finder().follow(ctx, id)
	if err != nil {
		return nil, err
	}
	return s.m.Recall(ctx, c)
}

// stored is [Manifest.Checkout] that returns nil for a version that is gone or of an older format.
func (m *Manifest) stored(ctx context.Context, branch string, version uint64) (*Snapshot, error) {
	if version == 0 {
		return nil, nil
	}
	d, err := m.root.Checkout(ctx, branch, version)
	var s *Snapshot
	if err == nil {
		s, err = m.snapshot(ctx, d, lineage{branch: branch})
	}
	if errors.Is(err, dataset.ErrNotExist) || err == nil && s.stamp < Stamp {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	s.past = true
	return s, nil
}

// Rewinder searches the versions of branches by number, and never reads a commit log.
// The zero value is ready. It is for one goroutine.
type Rewinder struct {
	// firsts has the first version of each living branch, and left the versions of each deleted one.
	firsts map[string]uint64
	left   map[leftOf][]uint64
}

// leftOf is a deleted branch, among the retired versions or among the others.
type leftOf struct {
	m      *Manifest
	branch string
}

// Rewind goes back from a snapshot, along the branch where its commit was made, for as
// long as the schema stays the same and a table is pinned at a version or later. It
// returns the oldest such snapshot that is kept, which may be s itself.
//
// If also is not nil it must hold too. Once false, it must be false of all earlier snapshots.
func (r *Rewinder) Rewind(ctx context.Context, s *Snapshot, key string, version uint64, also func(*Snapshot) (bool, error)) (*Snapshot, error) {
	c := s.Head()
	pin, _ := s.Pin(key)
	if s.stamp < Stamp || s.madePin(key, version) {
		return s, nil
	}
	first, err := r.firstVersion(ctx, s.m, c.Branch, c.Version)
	if err != nil {
		return nil, err
	}
	// The answer is at or above low, and at or below high. If every commit wrote the
	// table it is the first guess. Later guesses double their stride, and then halve it.
	low, high := max(first, s.state.SchemaSince), c.Version
	for stride, guess, oldest := uint64(1), max(pin.Version-version, 1), s; ; guess, stride = stride, 2*stride {
		if low >= high || oldest.madePin(key, version) {
			return oldest, nil
		}
		at := high - min(guess, (high-low+1)/2)
		if stride == 1 {
			at = high - min(guess, high-low)
		}
		past, err := s.m.stored(ctx, c.Branch, at)
		var holds bool
		if past != nil {
			holds, err = past.continuesTo(ctx, s, key, version)
		}
		if holds && also != nil {
			holds, err = also(past)
		}
		if err != nil {
			return nil, err
		}
		if stride = min(stride, 1<<40); holds {
			oldest, high = past, at
		} else {
			low, stride = at+1, 1<<40
		}
	}
}

// madePin reports whether the snapshot's own commit made the version that it pins of a table, and that has a number.
func (s *Snapshot) madePin(key string, version uint64) bool {
	pin, _ := s.Pin(key)
	return pin.Version == version && pin.Op == s.Head().ID
}

func (s *Snapshot) continuesTo(ctx context.Context, later *Snapshot, key string, version uint64) (bool, error) {
	if pin, pinned := s.Pin(key); !pinned || pin.Version < version {
		return false, nil
	}
	if s.state.Schema != "" && later.state.Schema != "" {
		return s.state.Schema == later.state.Schema, nil
	}
	// The reference records neither its schema nor when that changed.
	var hashes [2]string
	for i, side := range []*Snapshot{s, later} {
		var err error
		if hashes[i], err = side.SchemaHash(ctx); errors.Is(err, fault.Gone) {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return hashes[0] == hashes[1], nil
}

// firstVersion returns a number from which, up to a version, all versions of a branch
// are of one life of its name.
func (r *Rewinder) firstVersion(ctx context.Context, m *Manifest, branch string, version uint64) (uint64, error) {
	if branch == "" {
		return 1, nil
	}
	if r.firsts == nil {
		r.firsts, r.left = map[string]uint64{}, map[leftOf][]uint64{}
	}
	if m.live != nil {
		// A retired branch leads back to its parent, which may be living.
		if first, err := r.firstLeft(ctx, m, branch, version); err != nil || first < version {
			return first, err
		}
	}
	first, known := r.firsts[branch]
	if !known {
		ref, err := m.lookup(ctx, branch)
		if err != nil && !errors.Is(err, fault.NotFound) {
			return 0, err
		}
		first = firstVersion(ref)
		r.firsts[branch] = first
	}
	if first != 0 && version >= first {
		return first, nil
	}
	return r.firstLeft(ctx, m, branch, version)
}

// firstLeft is for a life whose ref is gone. [fenceGap] parts its versions from those of earlier ones.
func (r *Rewinder) firstLeft(ctx context.Context, m *Manifest, branch string, version uint64) (uint64, error) {
	versions, known := r.left[leftOf{m, branch}]
	if !known {
		var err error
		if versions, err = m.root.Versions(ctx, branch); err != nil {
			return 0, err
		}
		r.left[leftOf{m, branch}] = versions
	}
	for at, _ := slices.BinarySearch(versions, version); at > 0 && versions[at-1] == version-1; at-- {
		version--
	}
	return version, nil
}
