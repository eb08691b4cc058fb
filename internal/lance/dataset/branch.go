package dataset

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// Branch describes a branch other than the main one.
//
// A branch is two things: a ref, and a folder tree/NAME laid out like a dataset,
// whose first version names its parent's files through a base path. Opening and
// writing need only the folder.
type Branch struct {
	Name          string
	ID            string // differs each time the name is used
	Parent        string // "" for the main branch
	ParentVersion uint64
	Created       time.Time
	Metadata      map[string]string
}

type branchRef struct {
	ParentBranch *string `json:"parentBranch"`
	Identifier   struct {
		// Ancestry is a [fork version, ID] for each branch from the main one's child down to this.
		Ancestry [][2]any `json:"version_mapping"`
	} `json:"identifier"`
	ParentVersion uint64            `json:"parentVersion"`
	CreateAt      int64             `json:"createAt"`
	ManifestSize  int64             `json:"manifestSize"`
	Metadata      map[string]string `json:"metadata"`
}

func (ref *branchRef) branch(name string) Branch {
	b := Branch{Name: name, Parent: orZero(ref.ParentBranch), ParentVersion: ref.ParentVersion, Created: time.Unix(ref.CreateAt, 0).UTC(), Metadata: ref.Metadata}
	if b.Parent == mainBranch {
		b.Parent = ""
	}
	if n := len(ref.Identifier.Ancestry); n > 0 {
		b.ID, _ = ref.Identifier.Ancestry[n-1][1].(string)
	}
	// The first Lances with branches gave them no ID.
	b.ID = cmp.Or(b.ID, fmt.Sprintf("%d-%d", ref.ParentVersion, ref.CreateAt))
	return b
}

// BranchOptions describes the first version of a branch, and its ref.
type BranchOptions struct {
	Config     map[string]string // set on top of the inherited settings; an empty value removes a key
	Properties map[string]string // see [Transaction]
	Version    uint64            // its number, if that is to be above the forked version's
	Metadata   map[string]string // for the ref: see [Branch]
	Replace    bool              // lets [Dataset.LinkBranch] replace a ref
}

// CreateBranch forks d under a name, copying no data, and returns the branch's
// first version, which has d's number. It fails with [ErrExist] or [ErrLeftover]
// if the name is taken, but finishes an equal call that was cut short. opts may be nil.
func (d *Dataset) CreateBranch(ctx context.Context, name string, opts *BranchOptions) (*Dataset, error) {
	o := orZero(opts)
	if _, err := d.LookupBranch(ctx, name); err == nil {
		return nil, d.home.refExists("branch", name)
	} else if !errors.Is(err, ErrNotExist) {
		return nil, err
	}
	if err := d.checkStored(ctx); err != nil {
		return nil, err
	}
	fork, err := d.Checkout(ctx, name, 0)
	made := errors.Is(err, ErrNotExist)
	if made {
		fork, err = d.Fork(ctx, name, &o)
	} else if err == nil && !d.isForkedAs(fork, o) {
		err = fmt.Errorf("create branch %q of %s: %w; purge it if no other process is at work on it", name, d.home.uri(d.home.root), ErrLeftover)
	}
	if err != nil {
		return nil, err
	}
	o.Replace = false
	if _, err = d.LinkBranch(ctx, name, &o); errors.Is(err, ErrExist) && made {
		// A racing call won. Unless it took over this fork, the fork must not pass for one of its versions.
		if won, err := d.LookupBranch(ctx, name); err == nil && won.ParentVersion != d.version {
			d.home.tidy(ctx, []string{fork.Manifest().Key})
		}
	}
	if err != nil {
		return nil, err
	}
	return fork, nil
}

// isForkedAs reports whether fork is what Fork would make of d.
func (d *Dataset) isForkedAs(fork *Dataset, o BranchOptions) bool {
	s, err := d.forked(fork.home, o)
	return err == nil && fork.record.Operation == opClone && fork.record.ReadVersion == d.version && fork.version == s.version &&
		fork.bases.equal(s.bases) && maps.Equal(fork.config, s.config) && maps.Equal(fork.record.Properties, o.Properties) &&
		slices.EqualFunc(fork.fragments, s.fragments, func(a, b *Fragment) bool { return a.key == b.key && a.DeletedKey() == b.DeletedKey() })
}

