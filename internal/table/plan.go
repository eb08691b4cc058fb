package table

import (
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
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
	tail: TailRows, merge: 64 << 10, mergeVector: 16 << 10, fragments: 64, full: 512 << 10, vectorBytes: 1 << 30,
	purge: 256 << 10, purgeBytes: 32 << 20,
}

// segmentRows is the most rows that a segment of an index should have.
func (l limits) segmentRows(ix index) int64 {
	if ix.kind != Vector {
		return math.MaxInt64
	}
	const graphBytes = 250 // for each row, beside a byte for each dimension
	return l.vectorBytes / int64(ix.columns[0].property.Type.Dim+graphBytes)
}

// plan is what one call of Maintain will do. Making it takes no I/O but for the
// sizes of blobs. Fragments are named by their positions in the table before any folding.
//
// Segments never follow their fragments through a fold. So fragments are folded
// together only if each index either covers none of them or is building one
// segment over them all.
type plan struct {
	table  *Table
	limits limits
	effort Effort
	links  *links          // nil for a node table
	ends   *Ends           // nil unless some edges' nodes are known
	skip   map[string]bool // segments to pass over, by ID

	vectorBytes  int64 // of each row
	sidecarBytes func(at int) int64

	indexes []surveyed
	drops   map[string]bool
	folds   [][]int
	jobs    []*job
}

type surveyed struct {
	index
	coverage
}

// job is one segment to build.
type job struct {
	index  index
	merged []*segment // those that it replaces
	added  []int      // the fragments that none of them covers
	all    []int      // those and theirs, ascending
	lance  bool       // whether it is declared to Lance as a BTREE

	id, dir string
	files   []dataset.IndexFile
}

func (p *plan) drop(d *described) {
	if p.drops == nil {
		p.drops = map[string]bool{}
	}
	p.drops[d.ID] = true
}

// survey finds each index's coverage, and drops our segments that are of no
// more use. Those of other writers stay.
func (p *plan) survey(indexes []index) {
	used := map[*described]bool{}
	for _, ix := range indexes {
		s := surveyed{ix, p.table.cover(ix, p.skip)}
		p.indexes = append(p.indexes, s)
		for _, seg := range s.segments {
			used[seg.described] = true
		}
		if ix.kind == Vector {
			p.limits.merge, p.limits.purge = p.limits.mergeVector, min(p.limits.purge, p.limits.mergeVector)
		}
	}
	for _, c := range p.table.entity.Columns {
		p.vectorBytes += 4 * int64(c.Type.Dim)
	}
	all := p.table.described()
	for i := range all {
		if d := &all[i]; !used[d] && (d.details != nil || d.isLanceBTree() && strings.HasSuffix(d.Name, textBTreeSuffix)) {
			p.drop(d)
		}
	}
}

func (p *plan) rows(positions ...int) (n int64) {
	for _, at := range positions {
		n += liveRows(p.table.frags[at])
	}
	return n
}

// geometric returns where the suffix of sizes starts that is to be merged, so
// that each size is left above the sum of those after it, unless the merge
// would exceed limit. The suffix has at least the last size.
func geometric(sizes []int64, limit int64) int {
	from, sum := len(sizes)-1, int64(0)
	for i, size := range slices.Backward(sizes) {
		if size <= sum && sum+size <= limit {
			from = i
		}
		sum += size
	}
	return from
}

// planWrite takes the position of the first fragment that the write adds.
func (p *plan) planWrite(firstAdded int) {
	reach := func(tail []int) []int { return p.withinReach(tail, firstAdded) }
	long := func(ix surveyed) bool {
		tail := reach(ix.tail)
		return p.rows(tail...) >= p.limits.tail || len(tail) >= maxLooseBulky && p.countBulky(tail) >= maxLooseBulky
	}
	if slices.ContainsFunc(p.indexes, long) {
		// All indexes move together, which lets their fragments be folded.
		for _, ix := range p.indexes {
			p.extend(ix, reach(ix.tail), p.limits.merge)
		}
		p.foldRebuilt()
		return
	}
	loose := reach(slices.DeleteFunc(p.table.everyFragment(), func(at int) bool {
		return slices.ContainsFunc(p.indexes, func(ix surveyed) bool { return ix.owner[at] != nil })
	}))
	p.foldBulky(loose)
	if loose = slices.DeleteFunc(loose, p.bulky); len(loose) < 2 {
		return
	}
	sizes := make([]int64, len(loose))
	for i, at := range loose {
		sizes[i] = p.rows(at)
	}
	if group := loose[geometric(sizes, p.limits.merge):]; len(group) > 1 {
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
		p.extend(ix, ix.tail, math.MaxInt64)
	}
	p.foldRebuilt()
}

