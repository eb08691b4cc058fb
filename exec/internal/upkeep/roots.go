package upkeep

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// findRoots finds the versions that a cleanup must leave.
func (g *collector) findRoots(ctx context.Context) error {
	inFlight, err := g.c.InFlight(ctx)
	if err != nil {
		return err
	}
	g.vital, g.busy, g.hollow = roots{}, roots{}, roots{}
	writing := map[string]bool{}
	for _, attempt := range inFlight {
		for _, pin := range attempt.Pins {
			g.busy[versionOf(pin)], writing[pin.Path] = true, true
		}
	}
	// A commit below its floor can pass from a tag to a new branch or tag, and from a branch
	// to a new tag. The tags are read before and after the branches, so one holder is seen.
	if err := g.keep.addTags(ctx, g.m, nil); err != nil {
		return err
	}
	heads, err := g.m.Heads(ctx)
	if err != nil {
		return err
	}
	g.heads, g.published = map[string]*manifest.Snapshot{}, map[version]string{}
	for _, head := range heads {
		if err := g.keepBranch(ctx, head); err != nil {
			return err
		}
	}
	if err := g.checkRefs(ctx, heads); err != nil {
		return err
	}
	// In a copy, orphans are files of a clone that is not finished, and to publish would end the cloning.
	if g.opts.erase == nil {
		if g.doubt, err = isUnwrittenCopy(ctx, heads[0]); err != nil {
			return err
		}
	}
	err = g.eachRef(ctx, heads[0].Dataset(), func(branch string, number uint64, isTag bool) error {
		if isTag {
			return nil
		}
		return g.keepForkPoint(ctx, branch, number)
	})
	if err == nil {
		err = g.keep.addTags(ctx, g.m, nil)
	}
	if err != nil {
		return err
	}
	if err := g.vital.addJunctions(ctx, g.m, heads, inFlight); err != nil {
		return err
	}
	if erase := g.opts.erase; erase != nil {
		takes := func(v version) bool { return erase.paths[v.path] && erase.takes(v) }
		// A tag may have been made since the erasure was planned.
		if err := checkTags(ctx, g.m, func(v version) bool { return takes(v) && !g.vital[v] }); err != nil {
			return err
		}
		maps.DeleteFunc(g.keep, func(v version, _ bool) bool { return takes(v) })
	}
	maps.Copy(g.keep, g.vital)
	return g.keepTables(ctx, writing)
}

// keepForkPoint keeps the version that a branch starts from, and that of its commit, which a tag would name.
func (g *collector) keepForkPoint(ctx context.Context, branch string, number uint64) error {
	s, err := g.m.Checkout(ctx, branch, number)
	if errors.Is(err, fault.Gone) {
		return nil
	} else if err != nil {
		return err
	}
	g.vital.addSnapshot(s)
	if c := s.Head(); c.Branch == branch && c.Version < number {
		return g.keep.addVersion(ctx, g.m, c.Branch, c.Version)
	}
	return nil
}

// eachRef visits the versions of a dataset that a tag names or a living branch starts from.
func (g *collector) eachRef(ctx context.Context, d *dataset.Dataset, visit func(branch string, number uint64, isTag bool) error) error {
	tags, err := d.Tags(ctx)
	for i := 0; i < len(tags) && err == nil; i++ {
		err = visit(tags[i].Branch, tags[i].Version, true)
	}
	if err != nil {
		return err
	}
	refs, err := d.Branches(ctx)
	for i := 0; i < len(refs) && err == nil; i++ {
		if ref := refs[i]; g.heads[ref.Name] != nil || ref.Name == manifest.SchemaLockBranch {
			err = visit(ref.Parent, ref.ParentVersion, false)
		}
	}
	return err
}