func (d *Dataset) forked(h *home, o BranchOptions) (state, error) {
	s, err := d.moveTo(h)
	s.version = cmp.Or(o.Version, d.version)
	for key, value := range o.Config {
		s.config = with(s.config, key, value)
	}
	return s, err
}

// Fork is one half of CreateBranch: it makes the first version, whatever lower
// versions the branch's folder holds. It fails with [ErrExist] if the number is
// taken, and like a commit may fail with [ErrUnknownOutcome].
func (d *Dataset) Fork(ctx context.Context, name string, opts *BranchOptions) (*Dataset, error) {
	o := orZero(opts)
	if err := d.checkFork(name, o); err != nil {
		return nil, fmt.Errorf("fork %s: %w", d.describe(), err)
	}
	h, err := d.home.at(name)
	if err != nil {
		return nil, err
	}
	s, err := d.forked(h, o)
	if err != nil {
		return nil, err
	}
	sealed, err := s.sealFile(&lancepb.Transaction{
		Uuid: uuid.NewString(), ReadVersion: d.version, Properties: maps.Clone(o.Properties),
		Operation: &lancepb.Transaction_Clone_{Clone: &lancepb.Transaction_Clone{
			IsShallow: true, SourceBranch: optional(d.home.branch), SourceVersion: d.version, SourcePath: d.URI(), Branch: &name,
		}},
	})
	if err == nil && s.version > d.version {
		// Starting higher leaves a gap above any leftovers.
		err = h.raiseFloor(ctx, s.version-1)
	}
	if err != nil {
		return nil, err
	}
	fork, began := sealed.d, time.Now()
	if err := sealed.publish(ctx); errors.Is(err, ErrExist) {
		return nil, errorOf(ErrExist, "there is a %s already", fork.describe())
	} else if err != nil {
		return nil, err
	}
	fork.OfferHint(ctx, time.Since(began))
	return fork, nil
}

func (d *Dataset) checkFork(name string, o BranchOptions) error {
	switch {
	case d.isPreview():
		return errors.New("it is a preview")
	case name == d.home.branch && name != "":
		return errors.New("a branch cannot be its own parent")
	case o.Version != 0 && (o.Version < d.version || o.Version >= firstDetached):
		return fmt.Errorf("the branch cannot start at version %d", o.Version)
	}
	return cmp.Or(checkBranchName(name), checkFlags(d.writerFlags, "write"))
}

// LinkBranch is the other half: it writes the ref that names d as the branch's
// parent. It fails with [ErrExist] if there is one, unless told to replace it.
func (d *Dataset) LinkBranch(ctx context.Context, name string, opts *BranchOptions) (Branch, error) {
	o := orZero(opts)
	if err := d.checkFork(name, o); err != nil {
		return Branch{}, fmt.Errorf("fork %s: %w", d.describe(), err)
	}
	var parent branchRef
	if d.home.branch != "" {
		if err := d.home.readRef(ctx, branchRefs, "branch", d.home.branch, &parent); err != nil {
			return Branch{}, err
		}
	}
	ref := branchRef{
		ParentBranch: optional(d.home.branch), ParentVersion: d.version, CreateAt: time.Now().Unix(),
		ManifestSize: d.file.size, Metadata: map[string]string{},
	}
	id := uuid.New()
	ref.Identifier.Ancestry = append(parent.Identifier.Ancestry, [2]any{d.version, hex.EncodeToString(id[:])})
	maps.Copy(ref.Metadata, o.Metadata)
	if err := d.home.writeRef(ctx, branchRefs, "branch", name, &ref, o.Replace); err != nil {
		return Branch{}, err
	}
	return ref.branch(name), nil
}

// LookupBranch describes one branch, in one request. It fails with [ErrNotExist] if there is no ref.
func (d *Dataset) LookupBranch(ctx context.Context, name string) (Branch, error) {
	if err := checkBranchName(name); err != nil {
		return Branch{}, err
	}
	var ref branchRef
	if err := d.home.readRef(ctx, branchRefs, "branch", name, &ref); err != nil {
		return Branch{}, err
	}
	return ref.branch(name), nil
}

// Branches lists the dataset's branches by name.
func (d *Dataset) Branches(ctx context.Context) ([]Branch, error) {
	return readRefs(ctx, d.home, branchRefs, d.LookupBranch)
}

