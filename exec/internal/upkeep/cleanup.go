package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// CleanupOptions says what history [Cleanup] lets go of. A commit goes only if
// both limits allow it, and a branch's head never does.
type CleanupOptions struct {
	// Keep is how many of each branch's newest commits stay.
	Keep int
	// OlderThan spares the commits made within so long.
	OlderThan time.Duration
	// Grace is the age at which a file that no version refers to is taken for
	// a dead writer's. If there is one, writes that have run for longer are refused.
	Grace time.Duration
	// DryRun only reports.
	DryRun bool

	// erase, if set, keeps all commits and instead removes past versions of some tables.
	erase *erasure
}

// Cleaned is what was removed from one dataset.
type Cleaned struct {
	Key             string // a table's key, or a folder where none is known
	Versions, Files int
	Bytes           int64
	// Spared says what was left because of damage, if anything was.
	Spared string

	path string
}

// Cleanup removes old versions and the files that only they need. The order of
// its steps is what makes it safe beside writers:
//
//  1. It fences off the versions that may go, so that none can become a head or
//     the start of a branch.
//  2. It lists the files. Nothing made later is touched.
//  3. It finds what is needed: by writes in flight, then by heads, kept commits,
//     fork points, merge bases and tags. A write that moves from the first group
//     to the second meanwhile is seen in one of them.
//
// An orphan is a file that no published version has referred to, so a slow write
// may yet publish it. If there are old orphans, Cleanup announces itself on each
// branch, which stops such writes, and then takes the steps again. That comes last
// because it needs room on the disk.
func Cleanup(ctx context.Context, c *recovery.Coordinator, opts CleanupOptions) ([]Cleaned, error) {
	run := &cleanup{c: c, m: c.Manifest(), opts: opts, now: time.Now(), report: map[string]*Cleaned{}, examined: newChecker(c.Manifest())}
	run.discarded = map[version]func(uint64) bool{}
	if !opts.DryRun {
		if err := run.tidy(ctx); err != nil {
			return nil, err
		}
	}
	last, err := run.collect(ctx, opts.DryRun)
	if err == nil && last.orphans > 0 {
		if err = run.announce(ctx, last.heads); err == nil {
			last, err = run.collect(ctx, true)
		}
	}
	if err != nil {
		return nil, err
	}
	if opts.erase == nil {
		err = run.dropRetired(ctx)
	}
	return run.summarize(last), err
}

// cleanup is one call of [Cleanup].
type cleanup struct {
	c        *recovery.Coordinator
	m        *manifest.Manifest
	opts     CleanupOptions
	now      time.Time
	report   map[string]*Cleaned // by folder
	examined *checker
	// discarded has the result of discardedIn for each head whose history has been read.
	discarded map[version]func(uint64) bool
}

const maxTraces = 5

// collect takes the three steps and removes the garbage.
//
// A branch deletion or a rival cleanup can take files from under the trace, or
// leave a spent version the newest of its lineage. The trace then proves nothing
// and starts over. So a file counts as lost only when two traces in a row miss it.
func (r *cleanup) collect(ctx context.Context, withOrphans bool) (g *collector, err error) {
	var before map[string]string
	for n := 1; n <= maxTraces; n++ {
		g = &collector{cleanup: r, withOrphans: withOrphans, floors: map[string]uint64{}, unsynced: map[string]uint64{}, keep: roots{}, spared: map[string]string{}}
		var garbage []object
		garbage, err = g.trace(ctx)
		if err == nil && len(g.spared) > 0 && !maps.Equal(g.spared, before) && n < maxTraces {
			before = g.spared
			continue
		}
		if err == nil {
			err = g.sweep(ctx, garbage)
		}
		if !errors.Is(err, objstore.ErrNotExist) && !errors.Is(err, fault.NotFound) && !errors.Is(err, dataset.ErrInUse) {
			break
		}
	}
	if isDamage(err) || errors.Is(err, objstore.ErrNotExist) {
		err = fault.New(fault.Damaged, "what the graph needs cannot be told, so nothing is removed; see `omnigraph verify --history`: %w", err)
	}
	return g, err
}

// collector is one trace of what the graph needs.
type collector struct {
	*cleanup
	withOrphans bool
	// floors has the lowest version to keep of each life of a branch that was fenced.
	floors map[string]uint64
	// unsynced has the floor of each branch that this trace found and did not write.
	unsynced map[string]uint64
	objects  []object
	numbers  numbering
	heads    map[string]*manifest.Snapshot

	// keep has the versions that snapshots need. Those of vital cannot have been erased on purpose.
	keep, vital roots
	// busy has the versions that stay if they exist: those of writes in flight, and those above pins.
	busy roots
	// hollow has those of busy whose files may go.
	hollow roots
	// published has the table versions that some snapshot of a living branch has pinned.
	published map[version]string

	// spared says, for each folder that is left alone, why.
	spared map[string]string
	// doubt is set if orphans may be needed after all, as when a commit has been lost.
	doubt bool
	// orphans counts the old orphans that were left for the next trace.
	orphans int
}

