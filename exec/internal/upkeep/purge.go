package upkeep

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/zeebo/xxh3"

	"github.com/omnigraph-go/omnigraph/exec/internal/evolve"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// PurgeOptions describes a run of [Purge].
type PurgeOptions struct {
	Type, Actor, Message string
	DryRun               bool
}

// Purged is what [Purge] took from one table.
type Purged struct {
	Cleaned
	// Rows counts the deleted and replaced rows that the heads' files still held.
	Rows int64
}

// Purge leaves no deleted row or old value of a type in any file. It rewrites
// the type's table on each branch that has written it, and removes the table's past
// versions. It does the same for each edge type whose files hold the ID of a deleted node.
func Purge(ctx context.Context, c *recovery.Coordinator, opts PurgeOptions) ([]Purged, error) {
	p := &purger{c: c, m: c.Manifest(), opts: opts, totals: map[string]*Purged{}}
	// A write in flight may keep an old version for a moment, and a new branch for good.
	for n := 1; ; n++ {
		left, err := p.once(ctx)
		if err != nil {
			return nil, err
		}
		if left == "" {
			break
		}
		if n == maxTraces {
			return nil, fault.New(fault.Conflict, "%s may still hold erased values, as an unfinished write needs it: run `omnigraph repair --confirm`, and purge again", left)
		}
	}
	var all []Purged
	for _, key := range slices.Sorted(maps.Keys(p.totals)) {
		all = append(all, *p.totals[key])
	}
	return all, nil
}

type purger struct {
	c      *recovery.Coordinator
	m      *manifest.Manifest
	opts   PurgeOptions
	totals map[string]*Purged // by key

	// These are of one round.
	heads []*manifest.Snapshot
	keys  []string
	// clean has the versions that stay, because they hold nothing that is to be erased.
	clean roots
}

// once returns a file that it should have removed and could not, or "".
func (p *purger) once(ctx context.Context) (left string, err error) {
	if p.heads, err = p.m.Heads(ctx); err != nil {
		return "", err
	}
	if err := p.findTables(ctx); err != nil {
		return "", err
	}
	if err := p.checkHolders(ctx); err != nil {
		return "", err
	}
	var paths []string
	for _, key := range p.keys {
		if paths = append(paths, manifest.TablePath(key)); p.totals[key] == nil {
			p.totals[key] = &Purged{Cleaned: Cleaned{Key: key}}
		}
	}
	e, err := newErasure(ctx, p.m, paths, func(v version) bool { return !p.clean[v] })
	if err == nil {
		err = p.rewrite(ctx)
	}
	if err != nil {
		return "", err
	}
	allowed, err := filesOf(ctx, p.m, p.clean)
	if err != nil {
		return "", err
	}
	cleaned, err := e.run(ctx, p.c, p.opts.DryRun)
	for _, done := range cleaned {
		if i := slices.Index(paths, done.path); i >= 0 {
			total := p.totals[p.keys[i]]
			total.Versions, total.Files, total.Bytes = total.Versions+done.Versions, total.Files+done.Files, total.Bytes+done.Bytes
		}
	}
	if err != nil || p.opts.DryRun {
		return "", err
	}
	objects, err := inventory(ctx, p.m.Store(), paths...)
	for _, o := range objects {
		if e.before[o.Key] && o.number == 0 && !o.ownedByLineage && !allowed.has(o.Key) {
			return o.Key, err
		}
	}
	return "", err
}

// findTables finds the type's table, those that it had under former names, and the edge tables to purge with it.
func (p *purger) findTables(ctx context.Context) error {
	current, err := p.heads[0].Catalog(ctx)
	if err != nil {
		return err
	}
	catalogs := []*catalog.Catalog{current}
	for cat, err := range p.m.Schemas(ctx) {
		if err != nil {
			return err
		}
		catalogs = append(catalogs, cat)
	}
	// A type that has been dropped can be purged too.
	var plan migrate.Plan
	for _, cat := range catalogs {
		for _, e := range cat.Entities() {
			if (e.Name == p.opts.Type || e.Key() == p.opts.Type) && (cat == current || plan.Tables == nil) {
				plan.Tables = append(plan.Tables, migrate.Table{Old: e})
			}
		}
	}
	if plan.Tables == nil {
		return fault.New(fault.NotFound, "the graph has never had a type %q: see `omnigraph schema show`", p.opts.Type)
	}
	if p.keys, err = evolve.Erased(ctx, p.m, &plan); err != nil {
		return err
	}
	ends := map[string][]string{} // the columns of each edge table that have held the type's IDs
	for _, cat := range catalogs {
		for _, e := range cat.Entities() {
			if e.IsEdge() && slices.Contains(p.keys, e.From.Key()) {
				ends[e.Key()] = append(ends[e.Key()], "src")
			}
			if e.IsEdge() && slices.Contains(p.keys, e.To.Key()) {
				ends[e.Key()] = append(ends[e.Key()], "dst")
			}
		}
	}
	var live []uint64
	if len(ends) > 0 {
		live, err = p.liveIDs(ctx)
	}
	for _, key := range slices.Sorted(maps.Keys(ends)) {
		var holds bool
		if err == nil {
			holds, err = p.namesDeadNode(ctx, key, slices.Compact(slices.Sorted(slices.Values(ends[key]))), live)
		}
		if holds {
			p.keys = append(p.keys, key)
		}
	}
	p.keys = slices.Compact(slices.Sorted(slices.Values(p.keys)))
	return err
}

