package table

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// An updated row moves to a new fragment and keeps its row ID, which every later
// manifest must then spell out. Each update or delete also writes the whole
// deletion file of the fragment that the row leaves. A purge ends both costs: it
// rewrites fragments as one, in order of row ID, and indexes that. A fragment that has
// only lost rows keeps its index segments, which cost several times as much as its data.
//
// A purge costs the size of what it rewrites. So commits add up the bytes that one
// would have saved them, and the commit that takes the sum past that size purges.
// This spends at most twice what the best schedule would.

// wasteProperty holds that sum, and the branch that paid it. A new branch starts
// from nothing, or each of many short ones might purge the table that they share.
const wasteProperty = "omnigraph.waste"

const (
	// minWaste is the saving for each commit below which nothing is counted.
	minWaste = 256
	// purgeSetup stands for the cost of a purge's requests, in bytes.
	purgeSetup = 64 << 10
)

// planPurge reports whether it has planned a purge. If not, it records the waste in tx.
func (p *plan) planPurge(tx *dataset.Tx) bool {
	var overhead int64
	for _, f := range p.table.frags {
		overhead += f.Overhead()
	}
	var group []int
	if overhead >= minWaste {
		group = p.purgeable()
	}
	waste := wasteOf(p.table.set.FragmentsAt(group))
	if waste < minWaste {
		waste = 0
	}
	if sum, branch, _ := strings.Cut(tx.Base().Properties()[wasteProperty], " "); branch == p.table.ds.Branch() && !tx.Overwrites() {
		before, _ := strconv.ParseInt(sum, 10, 64) // an unreadable sum only delays the purge
		if waste > 0 && before >= p.purgeCost(group) {
			p.purge(group)
			return true
		}
		waste += before
	}
	if waste > 0 {
		tx.SetProperty(wasteProperty, strconv.FormatInt(waste, 10)+" "+p.table.ds.Branch())
	}
	return false
}

// purgeable returns the newest fragments that are within the limits of a purge
// and share no segment with any other fragment.
func (p *plan) purgeable() []int {
	from, needed := len(p.table.frags), math.MaxInt
	var rows, bytes int64
	for at, f := range slices.Backward(p.table.frags) {
		if rows += liveRows(f); rows > p.limits.purge {
			break
		}
		if bytes += p.size(at); bytes > p.limits.purgeBytes || p.bulky(at) {
			break
		}
		for _, ix := range p.indexes {
			if s := ix.Owner[at]; s != nil {
				needed = min(needed, s.Covers[0])
			}
		}
		if needed >= at {
			from = at
		}
	}
	return p.table.everyFragment()[from:]
}

// wasteOf returns the bytes that this commit would save if the fragments were one.
func wasteOf(frags []*dataset.Fragment) (waste int64) {
	if len(frags) == 0 {
		return 0
	}
	var lowest, highest uint64 = math.MaxUint64, 0
	for _, f := range frags {
		lo, hi := f.RowIDBounds()
		lowest, highest, waste = min(lowest, lo), max(highest, hi), waste+f.Overhead()
	}
	// Ascending IDs are stored as a list, as a list of those missing, or as a bitmap.
	rows, span := liveRows(frags...), int64(min(highest-lowest, math.MaxInt64/4))+1
	return waste - min(2*rows, 2*(span-rows), span/8)
}

func (p *plan) purgeCost(group []int) int64 {
	cost := int64(purgeSetup)
	for _, at := range group {
		cost += p.size(at)
	}
	if p.keepsSegments(group) {
		return cost
	}
	for _, ix := range p.indexes {
		for _, s := range within(ix, group) {
			for _, file := range s.Files {
				cost += file.Size
			}
		}
	}
	return cost
}

// within returns the segments over the last fragments of a table.
func within(ix segments.Surveyed, group []int) []*segments.Segment {
	return slices.DeleteFunc(slices.Clone(ix.Segments), func(s *segments.Segment) bool { return s.Covers[0] < group[0] })
}

// keepsSegments reports whether a purge is of one fragment that has a segment of every index.
func (p *plan) keepsSegments(group []int) bool {
	return len(group) == 1 && p.effort == Write && p.table.ds.StableRowIDs() && p.rows(group...) > 0 &&
		!slices.ContainsFunc(p.indexes, func(ix segments.Surveyed) bool {
			s := ix.Owner[group[0]]
			return s == nil || s.HoldsAddresses()
		})
}

// follow moves the segments of a fragment that was purged alone to the one that came of it.
func (p *plan) follow(tx *dataset.Tx, at int) error {
	after := segments.NewSet(tx.Preview(), nil, segments.Owner{})
	now := tx.Preview().Fragments()
	made := now[len(now)-1].ID()
	for _, ix := range p.indexes {
		s := ix.Owner[at]
		// The fold itself has extended a Lance BTREE, which has no fingerprints.
		if prints := ix.Follow(after, map[uint32][]uint32{made: {p.table.frags[at].ID()}})[s.ID]; prints != nil {
			if err := tx.AddIndex(s.MovedTo(made, prints)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) purge(group []int) {
	p.folds = append(p.folds, group)
	if p.following = p.keepsSegments(group); p.following {
		return
	}
	indexed := slices.ContainsFunc(p.indexes, func(ix segments.Surveyed) bool { return len(within(ix, group)) > 0 })
	if !indexed && p.rows(group...) < p.limits.tail && p.effort == Write {
		return
	}
	for _, ix := range p.indexes {
		tail := slices.DeleteFunc(slices.Clone(ix.Tail), func(at int) bool { return at < group[0] && p.effort == Write })
		p.Replace(ix, within(ix, group), tail)
	}
}
