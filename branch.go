package omnigraph

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Branches lists the names of the branches, sorted, [Main] among them.
func (g *Graph) Branches(ctx context.Context) ([]string, error) {
	refs, err := g.m.Branches(ctx)
	if err != nil {
		return nil, public(err)
	}
	names := []string{Main}
	for _, ref := range refs {
		names = append(names, ref.Name)
	}
	slices.Sort(names)
	return names, nil
}

// CreateBranch starts a branch from any state of the graph. It copies nothing,
// whatever the graph's size. A name is letters, digits, ".", "-" and "_", in
// parts that slashes may separate. It fails with [ErrExist] if a branch or a tag has the name.
func (g *Graph) CreateBranch(ctx context.Context, name string, from At) error {
	if err := errors.Join(g.writable(), manifest.CheckBranchName(name)); err != nil {
		return err
	}
	return public(g.engine.CreateBranch(ctx, name, exec.At(from)))
}

// DeleteBranch deletes a branch and frees its storage. If it has been merged, the next
// [Graph.Cleanup] does that, and [Snapshot.Blame] sees its commits until then. It fails with
// [ErrConflict] while a branch that was made from it exists.
func (g *Graph) DeleteBranch(ctx context.Context, name string) error {
	return g.deleteBranch(ctx, name, "")
}

// DeleteBranchAt is [Graph.DeleteBranch] for a branch whose head is still the
// given commit, such as [MergeResult.Source]. A write that races it either fails
// or keeps the branch, and then this fails with [ErrPrecondition]. If it is cut
// short, the branch may stay and refuse writes until it is deleted.
func (g *Graph) DeleteBranchAt(ctx context.Context, name, commit string) error {
	if commit == "" {
		return invalid("name the commit at which branch %s is to be deleted", name)
	}
	return g.deleteBranch(ctx, name, commit)
}

func (g *Graph) deleteBranch(ctx context.Context, name, ifCommit string) error {
	if err := g.writable(); err != nil {
		return err
	}
	return public(g.engine.DeleteBranch(ctx, name, ifCommit))
}