// liveIDs returns, sorted, a hash of each ID that the type has at some head.
func (p *purger) liveIDs(ctx context.Context) (hashes []uint64, _ error) {
	seen := roots{}
	for _, head := range p.heads {
		for _, key := range p.keys {
			pin, pinned := head.Pin(key)
			if !pinned || seen[versionOf(pin)] {
				continue
			}
			seen[versionOf(pin)] = true
			d, err := head.Table(ctx, key)
			if err != nil {
				return nil, err
			}
			for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: []string{"id"}}) {
				if err != nil {
					return nil, err
				}
				for ids, i := batch.Column(0).(*array.String), 0; i < ids.Len(); i++ {
					hashes = append(hashes, xxh3.HashString(ids.Value(i)))
				}
			}
			slices.Sort(hashes)
			hashes = slices.Compact(hashes)
		}
	}
	return hashes, nil
}

// namesDeadNode reports whether any file of an edge table, of any version or of
// none, has in some columns an end that is no live node.
func (p *purger) namesDeadNode(ctx context.Context, key string, columns []string, live []uint64) (bool, error) {
	objects, err := inventory(ctx, p.m.Store(), manifest.TablePath(key))
	if err != nil {
		return false, err
	}
	// A BTREE can outlive the rows that it was built from. One that no version explains may be of any column.
	unrelated := fileSet{}
	for _, o := range objects {
		if o.number == 0 {
			continue
		}
		d, err := p.m.OpenTable(ctx, o.path, o.branch, o.number)
		if isLoss(err) {
			continue
		} else if err != nil {
			return false, err
		}
		for _, index := range d.Indexes() {
			unrelated[index.Dir] = !slices.ContainsFunc(columns, func(name string) bool { return table.IsBTreeOn(d, index, name) })
		}
	}
	for _, o := range objects {
		if path.Ext(o.Key) != ".lance" || unrelated.has(o.Key) {
			continue
		}
		columns := columns
		if strings.Contains(o.Key, "/_indices/") {
			columns = []string{"values", "min", "max"}
		}
		// What cannot be read may hold anything.
		if dead, err := p.fileNamesDeadNode(ctx, o, columns, live); dead || isDamage(err) {
			return true, nil
		} else if err != nil && !isLoss(err) {
			return false, err
		}
	}
	return false, nil
}

func (p *purger) fileNamesDeadNode(ctx context.Context, o object, columns []string, live []uint64) (bool, error) {
	obj, err := p.m.Store().Open(ctx, o.Key, o.Size)
	if err != nil {
		return false, err
	}
	defer obj.Close()
	r, err := lanceformat.Open(ctx, obj)
	if err != nil {
		return false, err
	}
	projection, err := r.Project(slices.DeleteFunc(slices.Clone(columns), func(name string) bool { return !r.Schema().HasField(name) })...)
	if err != nil || len(projection.Columns) == 0 {
		return false, err
	}
	for batch, err := range r.Scan(ctx, &lanceformat.ScanOptions{Projection: projection}) {
		if err != nil {
			return false, err
		}
		for _, column := range batch.Columns() {
			ids, isText := column.(*array.String)
			for i := 0; isText && i < ids.Len(); i++ {
				if _, found := slices.BinarySearch(live, xxh3.HashString(ids.Value(i))); !found {
					return true, nil
				}
			}
		}
	}
	return false, nil
}

// rewrite gives each branch that has written a table a version of it with only its live rows.
func (p *purger) rewrite(ctx context.Context) error {
	for _, head := range p.heads {
		for _, key := range p.keys {
			pin, pinned := head.Pin(key)
			if !pinned || pin.Branch != head.Branch() {
				continue
			}
			d, err := head.Table(ctx, key)
			if err != nil {
				return err
			}
			for _, f := range d.Fragments() {
				p.totals[key].Rows += int64(f.NumDeleted())
			}
			if holdsDeadValues(d) && !p.opts.DryRun {
				done, err := optimizeTable(ctx, p.c, key, Options{Branch: head.Branch(), Actor: p.opts.Actor, Message: p.opts.Message, Effort: table.Optimize, purge: true})
				if err == nil && done.Drifted {
					err = fault.New(fault.Drift, "another program has written %s: see `omnigraph repair`", key)
				}
				if err != nil {
					return fmt.Errorf("rewrite %s on branch %s: %w", key, manifest.BranchName(head.Branch()), err)
				}
				pin = done.pin
			}
			p.clean[versionOf(pin)] = true
		}
	}
	return nil
}

// holdsDeadValues reports whether a version's files hold anything that the version does not show.
func holdsDeadValues(d *dataset.Dataset) bool {
	return slices.ContainsFunc(d.Fragments(), func(f *dataset.Fragment) bool { return f.NumDeleted() > 0 || d.HoldsDropped(f) }) ||
		slices.ContainsFunc(d.Indexes(), func(index dataset.Index) bool { return table.HoldsDeadRows(d, index) })
}
