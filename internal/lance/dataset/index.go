package dataset

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/deletion"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// Index describes one immutable segment of an index. Segments of one index share
// a name and must not cover the same fragment. This package keeps the
// descriptions true from version to version; it builds and searches no index.
// A kind that is not Lance's own must name rows by their IDs.
type Index struct {
	ID      string // a UUID, from [Tx.NewIndex]
	Name    string
	Columns []string // a field inside a column is "column.field"
	// Fragments are those whose live rows the segment holds; some may be gone.
	// It may hold other rows too, with stale values.
	Fragments *roaring.Bitmap
	TypeURL   string // names the kind of index and the message in Details
	Details   []byte
	Version   int32 // of the kind's format
	Files     []IndexFile

	// These are set on reading, and AddIndex ignores them.
	FieldIDs       []int32 // of Columns
	DatasetVersion uint64  // the version that it was built from
	Dir            string  // its folder in [Dataset.Store], or "" if it is in another store
}

// IndexFile is one file of an index segment.
type IndexFile struct {
	Name string // below the segment's folder
	Size int64
}

// segment is an Index as a manifest has it. It never changes.
type segment struct {
	id     string
	pb     *lancepb.Index
	covers *roaring.Bitmap
	dir    object
}

func (s *state) parseIndexes(messages []*lancepb.Index) error {
	for _, pb := range messages {
		x, err := s.parseIndex(pb)
		if err != nil {
			return fmt.Errorf("index %q: %w", pb.Name, err)
		}
		s.indexes = append(s.indexes, x)
	}
	return nil
}

func (s *state) parseIndex(pb *lancepb.Index) (*segment, error) {
	id, err := uuid.FromBytes(pb.Uuid.GetBytes())
	if err != nil {
		return nil, err
	}
	folder, err := s.bases.folder(s.home, pb.BaseId, indexesDir)
	if err != nil {
		return nil, err
	}
	x := &segment{id: id.String(), pb: pb, covers: roaring.New()}
	if x.dir = folder.join(x.id); len(pb.Fragments) > 0 {
		x.covers, err = deletion.ParseBitmap(pb.Fragments)
	}
	return x, err
}

func indexMessages(segments []*segment) []*lancepb.Index {
	messages := make([]*lancepb.Index, len(segments))
	for i, x := range segments {
		messages[i] = x.pb
	}
	return messages
}

// Indexes returns every index segment, of kinds known or not.
func (d *Dataset) Indexes() []Index {
	indexes := make([]Index, len(d.indexes))
	for i, x := range d.indexes {
		index := Index{
			ID: x.id, Name: x.pb.Name, Fragments: x.covers, TypeURL: x.pb.Details.GetTypeUrl(), Details: x.pb.Details.GetValue(),
			Version: x.pb.GetVersion(), FieldIDs: x.pb.Fields, DatasetVersion: x.pb.DatasetVersion,
		}
		if x.dir.base == "" {
			index.Dir = x.dir.key
		}
		for _, id := range x.pb.Fields {
			index.Columns = append(index.Columns, d.columns.path(id))
		}
		for _, file := range x.pb.Files {
			index.Files = append(index.Files, IndexFile{file.Path, int64(file.Size)})
		}
		indexes[i] = index
	}
	return indexes
}

// NewIndex returns a fresh segment ID and the folder to write its files in before Commit.
func (tx *Tx) NewIndex() (id, dir string) {
	id = checksum.NewSummedID()
	tx.newIndexes = append(tx.newIndexes, id)
	return id, tx.next.home.key(indexesDir, id)
}

// AddIndex adds a segment. If its ID is there already, it replaces the description and keeps the folder.
func (tx *Tx) AddIndex(index Index) error {
	return tx.change(fmt.Sprintf("add index %q to", index.Name), func(s *state) error {
		pb, err := s.describeIndex(index)
		if err != nil {
			return err
		}
		// The segment may have been removed earlier in tx, or be kept from an overwritten state.
		for _, old := range slices.Concat(tx.start.indexes, s.indexes) {
			if slices.Equal(old.pb.Uuid.Bytes, pb.Uuid.Bytes) {
				pb.BaseId, pb.CreatedAt = old.pb.BaseId, old.pb.CreatedAt
			}
		}
		x, err := s.parseIndex(pb)
		if err != nil {
			return err
		}
		s.removeIndex(x.id)
		for _, other := range s.indexes {
			if other.pb.Name == pb.Name && other.covers.Intersects(x.covers) {
				return fmt.Errorf("its segment %s covers fragments %v already", other.id, roaring.And(other.covers, x.covers))
			}
		}
		if s.indexes = append(s.indexes, x); slices.Contains(tx.newIndexes, x.id) {
			for _, file := range index.Files {
				tx.written = append(tx.written, x.dir.join(file.Name).key)
			}
		}
		return nil
	})
}

