package upkeep

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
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
	// a dead writer's. A write that runs longer than this is refused.
	Grace time.Duration
	// DryRun only reports.
	DryRun bool
	// Erase, if set, keeps all commits and instead removes the past versions of
	// the tables with these keys.
	Erase []string
}

// Cleaned is what was removed from one dataset.
type Cleaned struct {
	Key             string // a table's key, or a folder where none is known
	Versions, Files int
	Bytes           int64
}

// Cleanup removes old versions and the files that only they need. The order of
// its steps is what makes it safe beside writers:
//
//  1. It fences off the versions that may go, so that none can become a head or
//     the start of a branch, and announces itself on each branch, so that no
//     write which relies on what it may remove can publish.
//  2. It lists the files. Nothing made later is touched.
//  3. It finds what is needed: by writes in flight, then by heads, kept commits,
//     fork points, merge bases and tags. A write that moves from the first group
//     to the second meanwhile is seen in one of them.
func Cleanup(ctx context.Context, c *recovery.Coordinator, opts CleanupOptions) (cleaned []Cleaned, err error) {
	// A branch deletion or a rival cleanup can take files from under the trace,
	// or leave a spent version the newest of its lineage. The trace then proves
	// nothing and starts over.
	for range maxTraces {
		cleaned, err = cleanOnce(ctx, c, opts)
		if !errors.Is(err, objstore.ErrNotExist) && !errors.Is(err, fault.NotFound) && !errors.Is(err, dataset.ErrInUse) {
			break
		}
	}
	return cleaned, err
}

const maxTraces = 5

func cleanOnce(ctx context.Context, c *recovery.Coordinator, opts CleanupOptions) ([]Cleaned, error) {
	g := &collector{c: c, m: c.Manifest(), opts: opts, now: time.Now(), floors: map[string]uint64{}, keep: roots{}}
	if err := g.announce(ctx); err != nil {
		return nil, err
	}
	var err error
	if g.objects, err = inventory(ctx, g.m.Store(), manifest.Dir, "nodes", "edges"); err != nil {
		return nil, err
	}
	if err := g.findRoots(ctx); err != nil {
		return nil, err
	}
	garbage, err := g.findGarbage(ctx)
	if err != nil || opts.DryRun {
		return g.summarize(garbage), err
	}
	living := func(v version) bool { return g.heads[v.branch] != nil && v.number >= g.heads[v.branch].Base() }
	if err := remove(ctx, g.m, garbage, living); err != nil {
		return nil, err
	}
	return g.summarize(garbage), g.tidy(ctx)
}

type collector struct {
	c    *recovery.Coordinator
	m    *manifest.Manifest
	opts CleanupOptions
	now  time.Time
	// floors has the lowest version to keep of each life of a branch that was announced to.
	floors  map[string]uint64
	objects []object
	heads   map[string]*manifest.Snapshot
	keep    roots
	// published has the table versions that some snapshot of a living branch has pinned.
	published map[version]string
}

func life(s *manifest.Snapshot) string { return s.Branch() + " " + s.Incarnation() }

