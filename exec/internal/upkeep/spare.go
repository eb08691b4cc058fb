package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// This file has what keeps a cleanup from deleting on the word of a file that is
// damaged or missing. A table with such a file is left alone. If the file is one
// of the manifest's, nothing is known, and the cleanup fails.

// spare leaves a dataset alone. Of several reasons the same one is kept in every trace.
func (g *collector) spare(path string, why error) {
	text := fmt.Sprintf("nothing was removed here, because %v; see `omnigraph verify --history`", why)
	if old := g.spared[path]; old == "" || text < old {
		g.spared[path] = text
	}
}

// neededFiles returns the files of the versions that stay.
func (g *collector) neededFiles(ctx context.Context) (fileSet, error) {
	all := maps.Clone(g.keep)
	for v := range g.busy {
		if !g.hollow[v] {
			all[v] = true
		}
	}
	needed, unread, err := trace(ctx, g.m, all)
	if err != nil {
		return nil, err
	}
	for v, why := range unread {
		lost := isDamage(why) || g.vital[v]
		if !lost && g.keep[v] {
			if lost, err = g.numbers.lost(ctx, g.m, v); err != nil {
				return nil, err
			}
		}
		if !isDamage(why) {
			why = missing(g.m, v.key())
		}
		if lost && v.path == manifest.Dir {
			return nil, why
		} else if lost {
			g.spare(v.path, why)
		}
	}
	return needed, nil
}

// missing returns the error of a file that should be there. It is [dataset.ErrNotExist].
func missing(m *manifest.Manifest, key string) error {
	return fault.New(dataset.ErrNotExist, "%s/%s is missing", m.Store().URI(), key)
}

// checkGaps fails if a branch has lost a version of the manifest at or above its floor.
func (g *collector) checkGaps(ctx context.Context, l lineage, floor uint64) error {
	gaps, err := g.numbers.gaps(ctx, g.m, l, floor)
	if len(gaps) > 0 {
		return missing(g.m, gaps[0].key())
	}
	return err
}

// checkRefs fails if a branch has lost its ref, and so only looks deleted.
func (g *collector) checkRefs(ctx context.Context, heads []*manifest.Snapshot) (err error) {
	numbers := g.numbers
	if numbers == nil {
		objects, err := inventory(ctx, g.m.Store(), manifest.Dir+"/tree")
		if err != nil {
			return err
		}
		numbers = numberingOf(objects)
	}
	var living []string
	for _, head := range heads {
		living = append(living, head.Branch())
	}
	lost, err := lostRefs(ctx, g.m, numbers, living)
	if len(lost) > 0 {
		return missing(g.m, refKey(lost[0]))
	}
	return err
}

// lostRefs returns the branches that have versions but no ref, and were not deleted.
func lostRefs(ctx context.Context, m *manifest.Manifest, numbers numbering, branches []string) (lost []string, _ error) {
	living := map[string]bool{"": true}
	for _, branch := range branches {
		living[branch] = true
	}
	for l, present := range numbers {
		if l.path != manifest.Dir || living[l.branch] {
			continue
		}
		if isLost, err := m.RefIsLost(ctx, l.branch, numbers.top(l), len(present)); err != nil {
			return nil, err
		} else if isLost {
			lost = append(lost, l.branch)
		}
	}
	slices.Sort(lost)
	return lost, nil
}

// checkUnpublished spares a table that shows that a commit may have been lost.
func (g *collector) checkUnpublished(ctx context.Context, head *manifest.Snapshot, pin manifest.Pin) error {
	why, err := unpublished(ctx, g.c, g.numbers, head, pin)
	if why != nil {
		g.doubt = true
		g.spare(pin.Path, why)
	}
	return err
}

// unpublished looks above a pin for a table version that we wrote and that no
// write in flight explains. At rest there is none, unless the newest commit is lost.
func unpublished(ctx context.Context, c *recovery.Coordinator, numbers numbering, head *manifest.Snapshot, pin manifest.Pin) (why, _ error) {
	l := lineage{pin.Path, head.Branch()}
	top := numbers.top(l)
	if top == 0 || top < head.Base() || pin.Branch == l.branch && top <= pin.Version {
		return nil, nil
	}
	d, err := c.Manifest().OpenTable(ctx, l.path, l.branch, top)
	if isLoss(err) || err == nil && d.Properties()[manifest.OpProperty] == "" {
		return nil, nil
	}
	var live bool
	if err == nil {
		live, err = underWay(ctx, c, head, pin, d)
	}
	if err != nil || live {
		return nil, err
	}
	// A merge by the reference can move the pin to another branch, and leave a published version of ours behind.
	if pin.Branch != l.branch {
		if _, published, err := head.Find(ctx, d.Properties()[manifest.OpProperty]); published || err != nil {
			return nil, err
		}
	}
	next := version{lineage{manifest.Dir, l.branch}, head.Version() + 1}
	return fmt.Errorf("HEAD of %s is version %d and the pin is %d: a write was abandoned, or the commit in %s is lost", pin.Key, top, pin.Version, next.key()), nil
}

// examine reads the files that a head needs and that the version at the old floor
// did not, and reports whether they are whole. If they are, the commits between
// the two are no way back from any damage, and may go.
func (g *collector) examine(ctx context.Context, head *manifest.Snapshot, floor uint64) (sound bool, _ error) {
	old := roots{}
	if err := old.addVersion(ctx, g.m, head.Branch(), max(floor, 1)); err != nil && !isDamage(err) {
		return false, err
	}
	fresh := roots{}
	fresh.addSnapshot(head)
	for v := range fresh {
		if old[v] {
			delete(fresh, v)
			delete(old, v)
		}
	}
	before, _, err := trace(ctx, g.m, old)
	if err != nil {
		return false, err
	}
	sound = true
	if _, err := head.Catalog(ctx); err != nil {
		return false, err
	}
	for v := range fresh {
		bad, err := g.examined.checkVersion(ctx, v, func(f file) bool { return f.index == "" && !before.has(f.Key) })
		if err != nil {
			return false, err
		}
		for _, b := range bad {
			if errors.Is(b.err, dataset.ErrNotExist) {
				// A rival cleanup may have overtaken this head.
				if current, err := head.Unfenced(ctx); err != nil || !current {
					return false, errors.Join(err, b.err)
				}
			}
			sound = false
			g.spare(v.path, fmt.Errorf("the head of branch %s is damaged, and so its old commits stay too: %w", manifest.BranchName(head.Branch()), b.err))
		}
	}
	return sound, nil
}
