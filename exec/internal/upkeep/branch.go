package upkeep

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// ErrLeftovers marks a branch deletion that took effect but left files for cleanup.
var ErrLeftovers = errors.New("the branch is deleted, but some of its files stay until the next cleanup")

// DeleteBranch deletes a branch and the files that only it needs. What a tag
// names stays, as does a commit that two other branches have merged, since their next merge
// starts there. A branch that has been merged is retired: see [manifest.RetiredDir].
// If ifCommit is set, it must be the branch's head, and no write can follow it.
func DeleteBranch(ctx context.Context, c *recovery.Coordinator, name, ifCommit string) error {
	m := c.Manifest()
	head, err := m.Head(ctx, name)
	if err == nil && ifCommit != "" {
		var is bool
		if is, err = head.IsHead(ctx, ifCommit); is {
			head, err = m.CloseBranch(ctx, head, head.Head().ID)
		}
		if _, moved := errors.AsType[*manifest.ConflictError](err); moved || !is && err == nil {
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
	access.Forget(m, name)
	if err := errors.Join(reclaim(ctx, c, head, fence, owned), m.ReleaseStamp(ctx)); err != nil {
		return errors.Join(ErrLeftovers, err)
	}
	return nil
}

func filesOfBranch(ctx context.Context, m *manifest.Manifest, head *manifest.Snapshot) ([]object, error) {
	name := head.Branch()
	dirs := []string{manifest.Dir + "/tree/" + name}
	for _, pin := range head.Pins() {
		dirs = append(dirs, pin.Path+"/tree/"+name)
	}
	objects, err := inventory(ctx, m.Store(), dirs...)
	objects = slices.DeleteFunc(objects, func(o object) bool { return o.branch != name })
	for _, pin := range forkedTables(head, objects) {
		if ref, known := parseObject(objstore.Info{Key: pin.Path + "/_refs/branches/" + url.PathEscape(name) + ".json"}); known {
			objects = append(objects, ref)
		}
	}
	return objects, err
}

// forkedTables returns the pins of the tables in which a branch has files.
func forkedTables(head *manifest.Snapshot, owned []object) []manifest.Pin {
	paths := map[string]bool{}
	for _, o := range owned {
		paths[o.path] = true
	}
	return slices.DeleteFunc(slices.Clone(head.Pins()), func(pin manifest.Pin) bool { return !paths[pin.Path] })
}

func reclaim(ctx context.Context, c *recovery.Coordinator, head *manifest.Snapshot, fence uint64, owned []object) error {
	m := c.Manifest()
	if used, err := stillUsed(ctx, head, owned); used || err != nil {
		return err
	}
	keep := roots{}
	shared, err := head.MayBeMergeBase(ctx)
	if shared && err == nil {
		keep, err = mergeBases(ctx, c, head.Branch())
	}
	// A tag that is being made is seen here, or has itself seen the deletion.
	if err == nil {
		err = keep.addTags(ctx, m, func(branch string) bool { return branch == head.Branch() })
	}
	if err != nil {
		return err
	}
	needed, err := filesOf(ctx, m, keep)
	if err != nil {
		return err
	}
	var versions []string
	for _, o := range owned {
		if o.number > 0 && o.number >= head.Base() && o.number < fence {
			versions = append(versions, o.Key)
		}
	}
	garbage := slices.DeleteFunc(owned, func(o object) bool { return o.number >= fence || needed.has(o.Key) })
	if retire, err := head.MustRetire(ctx); err != nil {
		return err
	} else if retire {
		if err := head.Retire(ctx, versions); err != nil {
			return err
		}
		garbage = slices.DeleteFunc(garbage, func(o object) bool { return o.number == 0 && !o.ownedByLineage })
	}
	return remove(ctx, m, garbage, func(version) bool { return false })
}

// stillUsed reports whether only cleanup can sort out the files of a deleted branch.
func stillUsed(ctx context.Context, head *manifest.Snapshot, owned []object) (bool, error) {
	// A branch made from this one just now, or a new life of the name, is seen
	// here or has itself seen the deletion.
	if used, err := head.Manifest().InUse(ctx, head.Branch()); used || err != nil {
		return used, err
	}
	// A merge by the reference may fork the target's table from the source's.
	for _, pin := range forkedTables(head, owned) {
		d, err := head.Table(ctx, pin.Key)
		if err != nil {
			return false, err
		}
		if used, err := d.MayNeed(ctx, head.Branch()); used || err != nil {
			return used, err
		}
	}
	return false, nil
}

// mergeBases returns the versions that merges among the living branches could
// need from one that is deleted. It reads every branch.
func mergeBases(ctx context.Context, c *recovery.Coordinator, name string) (roots, error) {
	m := c.Manifest()
	inFlight, err := c.InFlight(ctx)
	if err != nil {
		return nil, err
	}
	heads, err := m.Heads(ctx)
	if err != nil {
		return nil, err
	}
	keep, living := roots{}, map[string]bool{}
	for _, head := range heads {
		keep.addSnapshot(head)
		living[head.Branch()] = head.Branch() != name
	}
	if err := keep.addJunctions(ctx, m, heads, inFlight); err != nil {
		return nil, err
	}
	// No version of another living branch refers to this one's files.
	maps.DeleteFunc(keep, func(v version, _ bool) bool { return living[v.branch] })
	return keep, nil
}
