package table

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Effort says how much work [Maintain] may do.
type Effort int

const (
	// Write folds small fragments, indexes the tail once it is long enough, and
	// purges deleted rows once they have cost as much as that does.
	// Beyond the rows that the transaction adds, its work is bounded by a constant.
	Write Effort = iota
	// Load indexes every row, and merges segments geometrically.
	Load
	// Build is Load, and also replaces segments that cannot be opened.
	Build
	// Optimize is Build, and also drops deleted rows, joins small fragments, and
	// leaves each index with one segment, or as few as the memory for vectors allows.
	Optimize
)

// exactVersions is for how many of a table's newest versions a Lance reader can
// tell exactly which rows they wrote. Nothing of ours reads that lineage.
const exactVersions = 64

// Maintain folds the fragments and keeps up the indexes of the table that tx
// writes, and reports whether it changed any. It belongs in every commit of a
// table, after the last change and before Flush. If it fails, tx must be aborted.
//
// For an edge table, v must give its node tables as the same graph commit will
// leave them: a preview taken after their own Maintain, if they are written.
func Maintain(ctx context.Context, tx *dataset.Tx, v *View, e *catalog.Entity, effort Effort) (changed bool, err error) {
	return maintain(ctx, tx, v, e, effort, defaultLimits, nil)
}

func maintain(ctx context.Context, tx *dataset.Tx, v *View, e *catalog.Entity, effort Effort, lim limits, ends *Ends) (bool, error) {
	if !e.IsEdge() {
		StampEpoch(tx)
	}
	t := newTable(v.cache, e, tx.Preview())
	indexes, links, err := v.declared(ctx, t)
	if err != nil {
		return false, err
	}
	p := &plan{table: t, limits: lim, effort: effort, links: links, ends: ends}
	var unweighed error
	p.sidecarBytes = func(at int) (n int64) {
		if unweighed == nil {
			n, unweighed = t.ds.SidecarBytes(ctx, t.frags[at])
		}
		return n
	}
	if effort >= Build {
		if err := p.inspect(ctx, indexes); err != nil {
			return false, err
		}
	}
	p.survey(indexes)
	switch {
	case effort == Optimize:
		p.planOptimize()
	case effort <= Load && p.planPurge(tx):
	case effort == Write:
		p.planWrite(firstAdded(tx, t))
	default:
		p.planLoad()
	}
	if unweighed != nil {
		return false, fmt.Errorf("folding %s: %w", e.Key(), unweighed)
	}
	p.splitLarge()
	if err := p.apply(ctx, tx); err != nil {
		p.discard(ctx)
		return false, fmt.Errorf("indexing %s: %w", e.Key(), err)
	}
	return len(p.drops)+len(p.folds)+len(p.jobs) > 0, tx.RoundLineage(exactVersions)
}

// firstAdded returns the position of the first fragment that tx adds.
func firstAdded(tx *dataset.Tx, t *Table) int {
	old, at := tx.Base().Fragments(), len(t.frags)
	for at > 0 && (tx.Overwrites() || len(old) == 0 || t.frags[at-1].ID() > old[len(old)-1].ID()) {
		at--
	}
	return at
}

// declared lists the indexes that a table's schema calls for. The topology of an
// edge table comes first.
func (v *View) declared(ctx context.Context, t *Table) (indexes []index, l *links, err error) {
	e := t.entity
	if e.IsEdge() {
		if l, err = v.links(ctx, t); err != nil {
			return nil, nil, err
		}
		indexes = append(indexes, l.index)
	}
	for _, p := range e.Columns {
		isVector := p.Type.Kind == catalog.Vector && !e.IsEdge()
		if !isVector && (!p.Type.Scalar() || !e.Indexed(p)) {
			continue
		}
		c, err := t.column(p)
		if err != nil {
			return nil, nil, err
		}
		if isVector {
			indexes = append(indexes, c.vectorIndex())
			continue
		}
		indexes = append(indexes, c.btreeIndex())
		has := func(group []*catalog.Property) bool { return slices.Contains(group, p) }
		if isFreeText(e, p) && !e.IsEdge() && (has(e.KeyProps) || slices.ContainsFunc(e.Indexes, has)) {
			indexes = append(indexes, c.textIndex())
		}
	}
	return indexes, l, nil
}

func isFreeText(e *catalog.Entity, p *catalog.Property) bool {
	return p.Type.Text() && p.Type.Enum == nil && e.Property(p.Name) == p
}

// inspect opens every segment, to pass over those in a form that we do not read
// and to drop those that fail.
func (p *plan) inspect(ctx context.Context, indexes []index) error {
	p.skip = map[string]bool{}
	// An open segment in the cache says nothing about its files.
	t := newTable(nil, p.table.entity, p.table.ds)
	for _, ix := range indexes {
		for _, s := range p.table.cover(ix, nil).segments {
			one := []*segment{s}
			var err error
			switch ix.kind {
			case BTree:
				var trees []*btree.Segment
				trees, err = t.openTrees(ctx, ix.columns[0].property, one)
				p.skip[s.ID] = err == nil && trees[0] == nil
			case Text:
				_, err = openSegments(ctx, t, one, fts.Open)
			case Vector:
				_, err = openSegments(ctx, t, one, vector.Open)
			case Topology:
				_, err = openSegments(ctx, t, one, topology.Open)
			}
			if ctx.Err() != nil {
				return errors.Join(err, ctx.Err())
			}
			if err != nil {
				p.skip[s.ID] = true
				p.drop(s.described)
			}
		}
	}
	return nil
}

