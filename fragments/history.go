package fragments

import (
	"context"
	"errors"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Latest returns the newest version of d's branch, in one round trip if nothing is
// new. If the branch was deleted and made again it returns the newest of the new one.
func (d *Dataset) Latest(ctx context.Context) (*Dataset, error) { return public(d.d.Latest(ctx)) }

// Checkout opens another version of the same dataset, sharing what d has parsed.
// Version 0 is the branch's newest.
func (d *Dataset) Checkout(ctx context.Context, branch string, version uint64) (*Dataset, error) {
	return public(d.d.Checkout(ctx, branch, version))
}

// Versions lists the versions of d's branch that exist now, oldest first.
func (d *Dataset) Versions(ctx context.Context) ([]uint64, error) {
	return d.d.Versions(ctx, d.Branch())
}

// Branch describes a branch other than the main one.
type Branch struct {
	Name          string
	Parent        string // "" for the main branch
	ParentVersion uint64
	Created       time.Time
}

// CreateBranch forks d under a name, copying no data, and returns the branch's first
// version, which has d's number. It fails with [ErrExist] or [ErrLeftover] if the name
// is taken, but finishes an equal call that was cut short.
func (d *Dataset) CreateBranch(ctx context.Context, name string) (*Dataset, error) {
	return public(d.d.CreateBranch(ctx, name, nil))
}

// Branches lists the dataset's branches by name.
func (d *Dataset) Branches(ctx context.Context) ([]Branch, error) {
	branches, err := d.d.Branches(ctx)
	var list []Branch
	for _, b := range branches {
		list = append(list, Branch{b.Name, b.Parent, b.ParentVersion, b.Created})
	}
	return list, err
}

// DeleteBranch deletes a branch and its files. It fails with [ErrInUse] if the
// branch has a fork or a tag. If there is no such branch it removes what a call that
// was cut short has left under the name, and then fails with [ErrNotExist].
func (d *Dataset) DeleteBranch(ctx context.Context, name string) error {
	err := d.d.DeleteBranch(ctx, name)
	if errors.Is(err, ErrNotExist) {
		if err := d.d.PurgeBranch(ctx, name); err != nil {
			return err
		}
	}
	return err
}

// Tag is a name for a version, which keeps it from being cleaned up.
type Tag struct {
	Name    string
	Branch  string // "" for the main branch
	Version uint64
}

// CreateTag names d. It fails with [ErrExist] if the name is taken.
func (d *Dataset) CreateTag(ctx context.Context, name string) error { return d.d.CreateTag(ctx, name) }

// Tags lists the tags of all branches by name.
func (d *Dataset) Tags(ctx context.Context) ([]Tag, error) {
	tags, err := d.d.Tags(ctx)
	var list []Tag
	for _, tag := range tags {
		list = append(list, Tag{tag.Name, tag.Branch, tag.Version})
	}
	return list, err
}

// DeleteTag removes a tag. It fails with [ErrNotExist] if there is none.
func (d *Dataset) DeleteTag(ctx context.Context, name string) error { return d.d.DeleteTag(ctx, name) }

// CleanupOptions says what [Dataset.Cleanup] removes.
type CleanupOptions struct {
	// Drop reports whether a version of the branch may go. Nil keeps them all.
	Drop func(*Dataset) bool
	// OrphansBefore also removes files older than this that no version ever
	// referred to. Newer ones may belong to a write in progress.
	OrphansBefore time.Time
	// DryRun only reports.
	DryRun bool
}

// CleanupReport says what [Dataset.Cleanup] removed.
type CleanupReport struct {
	Versions []uint64
	Files    int // the versions' manifests too
	Bytes    int64
}

// Cleanup deletes versions of d's branch, and then the files in its folder that no
// version of any branch needs. The newest version always stays, and so do tagged,
// forked and detached ones. It is safe beside writers that build on the newest
// version. It does not know of shallow clones in other folders.
func (d *Dataset) Cleanup(ctx context.Context, opts *CleanupOptions) (CleanupReport, error) {
	o := orZero(opts)
	inner := dataset.CleanupOptions{OrphansBefore: o.OrphansBefore, DryRun: o.DryRun}
	if o.Drop != nil {
		inner.Drop = func(version *dataset.Dataset) bool { return o.Drop(wrap(version)) }
	}
	removed, err := d.d.Cleanup(ctx, inner)
	report := CleanupReport{Versions: removed.Versions, Files: len(removed.Files)}
	for _, file := range removed.Files {
		report.Bytes += file.Size
	}
	return report, err
}
