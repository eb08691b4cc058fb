package segments

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Follow returns, by segment ID, the fingerprints that a compaction adds to an index's
// segments of our own type: those of the fragments that it made wholly of rows that one
// segment holds. Row IDs must be stable. It takes the version that the compaction
// committed, and the IDs of the fragments that went into each new one.
func (ix Index) Follow(after *Set, folds map[uint32][]uint32) map[string][]uint64 {
	moved, cov := ix.in(after), ix.Cover(nil)
	if c := moved.Columns[0]; c == nil || c.Field != ix.Columns[0].Field {
		return nil
	}
	owners := map[uint32]*Segment{}
	for at, f := range ix.set().frags {
		owners[f.ID()] = cov.Owner[at]
	}
	prints := map[string][]uint64{}
	for at, f := range after.frags {
		from := folds[f.ID()]
		if len(from) == 0 {
			continue
		}
		owner := owners[from[0]]
		if owner != nil && owner.Own != nil && !slices.ContainsFunc(from, func(id uint32) bool { return owners[id] != owner }) {
			prints[owner.ID] = append(prints[owner.ID], moved.fingerprint(at))
		}
	}
	return prints
}

// Covering returns the record of a segment of our own type with more fingerprints. It keeps
// those of fragments that are gone, from which a reader knows that the segment may hold dead rows.
func (d *Described) Covering(prints []uint64) dataset.Index {
	out, own := d.Index, *d.Own
	own.covers = slices.Concat(own.covers, prints)
	out.Details = own.encode()
	return out
}

// MovedTo is [Described.Covering] for a segment whose only fragment has become another.
// One old fingerprint is enough to tell of dead rows, so the record does not grow.
func (d *Described) MovedTo(fragment uint32, prints []uint64) dataset.Index {
	out, own := d.Index, *d.Own
	own.covers = slices.Concat(own.covers[:1], prints)
	out.Details, out.Fragments = own.encode(), roaring.BitmapOf(fragment)
	return out
}
