package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Tag is a lasting name for a commit. It is stored as a Lance tag of the commit's
// version of the manifest, and cleanup keeps that version and all that it pins.
type Tag struct {
	Name string
	// Commit has only its ID, branch and version if Gone is set.
	Commit         commitgraph.Commit
	Actor, Message string
	Created        time.Time
	// Gone says that the version is missing in spite of the tag.
	Gone bool
}

// The keys of a tag's metadata. A tag that another Lance program made has none.
const (
	tagCommit  = "omnigraph.commit"
	tagActor   = "omnigraph.actor"
	tagMessage = "omnigraph.message"
)

// CheckTagName refuses a name that a new tag cannot have.
func CheckTagName(name string) error {
	why := ""
	switch {
	case name == Main:
		why = "it is the name of a branch"
	case len(name) >= idLength && IsCommitID(name[:idLength]):
		why = "it could be taken for a commit's ID"
	case len(fenceDir(name)) > maxBranchName:
		why = "it is too long"
	case dataset.CheckTagName(name) != nil:
		why = `use letters, digits, ".", "-" and "_", with no "..", no "." at either end and no ending ".lock"`
	default:
		return nil
	}
	return fault.New(fault.Invalid, "%q cannot name a tag: %s", name, why)
}

func noTag(name string) error {
	return notFound("tag %q does not exist: see `omnigraph tag list`", name)
}

// CreateTag names a commit, which must be whole and safe from a cleanup that is under way.
func (m *Manifest) CreateTag(ctx context.Context, name string, c commitgraph.Commit, actor, message string) (Tag, error) {
	if err := CheckTagName(name); err != nil {
		return Tag{}, err
	}
	if _, err := m.lookup(ctx, name); err == nil {
		return Tag{}, fault.New(fault.Exists, "there is a branch %q: give the tag another name", name)
	} else if !errors.Is(err, fault.NotFound) {
		return Tag{}, err
	}
	s, err := m.AtCommit(ctx, c)
	if err == nil {
		err = m.checkTaggable(ctx, name, c)
	}
	if err == nil {
		err = s.CheckTables(ctx)
	}
	if err != nil {
		return Tag{}, err
	}
	metadata := map[string]string{tagCommit: c.ID}
	for key, value := range map[string]string{tagActor: actor, tagMessage: message} {
		if value != "" {
			metadata[key] = value
		}
	}
	ref, err := s.data.LinkTag(ctx, name, metadata)
	if errors.Is(err, dataset.ErrExist) {
		return Tag{}, fault.New(fault.Exists, "tag %q already exists: a tag never moves, so delete it first", name)
	}
	if err != nil {
		return Tag{}, fmt.Errorf("create tag %q, which may or may not exist now: %w", name, err)
	}
	// Cleanup and deletion move their fence and then list the tags, so either they
	// have seen this tag and spare its files, or this check sees them.
	ctx = context.WithoutCancel(ctx)
	if err := cmp.Or(m.checkTaggable(ctx, name, c), s.CheckTables(ctx)); errors.Is(err, fault.Gone) {
		return Tag{}, errors.Join(err, m.DeleteTag(ctx, name))
	} else if err != nil {
		return Tag{}, fmt.Errorf("tag %q was created, but a cleanup may have overtaken it; see `omnigraph verify`: %w", name, err)
	}
	return Tag{Name: name, Commit: c, Actor: actor, Message: message, Created: ref.Created}, nil
}

// checkTaggable fails unless something other than the named tag keeps a commit now:
// its branch's floor, another tag, or a branch that starts from it.
func (m *Manifest) checkTaggable(ctx context.Context, name string, c commitgraph.Commit) error {
	_, floor, err := m.readFence(ctx, c.Branch)
	if err == nil && c.Version >= floor || err != nil && !errors.Is(err, fault.NotFound) {
		return err
	}
	if held, err := m.isTagged(ctx, c.Branch, c.Version, name); held || err != nil {
		return err
	}
	refs, err := m.Branches(ctx)
	if err != nil {
		return err
	}
	for _, ref := range refs {
		if ref.Parent != c.Branch || ref.ParentVersion < c.Version {
			continue
		}
		// A branch may start from a later version of the same commit, such as a cleanup publishes.
		start, err := m.Checkout(ctx, ref.Parent, ref.ParentVersion)
		if err != nil || start.Head().ID == c.ID {
			return err
		}
	}
	return fault.New(fault.Gone, "commit %s cannot be tagged: a cleanup has let go of it, or its branch is deleted, so its files may go at any moment. Tag a later commit", c.ID)
}

