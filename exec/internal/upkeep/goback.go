package upkeep

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// goBack takes a branch whose head is damaged back to its last whole commit.
//
// No version number is used twice or left free, since other processes may have
// seen any of them. So the whole snapshot is written again on top, as the next
// version, and a stand-in takes the place of each manifest that is damaged or
// missing. The graph is sound after each step, and the steps can be repeated.
func (r *salvager) goBack(ctx context.Context) (changed bool, _ error) {
	if r.Commit != "" || !slices.ContainsFunc(r.s.sorted(), func(d *damage) bool { return r.blocks(d) && d.role == holdsRows }) {
		return false, nil
	}
	l := lineage{manifest.Dir, r.opts.Branch}
	floor, err := r.m.Floor(ctx, l.branch)
	if err != nil {
		return false, err
	}
	located, err := l.locate(r.m)
	if err != nil {
		return false, err
	}
	witnessed, err := located.Witnessed(ctx)
	if err != nil {
		return false, err
	}
	top := max(r.s.numbers.top(l), floor, witnessed)
	good, bad, err := r.lastWhole(ctx)
	if r.NoWayBack = err == nil && good == nil; err != nil || good == nil {
		return false, err
	}
	newest, unread, err := r.countLost(ctx, good, max(floor, 1), top)
	if err != nil || !r.opts.Discard {
		return false, err
	}
	if err := r.dropSidecars(ctx); err != nil {
		return false, err
	}
	for _, d := range bad {
		if err := r.setAside(ctx, d.Key, false); err != nil {
			return false, err
		}
	}
	if err := good.Restate(ctx, l.branch, top+1, false); errors.Is(err, dataset.ErrExist) {
		return true, nil // a writer got there first
	} else if err != nil {
		return false, err
	}
	for _, number := range unread {
		if err := good.Restate(ctx, l.branch, number, true); err != nil {
			return false, err
		}
	}
	if err := r.cover(ctx, newest); err != nil {
		return false, fmt.Errorf("branch %s is back at commit %s, but its tables are not yet: run the repair again: %w", manifest.BranchName(l.branch), good.Head().ID, err)
	}
	return true, errors.Join(r.m.CopySchemaToRoot(ctx), r.removeDamaged(ctx, bad))
}

// lastWhole returns the newest snapshot of the branch, or of those that it
// descends from, whose rows can all be read, or nil. It also returns the bad files of those after it.
func (r *salvager) lastWhole(ctx context.Context) (_ *manifest.Snapshot, bad []damage, _ error) {
	root, err := lineage{manifest.Dir, ""}.locate(r.m)
	if err != nil {
		return nil, nil, err
	}
	for branch, limit := r.opts.Branch, ^uint64(0); ; {
		var ref dataset.Branch
		if branch != "" {
			if ref, err = root.LookupBranch(ctx, branch); err != nil {
				return nil, nil, err
			}
		}
		l, discarded := lineage{manifest.Dir, branch}, func(uint64) bool { return false }
		for _, number := range slices.Backward(r.s.numbers[l]) {
			if number > limit || number < manifest.FirstVersion(ref) || discarded(number) {
				continue
			}
			found, err := r.s.checkNumbered(ctx, version{l, number}, true)
			if err != nil {
				return nil, nil, err
			}
			found = slices.DeleteFunc(found, func(d damage) bool { return d.role == holdsIndex })
			s, err := r.m.Checkout(ctx, branch, number)
			if len(found) == 0 {
				return s, bad, err
			}
			for _, d := range found {
				if !slices.ContainsFunc(bad, func(old damage) bool { return old.Key == d.Key }) {
					bad = append(bad, d)
				}
			}
			if err == nil && s.Head().Actor == salvageActor {
				if h, err := s.History(ctx); err == nil {
					discarded = discardedIn(h, branch)
				}
			}
		}
		if branch == "" {
			return nil, bad, nil
		}
		branch, limit = ref.Parent, ref.ParentVersion
	}
}

