package upkeep

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// ErrLeftovers marks a branch deletion that took effect but left files for cleanup.
var ErrLeftovers = errors.New("the branch is deleted, but some of its files stay until the next cleanup")

// DeleteBranch deletes a branch and the files that only it needs. A commit of it
// that two other branches have merged stays, as their next merge starts there.
// If ifCommit is set, it must be the branch's head, and no write can follow it.
func DeleteBranch(ctx context.Context, c *recovery.Coordinator, name, ifCommit string) error {
	m := c.Manifest()
	head, err := m.Head(ctx, name)
	if err == nil && ifCommit != "" {
		head, err = m.CloseBranch(ctx, head, ifCommit)
		if _, moved := errors.AsType[*manifest.ConflictError](err); moved {
			return fault.New(fault.Precondition, "the head of branch %s is not %s: it was not deleted", name, ifCommit)
		}
	}
	if err != nil {
		return err
	}
	// Listing comes first: afterwards the folders may belong to the name's next life.
	var owned []object
	if name != "" {
		if owned, err = filesOfBranch(ctx, m, head); err != nil {
			return err
		}
	}
	fence, err := m.DeleteBranch(ctx, head)
	if err != nil {
		return err
	}
	if err := reclaim(ctx, c, name, fence, owned); err != nil {
		return errors.Join(ErrLeftovers, err)
	}
	return nil
}

func filesOfBranch(ctx context.Context, m *manifest.Manifest, head *manifest.Snapshot) ([]object, error) {
	dirs := []string{manifest.Dir + "/tree/" + head.Branch()}
	for _, pin := range head.Pins() {
		dirs = append(dirs, pin.Path+"/tree/"+head.Branch(), pin.Path+"/_refs/branches")
	}
	objects, err := inventory(ctx, m.Store(), dirs...)
	return slices.DeleteFunc(objects, func(o object) bool { return o.branch != head.Branch() }), err
}

func reclaim(ctx context.Context, c *recovery.Coordinator, name string, fence uint64, owned []object) error {
	m := c.Manifest()
	inFlight, err := c.InFlight(ctx)
	if err != nil {
		return err
	}
	// A branch made from this one just now, or a new life of the name, is seen
	// here or has itself seen the deletion. Only cleanup can sort out the files then.
	refs, err := m.Branches(ctx)
	if err != nil || slices.ContainsFunc(refs, func(ref dataset.Branch) bool { return ref.Parent == name || ref.Name == name }) {
		return err
	}
	heads, err := m.Heads(ctx)
	if err != nil {
		return err
	}
	keep := roots{}
	for _, head := range heads {
		keep.addSnapshot(head)
	}
	if err := keep.addJunctions(ctx, m, heads, inFlight); err != nil {
		return err
	}
	// No version of a living branch refers to this one's files.
	for v := range keep {
		if v.branch == "" || slices.ContainsFunc(refs, func(ref dataset.Branch) bool { return ref.Name == v.branch }) {
			delete(keep, v)
		}
	}
	needed, err := filesOf(ctx, m, keep)
	if err != nil {
		return err
	}
	garbage := slices.DeleteFunc(owned, func(o object) bool { return o.number >= fence || needed.has(o.Key) })
	return remove(ctx, m, garbage, func(version) bool { return false })
}
