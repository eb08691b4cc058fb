package table

import (
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// TailRows is the length at which a small write indexes the tail.
const TailRows = 2048

// limits are sizes in live rows, unless they say otherwise. Tests shrink them.
type limits struct {
	tail        int64 // see TailRows
	merge       int64 // the most old rows that a small write folds or indexes
	mergeVector int64 // the same for a table with vectors, which cost far more to index
	fragments   int   // the most old fragments that a small write folds or indexes
	full        int64 // a fragment this large is not joined to others
	vectorBytes int64 // the memory that building one vector segment may take
	purge       int64 // the most rows that a write purges; with vectors, mergeVector
	purgeBytes  int64 // the most bytes of data that a write purges
}

var defaultLimits = limits{
	tail: TailRows, merge: segments.MergeRows, mergeVector: 16 << 10, fragments: 64, full: 512 << 10, vectorBytes: segments.VectorBytes,
	purge: 256 << 10, purgeBytes: 32 << 20,
}

// plan is what one call of Maintain will do. Making it takes no I/O but for the
// sizes of blobs. Fragments are named by their positions in the table before any folding.
//
// A segment follows a fragment through a fold only if that is purged alone. So fragments
// are folded together only if each index either covers none of them or is building one
// segment over them all.
type plan struct {
	segments.Plan
	table  *Table
	limits limits
	effort Effort
	links  *links // nil for a node table
	ends   *Ends  // nil unless some edges' nodes are known

	vectorBytes  int64 // of each row
	sidecarBytes func(at int) int64

	indexes   []segments.Surveyed
	following bool // the one fold keeps its segments
	folds     [][]int
}

// survey finds each index's coverage, and drops our segments that are of no
// more use. Those of other writers stay.
func (p *plan) survey(indexes []segments.Index) {
	used := map[*segments.Described]bool{}
	for _, ix := range indexes {
		s := p.Survey(ix)
		p.indexes = append(p.indexes, s)
		for _, seg := range s.Segments {
			used[seg.Described] = true
		}
		if ix.Kind == Vector {
			p.limits.merge, p.limits.purge = p.limits.mergeVector, min(p.limits.purge, p.limits.mergeVector)
		}
	}
	for _, c := range p.table.entity.Columns {
		p.vectorBytes += 4 * int64(c.Type.Dim)
	}
	all := p.table.set.All()
	for i := range all {
		if d := &all[i]; !used[d] && (d.Own != nil || d.IsLanceBTree() && strings.HasSuffix(d.Name, textBTreeSuffix)) {
			p.Drop(d)
		}
	}
}

func (p *plan) rows(positions ...int) int64 { return p.Set.Rows(positions...) }

// planWrite takes the position of the first fragment that the write adds.
func (p *plan) planWrite(firstAdded int) {
	reach := func(tail []int) []int { return p.withinReach(tail, firstAdded) }
	long := func(ix segments.Surveyed) bool {
		tail := reach(ix.Tail)
		return p.rows(tail...) >= p.limits.tail || len(tail) >= maxLooseBulky && p.countBulky(tail) >= maxLooseBulky
	}
	if slices.ContainsFunc(p.indexes, long) {
		// All indexes move together, which lets their fragments be folded.
		for _, ix := range p.indexes {
			p.Extend(ix, reach(ix.Tail), p.limits.merge)
		}
		p.foldRebuilt()
		return
	}
	loose := reach(slices.DeleteFunc(p.table.everyFragment(), func(at int) bool {
		return slices.ContainsFunc(p.indexes, func(ix segments.Surveyed) bool { return ix.Owner[at] != nil })
	}))
	p.foldBulky(loose)
	if loose = slices.DeleteFunc(loose, p.bulky); len(loose) < 2 {
		return
	}
	sizes := make([]int64, len(loose))
	for i, at := range loose {
		sizes[i] = p.rows(at)
	}
	if group := loose[segments.Geometric(sizes, p.limits.merge):]; len(group) > 1 {
		p.folds = append(p.folds, group)
	}
}

// withinReach returns the fragments of a tail that a small write may work on:
// its own, and the newest of the others that fit in its limits.
func (p *plan) withinReach(tail []int, firstAdded int) []int {
	var reach []int
	rows, count := p.limits.merge, p.limits.fragments
	for _, at := range slices.Backward(tail) {
		if at < firstAdded {
			if p.rows(at) > rows || count == 0 {
				continue
			}
			rows, count = rows-p.rows(at), count-1
		}
		reach = append(reach, at)
	}
	slices.Reverse(reach)
	return reach
}

func (p *plan) planLoad() {
	for _, ix := range p.indexes {
		p.Extend(ix, ix.Tail, math.MaxInt64)
	}
	p.foldRebuilt()
}

// foldRebuilt joins the small fragments that every index is building over.
func (p *plan) foldRebuilt() {
	if len(p.Jobs) < len(p.indexes) {
		return
	}
	p.foldInGroups(func(at int) bool {
		return p.rows(at) <= p.limits.merge && !p.bulky(at) && !slices.ContainsFunc(p.Jobs, func(j *segments.Job) bool {
			_, found := slices.BinarySearch(j.All, at)
			return !found
		})
	}, false)
}

// foldInGroups folds the chosen fragments, closing a group once it is full, so
// at most one result is not. A group of one is folded only to purge it.
func (p *plan) foldInGroups(chosen func(at int) bool, purge bool) {
	var group []int
	var rows int64
	for at := range p.table.frags {
		if chosen(at) {
			group, rows = append(group, at), rows+p.rows(at)
		}
		if rows < p.limits.full && at < len(p.table.frags)-1 {
			continue
		}
		if len(group) > 1 || len(group) == 1 && purge && p.holdsDead(group[0]) {
			p.folds = append(p.folds, group)
		}
		group, rows = nil, 0
	}
}

// holdsDead reports whether a fragment's files hold values that were deleted or replaced.
func (p *plan) holdsDead(at int) bool {
	f := p.table.frags[at]
	return f.NumDeleted() > 0 || f.Patched() && p.sidecarBytes(at) > 0
}

func (p *plan) planOptimize() {
	p.foldInGroups(func(at int) bool { return p.holdsDead(at) || p.rows(at) < p.limits.full && !p.huge(at) }, true)
	for _, ix := range p.indexes {
		if p.folds != nil || !p.settled(ix) {
			p.Replace(ix, ix.Segments, ix.Tail)
		}
	}
}

// settled reports whether an index holds every row and no other, in one segment
// if they fit.
func (p *plan) settled(ix segments.Surveyed) bool {
	if ix.Tail != nil || len(ix.Segments) > 1 && p.table.Len() <= p.SegmentRows(ix.Index) {
		return false
	}
	return !slices.ContainsFunc(ix.Segments, func(s *segments.Segment) bool {
		if ix.Kind == BTree {
			return s.Own != nil || !s.Whole()
		}
		return uint64(s.Rows) != s.Own.Rows
	})
}