func life(s *manifest.Snapshot) string { return s.Branch() + " " + s.Incarnation() }

func (g *collector) trace(ctx context.Context) (garbage []object, err error) {
	if err := g.fence(ctx); err != nil {
		return nil, err
	}
	if g.objects, err = inventory(ctx, g.m.Store(), manifest.Dir, "nodes", "edges"); err != nil {
		return nil, err
	}
	g.numbers = numberingOf(g.objects)
	if err := g.findRoots(ctx); err != nil {
		return nil, err
	}
	return g.findGarbage(ctx)
}

// fence raises the floor of each branch whose old commits are to go. They stay if
// the head is damaged, since one of them is then the last whole commit.
func (g *collector) fence(ctx context.Context) error {
	heads, err := g.m.Heads(ctx)
	if err != nil {
		return err
	}
	if err := g.checkRefs(ctx, heads); err != nil {
		return err
	}
	for _, head := range heads {
		floor, err := g.floorOf(ctx, head)
		if err == nil && floor > 0 {
			floor, err = g.raise(ctx, head, floor)
		}
		if err != nil {
			return err
		}
		g.floors[life(head)] = floor
	}
	return nil
}

// raise returns the floor that holds, which is 0 if the head is damaged.
func (g *collector) raise(ctx context.Context, head *manifest.Snapshot, floor uint64) (uint64, error) {
	fenced, err := g.m.Floor(ctx, head.Branch())
	if err != nil || fenced >= floor {
		g.unsynced[head.Branch()] = fenced
		return floor, err
	}
	if sound, err := g.examine(ctx, head, fenced); err != nil || !sound {
		return 0, err
	}
	if g.opts.DryRun {
		return floor, nil
	}
	if err = head.RaiseFloor(ctx, floor); isDiskFull(err) {
		// A fence is empty, but its folder may need a block.
		if err = dropHints(ctx, g.m); err == nil {
			err = head.RaiseFloor(ctx, floor)
		}
	}
	return floor, err
}

// dropHints frees a little room by deleting files that only save time.
func dropHints(ctx context.Context, m *manifest.Manifest) error {
	objects, err := inventory(ctx, m.Store(), manifest.Dir, "nodes", "edges")
	if err != nil {
		return err
	}
	var keys []string
	for _, o := range objects {
		if path.Base(o.Key) == hintFile {
			keys = append(keys, o.Key)
		}
	}
	return deleteAll(ctx, m.Store(), keys)
}

const hintFile = "latest_version_hint.json"

// floorOf returns the version of the oldest commit of a branch that stays, or 0 if all do.
func (g *collector) floorOf(ctx context.Context, head *manifest.Snapshot) (uint64, error) {
	h, err := head.History(ctx)
	if err != nil {
		return 0, err
	}
	if g.discarded[versionOfSnapshot(head)] = discardedIn(h, head.Branch()); g.opts.erase != nil {
		return 0, nil
	}
	oldest := max(len(h.Commits)-max(g.opts.Keep, 1), 0)
	for oldest > 0 && g.opts.OlderThan > 0 && g.now.Sub(time.UnixMicro(h.Commits[oldest-1].CreatedAt)) < g.opts.OlderThan {
		oldest--
	}
	// A branch's log starts with its parents' commits, which it keeps like its own.
	for _, c := range h.Commits[oldest:] {
		if c.Branch != head.Branch() && !g.keep[version{lineage{manifest.Dir, c.Branch}, c.Version}] {
			if err := g.keep.addVersion(ctx, g.m, c.Branch, c.Version); err != nil {
				return 0, err
			}
		}
	}
	if oldest > 0 && h.Commits[oldest].Branch == head.Branch() {
		return h.Commits[oldest].Version, nil
	}
	return 0, nil
}

// announce stops every write that began before the grace period, on every branch.
func (r *cleanup) announce(ctx context.Context, heads map[string]*manifest.Snapshot) error {
	before := r.now.Add(-r.opts.Grace)
	if r.opts.erase != nil {
		before = r.now
	}
	for _, branch := range slices.Sorted(maps.Keys(heads)) {
		_, err := r.c.Write(ctx, &recovery.Request{Kind: recovery.Optimize, Branch: branch}, func(_ context.Context, a *recovery.Attempt) error {
			a.Sweeps(before)
			return nil
		})
		if err != nil && !errors.Is(err, fault.NotFound) {
			return fmt.Errorf("the old commits are removed, but not the files of writes that never finished: %w", err)
		}
	}
	return nil
}