// DeleteBranch is UnlinkBranch, then PurgeBranch.
func (d *Dataset) DeleteBranch(ctx context.Context, name string) error {
	if err := d.UnlinkBranch(ctx, name); err != nil {
		return err
	}
	return d.PurgeBranch(ctx, name)
}

// UnlinkBranch deletes a branch's ref. It fails with [ErrNotExist] if there is
// none, and with [ErrInUse] if the branch has a fork or a tag.
func (d *Dataset) UnlinkBranch(ctx context.Context, name string) error {
	if _, err := d.LookupBranch(ctx, name); err != nil {
		return err
	}
	pins, err := d.pins(ctx, name)
	if err != nil {
		return err
	}
	if len(pins) > 0 {
		return fmt.Errorf("branch %q of %s is %w: delete %s first", name, d.home.uri(d.home.root), ErrInUse, pins[slices.Min(slices.Collect(maps.Keys(pins)))])
	}
	return d.home.store.Delete(ctx, d.home.refKey(branchRefs, name))
}

// UnlinkTagged is [Dataset.UnlinkBranch] for a caller that will keep the files of the branch's tags.
func (d *Dataset) UnlinkTagged(ctx context.Context, name string) error {
	if _, err := d.LookupBranch(ctx, name); err != nil {
		return err
	}
	nested, err := d.NestedBranches(ctx)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(nested, func(b Branch) bool { return b.Parent == name }); i >= 0 {
		return fmt.Errorf("branch %q of %s is %w: delete branch %q first", name, d.home.uri(d.home.root), ErrInUse, nested[i].Name)
	}
	return d.home.store.Delete(ctx, d.home.refKey(branchRefs, name))
}

// pins returns the versions of a branch that a tag or a fork needs, with one that does.
func (d *Dataset) pins(ctx context.Context, branch string) (map[uint64]string, error) {
	var branches []Branch
	var tags []Tag
	candidates := d.NestedBranches
	if branch == "" {
		candidates = d.Branches
	}
	err := together(ctx,
		func(ctx context.Context) (err error) { branches, err = candidates(ctx); return err },
		func(ctx context.Context) (err error) { tags, err = d.Tags(ctx); return err })
	pins := map[uint64]string{}
	for _, t := range tags {
		if t.Branch == branch {
			pins[t.Version] = fmt.Sprintf("tag %q", t.Name)
		}
	}
	for _, b := range branches {
		if b.Parent == branch {
			pins[b.ParentVersion] = fmt.Sprintf("branch %q", b.Name)
		}
	}
	return pins, err
}

// PurgeBranch deletes the files of a branch that has no ref, but not those of
// "name/other". It fails with [ErrInUse] if there is a ref. If cut short it can be run again.
func (d *Dataset) PurgeBranch(ctx context.Context, name string) error {
	if err := checkBranchName(name); err != nil {
		return err
	}
	h, err := d.home.at(name)
	if err != nil {
		return err
	}
	// Listed before the ref is read, so that nothing of a branch made after that is touched.
	files, err := h.listFiles(ctx, versionsDir, dataDir, deletionsDir, indexesDir, transactionsDir)
	if err != nil {
		return err
	}
	if _, err := d.LookupBranch(ctx, name); err == nil {
		return fmt.Errorf("branch %q of %s is %w: unlink it first", name, h.uri(h.root), ErrInUse)
	} else if !errors.Is(err, ErrNotExist) {
		return err
	}
	// What is left at any moment opens as the newest version or not at all.
	var manifests, others []string
	newest, top := -1, uint64(0)
	for _, file := range files {
		rest, _ := below(file.Key, h.key(versionsDir, ""))
		version, _, ok := parseManifestName(rest)
		switch {
		case ok && version > top:
			newest, top = len(manifests), version
			fallthrough
		case ok:
			manifests = append(manifests, file.Key)
		default:
			others = append(others, file.Key)
		}
	}
	var last []string
	if newest >= 0 {
		last = []string{manifests[newest]}
		manifests = slices.Delete(manifests, newest, newest+1)
	}
	for _, keys := range [][]string{{h.key(versionsDir, hintFile)}, manifests, last, others} {
		if err := h.deleteAll(ctx, keys); err != nil {
			return err
		}
	}
	return nil
}
