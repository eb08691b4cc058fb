package omnigraph

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Main is the branch that every graph has. Wherever a branch is named, "" means it too.
const Main = "main"

// At names a state of the graph. The zero value is the head of [Main].
type At struct {
	Branch string
	// Commit names a commit, as [Graph.Commit] takes it. With Branch, it must be in that branch's history.
	Commit string
	// Version is a past manifest version of Branch.
	Version uint64
}

// Snapshot is the whole graph at one moment, with the schema that it had then.
// It never changes, is safe for concurrent use, and stays readable until
// [Graph.Cleanup] removes its commit.
type Snapshot struct {
	g *Graph
	s *manifest.Snapshot
}

// Snapshot returns a state of the graph.
func (g *Graph) Snapshot(ctx context.Context, at At) (*Snapshot, error) {
	s, err := g.engine.Snapshot(ctx, exec.At(at))
	if err != nil {
		return nil, public(err)
	}
	return &Snapshot{g, s}, nil
}

// Branch returns the branch that the snapshot was published on.
func (s *Snapshot) Branch() string { return manifest.BranchName(s.s.Branch()) }

// Version returns the manifest version, which orders the snapshots of one branch.
func (s *Snapshot) Version() uint64 { return s.s.Version() }

// Commit returns the newest commit in the snapshot.
func (s *Snapshot) Commit() Commit { return commitOf(s.s.Head()) }

// FormatVersion returns the version of the storage format that the snapshot is in.
func (s *Snapshot) FormatVersion() int { return s.s.Stamp() }

// Schema returns the text of the snapshot's schema.
func (s *Snapshot) Schema(ctx context.Context) (string, error) {
	cat, err := s.s.Catalog(ctx)
	if err != nil {
		return "", s.ownReadError(ctx, err)
	}
	return cat.Source, nil
}

// Table is the Lance dataset version that holds one node or edge type.
type Table struct {
	Key     string // "node:Name" or "edge:Name"
	Path    string // the dataset's folder below the graph's root
	Branch  string // the Lance branch that holds the version
	Version uint64
	Rows    int64
}

// Tables lists the tables by key.
func (s *Snapshot) Tables() []Table {
	tables := make([]Table, len(s.s.Pins()))
	for i, pin := range s.s.Pins() {
		tables[i] = Table{pin.Key, pin.Path, manifest.BranchName(pin.Branch), pin.Version, pin.Rows}
	}
	return tables
}

// readError says so when a read fails because its files have been cleaned up.
func (s *Snapshot) readError(err error) error {
	if errors.Is(err, objstore.ErrNotExist) {
		return fault.New(fault.Gone, "%s is gone, in part or whole: cleanup or a branch deletion has removed its files, or else see `omnigraph verify`: %w", s.s, err)
	}
	return public(err)
}

// ownReadError is readError for a read of this snapshot alone. No cleanup removes the
// files of a head, so if the snapshot is still one, a missing file is damage.
func (s *Snapshot) ownReadError(ctx context.Context, err error) error {
	told := s.readError(err)
	if !errors.Is(told, ErrGone) {
		return told
	}
	head, headErr := s.g.m.Head(ctx, s.s.Branch())
	if headErr != nil || head.Version() != s.s.Version() || head.Head().ID != s.s.Head().ID {
		return told
	}
	return fault.New(fault.Damaged, "the head of branch %s lacks a file; see `omnigraph verify`: %s", s.Branch(), err.Error())
}
