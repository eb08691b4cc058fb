package segments

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Described is an index segment as the manifest has it.
type Described struct {
	dataset.Index
	Own *Details // nil unless it is of our own type
}

// Describe parses a segment's details.
func Describe(ix dataset.Index) Described {
	d := Described{Index: ix}
	if ix.TypeURL == typeURL && ix.Version == typeVersion {
		d.Own = decodeDetails(ix.Details)
		d.acceptUnchecked()
	}
	return d
}

// fileSize returns the size of one of the segment's files, or -1 if the manifest does not say.
func (d *Described) fileSize(name string) int64 {
	for _, f := range d.Files {
		if f.Name == name {
			return f.Size
		}
	}
	return -1
}

// IsLanceBTree reports whether the segment is a Lance BTREE in a form that we read.
func (d *Described) IsLanceBTree() bool {
	return strings.HasSuffix(d.TypeURL, "BTreeIndexDetails") && len(d.FieldIDs) == 1 && d.Fragments != nil &&
		(d.Version == btree.RowIDVersion || d.Version == btree.AddressVersion) &&
		(len(d.Files) == 0 || d.fileSize(btree.PagesFile) >= 0)
}

// HoldsAddresses reports whether a BTREE names rows by fragment and offset even where their IDs are stable.
func (d *Described) HoldsAddresses() bool { return d.Own == nil && d.Version == btree.AddressVersion }

// reuseIndex is the name under which Lance notes the rows that a compaction moved
// without rewriting the indexes on them.
const reuseIndex = "__lance_frag_reuse"

// awaitsRemap reports whether a Lance BTREE may name rows by addresses that they no
// longer have. Lance translates those as it reads, and its coverage may say the new fragments.
func (s *Set) awaitsRemap(d *Described) bool {
	return (d.HoldsAddresses() || !s.ds.StableRowIDs()) && slices.ContainsFunc(s.All(), func(other Described) bool {
		return other.Name == reuseIndex && d.DatasetVersion <= other.DatasetVersion
	})
}

// Segment is a described segment and the fragments for which it answers.
type Segment struct {
	*Described
	Covers []int
	Rows   int64 // live in those
}

// Coverage divides the fragments among an index's segments and its tail.
type Coverage struct {
	Segments []*Segment   // in the order of their first fragments
	Idle     []*Described // segments of the index that answer for nothing
	Owner    []*Segment   // by fragment; nil in the tail
	Tail     []int
}

// Cover gives each fragment to the first segment that covers it, for Lance may
// have extended a BTREE over later segments. It passes over those whose IDs skip has.
func (ix Index) Cover(skip map[string]bool) Coverage {
	set := ix.set()
	c := Coverage{Owner: make([]*Segment, len(set.frags))}
	all, field := set.All(), ix.Field()
	var prints []uint64
	for i := range all {
		d := &all[i]
		own := d.Own != nil && d.Own.Kind == ix.Kind && d.Own.Field == field && d.Own.Params == ix.Params
		lance := ix.Kind == BTree && d.IsLanceBTree() && uint64(d.FieldIDs[0]) == field
		if !own && !lance || d.Dir == "" || skip[d.ID] {
			continue
		}
		if own && prints == nil {
			prints = make([]uint64, len(set.frags))
			for at := range prints {
				prints[at] = ix.fingerprint(at)
			}
		}
		lance = lance && !set.awaitsRemap(d)
		s := &Segment{Described: d}
		for at, f := range set.frags {
			if c.Owner[at] == nil && (own && slices.Contains(d.Own.covers, prints[at]) || lance && d.Fragments.Contains(f.ID())) {
				c.Owner[at], s.Covers, s.Rows = s, append(s.Covers, at), s.Rows+set.Rows(at)
			}
		}
		if s.Covers == nil {
			c.Idle = append(c.Idle, d)
		}
	}
	for at, s := range c.Owner {
		if s == nil {
			c.Tail = append(c.Tail, at)
		} else if s.Covers[0] == at {
			c.Segments = append(c.Segments, s)
		}
	}
	return c
}

// Whole reports whether s still answers for every fragment that it was built over.
func (s *Segment) Whole() bool {
	if s.Own == nil {
		return uint64(len(s.Covers)) == s.Fragments.GetCardinality()
	}
	return len(s.Covers) == len(s.Own.covers)
}

// Locate returns where the row is that an entry of a BTREE segment names, or -1, -1
// if the entry no longer counts.
func (s *Set) Locate(ctx context.Context, c *Coverage, seg *Segment, entry uint64) (at, offset int, err error) {
	stored := -1
	if seg.HoldsAddresses() {
		id, offset, found := uint32(entry>>32), uint32(entry), false
		stored, found = slices.BinarySearchFunc(s.frags, id, func(f *dataset.Fragment, id uint32) int { return cmp.Compare(f.ID(), id) })
		if !found || int64(offset) >= int64(s.frags[stored].Len()) {
			return -1, -1, nil
		}
		entry = s.frags[stored].RowID(int(offset))
	}
	at, offset, err = s.ds.Locate(ctx, entry)
	if at < 0 || c.Owner[at] != seg || stored >= 0 && at != stored {
		return -1, -1, err
	}
	return at, offset, nil
}

// DeadKey names the dead rows of a segment of our own type.
type DeadKey struct{ segment, deletions string }

// DeadKey returns false if every row that the segment was built over still counts.
func (s *Set) DeadKey(seg *Segment) (DeadKey, bool) {
	if uint64(seg.Rows) == seg.Own.Rows {
		return DeadKey{}, false
	}
	var b []byte
	for _, at := range seg.Covers {
		b = append(binary.AppendUvarint(b, uint64(s.frags[at].ID())), s.frags[at].DeletedKey()...)
		b = append(b, 0)
	}
	return DeadKey{seg.ID, string(b)}, true
}

// Dead returns a set that holds every row of a segment that no longer counts and
// none that does, or nil if they all count.
func (s *Set) Dead(ctx context.Context, seg *Segment) (*roaring64.Bitmap, error) {
	key, some := s.DeadKey(seg)
	if !some {
		return nil, nil
	}
	return cache.Get(ctx, s.cache, key, func() (*roaring64.Bitmap, int64, error) {
		sets, err := s.RowSets(ctx, s.FragmentsAt(seg.Covers)...)
		if err != nil {
			return nil, 0, err
		}
		dead := roaring64.New()
		if !seg.Whole() {
			dead.AddRange(seg.Own.span.Lo, min(seg.Own.span.Hi, s.ds.NextRowID()))
			for _, last := range seg.Own.lasts {
				dead.AddRange(last>>32<<32, last+1)
			}
		}
		for _, set := range sets {
			dead.Or(set.Deleted)
		}
		// A row may have moved between two of the fragments before the segment was built.
		for _, set := range sets {
			dead.AndNot(set.Live)
		}
		return dead, int64(dead.GetSizeInBytes()), nil
	})
}
