package table

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Kind is a kind of index.
type Kind string

// The kinds of index.
const (
	BTree    Kind = "btree"
	Text     Kind = "text"
	Vector   Kind = "vector"
	Topology Kind = "topology"
)

// index names one index of a table, whether or not it has segments.
type index struct {
	kind    Kind
	columns []*Column // src and dst for the topology, and otherwise one
	params  string
}

func (ix index) field() uint64 {
	c := ix.columns[0]
	return uint64(c.table.ds.FieldID(c.property.Name))
}

func (ix index) fingerprint(at int) uint64 {
	c := ix.columns[0]
	if len(ix.columns) == 1 {
		return fingerprint(c.table.frags[at].ID(), c.keys[at])
	}
	return fingerprint(c.table.frags[at].ID(), c.keys[at], ix.columns[1].keys[at])
}

// described is an index segment as the manifest has it.
type described struct {
	dataset.Index
	details *details // nil unless it is of our own type
}

func describe(ix dataset.Index) described {
	d := described{Index: ix}
	if ix.TypeURL == segmentTypeURL && ix.Version == segmentVersion {
		d.details = decodeDetails(ix.Details)
		d.acceptUnchecked()
	}
	return d
}

func (t *Table) described() []described {
	return *t.manifest.must(func() *[]described {
		indexes := t.ds.Indexes()
		all := make([]described, len(indexes))
		for i, ix := range indexes {
			all[i] = describe(ix)
		}
		return &all
	})
}

// fileSize returns the size of one of the segment's files, or -1 if the manifest does not say.
func (d *described) fileSize(name string) int64 {
	for _, f := range d.Files {
		if f.Name == name {
			return f.Size
		}
	}
	return -1
}

// isLanceBTree reports whether the segment is a Lance BTREE in a form that we read.
func (d *described) isLanceBTree() bool {
	return strings.HasSuffix(d.TypeURL, "BTreeIndexDetails") && len(d.FieldIDs) == 1 && d.Fragments != nil &&
		(d.Version == btree.RowIDVersion || d.Version == btree.AddressVersion) &&
		(len(d.Files) == 0 || d.fileSize(btree.PagesFile) >= 0)
}

// segment is a described segment and the fragments for which it answers.
type segment struct {
	*described
	covers []int // positions in the table
	rows   int64 // live in those
}

// coverage divides a table's fragments among an index's segments and its tail.
type coverage struct {
	segments []*segment   // in the order of their first fragments
	idle     []*described // segments of the index that answer for nothing
	owner    []*segment   // by fragment; nil in the tail
	tail     []int
}

// cover gives each fragment to the first segment that covers it, for Lance may
// have extended a BTREE over later segments. It passes over those that skip names.
func (t *Table) cover(ix index, skip map[string]bool) coverage {
	c := coverage{owner: make([]*segment, len(t.frags))}
	all, field := t.described(), ix.field()
	var prints []uint64
	for i := range all {
		d := &all[i]
		own := d.details != nil && d.details.kind == ix.kind && d.details.field == field && d.details.params == ix.params
		lance := ix.kind == BTree && d.isLanceBTree() && uint64(d.FieldIDs[0]) == field
		if !own && !lance || d.Dir == "" || skip[d.ID] {
			continue
		}
		if own && prints == nil {
			prints = make([]uint64, len(t.frags))
			for at := range prints {
				prints[at] = ix.fingerprint(at)
			}
		}
		s := &segment{described: d}
		for at, f := range t.frags {
			if c.owner[at] == nil && (own && slices.Contains(d.details.covers, prints[at]) || lance && d.Fragments.Contains(f.ID())) {
				c.owner[at], s.covers, s.rows = s, append(s.covers, at), s.rows+liveRows(f)
			}
		}
		if s.covers == nil {
			c.idle = append(c.idle, d)
		}
	}
	for at, s := range c.owner {
		if s == nil {
			c.tail = append(c.tail, at)
		} else if s.covers[0] == at {
			c.segments = append(c.segments, s)
		}
	}
	return c
}

func (t *Table) fragmentsAt(positions []int) []*dataset.Fragment {
	frags := make([]*dataset.Fragment, len(positions))
	for i, at := range positions {
		frags[i] = t.frags[at]
	}
	return frags
}

// whole reports whether s still answers for every fragment that it was built over.
func (s *segment) whole() bool {
	if s.details == nil {
		return uint64(len(s.covers)) == s.Fragments.GetCardinality()
	}
	return len(s.covers) == len(s.details.covers)
}

// deadKey names the dead rows of a segment of our own type.
type deadKey struct{ segment, deletions string }

// deadKey returns false if every row that s was built over still counts.
func (t *Table) deadKey(s *segment) (deadKey, bool) {
	if uint64(s.rows) == s.details.rows {
		return deadKey{}, false
	}
	var b []byte
	for _, at := range s.covers {
		b = append(binary.AppendUvarint(b, uint64(t.frags[at].ID())), t.frags[at].DeletedKey()...)
		b = append(b, 0)
	}
	return deadKey{s.ID, string(b)}, true
}

// dead returns a set that holds every row of s that no longer counts and none
// that does, or nil if they all count.
func (t *Table) dead(ctx context.Context, s *segment) (*roaring64.Bitmap, error) {
	key, some := t.deadKey(s)
	if !some {
		return nil, nil
	}
	return cache.Get(ctx, t.cache, key, func() (*roaring64.Bitmap, int64, error) {
		sets, err := t.rowSets(ctx, t.fragmentsAt(s.covers))
		if err != nil {
			return nil, 0, err
		}
		dead := roaring64.New()
		if !s.whole() {
			dead.AddRange(s.details.lo, min(s.details.hi, t.ds.NextRowID()))
		}
		for _, set := range sets {
			dead.Or(set.deleted)
		}
		// A row may have moved between two of the fragments before s was built.
		for _, set := range sets {
			dead.AndNot(set.live)
		}
		return dead, int64(dead.GetSizeInBytes()), nil
	})
}

// segmentKey names an open segment, which holds on to its store.
type segmentKey struct{ store, dir string }

func (t *Table) segmentKey(s *segment) any { return segmentKey{t.ds.Store().URI(), s.Dir} }

// mappingCost is what an open file is charged, which bounds the number of mappings.
const mappingCost = 64 << 10

// openSegments opens segments that are one file of our own.
func openSegments[S any](ctx context.Context, t *Table, segments []*segment,
	open func(context.Context, *blockfile.File) (S, error),
) ([]S, error) {
	type held struct {
		segment S
		file    *blockfile.File
	}
	all, err := loadAll(ctx, t.cache, segments, t.segmentKey, func(ctx context.Context, s *segment) (h held, size int64, err error) {
		if h.file, err = blockfile.Open(ctx, t.ds.Store(), s.Dir+"/"+segmentFile, s.fileSize(segmentFile), t.cache); err == nil {
			h.segment, err = open(ctx, h.file)
		}
		return h, mappingCost, t.indexError(ctx, s, err)
	})
	if err != nil {
		return nil, err
	}
	opened := make([]S, len(all))
	for i, h := range all {
		if err := h.file.Intact(); err != nil {
			t.cache.Forget(t.segmentKey(segments[i]))
			return nil, err
		}
		opened[i] = h.segment
		t.opened.add(h.file)
	}
	return opened, nil
}

// indexError adds the way out to an error from opening a segment.
func (t *Table) indexError(ctx context.Context, s *segment, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return fmt.Errorf("index %s of %s: %w; if its files are lost or damaged, `omnigraph index build` replaces them",
		s.Name, t.entity.Key(), err)
}
