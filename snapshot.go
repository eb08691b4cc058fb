package omnigraph

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/exec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Main is the branch that every graph has. Wherever a branch is named, "" means it too.
const Main = "main"

// At names a state of the graph. The zero value is the head of [Main].
type At struct {
	Branch string
	// Commit is the ID of a commit. With Branch, it must be in that branch's history.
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
	s, err := g.resolve(ctx, at, g.m.WatchedHead)
	if err != nil {
		return nil, public(err)
	}
	return &Snapshot{g, s}, nil
}

// headFinder is one of the manifest's ways to a branch's newest snapshot, which
// differ in what they cost and promise.
type headFinder func(ctx context.Context, branch string) (*manifest.Snapshot, error)

func (g *Graph) resolve(ctx context.Context, at At, newest headFinder) (*manifest.Snapshot, error) {
	branch := manifest.Lineage(at.Branch)
	switch {
	case at.Commit != "" && at.Version != 0:
		return nil, invalid("name a commit or a version, not both")
	case at.Version != 0:
		return g.m.At(ctx, branch, at.Version)
	case at.Commit == "":
		return newest(ctx, branch)
	case at.Branch == "":
		c, err := g.m.FindCommit(ctx, at.Commit)
		if err != nil {
			return nil, err
		}
		return g.m.AtCommit(ctx, c)
	}
	head, err := g.m.Head(ctx, branch)
	if err != nil {
		return nil, err
	}
	c, found, err := head.Find(ctx, at.Commit)
	if err == nil && !found {
		err = fault.New(fault.NotFound, "commit %q is not in the history of branch %s", at.Commit, at.Branch)
	}
	if err != nil {
		return nil, err
	}
	return g.m.AtCommit(ctx, c)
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
		return "", s.readError(err)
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

// entity returns the view and the type with a name.
func (s *Snapshot) entity(ctx context.Context, name string) (*table.View, *catalog.Entity, error) {
	view, err := exec.View(ctx, s.s)
	if err != nil {
		return nil, nil, s.readError(err)
	}
	named := entitiesNamed(view.Catalog(), name)
	switch len(named) {
	case 0:
		return nil, nil, noType(name)
	case 1:
		return view, named[0], nil
	default:
		return nil, nil, invalid("%s is both a node type and an edge type: say %s or %s", name, named[0].Key(), named[1].Key())
	}
}

// entitiesNamed returns the types that a name or a table key stands for.
func entitiesNamed(cat *catalog.Catalog, name string) (named []*catalog.Entity) {
	for _, e := range cat.Entities() {
		if name == e.Name || strings.Contains(name, ":") && name == e.Key() {
			named = append(named, e)
		}
	}
	return named
}

func noType(name string) error {
	return fault.Mark(fault.NotFound, fmt.Errorf("the schema has no type %q: see `omnigraph schema show`", name))
}
