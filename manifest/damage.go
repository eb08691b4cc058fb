package manifest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// RefIsLost reports whether a branch that has versions, up to top, has lost its
// ref by accident. A deletion of ours raises a fence above them first. The
// reference raises none, and when it dies making a branch it leaves one version.
func (m *Manifest) RefIsLost(ctx context.Context, branch string, top uint64, versions int) (bool, error) {
	// The system's own branches, which include those that a migration deletes, have no fences.
	if branch == SchemaLockBranch || strings.HasPrefix(branch, runPrefix) {
		return false, nil
	}
	if _, err := m.lookup(ctx, branch); !errors.Is(err, fault.NotFound) {
		return false, nil
	}
	found, err := m.fences(ctx, branch)
	if err != nil || highest(found[deletedFence]) > top {
		return false, err
	}
	d, err := m.root.Checkout(ctx, branch, top)
	if errors.Is(err, dataset.ErrNotExist) {
		return false, nil // its deleter has got further
	}
	return err != nil || versions > 1 || d.Properties()[stateProperty] != "", nil
}

// blameRef adds to the error of a branch that does not exist, if it has only lost its ref.
func (m *Manifest) blameRef(ctx context.Context, branch string, err error) error {
	if !errors.Is(err, fault.NotFound) || CheckBranchName(branch) != nil {
		return err
	}
	if versions, _ := m.root.Versions(ctx, branch); len(versions) > 0 {
		if lost, _ := m.RefIsLost(ctx, branch, highest(versions), len(versions)); lost {
			return fmt.Errorf("%w. Its commits are there, but %s/%s/_refs/branches/%s.json is lost: see `omnigraph verify`", err, m.store.URI(), Dir, url.PathEscape(branch))
		}
	}
	return err
}

// Locate returns a handle without reading anything. [Open] falls back on it if the
// newest version of main is damaged: reading main's head then fails, while its
// past versions and the other branches are served.
func Locate(store objstore.Store, c *cache.Cache, readOnly bool) (*Manifest, error) {
	root, err := dataset.Locate(store, Dir, "", (*dataset.Cache)(c))
	return &Manifest{store: store, cache: c, readOnly: readOnly, root: root}, err
}

// newestNumber returns the version of a branch's head, even if that cannot be read.
func (m *Manifest) newestNumber(ctx context.Context, branch string) (uint64, error) {
	head, err := m.Head(ctx, branch)
	if err == nil {
		return head.Version(), nil
	}
	if lost, ok := errors.AsType[*dataset.LostError](err); ok {
		return lost.Version, nil
	}
	if errors.Is(err, lanceformat.ErrCorrupt) {
		if versions, listErr := m.root.Versions(ctx, branch); listErr == nil && len(versions) > 0 {
			return highest(versions), nil
		}
	}
	return 0, err
}

var errLost = errors.New("a version is missing above the floor")

// versionGone explains a version of the manifest that is not there.
func (m *Manifest) versionGone(ctx context.Context, branch string, version uint64) error {
	err := gone(versionName(branch, version))
	if floor, fenceErr := m.Floor(ctx, branch); fenceErr != nil || version < floor {
		return err
	}
	return fault.Mark(errLost, m.orLost(err, Dir, branch, version))
}

func (m *Manifest) orLost(err error, dir, branch string, version uint64) error {
	if branch != "" {
		dir += "/tree/" + branch
	}
	return fmt.Errorf("%w. If not, %s/%s/_versions/%020d.manifest is lost: see `omnigraph verify`", err, m.store.URI(), dir, ^version)
}

// tableGone explains a pinned version that is not there.
func (s *Snapshot) tableGone(pin Pin) error {
	return s.m.orLost(gone(fmt.Sprintf("table %s at %s", pin.Key, s)), pin.Path, pin.Branch, pin.Version)
}

// LostPinList returns the key of the snapshot's pin list if that could not be read, and otherwise "".
func (s *Snapshot) LostPinList() string {
	var stored state
	if s.state.List != nil || json.Unmarshal([]byte(s.data.Properties()[stateProperty]), &stored) != nil || stored.List == nil {
		return ""
	}
	for _, index := range s.data.Indexes() {
		if index.ID == stored.List.Segment {
			return index.Dir + "/" + pinListFile
		}
	}
	return ""
}

