package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// SchemaLockBranch is the system branch by which the reference marks a schema
// change in progress.
const SchemaLockBranch = "__schema_apply_lock__"

// baseMetadata is the key under which a branch's ref holds lineage.base.
const baseMetadata = "omnigraph.base"

// maxBranchName keeps an escaped name within what file systems allow in a file name.
const maxBranchName = 200

var branchSegment = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\p{L}\p{N}._-]+$`) })

// CheckBranchName refuses a name that a new branch cannot have.
func CheckBranchName(name string) error {
	refuse := func(why string) error { return fault.New(fault.Invalid, "%q cannot name a branch: %s", name, why) }
	switch {
	case name == "" || name == Main:
		return fault.New(fault.Invalid, "a new branch cannot be called %s", Main)
	case name == SchemaLockBranch:
		return refuse("it is reserved")
	case len(fenceDir(name)) > maxBranchName:
		return refuse("it is too long")
	case strings.Contains(name, "..") || strings.HasSuffix(name, ".lock"):
		return refuse(`it may not hold ".." or end in ".lock"`)
	}
	for i, segment := range strings.Split(name, "/") {
		if !branchSegment().MatchString(segment) || segment == "." {
			return refuse(`use letters, digits, ".", "-" and "_", in parts separated by single slashes`)
		}
		if i > 0 && slices.Contains([]string{"data", "_versions", "_deletions", "_indices", "_transactions", "_refs"}, strings.ToLower(segment)) {
			return refuse(fmt.Sprintf("Lance keeps the files of a branch in a folder called %q", segment))
		}
	}
	return nil
}

func lineageOf(ref dataset.Branch) lineage {
	base, _ := strconv.ParseUint(ref.Metadata[baseMetadata], 10, 64)
	return lineage{branch: ref.Name, incarnation: ref.ID, base: base}
}

// firstVersion is the number of a branch's first version; 0 for main.
func firstVersion(ref dataset.Branch) uint64 { return max(ref.ParentVersion, lineageOf(ref).base) }

func (m *Manifest) lookup(ctx context.Context, branch string) (dataset.Branch, error) {
	if branch == SchemaLockBranch {
		return dataset.Branch{}, noBranch(branch)
	}
	ref, err := m.root.LookupBranch(ctx, branch)
	if errors.Is(err, dataset.ErrNotExist) || err != nil && CheckBranchName(branch) != nil {
		return ref, noBranch(branch)
	}
	return ref, err
}

// Branches lists the branches other than main, by name, without the system's own.
func (m *Manifest) Branches(ctx context.Context) ([]dataset.Branch, error) {
	refs, err := m.root.Branches(ctx)
	return slices.DeleteFunc(refs, func(ref dataset.Branch) bool { return ref.Name == SchemaLockBranch }), err
}

// Heads returns the head of main and of every other branch.
func (m *Manifest) Heads(ctx context.Context) ([]*Snapshot, error) {
	refs, err := m.Branches(ctx)
	if err != nil {
		return nil, err
	}
	var heads []*Snapshot
	for _, ref := range append([]dataset.Branch{{}}, refs...) {
		head, err := m.Head(ctx, ref.Name)
		if errors.Is(err, fault.NotFound) {
			continue // deleted since the listing
		}
		if err != nil {
			return nil, err
		}
		heads = append(heads, head)
	}
	return heads, nil
}

// CreateBranch starts a branch at a snapshot. It copies no table: each is
// forked when the branch first writes to it.
//
// The create-if-absent of the ref decides. The first version follows from the
// ref alone, so whoever finds it missing makes it.
func (m *Manifest) CreateBranch(ctx context.Context, name string, from *Snapshot) (*Snapshot, error) {
	if err := CheckBranchName(name); err != nil {
		return nil, err
	}
	if err := m.checkForkPoint(ctx, from); err != nil {
		return nil, err
	}
	exists := fault.New(fault.Exists, "branch %q already exists", name)
	if from.Branch() == name {
		return nil, exists
	}
	var group errgroup.Group
	group.Go(func() error { return m.checkUntagged(ctx, name) })
	base, err := m.nextBase(ctx, name)
	if err = errors.Join(err, group.Wait()); err != nil {
		return nil, err
	}
	if from.past {
		if err := m.stampIfApart(ctx, from); err != nil {
			return nil, err
		}
	}
	opts := &dataset.BranchOptions{}
	if base > 0 {
		opts.Metadata = map[string]string{baseMetadata: fmt.Sprint(base)}
	}
	ref, err := from.data.LinkBranch(ctx, name, opts)
	if errors.Is(err, dataset.ErrExist) {
		return nil, exists
	}
	if err != nil {
		return nil, fmt.Errorf("create branch %q, which may or may not exist now: %w", name, err)
	}
	// Cleanup and deletion move their fence and then list the refs, so either
	// they have seen this ref and spare its files, or this check sees them.
	if err := m.checkForkPoint(ctx, from); errors.Is(err, fault.Gone) {
		return nil, errors.Join(err, m.root.UnlinkTagged(ctx, name))
	} else if err != nil {
		return nil, fmt.Errorf("branch %q was created, but: %w", name, err)
	}
	// A change to main's schema either has seen this ref, or is seen here.
	if err := m.stampIfApart(ctx, from); err != nil {
		return nil, fmt.Errorf("branch %q was created, but: %w", name, err)
	}
	return m.finishBranch(ctx, ref)
}

// checkUntagged keeps a new branch from taking a name over from a tag.
func (m *Manifest) checkUntagged(ctx context.Context, name string) error {
	_, err := m.lookupTag(ctx, name)
	if errors.Is(err, fault.NotFound) {
		return nil
	}
	return cmp.Or(err, fault.New(fault.Exists, "there is a tag %q: give the branch another name", name))
}

// checkForkPoint requires that a snapshot's branch goes on, and that its floor or a tag keeps the snapshot.
func (m *Manifest) checkForkPoint(ctx context.Context, from *Snapshot) error {
	ref, floor, err := m.readFence(ctx, from.Branch())
	remade := from.Incarnation() != "" && from.Incarnation() != ref.ID
	switch {
	case err != nil && !errors.Is(err, fault.NotFound):
		return err
	case err != nil || remade || from.Version() < firstVersion(ref):
		return fault.New(fault.Gone, "no branch can start from %s, as that branch has been deleted. If a tag keeps the commit, start a branch elsewhere and run `omnigraph restore` on it", from)
	case from.Version() >= floor:
		return nil
	}
	if tagged, err := m.isTagged(ctx, from.Branch(), from.Version(), ""); tagged || err != nil {
		return err
	}
	return gone(from.String())
}

// nextBase returns a number above all that earlier lives of a name have used, or 0.
func (m *Manifest) nextBase(ctx context.Context, name string) (uint64, error) {
	found, err := m.fences(ctx, name)
	if err != nil {
		return 0, err
	}
	base := highest(found[deletedFence])
	leftovers, err := m.root.Versions(ctx, name)
	if top := highest(leftovers); top > 0 && top >= base {
		base = top + fenceGap
	}
	return base, err
}

// finishBranch makes sure of the first version of a branch and returns its head.
func (m *Manifest) finishBranch(ctx context.Context, ref dataset.Branch) (*Snapshot, error) {
	parent, err := m.Checkout(ctx, ref.Parent, ref.ParentVersion)
	if err != nil {
		return nil, err
	}
	if m.readOnly {
		return m.newSnapshot(parent.data, lineageOf(ref), parent.state, parent.stamp), nil
	}
	st := parent.state
	st.HeadRows, st.Closed, st.Marked = nil, false, true
	if err := parent.KeepSchema(ctx); err != nil {
		return nil, err
	}
	if st.Schema, err = parent.SchemaHash(ctx); err != nil {
		return nil, err
	}
	opts := &dataset.BranchOptions{Version: firstVersion(ref), Properties: map[string]string{stateProperty: st.encode()}}
	d, err := parent.data.Fork(ctx, ref.Name, opts)
	if errors.Is(err, dataset.ErrExist) {
		if d, err = m.root.Checkout(ctx, ref.Name, opts.Version); err == nil {
			d, err = d.Probe(ctx)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("branch %q exists, and the next use of it will finish making it: %w", ref.Name, err)
	}
	return m.adoptHead(ctx, d, ref)
}

func (m *Manifest) checkDeletable(ctx context.Context, name string) error {
	if name == "" {
		return fault.New(fault.Invalid, "branch %s cannot be deleted", Main)
	}
	child, err := m.childOf(ctx, name)
	if child != "" {
		return fault.New(fault.Conflict, "branch %q cannot be deleted while branch %q, which was made from it, exists: delete that one first", name, child)
	}
	return err
}

// childOf names a branch that was made from one other than main, or returns "".
func (m *Manifest) childOf(ctx context.Context, name string) (string, error) {
	refs, err := m.root.NestedBranches(ctx)
	for _, ref := range refs {
		if ref.Parent == name {
			return ref.Name, nil
		}
	}
	return "", err
}

// InUse reports whether a branch that was deleted has been made again, or has a child.
func (m *Manifest) InUse(ctx context.Context, name string) (bool, error) {
	if child, err := m.childOf(ctx, name); child != "" || err != nil {
		return err == nil, err
	}
	_, err := m.lookup(ctx, name)
	if errors.Is(err, fault.NotFound) {
		return false, nil
	}
	return err == nil, err
}

// CloseBranch makes a commit the last to change a branch that is to be deleted,
// and returns the new head. It fails with a [*ConflictError] if the branch has
// moved on.
//
// Deleting a ref cannot be made to depend on the head, but a publish can: this
// one and a racing write want the same version number, and only one gets it. A
// branch is never reopened, as a deleter that has stalled may yet remove it.
func (m *Manifest) CloseBranch(ctx context.Context, head *Snapshot, commit string) (*Snapshot, error) {
	if err := m.checkDeletable(ctx, head.Branch()); err != nil {
		return nil, err
	}
	schema, err := head.SchemaHash(ctx)
	if err == nil {
		err = head.KeepSchema(ctx)
	}
	if err != nil {
		return nil, err
	}
	published, err := m.Publish(ctx, head, &Change{Schema: schema, closes: true, Expect: Expect{
		Incarnation: head.Incarnation(), Version: head.Version(), Schema: schema, Head: commit, Started: time.Now().UnixMicro(),
	}}, nil)
	return published.Snapshot, err
}

// DeleteBranch removes the branch whose head is given, and returns the number
// below which its versions, in any table, belong to no later life of the name.
// It leaves the files to the caller.
func (m *Manifest) DeleteBranch(ctx context.Context, head *Snapshot) (fence uint64, err error) {
	name := head.Branch()
	if err := m.checkDeletable(ctx, name); err != nil {
		return 0, err
	}
	fence = head.Version()
	for _, pin := range head.Pins() {
		fence = max(fence, pin.Version)
	}
	fence += fenceGap
	if err := m.raiseFence(ctx, name, deletedFence, fence); err != nil {
		return 0, err
	}
	switch err := m.root.UnlinkTagged(ctx, name); {
	case errors.Is(err, dataset.ErrNotExist):
		return 0, noBranch(name)
	case errors.Is(err, dataset.ErrInUse):
		return 0, fault.Mark(fault.Conflict, err)
	default:
		m.forget(head)
		return fence, err
	}
}

// ClearSchemaLock removes the lock that a reference process leaves for ever if
// it dies during a schema change. We never take it: our own schema changes are
// ordered by the publish, like any write.
func (m *Manifest) ClearSchemaLock(ctx context.Context) error {
	if _, err := m.root.LookupBranch(ctx, SchemaLockBranch); errors.Is(err, dataset.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return m.root.DeleteBranch(ctx, SchemaLockBranch)
}