func (s *state) describeIndex(index Index) (*lancepb.Index, error) {
	id, err := uuid.Parse(index.ID)
	if err != nil {
		return nil, fmt.Errorf("its ID %q: %w", index.ID, err)
	}
	if index.Name == "" || index.TypeURL == "" || index.Fragments == nil {
		return nil, errors.New("it needs a Name, a TypeURL and Fragments")
	}
	pb := &lancepb.Index{
		Uuid: &lancepb.Index_UUID{Bytes: id[:]}, Name: index.Name, DatasetVersion: s.version - 1,
		Details: &lancepb.Index_Details{TypeUrl: index.TypeURL, Value: slices.Clone(index.Details)},
		Version: &index.Version, CreatedAt: new(uint64(time.Now().UnixMilli())),
	}
	for _, name := range index.Columns {
		i := slices.IndexFunc(s.columns.fields, func(f *lancepb.Field) bool {
			return strings.HasSuffix(name, f.Name) && s.columns.path(f.Id) == name
		})
		if i < 0 {
			_, err := s.columns.lookup(name)
			return nil, err
		}
		pb.Fields = append(pb.Fields, s.columns.fields[i].Id)
	}
	for _, file := range index.Files {
		if !fs.ValidPath(file.Name) || file.Size < 0 {
			return nil, fmt.Errorf("it cannot have a file %q of %d bytes", file.Name, file.Size)
		}
		pb.Files = append(pb.Files, &lancepb.Index_File{Path: file.Name, Size: uint64(file.Size)})
	}
	pb.Fragments, err = index.Fragments.ToBytes()
	return pb, err
}

// RemoveIndex removes a segment, if it is there.
func (tx *Tx) RemoveIndex(id string) {
	tx.next.removeIndex(id)
	tx.changed()
}

func (s *state) removeIndex(id string) {
	s.indexes = slices.DeleteFunc(slices.Clone(s.indexes), func(x *segment) bool { return x.id == id })
}

// holdsRowIDs reports whether the segment is known to name rows by their IDs. Some
// of Lance's kinds use fragment and offset even where IDs are stable, and more do
// with each release, so of those only the versions seen to use IDs count.
func (x *segment) holdsRowIDs() bool {
	url := strings.ToLower(x.pb.Details.GetTypeUrl())
	name := url[strings.LastIndexByte(url, '/')+1:]
	if name != "" && !strings.HasPrefix(name, "lance.") {
		return true
	}
	switch version := x.pb.GetVersion(); name[strings.LastIndexByte(name, '.')+1:] {
	case "btreeindexdetails", "bitmapindexdetails", "ngramindexdetails":
		return version == 0
	case "labellistindexdetails", "vectorindexdetails":
		return version <= 1
	case "invertedindexdetails":
		return version <= 2
	}
	return false
}

func (s *state) survivesFolds(x *segment) bool { return s.stable() && x.holdsRowIDs() }

// wouldLoseCoverage reports whether a segment covers a fragment and could not cover its
// rows after a fold. One from an early Lance does not say what it covers.
func (s *state) wouldLoseCoverage(id uint32) bool {
	return slices.ContainsFunc(s.indexes, func(x *segment) bool {
		return len(x.pb.Fragments) == 0 && len(x.pb.Fields) > 0 || x.covers.Contains(id) && !s.survivesFolds(x)
	})
}

// coveredAlike reports whether folding two fragments together would cost no segment its coverage.
func (s *state) coveredAlike(a, b uint32) bool {
	return !slices.ContainsFunc(s.indexes, func(x *segment) bool {
		return s.survivesFolds(x) && x.covers.Contains(a) != x.covers.Contains(b)
	})
}

// extendCoverage adds a folded fragment to the segments that hold all its rows.
// They keep the old IDs, from which Lance learns that they may hold dead rows.
func (s *state) extendCoverage(done fold) (err error) {
	s.indexes = slices.Clone(s.indexes)
	for i, old := range s.indexes {
		if !s.survivesFolds(old) || slices.ContainsFunc(done.from, func(id uint32) bool { return !old.covers.Contains(id) }) {
			continue
		}
		x := *old
		x.pb, x.covers = proto.CloneOf(old.pb), old.covers.Clone()
		x.covers.Add(done.to)
		if x.pb.Fragments, err = x.covers.ToBytes(); err != nil {
			return err
		}
		s.indexes[i] = &x
	}
	return nil
}

// indexChanges returns the segments that only one of two lists has. A changed one is in both results.
func indexChanges(before, after []*segment) (added, removed []*segment) {
	only := func(these, others []*segment) []*segment {
		return slices.DeleteFunc(slices.Clone(these), func(x *segment) bool {
			return slices.ContainsFunc(others, func(y *segment) bool { return x == y || x.id == y.id && proto.Equal(x.pb, y.pb) })
		})
	}
	return only(after, before), only(before, after)
}