// SchemaFile returns the key of the file that holds the snapshot's schema.
func (s *Snapshot) SchemaFile() string {
	if s.state.Schema == "" {
		return rootSource
	}
	return schemaKey(s.state.Schema)
}

// MendSchema writes the snapshot's schema file again from the copy at the graph's
// root, and reports whether that copy was of the same schema.
func (s *Snapshot) MendSchema(ctx context.Context) (bool, error) {
	source, err := s.m.readSchema(ctx, rootSource)
	if err != nil || hashSource(source) != s.state.Schema {
		return false, nil
	}
	return true, s.m.store.Put(ctx, s.SchemaFile(), []byte(source))
}

// CheckSchemaFile fails if a stored schema is not the one that its key names.
func CheckSchemaFile(key string, source []byte) error {
	if key != rootSource && key != schemaKey(hashSource(string(source))) {
		return errors.New("its content does not have the hash in its name")
	}
	return nil
}

// standInProperty marks a table version that a repair wrote to fill the number of
// a damaged one. No pin of that number may take it for the original.
const standInProperty = "omnigraph.stand_in"

// StandIn writes a table's content under a number of a branch whose manifest is damaged or missing.
func StandIn(ctx context.Context, content *dataset.Dataset, branch string, version uint64) error {
	_, err := content.Restate(ctx, branch, version, map[string]string{OpProperty: NewID(), standInProperty: "true"}, true)
	return err
}

// Restate writes the snapshot's content and history as a version of a branch,
// which is its own or descends from it. See [dataset.Dataset.Restate]. No write
// that began earlier can be published on top of that version.
func (s *Snapshot) Restate(ctx context.Context, branch string, version uint64, replace bool) (err error) {
	st := s.state
	if st.Schema, err = s.SchemaHash(ctx); err == nil {
		err = s.KeepSchema(ctx)
	}
	if err != nil {
		return err
	}
	st.Closed, st.Swept, st.SchemaSince = false, max(st.Swept, time.Now().UnixMicro()), version
	d, err := s.data.Restate(ctx, branch, version, map[string]string{stateProperty: st.encode()}, replace)
	if err == nil && !replace {
		err = d.Witness(ctx)
	}
	return err
}

// Relink writes the ref of a branch anew, from what its versions say: head is the
// newest that can be read, and first is the number of the oldest that is there.
func (m *Manifest) Relink(ctx context.Context, head *Snapshot, first uint64) error {
	branch := head.Branch()
	found, err := m.fences(ctx, branch)
	if err != nil {
		return err
	}
	h, err := head.History(ctx)
	if err != nil {
		return err
	}
	// The branch started at the last commit that is not its own, or at a later version with no commit.
	var start commitgraph.Commit
	for _, c := range h.Commits {
		if c.Branch != branch {
			start = c
		}
	}
	versions, err := m.root.Versions(ctx, start.Branch)
	if err != nil {
		return err
	}
	var parent *Snapshot
	for _, version := range versions {
		if version < start.Version || version > first {
			continue
		}
		if s, err := m.Checkout(ctx, start.Branch, version); err == nil && s.Head().ID == start.ID {
			parent = s
		} else if err == nil {
			break
		}
	}
	if parent == nil {
		return gone(fmt.Sprintf("commit %s, from which branch %s started,", start.ID, branch))
	}
	opts := &dataset.BranchOptions{Replace: true}
	if base := highest(found[deletedFence]); base > 0 && base <= head.Version() {
		opts.Metadata = map[string]string{baseMetadata: fmt.Sprint(base)}
	}
	ref, err := parent.data.LinkBranch(ctx, branch, opts)
	if err != nil {
		return err
	}
	// The new ref begins a new life, which takes over the floor of the old.
	floor := first
	for kind, versions := range found {
		if kind != deletedFence && highest(versions) <= head.Version() {
			floor = max(floor, highest(versions))
		}
	}
	return m.raiseFence(ctx, branch, floorFence(ref.ID), floor)
}

// FirstVersion returns the number of the first version in the life of a branch that a ref names.
func FirstVersion(ref dataset.Branch) uint64 { return firstVersion(ref) }
