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
	next := floor
	for _, number := range g.numbers[l] {
		if number > next {
			v := version{l, number - 1}
			if lost, err := g.numbers.lost(ctx, g.m, v); err != nil {
				return err
			} else if lost {
				return missing(g.m, v.key())
			}
		}
		next = max(next, number+1)
	}
	return nil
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
	lost, err := lostRefs(ctx, g.m, numbers, heads)
	if len(lost) > 0 {
		return missing(g.m, refKey(lost[0]))
	}
	return err
}

// lostRefs returns the branches that have versions but no ref, and were not deleted.
func lostRefs(ctx context.Context, m *manifest.Manifest, numbers numbering, heads []*manifest.Snapshot) (lost []string, _ error) {
	living := map[string]bool{"": true}
	for _, head := range heads {
		living[head.Branch()] = true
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

// checkUnpublished looks for a table version that we wrote, that no commit pins
// and that no write in flight explains. The newest commit may then have been lost.
func (g *collector) checkUnpublished(ctx context.Context, head *manifest.Snapshot, pin manifest.Pin) error {
	l := lineage{pin.Path, head.Branch()}
	top := g.numbers.top(l)
	if g.doubt || top == 0 || top < head.Base() || pin.Branch == l.branch && top <= pin.Version {
		return nil
	}
	d, err := g.m.OpenTable(ctx, l.path, l.branch, top)
	if isLoss(err) || err == nil && d.Properties()[manifest.OpProperty] == "" {
		return nil
	}
	var live bool
	if err == nil {
		live, err = underWay(ctx, g.c, head, pin, d)
	}
	if g.doubt = err == nil && !live; g.doubt {
		g.spare(l.path, fmt.Errorf("no commit has its version %d, so the newest commit of branch %s may be lost", top, manifest.BranchName(l.branch)))
	}
	return err
}

// examine reads the files that a head needs and that the version at the old floor
// did not, and reports whether they are whole. If they are, the commits between
// the two are no way back from any damage, and may go.
func (g *collector) examine(ctx context.Context, head *manifest.Snapshot, floor uint64) (whole bool, _ error) {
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
	whole = true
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
			whole = false
			g.spare(v.path, fmt.Errorf("the head of branch %s is damaged, and so its old commits stay too: %w", manifest.BranchName(head.Branch()), b.err))
		}
	}
	return whole, nil
}