// findGarbage picks the objects to delete. A file that only published versions
// refer to can go at once. Any other may be waiting for a writer's next attempt.
func (g *collector) findGarbage(ctx context.Context) ([]object, error) {
	needed, err := g.neededFiles(ctx)
	if err != nil {
		return nil, err
	}
	spent := roots{}
	for _, o := range g.objects {
		v := version{o.lineage, o.number}
		head := g.heads[o.branch]
		if o.number > 0 && !g.keep[v] && !g.busy[v] && head != nil && (o.path == manifest.Dir || g.published[v] != "" || o.number < head.Base()) {
			spent[v] = true
		}
	}
	// A spent version that cannot be read releases nothing, so its files wait as orphans do.
	released, _, err := trace(ctx, g.m, spent)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(g.objects), func(o object) bool {
		switch {
		case needed.has(o.Key) || g.busy[version{o.lineage, o.number}] || o.branch == manifest.SchemaLockBranch || g.spared[o.path] != "":
			return true
		case g.opts.erase != nil && !g.opts.erase.paths[o.path]:
			return true
		case g.heads[o.branch] == nil:
			return false // it was there before we found its branch deleted
		case o.ownedByLineage:
			return true
		case o.number > 0 || released.has(o.Key):
			return false
		case g.doubt || !g.isOld(o):
			return true
		case !g.withOrphans:
			g.orphans++
			return true
		}
		return false
	}), nil
}

// isOld reports whether an orphan was made before the time that [cleanup.announce] publishes.
func (r *cleanup) isOld(o object) bool {
	if r.opts.erase != nil {
		return r.opts.erase.before[o.Key]
	}
	return r.now.Sub(o.ModTime) >= r.opts.Grace
}

// sweep removes the garbage and counts it.
func (g *collector) sweep(ctx context.Context, garbage []object) error {
	if !g.opts.DryRun {
		if err := g.syncFences(ctx, garbage); err != nil {
			return err
		}
		living := func(v version) bool { return g.heads[v.branch] != nil && v.number >= g.heads[v.branch].Base() }
		if err := remove(ctx, g.m, garbage, living); err != nil {
			return err
		}
	}
	for _, o := range garbage {
		total := g.entry(o.path)
		total.Files++
		if total.Bytes += o.Size; o.number > 0 {
			total.Versions++
		}
	}
	return nil
}

// syncFences writes again each fence that is about to be relied on and that this
// trace did not write: a rival cleanup may have died before making it durable.
func (g *collector) syncFences(ctx context.Context, garbage []object) error {
	for _, o := range garbage {
		if head := g.heads[o.branch]; head != nil && o.path == manifest.Dir && o.number > 0 && g.unsynced[o.branch] > 0 {
			if err := head.RaiseFloor(ctx, g.unsynced[o.branch]); err != nil {
				return err
			}
			delete(g.unsynced, o.branch)
		}
	}
	return nil
}

// tidy removes expired receipts and dead writers' temporary files.
func (r *cleanup) tidy(ctx context.Context) error {
	store := r.m.Store()
	for info, err := range store.List(ctx, recovery.KeysDir) {
		if err == nil && r.now.Sub(info.ModTime) > recovery.KeyLifetime {
			err = store.Delete(ctx, info.Key, objstore.NoSync)
		}
		if err != nil {
			return err
		}
	}
	if disk, ok := store.(objkey.Tidier); ok {
		_, err := disk.RemoveUnfinished(ctx, r.now.Add(-r.opts.Grace))
		return err
	}
	return nil
}

// dropRetired removes the versions of the merged branches that have been deleted.
func (r *cleanup) dropRetired(ctx context.Context) error {
	var keys []string
	for info, err := range r.m.Store().List(ctx, manifest.RetiredDir) {
		if err != nil {
			return err
		}
		keys, info.Key = append(keys, info.Key), strings.TrimPrefix(info.Key, manifest.RetiredDir+"/")
		if o, known := parseObject(info); known {
			total := r.entry(o.path)
			total.Versions, total.Files, total.Bytes = total.Versions+1, total.Files+1, total.Bytes+o.Size
		}
	}
	if r.opts.DryRun {
		return nil
	}
	return deleteAll(ctx, r.m.Store(), keys)
}

func (r *cleanup) entry(path string) *Cleaned {
	if r.report[path] == nil {
		r.report[path] = &Cleaned{Key: path, path: path}
	}
	return r.report[path]
}

func (r *cleanup) summarize(last *collector) []Cleaned {
	for v, key := range last.published {
		r.entry(v.path).Key = key
	}
	for path, why := range last.spared {
		r.entry(path).Spared = why
	}
	var all []Cleaned
	for _, total := range r.report {
		all = append(all, *total)
	}
	slices.SortFunc(all, func(a, b Cleaned) int { return cmp.Compare(a.Key, b.Key) })
	return all
}
