package table

import (
	"context"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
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
// tell exactly which rows they wrote. Blame reads further back by way of checkpoints.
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
	p := &plan{Plan: segments.Plan{Set: t.set, VectorBytes: lim.vectorBytes}, table: t, limits: lim, effort: effort, links: links, ends: ends}
	var unweighed error
	p.sidecarBytes = func(at int) (n int64) {
		if unweighed == nil {
			n, unweighed = t.ds.SidecarBytes(ctx, t.frags[at])
		}
		return n
	}
	if effort >= Build {
		if err := p.Inspect(ctx, indexes); err != nil {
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
	p.SplitLarge(p.folds)
	if err := p.apply(ctx, tx); err != nil {
		p.Discard(ctx)
		return false, fmt.Errorf("indexing %s: %w", e.Key(), err)
	}
	if err := noteWritten(ctx, tx, v.cache); err != nil {
		return false, err
	}
	return len(p.Drops)+len(p.folds)+len(p.Jobs) > 0, tx.RoundLineage(exactVersions)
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
func (v *View) declared(ctx context.Context, t *Table) (indexes []segments.Index, l *links, err error) {
	e := t.entity
	if e.IsEdge() {
		if l, err = v.links(ctx, t); err != nil {
			return nil, nil, err
		}
		indexes = append(indexes, l.index)
	}
	for _, p := range e.Columns {
		isVector := p.Type.Kind == catalog.Vector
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
		indexes = append(indexes, c.stored.BTree())
		has := func(group []*catalog.Property) bool { return slices.Contains(group, p) }
		if isFreeText(e, p) && (has(e.KeyProps) || slices.ContainsFunc(e.Indexes, has)) {
			indexes = append(indexes, c.textIndex())
		}
	}
	return indexes, l, nil
}

func isFreeText(e *catalog.Entity, p *catalog.Property) bool {
	return p.Type.Text() && p.Type.Enum == nil && e.Property(p.Name) == p
}

// apply builds from the fragments as they are, then folds, and then records each
// new segment against the fragments that came of the folding.
func (p *plan) apply(ctx context.Context, tx *dataset.Tx) error {
	b := newBuilder(p)
	if err := p.Build(ctx, tx, segments.BuildOptions{SmallRows: p.limits.merge, Topology: b.writeTopology, Sorted: b.fillFromAdjacency}); err != nil {
		return err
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
		if p.following {
			return p.follow(tx, group[0])
		}
		if len(p.Jobs) > 0 && liveRows(t.set.FragmentsAt(group)...) > 0 {
			now := tx.Preview().Fragments()
			for _, at := range group {
				ids[at] = now[len(now)-1].ID()
			}
		}
	}
	for _, j := range p.Jobs {
		covered := roaring.New()
		for _, at := range j.All {
			covered.Add(ids[at])
		}
		property := t.entity.Column(j.Index.Columns[0].Path[0])
		if err := tx.AddIndex(j.Describe(tx.Preview(), covered, naming(t.entity, property))); err != nil {
			return err
		}
	}
	return nil
}

// textBTreeSuffix ends the name of a BTREE on free text, where the reference
// takes the usual name for its own full-text index.
const textBTreeSuffix = "_btree_idx"

// naming returns what the manifest calls the segments on a property.
func naming(e *catalog.Entity, p *catalog.Property) segments.Naming {
	if isFreeText(e, p) {
		return segments.Naming{BTree: p.Name + textBTreeSuffix, Claim: "id"}
	}
	return segments.Naming{BTree: p.Name + "_idx", Claim: "id"}
}