// extend plans a segment over some fragments and the smaller segments before them.
func (p *plan) extend(ix surveyed, added []int, limit int64) {
	if p.rows(added...) == 0 {
		return
	}
	var sizes []int64
	for _, s := range ix.segments {
		sizes = append(sizes, s.rows)
	}
	limit = min(limit, p.limits.segmentRows(ix.index))
	p.replace(ix, ix.segments[geometric(append(sizes, p.rows(added...)), limit):], added)
}

// replace plans a segment over some fragments and those of other segments.
//
// Only one segment of an index is declared to Lance as a BTREE, and the others
// have its layout under our own type: given several, Lance 7 extends the first
// and then claims the coverage of them all.
func (p *plan) replace(ix surveyed, merged []*segment, added []int) {
	j := &job{index: ix.index, merged: merged, added: added, all: slices.Clone(added)}
	for _, s := range merged {
		j.all = append(j.all, s.covers...)
		p.drop(s.described)
	}
	slices.Sort(j.all)
	// A BTREE whose fragments are all gone holds only a name that we may need.
	for _, d := range ix.idle {
		if d.details == nil && !slices.ContainsFunc(p.table.frags, func(f *dataset.Fragment) bool { return d.Fragments.Contains(f.ID()) }) {
			p.drop(d)
		}
	}
	j.lance = ix.kind == BTree && !slices.ContainsFunc(ix.segments, func(s *segment) bool { return s.details == nil && !p.drops[s.ID] })
	if p.rows(j.all...) > 0 {
		p.jobs = append(p.jobs, j)
	}
}

// foldRebuilt joins the small fragments that every index is building over.
func (p *plan) foldRebuilt() {
	if len(p.jobs) < len(p.indexes) {
		return
	}
	p.foldInGroups(func(at int) bool {
		return p.rows(at) <= p.limits.merge && !p.bulky(at) && !slices.ContainsFunc(p.jobs, func(j *job) bool {
			_, found := slices.BinarySearch(j.all, at)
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
			p.replace(ix, ix.segments, ix.tail)
		}
	}
}

// settled reports whether an index holds every row and no other, in one segment
// if they fit.
func (p *plan) settled(ix surveyed) bool {
	if ix.tail != nil || len(ix.segments) > 1 && p.table.Len() <= p.limits.segmentRows(ix.index) {
		return false
	}
	return !slices.ContainsFunc(ix.segments, func(s *segment) bool {
		if ix.kind == BTree {
			return s.details != nil || !s.whole()
		}
		return uint64(s.rows) != s.details.rows
	})
}

// splitLarge divides each job that is over its index's limit, between fragments
// that are not to be folded together. It is the last step of planning.
func (p *plan) splitLarge() {
	var jobs []*job
	for _, j := range p.jobs {
		limit := p.limits.segmentRows(j.index)
		if p.rows(j.all...) <= limit {
			jobs = append(jobs, j)
			continue
		}
		var part *job
		for _, at := range j.all {
			unit := []int{at}
			if i := slices.IndexFunc(p.folds, func(group []int) bool { return slices.Contains(group, at) }); i >= 0 {
				unit = p.folds[i]
			}
			if unit[0] != at {
				continue
			}
			if part == nil || p.rows(part.all...)+p.rows(unit...) > limit {
				part = &job{index: j.index}
				jobs = append(jobs, part)
			}
			part.all = append(part.all, unit...)
			slices.Sort(part.all)
		}
	}
	p.jobs = jobs
}
