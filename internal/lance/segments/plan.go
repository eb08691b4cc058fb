package segments

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// The usual limits of a [Plan].
const (
	MergeRows   = 64 << 10
	VectorBytes = 1 << 30
)

// Plan is the segments that one commit will build and drop. It is for one goroutine.
type Plan struct {
	Set *Set
	// VectorBytes is the memory that building one vector segment may take.
	VectorBytes int64

	Jobs  []*Job
	Drops map[string]bool // by ID
	skip  map[string]bool // segments to pass over, by ID
}

// Job is one segment to build.
type Job struct {
	Index  Index
	All    []int      // its fragments, ascending
	Lance  bool       // whether it is declared to Lance as a BTREE
	merged []*Segment // those that it replaces
	added  []int      // the fragments that none of them covers

	ID, Dir string // from [dataset.Tx.NewIndex]
	files   []dataset.IndexFile
}

// Surveyed is an index and its coverage.
type Surveyed struct {
	Index
	Coverage
}

// Survey returns an index's coverage, without the segments that [Plan.Inspect] found useless.
func (p *Plan) Survey(ix Index) Surveyed { return Surveyed{ix, ix.Cover(p.skip)} }

// Drop plans to remove a segment.
func (p *Plan) Drop(d *Described) {
	if p.Drops == nil {
		p.Drops = map[string]bool{}
	}
	p.Drops[d.ID] = true
}

// Inspect opens every segment of some indexes, to pass over those in a form that we
// do not read and to drop those that fail.
func (p *Plan) Inspect(ctx context.Context, indexes []Index) error {
	p.skip = map[string]bool{}
	// An open segment in the cache says nothing about its files.
	set := NewSet(p.Set.ds, nil, p.Set.owner)
	for _, ix := range indexes {
		for _, s := range ix.Cover(nil).Segments {
			one := []*Segment{s}
			var err error
			switch ix.Kind {
			case BTree:
				var trees []*btree.Segment
				trees, err = set.openTrees(ctx, ix.Columns[0], one)
				p.skip[s.ID] = err == nil && trees[0] == nil
			case Text:
				_, err = Open(ctx, set, one, fts.Open)
			case Vector:
				_, err = Open(ctx, set, one, vector.Open)
			case Topology:
				_, err = Open(ctx, set, one, topology.Open)
			}
			if ctx.Err() != nil {
				return errors.Join(err, ctx.Err())
			}
			if err != nil {
				p.skip[s.ID] = true
				p.Drop(s.Described)
			}
		}
	}
	return nil
}

// SegmentRows is the most rows that a segment of an index should have.
func (p *Plan) SegmentRows(ix Index) int64 {
	if ix.Kind != Vector {
		return math.MaxInt64
	}
	const graphBytes = 250 // for each row, beside a byte for each dimension
	return p.VectorBytes / int64(ix.Space.Dim+graphBytes)
}

// Geometric returns where the suffix of sizes starts that is to be merged, so
// that each size is left above the sum of those after it, unless the merge
// would exceed limit. The suffix has at least the last size.
func Geometric(sizes []int64, limit int64) int {
	from, sum := len(sizes)-1, int64(0)
	for i, size := range slices.Backward(sizes) {
		if size <= sum && sum+size <= limit {
			from = i
		}
		sum += size
	}
	return from
}

// Extend plans a segment over some fragments and the smaller segments before them,
// as long as those leave it within limit rows.
func (p *Plan) Extend(ix Surveyed, added []int, limit int64) {
	if p.Set.Rows(added...) == 0 {
		return
	}
	var sizes []int64
	for _, s := range ix.Segments {
		sizes = append(sizes, s.Rows)
	}
	limit = min(limit, p.SegmentRows(ix.Index))
	p.Replace(ix, ix.Segments[Geometric(append(sizes, p.Set.Rows(added...)), limit):], added)
}

// Replace plans a segment over some fragments and those of other segments.
//
// Only one segment of an index is declared to Lance as a BTREE, and the others
// have its layout under our own type: given several, Lance 7 extends the first
// and then claims the coverage of them all.
func (p *Plan) Replace(ix Surveyed, merged []*Segment, added []int) {
	j := &Job{Index: ix.Index, merged: merged, added: added, All: slices.Clone(added)}
	for _, s := range merged {
		j.All = append(j.All, s.Covers...)
		p.Drop(s.Described)
	}
	slices.Sort(j.All)
	// A BTREE whose fragments are all gone holds only a name that we may need.
	for _, d := range ix.Idle {
		if d.Own == nil && !slices.ContainsFunc(p.Set.frags, func(f *dataset.Fragment) bool { return d.Fragments.Contains(f.ID()) }) {
			p.Drop(d)
		}
	}
	j.Lance = ix.Kind == BTree && !slices.ContainsFunc(ix.Segments, func(s *Segment) bool { return s.Own == nil && !p.Drops[s.ID] })
	if p.Set.Rows(j.All...) > 0 {
		p.Jobs = append(p.Jobs, j)
	}
}

// SplitLarge divides each job that is over its index's limit, between fragments
// that are not to be folded together. It is the last step of planning.
func (p *Plan) SplitLarge(folds [][]int) {
	var jobs []*Job
	for _, j := range p.Jobs {
		limit := p.SegmentRows(j.Index)
		if p.Set.Rows(j.All...) <= limit {
			jobs = append(jobs, j)
			continue
		}
		var part *Job
		for _, at := range j.All {
			unit := []int{at}
			if i := slices.IndexFunc(folds, func(group []int) bool { return slices.Contains(group, at) }); i >= 0 {
				unit = folds[i]
			}
			if unit[0] != at {
				continue
			}
			if part == nil || p.Set.Rows(part.All...)+p.Set.Rows(unit...) > limit {
				part = &Job{Index: j.Index}
				jobs = append(jobs, part)
			}
			part.All = append(part.All, unit...)
			slices.Sort(part.All)
		}
	}
	p.Jobs = jobs
}
