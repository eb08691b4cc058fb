package upkeep

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// cloneFile, at the root of a copy, holds a [cloneRecord].
const cloneFile = "__clone.json"

// cloneRecord tells what clones have put in a target from what others have written there.
type cloneRecord struct {
	Format int    `json:"format"`
	Source string `json:"source"`
	// Branches must all be there.
	Branches []string `json:"branches"`
	// Tags are those that the source had. One that it has lost since is deleted, and any other is the target's own.
	Tags []string `json:"tags,omitempty"`
	// Versions has the checksum of each manifest that a clone may have left as a branch's newest, by key.
	Versions map[string]uint32 `json:"versions"`
}

const cloneFormat = 1

var barrier = version{lineage{manifest.Dir, ""}, manifest.BarrierVersion}

func (c *cloner) writeRecord(ctx context.Context) error {
	text, err := json.Marshal(c.record)
	if err != nil {
		return err
	}
	text = checksum.SealJSON(text)
	if there, err := c.to.Store().Get(ctx, cloneFile); err == nil && bytes.Equal(there, text) {
		return nil
	}
	return c.to.Store().Put(ctx, cloneFile, text)
}

func (c *cloner) readRecord(ctx context.Context) error {
	uri := c.to.Store().URI()
	c.record = cloneRecord{Format: cloneFormat, Source: c.from.Store().URI(), Versions: map[string]uint32{}}
	text, err := c.to.Store().Get(ctx, cloneFile)
	switch {
	case errors.Is(err, objstore.ErrNotExist) && len(c.has) > 0:
		return fault.New(fault.Exists, "%s is not empty, and no clone made it: choose a new place", uri)
	case errors.Is(err, objstore.ErrNotExist):
		return c.writeRecord(ctx)
	case err != nil:
		return err
	}
	if _, err = checksum.CheckJSON(text); err == nil {
		err = json.Unmarshal(text, &c.record)
	}
	if err != nil || c.record.Format != cloneFormat {
		return fault.New(fault.Conflict, "%s/%s is damaged or from a later release: clone to a new place", uri, cloneFile)
	}
	return nil
}

// isUnwrittenCopy reports whether a clone made the head of main.
func isUnwrittenCopy(ctx context.Context, head *manifest.Snapshot) (bool, error) {
	text, err := head.Manifest().Store().Get(ctx, cloneFile)
	if errors.Is(err, objstore.ErrNotExist) {
		return false, nil
	}
	var record cloneRecord
	_ = json.Unmarshal(text, &record) // if it is damaged, no clone will go on from it
	_, made := record.Versions[versionOfSnapshot(head).key()]
	return made, err
}

// listTarget returns the versions that the target has, and notes all its files.
func (c *cloner) listTarget(ctx context.Context) (numbering, error) {
	c.has = map[string]int64{}
	var objects []object
	for info, err := range c.to.Store().List(ctx, "") {
		if err != nil {
			return nil, err
		}
		c.has[info.Key] = info.Size
		top, _, _ := strings.Cut(info.Key, "/")
		if o, known := parseObject(info); known && (top == manifest.Dir || top == "nodes" || top == "edges") {
			objects = append(objects, o)
		}
	}
	return numberingOf(objects), nil
}

// prepareTarget refuses a target that is not as clones of this graph left it, and
// deletes from it the branches that the source no longer has.
func (c *cloner) prepareTarget(ctx context.Context) error {
	numbers, err := c.listTarget(ctx)
	if err == nil {
		err = c.readRecord(ctx)
	}
	if err != nil {
		return err
	}
	top := numbers.top(barrier.lineage)
	if c.first = top == 0 || top == barrier.number; c.first {
		return c.prepareFirst(ctx, numbers)
	}
	refs, err := c.to.Branches(ctx)
	if err != nil {
		return err
	}
	for _, name := range c.record.Branches {
		if !slices.ContainsFunc(refs, func(ref dataset.Branch) bool { return ref.Name == name }) {
			return c.writtenSince("branch %s has been deleted there", name)
		}
	}
	c.settled = map[lineage]uint64{}
	var stale []dataset.Branch
	for _, ref := range append([]dataset.Branch{{}}, refs...) {
		source := c.sourceOf(ref)
		if source == nil {
			stale = append(stale, ref)
		}
		if v := (version{lineage{manifest.Dir, ref.Name}, numbers.top(lineage{manifest.Dir, ref.Name})}); v.number >= manifest.FirstVersion(ref) {
			if err := c.checkHead(ctx, v, source); err != nil {
				return err
			}
		}
	}
	c.record.Source = c.from.Store().URI()
	return c.dropBranches(ctx, stale)
}

// sourceOf returns the source's head of the same life of a branch, or nil.
func (c *cloner) sourceOf(ref dataset.Branch) *manifest.Snapshot {
	for _, head := range c.plan.heads {
		if head.Branch() == ref.Name && head.Incarnation() == ref.ID {
			return head
		}
	}
	return nil
}