func (g *collector) announce(ctx context.Context) error {
	heads, err := g.m.Heads(ctx)
	if err != nil {
		return err
	}
	for _, head := range heads {
		floor, err := g.floorOf(ctx, head)
		if err == nil && !g.opts.DryRun && floor > 0 {
			err = head.RaiseFloor(ctx, floor)
		}
		if err != nil {
			return err
		}
		g.floors[life(head)] = floor
	}
	if g.opts.DryRun {
		return nil
	}
	for _, head := range heads {
		_, err := g.c.Write(ctx, &recovery.Request{Kind: recovery.Optimize, Branch: head.Branch()}, func(_ context.Context, a *recovery.Attempt) error {
			a.Sweeps(g.now.Add(-g.opts.Grace))
			return nil
		})
		if err != nil && !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	return nil
}

// floorOf returns the version of the oldest commit of a branch that stays, or 0 if all do.
func (g *collector) floorOf(ctx context.Context, head *manifest.Snapshot) (uint64, error) {
	h, err := head.History(ctx)
	if err != nil || g.opts.Erase != nil {
		return 0, err
	}
	oldest := max(len(h.Commits)-max(g.opts.Keep, 1), 0)
	for oldest > 0 && g.opts.OlderThan > 0 && g.now.Sub(time.UnixMicro(h.Commits[oldest-1].CreatedAt)) < g.opts.OlderThan {
		oldest--
	}
	// A branch's log starts with its parents' commits, which it keeps like its own.
	for _, c := range h.Commits[oldest:] {
		if c.Branch != head.Branch() {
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

func (g *collector) findRoots(ctx context.Context) error {
	inFlight, err := g.c.InFlight(ctx)
	if err != nil {
		return err
	}
	busy := map[string]bool{}
	for _, attempt := range inFlight {
		for _, pin := range attempt.Pins {
			g.keep[versionOf(pin)], busy[pin.Path] = true, true
		}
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
	err = g.eachRef(ctx, heads[0].Dataset(), func(branch string, number uint64) error { return g.keep.addVersion(ctx, g.m, branch, number) })
	if err != nil {
		return err
	}
	if err := g.keep.addJunctions(ctx, g.m, heads, inFlight); err != nil {
		return err
	}
	g.erase()
	return g.keepTables(ctx, busy)
}

// eachRef visits the versions of a dataset that a tag names or a living branch starts from.
func (g *collector) eachRef(ctx context.Context, d *dataset.Dataset, visit func(branch string, number uint64) error) error {
	tags, err := d.Tags(ctx)
	if err != nil {
		return err
	}
	refs, err := d.Branches(ctx)
	for _, ref := range refs {
		if g.heads[ref.Name] != nil || ref.Name == manifest.SchemaLockBranch {
			tags = append(tags, dataset.Tag{Branch: ref.Parent, Version: ref.ParentVersion})
		}
	}
	for i := 0; i < len(tags) && err == nil; i++ {
		err = visit(tags[i].Branch, tags[i].Version)
	}
	return err
}

// keepBranch keeps a branch's snapshots from its floor on.
func (g *collector) keepBranch(ctx context.Context, head *manifest.Snapshot) error {
	g.heads[head.Branch()] = head
	g.keep.addSnapshot(head)
	floor, err := g.m.Floor(ctx, head.Branch())
	if errors.Is(err, fault.NotFound) {
		floor, err = 0, nil // deleted just now, and its deleter reclaims it
	}
	if err != nil {
		return err
	}
	// A rival cleanup may have raised the fence further; what it frees is its own affair.
	if g.opts.DryRun {
		floor = max(floor, g.floors[life(head)])
	} else if mine := g.floors[life(head)]; mine > 0 {
		floor = min(floor, mine)
	}
	for _, o := range g.objects {
		if o.lineage == (lineage{manifest.Dir, head.Branch()}) && o.number >= max(floor, 1) {
			if err := g.keep.addVersion(ctx, g.m, o.branch, o.number); err != nil {
				return err
			}
		}
	}
	pins, err := head.EverPinned(ctx)
	for _, pin := range pins {
		g.published[versionOf(pin)] = pin.Key
	}
	return err
}

// erase lets go of the past versions of the tables that a hard drop names.
func (g *collector) erase() {
	for _, key := range g.opts.Erase {
		maps.DeleteFunc(g.keep, func(v version, _ bool) bool { return v.path == manifest.TablePath(key) })
	}
	for _, head := range g.heads {
		g.keep.addSnapshot(head)
	}
}

// keepTables keeps the table versions that no snapshot names but that are in use.
func (g *collector) keepTables(ctx context.Context, busy map[string]bool) error {
	tops := map[string]uint64{} // of each table's main lineage
	for _, o := range g.objects {
		head := g.heads[o.branch]
		if o.number == 0 || o.path == manifest.Dir || head == nil {
			continue
		}
		if o.branch == "" {
			tops[o.path] = max(tops[o.path], o.number)
		}
		// Versions above a pin are what the next write goes after, and a fork that
		// is not pinned yet is what it builds on.
		i := slices.IndexFunc(head.Pins(), func(pin manifest.Pin) bool { return pin.Path == o.path })
		if i >= 0 && (head.Pins()[i].Branch != o.branch || o.number > head.Pins()[i].Version) && o.number >= head.Base() {
			g.keep[version{o.lineage, o.number}] = true
		}
	}
	for path, top := range tops {
		d, err := g.m.OpenTable(ctx, path, "", top)
		if errors.Is(err, dataset.ErrNotExist) {
			continue
		}
		if err == nil {
			err = g.eachRef(ctx, d, func(branch string, number uint64) error {
				g.keep[version{lineage{path, branch}, number}] = true
				return nil
			})
		}
		if err != nil {
			return err
		}
		if err := g.keepTop(ctx, version{lineage{path, ""}, top}, d, busy[path]); err != nil {
			return err
		}
	}
	return nil
}

// keepTop sees to it that a table keeps a version, so that its numbers never
// start again. A dropped table is given an empty one, and so gives up its rows.
func (g *collector) keepTop(ctx context.Context, top version, d *dataset.Dataset, busy bool) error {
	pinned := slices.ContainsFunc(g.heads[""].Pins(), func(pin manifest.Pin) bool { return pin.Path == top.path })
	if pinned || busy || g.keep[top] || len(d.Fragments()) == 0 {
		g.keep[top] = true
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
	if _, readded := errors.AsType[*dataset.ConflictError](err); readded {
		g.keep[top], err = true, nil
	}
	return err
}

// findGarbage picks the objects to delete. A file that only published versions
// refer to can go at once. Any other may be waiting for a writer's next attempt.
func (g *collector) findGarbage(ctx context.Context) ([]object, error) {
	spent := map[version]bool{}
	for _, o := range g.objects {
		v := version{o.lineage, o.number}
		head := g.heads[o.branch]
		if o.number > 0 && !g.keep[v] && head != nil && (o.path == manifest.Dir || g.published[v] != "" || o.number < head.Base()) {
			spent[v] = true
		}
	}
	needed, err := filesOf(ctx, g.m, g.keep)
	if err != nil {
		return nil, err
	}
	released, err := filesOf(ctx, g.m, spent)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(g.objects), func(o object) bool {
		switch {
		case needed.has(o.Key) || o.branch == manifest.SchemaLockBranch:
			return true
		case g.opts.Erase != nil && !slices.ContainsFunc(g.opts.Erase, func(key string) bool { return manifest.TablePath(key) == o.path }):
			return true
		case g.heads[o.branch] == nil:
			return false // it was there before we found its branch deleted
		case o.ownedByLineage:
			return true
		default:
			return o.number == 0 && !released.has(o.Key) && g.now.Sub(o.ModTime) < g.opts.Grace
		}
	}), nil
}

// tidy removes expired receipts and dead writers' temporary files.
func (g *collector) tidy(ctx context.Context) error {
	store := g.m.Store()
	for info, err := range store.List(ctx, recovery.KeysDir) {
		if err == nil && g.now.Sub(info.ModTime) > recovery.KeyLifetime {
			err = store.Delete(ctx, info.Key, objstore.NoSync)
		}
		if err != nil {
			return err
		}
	}
	if disk, ok := store.(objkey.Tidier); ok {
		_, err := disk.RemoveUnfinished(ctx, g.now.Add(-g.opts.Grace))
		return err
	}
	return nil
}

func (g *collector) summarize(garbage []object) []Cleaned {
	byPath := map[string]*Cleaned{}
	for v, key := range g.published {
		byPath[v.path] = &Cleaned{Key: key}
	}
	for _, o := range garbage {
		if byPath[o.path] == nil {
			byPath[o.path] = &Cleaned{Key: o.path}
		}
		total := byPath[o.path]
		total.Files++
		if total.Bytes += o.Size; o.number > 0 {
			total.Versions++
		}
	}
	var all []Cleaned
	for _, total := range byPath {
		all = append(all, *total)
	}
	slices.SortFunc(all, func(a, b Cleaned) int { return cmp.Compare(a.Key, b.Key) })
	return all
}