// keepBranch keeps a branch's snapshots from its floor on.
func (g *collector) keepBranch(ctx context.Context, head *manifest.Snapshot) error {
	g.heads[head.Branch()] = head
	g.vital.addSnapshot(head)
	fenced, err := g.m.Floor(ctx, head.Branch())
	if errors.Is(err, fault.NotFound) {
		fenced, err = 0, nil // deleted just now, and its deleter reclaims it
	}
	if err != nil {
		return err
	}
	// A rival cleanup may have raised the fence further; what it frees is its own affair.
	floor := fenced
	if g.opts.DryRun {
		floor = max(floor, g.floors[life(head)])
	} else if mine := g.floors[life(head)]; mine > 0 {
		floor = min(floor, mine)
	}
	discarded, l := g.discarded[versionOfSnapshot(head)], lineage{manifest.Dir, head.Branch()}
	if discarded == nil {
		history, err := head.History(ctx)
		if err != nil {
			return err
		}
		discarded = discardedIn(history, head.Branch())
	}
	for _, number := range g.numbers[l] {
		switch {
		case number < max(floor, 1):
		case discarded(number):
			g.busy[version{l, number}] = true
			g.hollow[version{l, number}] = true
		default:
			if err := g.keep.addVersion(ctx, g.m, l.branch, number); err != nil {
				return err
			}
		}
	}
	if err := g.checkGaps(ctx, l, max(floor, fenced, 1)); err != nil {
		return err
	}
	pins, err := head.EverPinned(ctx)
	for _, pin := range pins {
		g.published[versionOf(pin)] = pin.Key
	}
	return err
}

// keepTables keeps the table versions that no snapshot names but that are in use.
func (g *collector) keepTables(ctx context.Context, writing map[string]bool) error {
	// Versions above a pin are what the next write goes after, and a fork that
	// is not pinned yet is what it builds on.
	for _, head := range g.heads {
		for _, pin := range head.Pins() {
			l := lineage{pin.Path, head.Branch()}
			for _, number := range g.numbers[l] {
				if (pin.Branch != l.branch || number > pin.Version) && number >= head.Base() {
					g.busy[version{l, number}] = true
				}
			}
			if err := g.checkUnpublished(ctx, head, pin); err != nil {
				return err
			}
		}
	}
	for l := range g.numbers {
		top := version{l, g.numbers.top(l)}
		// A branch's own versions of a table are seen to above, unless it has dropped that table.
		if head := g.heads[l.branch]; l.path == manifest.Dir || l.branch != "" && (head == nil || top.number < head.Base() || pinsFolder(head, l.path)) {
			continue
		}
		d, err := g.m.OpenTable(ctx, l.path, l.branch, top.number)
		if errors.Is(err, dataset.ErrNotExist) {
			continue
		}
		if err == nil && l.branch == "" {
			err = g.eachRef(ctx, d, func(branch string, number uint64, _ bool) error {
				g.busy[version{lineage{l.path, branch}, number}] = true
				return nil
			})
		}
		if err == nil {
			_, err = d.HighestDeleted(ctx)
		}
		if err == nil {
			err = g.keepTop(ctx, top, d, writing[l.path])
		}
		if isDamage(err) {
			g.spare(l.path, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func pinsFolder(s *manifest.Snapshot, path string) bool {
	return slices.ContainsFunc(s.Pins(), func(pin manifest.Pin) bool { return pin.Path == path })
}

// keepTop sees to it that a table keeps a version, so that its numbers never
// start again. A dropped table is given an empty one, and so gives up its rows.
func (g *collector) keepTop(ctx context.Context, top version, d *dataset.Dataset, writing bool) error {
	pinned := pinsFolder(g.heads[top.branch], top.path)
	others := g.opts.erase != nil && !g.opts.erase.paths[top.path]
	if pinned || writing || others || g.doubt || g.keep[top] || g.busy[top] || len(d.Fragments()) == 0 {
		g.busy[top] = true
		return nil
	}
	if g.opts.DryRun {
		return nil
	}
	tx := d.BeginAfter(d)
	tx.SetProperty(manifest.OpProperty, manifest.NewID())
	err := tx.Overwrite(nil)
	if err == nil {
		_, err = tx.Commit(ctx)
	}
	if _, readded := errors.AsType[*dataset.ConflictError](err); readded || isDiskFull(err) {
		g.busy[top], err = true, nil
	}
	return err
}

// discardedIn returns a test for the versions of a branch whose commits a repair
// has taken out of its history. They keep their numbers, so that there is no gap
// above the floor, but nothing that they refer to is needed.
func discardedIn(h *manifest.History, branch string) func(number uint64) bool {
	var spans [][2]uint64
	for i, c := range h.Commits {
		if c.Actor != salvageActor || c.Branch != branch || i == 0 {
			continue
		}
		span := [2]uint64{0, c.Version}
		if parent := h.Commits[i-1]; parent.Branch == branch {
			span[0] = parent.Version
		}
		spans = append(spans, span)
	}
	return func(number uint64) bool {
		return slices.ContainsFunc(spans, func(span [2]uint64) bool { return span[0] < number && number < span[1] })
	}
}