// countLost records the commits after the whole one. It returns the newest snapshot
// that can be opened, and the numbers up to top that cannot.
func (r *salvager) countLost(ctx context.Context, good *manifest.Snapshot, floor, top uint64) (newest *manifest.Snapshot, unread []uint64, _ error) {
	r.Back, r.Lost, r.Unread, newest = good.Head(), nil, 0, good
	if good.Branch() == r.opts.Branch {
		floor = max(floor, good.Version()+1)
	}
	add := func(c commitgraph.Commit) {
		if c.CreatedAt > r.Back.CreatedAt && !slices.Contains(r.Lost, c) {
			r.Lost = append(r.Lost, c)
		}
	}
	listed := false
	for number := top; number >= floor; number-- {
		s, err := r.m.Checkout(ctx, r.opts.Branch, number)
		if isLoss(err) {
			if unread = append(unread, number); !listed {
				r.Unread++
			}
			continue
		} else if err != nil {
			return nil, nil, err
		}
		if newest == good {
			newest = s
		}
		if listed {
			continue
		}
		// The rows of the history may be what is damaged. Each version names its own commit too.
		add(s.Head())
		if h, err := s.History(ctx); err == nil {
			for _, c := range slices.Backward(h.Commits) {
				add(c)
			}
			listed = true
		}
	}
	return newest, unread, nil
}

// dropSidecars sets aside the unfinished writes of the branch, which built on what is given up.
func (r *salvager) dropSidecars(ctx context.Context) error {
	inFlight, err := r.c.InFlight(ctx)
	for i := 0; i < len(inFlight) && err == nil; i++ {
		if slices.ContainsFunc(inFlight[i].Pins, func(pin manifest.Pin) bool { return pin.Branch == r.opts.Branch }) {
			err = r.setAside(ctx, path.Join(recovery.Dir, inFlight[i].ID+".json"), true)
		}
	}
	return err
}

// cover puts each table's pinned content on top of the versions that were given
// up, and records the repair as a commit. newest has the highest pins that are known.
func (r *salvager) cover(ctx context.Context, newest *manifest.Snapshot) error {
	branch := r.opts.Branch
	outcome, err := r.c.Write(ctx, &recovery.Request{Kind: recovery.Optimize, Branch: branch, Actor: salvageActor}, func(ctx context.Context, a *recovery.Attempt) error {
		a.Commits()
		for _, pin := range a.Base.Pins() {
			content, err := a.Base.Table(ctx, pin.Key)
			if err != nil {
				return err
			}
			present, err := content.Versions(ctx, branch)
			if err != nil {
				return err
			}
			present = slices.DeleteFunc(present, func(n uint64) bool { return n < a.Base.Base() || pin.Branch == branch && n <= pin.Version })
			if lost, _ := newest.Pin(pin.Key); lost.Branch == branch && lost.Version > pin.Version {
				present = append(present, lost.Version)
			}
			if len(present) == 0 {
				continue
			}
			from := slices.Min(present)
			if pin.Branch == branch {
				from = pin.Version + 1
			} else if _, err := content.LinkBranch(ctx, branch, &dataset.BranchOptions{Replace: true}); err != nil {
				return err
			}
			head, err := r.fill(ctx, content, from, slices.Max(present))
			if err != nil {
				return err
			}
			a.BeginOn(pin.Key, content, head)
			a.Shrinks(pin.Key)
		}
		return nil
	})
	r.Commit = outcome.Commit.ID
	return err
}

// fill writes a stand-in for each version of a table, in a range, that cannot be read. It returns the last.
func (r *salvager) fill(ctx context.Context, content *dataset.Dataset, from, to uint64) (d *dataset.Dataset, err error) {
	branch := r.opts.Branch
	for number := from; number <= to; number++ {
		if d, err = content.Checkout(ctx, branch, number); isLoss(err) {
			if err = manifest.StandIn(ctx, content, branch, number); err == nil {
				d, err = content.Checkout(ctx, branch, number)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return d, nil
}

// removeDamaged deletes the damaged files of rows, which have been set aside, unless
// another branch's head needs one: what is whole in it can still be read there.
func (r *salvager) removeDamaged(ctx context.Context, bad []damage) error {
	heads, err := r.m.Heads(ctx)
	if isLoss(err) {
		return nil
	}
	others := roots{}
	for _, head := range heads {
		others.addSnapshot(head)
	}
	needed, unread, traceErr := trace(ctx, r.m, others)
	if err := errors.Join(err, traceErr); err != nil || len(unread) > 0 {
		return err
	}
	for _, d := range bad {
		if path.Ext(d.Key) != ".manifest" && path.Ext(d.Key) != ".pg" && !needed.has(d.Key) {
			if err := r.m.Store().Delete(ctx, d.Key); err != nil {
				return err
			}
		}
	}
	return nil
}