// checkHead requires that a clone wrote the newest version of a branch of the
// target, and that the source, if it has the branch, has gone on from there.
func (c *cloner) checkHead(ctx context.Context, v version, source *manifest.Snapshot) error {
	name := manifest.BranchName(v.branch)
	text, err := c.to.Store().Get(ctx, v.key())
	if err != nil {
		return err
	}
	head, err := c.to.Checkout(ctx, v.branch, v.number)
	if err != nil {
		return err
	}
	if sum, known := c.record.Versions[v.key()]; !known || sum != checksum.Of(text) {
		return c.writtenSince("no clone made version %d of its branch %s", v.number, name)
	}
	if source == nil {
		return nil
	}
	for _, pin := range head.Pins() {
		c.settled[versionOf(pin).lineage] = max(c.settled[versionOf(pin).lineage], pin.Version)
	}
	_, found, err := source.Find(ctx, head.Head().ID)
	if err == nil && (!found || source.Version() < v.number) {
		return fault.New(fault.Conflict, "branch %s of %s has commit %s, which %s lacks: it is a copy of another graph, or the source has been taken back. Clone to a new place",
			name, c.to.Store().URI(), head.Head().ID, c.from.Store().URI())
	}
	return err
}

// dropBranches deletes branches of the target, each before the one that it was made from.
func (c *cloner) dropBranches(ctx context.Context, stale []dataset.Branch) error {
	if len(stale) == 0 {
		return nil
	}
	c.record.Branches = slices.DeleteFunc(c.record.Branches, func(name string) bool {
		return slices.ContainsFunc(stale, func(ref dataset.Branch) bool { return ref.Name == name })
	})
	if err := c.writeRecord(ctx); err != nil {
		return err
	}
	writes := recovery.New(c.to, recovery.Options{Logger: slog.New(slog.DiscardHandler)})
	for len(stale) > 0 {
		i := max(0, slices.IndexFunc(stale, func(ref dataset.Branch) bool {
			return !slices.ContainsFunc(stale, func(child dataset.Branch) bool { return child.Parent == ref.Name })
		}))
		if err := DeleteBranch(ctx, writes, stale[i].Name, ""); err != nil && !errors.Is(err, ErrLeftovers) {
			return err
		}
		stale = slices.Delete(stale, i, i+1)
	}
	_, err := c.listTarget(ctx)
	return err
}

// prepareFirst puts up the barrier. Nobody else can have written behind it, but an
// earlier run may have left refs of branches that have gone since.
func (c *cloner) prepareFirst(ctx context.Context, numbers numbering) error {
	store := c.to.Store()
	if c.record.Source != c.from.Store().URI() {
		return fault.New(fault.Conflict, "%s is an unfinished copy of %s: finish that, or clone to a new place", store.URI(), c.record.Source)
	}
	if !numbers.has(barrier) {
		text, err := manifest.Barrier(ctx)
		if err == nil {
			err = store.Put(ctx, barrier.key(), text)
		}
		if err != nil {
			return err
		}
	}
	refs, err := c.to.Branches(ctx)
	for i := 0; i < len(refs) && err == nil; i++ {
		err = store.Delete(ctx, refKey(refs[i].Name))
	}
	return err
}

// finish writes what says where the versions are: floors, hints and refs.
func (c *cloner) finish(ctx context.Context) error {
	numbers, err := c.listTarget(ctx)
	if err != nil {
		return err
	}
	if err := each(slices.Collect(maps.Keys(numbers)), func(l lineage) error { return c.finishLineage(ctx, l, numbers) }); err != nil {
		return err
	}
	files, err := c.plan.heads[0].RootSchemaFiles(ctx)
	for key, text := range files {
		if err == nil {
			err = c.putIfChanged(ctx, key, text)
		}
	}
	if err != nil {
		return err
	}
	record := cloneRecord{Format: cloneFormat, Source: c.record.Source, Versions: map[string]uint32{}}
	if record.Tags, err = c.dropTags(ctx); err != nil {
		return err
	}
	for _, head := range c.plan.heads {
		key := versionOfSnapshot(head).key()
		text, err := c.to.Store().Get(ctx, key)
		if err == nil {
			err = head.CopyFloor(ctx, c.to, c.plan.floors[head.Branch()])
		}
		if record.Versions[key] = checksum.Of(text); err == nil && head.Branch() != "" {
			record.Branches = append(record.Branches, head.Branch())
			err = c.putIfChanged(ctx, refKey(head.Branch()), c.plan.refs[head.Branch()])
		}
		if err != nil {
			return err
		}
	}
	c.record, c.Branches, c.Commit = record, len(c.plan.heads), c.plan.heads[0].Head().ID
	if err := c.writeRecord(ctx); err != nil {
		return err
	}
	if c.first {
		if err := c.to.Store().Delete(ctx, barrier.key()); err != nil {
			return err
		}
		if err := c.recordGaps(ctx, barrier.lineage); err != nil {
			return err
		}
	}
	return each(c.plan.heads, func(head *manifest.Snapshot) error { return c.witness(ctx, head) })
}

// witness lets the copy notice if it loses its newest version of a head.
func (c *cloner) witness(ctx context.Context, head *manifest.Snapshot) error {
	v := versionOfSnapshot(head)
	located, err := v.locate(c.to)
	if err != nil {
		return err
	}
	if version, err := located.Witnessed(ctx); err != nil || version == v.number {
		return err
	}
	copied, err := located.Checkout(ctx, v.branch, v.number)
	if err != nil {
		return err
	}
	return copied.Witness(ctx)
}

func (c *cloner) finishLineage(ctx context.Context, l lineage, numbers numbering) error {
	if l.branch == "" {
		if err := c.copyTags(ctx, l.path, numbers); err != nil {
			return err
		}
	}
	if c.first && l == barrier.lineage {
		return nil // a hint would lead past the barrier
	}
	return c.recordGaps(ctx, l)
}

func (c *cloner) recordGaps(ctx context.Context, l lineage) error {
	located, err := l.locate(c.to)
	if err != nil {
		return err
	}
	return located.RecordGaps(ctx)
}
