package dataset

import (
	"context"
	"fmt"
	"sort"
	"sync/atomic"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/interval"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// state is what a manifest says. Copies share its maps and slices, so a change replaces them.
type state struct {
	home    *home
	version uint64
	time    time.Time
	record  Transaction
	// recordFile holds a copy of the record, or the only one.
	recordFile string

	columns   *columns
	fragments []*Fragment // by ID
	indexes   []*segment
	config    map[string]string
	bases     bases

	nextFragmentID uint64
	nextRowID      uint64
	maxFieldID     *int32 // nil if field IDs may be used again

	readerFlags, writerFlags uint64
	format                   string // of data files: "2.2", say

	// These only pass from one version to the next.
	branchField   string
	tableMetadata map[string]string
	unknownFields []byte
}

// Dataset is one immutable version, safe for concurrent use. It holds no open
// file. The maps, slices and bitmaps that it returns are shared and must not be changed.
type Dataset struct {
	state
	file    manifestFile // zero for a preview
	byRowID atomic.Pointer[interval.Index]
	// referenceMark is set on staged rows. In their files, a URI that starts with it
	// stands for a reference. It is random, so that no caller's URI can.
	referenceMark string
}

// Store returns the store that holds the dataset.
func (d *Dataset) Store() objstore.Store { return d.home.store }

// URI names the folder of d's branch.
func (d *Dataset) URI() string { return d.home.String() }

// Version returns the version's number, which orders it only within its branch.
func (d *Dataset) Version() uint64 { return d.version }

// Branch returns the branch's name, or "" for the main branch.
func (d *Dataset) Branch() string { return d.home.branch }

// Time returns when the version was committed.
func (d *Dataset) Time() time.Time { return d.time }

// Schema returns the columns and the schema metadata.
func (d *Dataset) Schema() *arrow.Schema { return d.home.shownSchema(d.columns) }

// FieldID returns the ID that a column keeps when it is renamed, or -1 if there is no such column.
func (d *Dataset) FieldID(column string) int32 {
	if c := d.columns.byName[column]; c != nil {
		return c.node.Id
	}
	return -1
}

// NumRows counts the live rows.
func (d *Dataset) NumRows() (n int64) {
	for _, f := range d.fragments {
		n += int64(f.live())
	}
	return n
}

// StableRowIDs reports whether a row keeps its ID through updates and compaction.
// If not, a row's ID is its address: fragment ID << 32 | offset.
func (d *Dataset) StableRowIDs() bool { return d.stable() }

func (s *state) stable() bool { return s.readerFlags&flagStableRowIDs != 0 }

// NextRowID returns a number above every stable row ID given out so far.
func (d *Dataset) NextRowID() uint64 { return d.nextRowID }

// Format returns the format of the data files that are written to the dataset: "2.2", say.
func (d *Dataset) Format() string { return lanceschema.Format(d.minor()) }

// Config returns the dataset's settings, which each version inherits.
func (d *Dataset) Config() map[string]string { return d.config }

// Fragments returns the fragments in order of ID.
func (d *Dataset) Fragments() []*Fragment { return d.fragments }

// position returns the index of the fragment with an ID, or -1.
func (s *state) position(id uint32) int {
	i := sort.Search(len(s.fragments), func(i int) bool { return s.fragments[i].id >= id })
	if i == len(s.fragments) || s.fragments[i].id != id {
		return -1
	}
	return i
}

// fragment returns the fragment with an ID, or nil.
func (s *state) fragment(id uint32) *Fragment {
	if i := s.position(id); i >= 0 {
		return s.fragments[i]
	}
	return nil
}

// Locate returns where a live row is, as an index into [Dataset.Fragments] and an
// offset, or -1, -1. It loads only the deletions of fragments that hold the ID,
// and from then on takes no lock and allocates nothing.
func (d *Dataset) Locate(ctx context.Context, rowID uint64) (fragment, offset int, err error) {
	index := d.byRowID.Load()
	if index == nil {
		index = new(interval.New(len(d.fragments), func(i int) (uint64, uint64) { return d.fragments[i].rows.ids.Bounds() }))
		d.byRowID.Store(index)
	}
	fragment, offset = -1, -1
	index.Find(rowID, func(i int) bool {
		f := d.fragments[i]
		at, ok := f.Offset(rowID)
		if !ok {
			return false
		}
		deleted, failure := f.Deleted(ctx)
		if err = failure; err == nil && (deleted == nil || !deleted.Contains(uint32(at))) {
			fragment, offset = i, at
		}
		return err != nil || fragment >= 0
	})
	return fragment, offset, err
}

// locateLive is Locate for a row that must be there.
func (d *Dataset) locateLive(ctx context.Context, rowID uint64) (fragment, offset int, err error) {
	if fragment, offset, err = d.Locate(ctx, rowID); err == nil && fragment < 0 {
		err = fmt.Errorf("row ID %d in %s: %w", rowID, d.describe(), ErrNoRow)
	}
	return fragment, offset, err
}

// loadDeletions loads, all at once, the deletions that locating the IDs would load one by one.
func (d *Dataset) loadDeletions(ctx context.Context, rowIDs []uint64) error {
	var needed []*Fragment
	for _, f := range d.fragments {
		if f.deletions == nil || f.deletions.set.Load() != nil {
			continue
		}
		for _, id := range rowIDs {
			if _, ok := f.Offset(id); ok {
				needed = append(needed, f)
				break
			}
		}
	}
	return forEach(ctx, len(needed), func(ctx context.Context, i int) error {
		_, err := needed[i].Deleted(ctx)
		return err
	})
}

func (s *state) describe() string { return fmt.Sprintf("version %d of %s", s.version, s.home) }