// isTagged reports whether a tag, other than one, names a version.
func (m *Manifest) isTagged(ctx context.Context, branch string, version uint64, except string) (bool, error) {
	refs, err := m.root.Tags(ctx)
	return slices.ContainsFunc(refs, func(ref dataset.Tag) bool {
		return ref.Branch == branch && ref.Version == version && ref.Name != except
	}), err
}

// Tag returns the tag with a name.
func (m *Manifest) Tag(ctx context.Context, name string) (Tag, error) {
	tag, _, err := m.openTag(ctx, name)
	return tag, err
}

// openTag also returns the tag's snapshot, which is nil if that is gone.
func (m *Manifest) openTag(ctx context.Context, name string) (Tag, *Snapshot, error) {
	ref, err := m.lookupTag(ctx, name)
	if err != nil {
		return Tag{}, nil, err
	}
	return m.describeTag(ctx, ref)
}

func (m *Manifest) lookupTag(ctx context.Context, name string) (dataset.Tag, error) {
	if dataset.CheckTagName(name) != nil || len(fenceDir(name)) > maxBranchName {
		return dataset.Tag{}, noTag(name)
	}
	ref, err := m.root.LookupTag(ctx, name)
	if errors.Is(err, dataset.ErrNotExist) {
		return ref, noTag(name)
	}
	return ref, err
}

func (m *Manifest) describeTag(ctx context.Context, ref dataset.Tag) (Tag, *Snapshot, error) {
	tag := Tag{
		Name: ref.Name, Commit: commitgraph.Commit{ID: ref.Metadata[tagCommit], Branch: ref.Branch, Version: ref.Version},
		Actor: ref.Metadata[tagActor], Message: ref.Metadata[tagMessage], Created: ref.Created, Gone: true,
	}
	s, err := m.Checkout(ctx, ref.Branch, ref.Version)
	if errors.Is(err, fault.Gone) {
		return tag, nil, nil
	} else if err != nil {
		return tag, nil, err
	}
	c, found := s.Head(), true
	if tag.Commit.ID != "" {
		c, found, err = s.Find(ctx, tag.Commit.ID)
	}
	if !found {
		return tag, nil, err
	}
	tag.Commit, tag.Gone = c, false
	return tag, s, nil
}

// Tags lists the tags by name.
func (m *Manifest) Tags(ctx context.Context) ([]Tag, error) {
	refs, err := m.root.Tags(ctx)
	if err != nil {
		return nil, err
	}
	tags := make([]Tag, len(refs))
	var group errgroup.Group
	group.SetLimit(parallelRequests)
	for i, ref := range refs {
		group.Go(func() (err error) {
			tags[i], _, err = m.describeTag(ctx, ref)
			return err
		})
	}
	return tags, group.Wait()
}

// DeleteTag removes a tag, even one that cannot be read. It leaves the files to cleanup.
func (m *Manifest) DeleteTag(ctx context.Context, name string) error {
	if len(fenceDir(name)) > maxBranchName {
		return noTag(name)
	}
	err := m.root.DeleteTag(ctx, name)
	if errors.Is(err, dataset.ErrNotExist) || errors.Is(err, fs.ErrInvalid) {
		return noTag(name)
	}
	return err
}

// strandedTags returns the snapshots of the tags whose branches have been deleted.
// Their commits may be in the history of no living branch.
func (m *Manifest) strandedTags(ctx context.Context) (snapshots []*Snapshot, _ error) {
	refs, err := m.root.Tags(ctx)
	if err != nil {
		return nil, err
	}
	for _, ref := range refs {
		if living, err := m.isLiving(ctx, ref.Branch, ref.Version); err != nil {
			return nil, err
		} else if living {
			continue
		}
		if _, s, err := m.describeTag(ctx, ref); err != nil {
			return nil, err
		} else if s != nil {
			snapshots = append(snapshots, s)
		}
	}
	return snapshots, nil
}

// isLiving reports whether a version is of a life of a branch that goes on.
func (m *Manifest) isLiving(ctx context.Context, branch string, version uint64) (bool, error) {
	if branch == "" {
		return true, nil
	}
	ref, err := m.lookup(ctx, branch)
	if errors.Is(err, fault.NotFound) {
		return false, nil
	}
	return err == nil && version >= firstVersion(ref), err
}
