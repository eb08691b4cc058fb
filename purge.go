package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// PurgeOptions describes a run of [Graph.Purge].
type PurgeOptions struct {
	// Actor and Message are recorded in the commits that rewrite tables.
	Actor, Message string
	// DryRun only reports, and works on a read-only handle. It counts the past
	// versions' files, and not those of the heads that would be rewritten.
	DryRun bool

	_ growable
}

// Purged is what [Graph.Purge] took from one table.
type Purged struct {
	Table string
	// Rows counts the deleted and replaced rows that the heads' files still held.
	Rows            int64
	Versions, Files int
	Bytes           int64
}

// Purge removes a type's deleted rows and old values from every file, indexes
// included, for good. Past commits can then no longer read that type, and still
// read the others. The exception is an edge type whose files hold the ID of a
// deleted node of the type: it is purged too.
//
// If a branch or a tag still needs such values, Purge names it in an
// [ErrConflict] and erases nothing. One that is cut short is finished by calling it again.
func (g *Graph) Purge(ctx context.Context, typeName string, opts *PurgeOptions) ([]Purged, error) {
	o := orZero(opts)
	if err := g.writable(); err != nil && !o.DryRun {
		return nil, err
	}
	done, err := g.engine.Purge(ctx, exec.PurgeOptions{Type: typeName, Actor: o.Actor, Message: o.Message, DryRun: o.DryRun})
	return convert(done, func(p exec.Purged) Purged { return Purged{p.Key, p.Rows, p.Versions, p.Files, p.Bytes} }), public(err)
}

// Usage is the storage that one branch has taken in one table. What a branch only
// shares counts for the branch that wrote it.
type Usage struct {
	// Table is a table's key, "__manifest", or "other" for the graph's remaining files.
	Table, Branch string
	// LiveBytes are needed by the head of some branch, and IndexBytes are the part
	// of those in indexes. HistoryBytes are the rest, most of which [Graph.Cleanup] can free.
	LiveBytes, IndexBytes, HistoryBytes int64
	Files                               int
}

// Usage adds up every file of the graph, by table and branch.
func (g *Graph) Usage(ctx context.Context) ([]Usage, error) {
	used, err := g.engine.Usage(ctx)
	return convert(used, func(u exec.Used) Usage {
		return Usage{u.Key, manifest.BranchName(u.Branch), u.Live, u.Indexes, u.History, u.Files}
	}), public(err)
}