// apply builds from the fragments as they are, then folds, and then records each
// new segment against the fragments that came of the folding.
func (p *plan) apply(ctx context.Context, tx *dataset.Tx) error {
	if err := p.build(ctx, tx); err != nil {
		return err
	}
	for id := range p.drops {
		tx.RemoveIndex(id)
	}
	t := p.table
	ids := make([]uint32, len(t.frags))
	for at, f := range t.frags {
		ids[at] = f.ID()
	}
	for _, group := range p.folds {
		members := make([]uint32, len(group))
		for i, at := range group {
			members[i] = ids[at]
		}
		if err := tx.Fold(ctx, members, &dataset.FoldOptions{ByRowID: true}); err != nil {
			return err
		}
		if len(p.jobs) > 0 && liveRows(t.fragmentsAt(group)...) > 0 {
			now := tx.Preview().Fragments()
			for _, at := range group {
				ids[at] = now[len(now)-1].ID()
			}
		}
	}
	if len(p.jobs) == 0 {
		return nil
	}
	after := newTable(t.cache, t.entity, tx.Preview())
	for _, j := range p.jobs {
		covered := roaring.New()
		for _, at := range j.all {
			covered.Add(ids[at])
		}
		described, err := j.describe(after, covered, tx.Preview().Indexes())
		if err != nil {
			return err
		}
		if err := tx.AddIndex(described); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) build(ctx context.Context, tx *dataset.Tx) error {
	if len(p.jobs) == 0 {
		return nil
	}
	var most int64
	for _, j := range p.jobs {
		j.id, j.dir = tx.NewIndex()
		most = max(most, liveRows(p.table.fragmentsAt(j.all)...))
	}
	// Small builds mostly wait on the store, and large ones are bounded by memory.
	limit := len(p.jobs)
	if most > p.limits.merge {
		limit = min(runtime.GOMAXPROCS(0), 4)
	}
	b := newBuilder(p)
	return each(ctx, len(p.jobs), limit, func(ctx context.Context, i int) error { return b.run(ctx, p.jobs[i]) })
}

// discard deletes the files of a plan that failed. Cleanup finds any that it misses.
func (p *plan) discard(ctx context.Context) {
	for _, j := range p.jobs {
		for _, f := range j.files {
			_ = p.table.ds.Store().Delete(context.WithoutCancel(ctx), j.dir+"/"+f.Name, objstore.NoSync)
		}
	}
}

// describe returns the manifest's record of a built segment.
func (j *job) describe(after *Table, covered *roaring.Bitmap, others []dataset.Index) (dataset.Index, error) {
	property := j.index.columns[0].property
	out := dataset.Index{ID: j.id, Fragments: covered, Files: j.files}
	if j.lance {
		out.Name, out.Columns = lanceName(after.entity, property, others), []string{property.Name}
		out.TypeURL, out.Version = btree.TypeURL, btree.RowIDVersion
		return out, nil
	}
	ix := index{j.index.kind, make([]*Column, len(j.index.columns)), j.index.params}
	for i, c := range j.index.columns {
		var err error
		if ix.columns[i], err = after.column(c.property); err != nil {
			return out, err
		}
	}
	d := details{kind: ix.kind, field: ix.field(), params: ix.params}
	before := j.index.columns[0].table
	d.span = before.spanOf(before.fragmentsAt(j.all))
	for at, f := range after.frags {
		if covered.Contains(f.ID()) {
			d.covers, d.rows = append(d.covers, ix.fingerprint(at)), d.rows+uint64(liveRows(f))
		}
	}
	// Each has a name of its own, because Lance fails if two of one name overlap.
	out.Name = "omnigraph_" + string(ix.kind) + "_" + property.Name + "_" + j.id[:8]
	out.Columns, out.TypeURL, out.Version, out.Details = segmentColumns(), segmentTypeURL, segmentVersion, d.encode()
	return out, nil
}

// textBTreeSuffix ends the name of a BTREE on free text, where the reference
// takes the usual name for its own full-text index.
const textBTreeSuffix = "_btree_idx"

// lanceName returns the name that Lance would give a new index on a column.
func lanceName(e *catalog.Entity, p *catalog.Property, others []dataset.Index) string {
	base := p.Name + "_idx"
	if isFreeText(e, p) {
		base = p.Name + textBTreeSuffix
	}
	name := base
	for n := 2; slices.ContainsFunc(others, func(ix dataset.Index) bool { return ix.Name == name }); n++ {
		name = base + "_" + strconv.Itoa(n)
	}
	return name
}
