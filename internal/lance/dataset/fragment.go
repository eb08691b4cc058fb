package dataset

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"math"
	"path"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/zeebo/xxh3"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/deletion"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Fragment is a run of rows stored together. Offsets count its rows from 0,
// deleted ones included. It is immutable, and versions that agree on a fragment
// usually share one value.
type Fragment struct {
	home      *home
	id        uint32
	files     []*dataFile
	rows      *rowInfo
	deletions *deletions // nil if there are none
	key       string

	unknownFields []byte
	// encoded is the fragment as a manifest holds it, or nil until its files are written.
	encoded []byte
}

// rowInfo is a fragment's row IDs and lineage. They are encoded once, when the
// fragment is made; without stable row IDs the encoded forms are nil.
type rowInfo struct {
	encodedIDs       []byte
	ids              *rowid.Sequence
	created, updated lineage
}

// lineage is a version for each row, parsed when it is first needed.
type lineage struct {
	encoded  []byte
	parsing  sync.Once
	versions *rowid.Versions
	err      error
}

// deletions is a deletion file.
type deletions struct {
	object
	pb        *lancepb.DeletionFile
	set       atomic.Pointer[roaring.Bitmap] // nil until loaded
	unwritten bool
}

// ID returns the fragment's number in its branch.
func (f *Fragment) ID() uint32 { return f.id }

// Len counts the rows, deleted ones included.
func (f *Fragment) Len() int { return f.rows.ids.Len() }

// NumDeleted counts the deleted rows.
func (f *Fragment) NumDeleted() int {
	if f.deletions == nil {
		return 0
	}
	return int(f.deletions.pb.Rows)
}

func (f *Fragment) live() int { return f.Len() - f.NumDeleted() }

// Size returns the bytes of its data files, estimated for those not yet written.
func (f *Fragment) Size() (n int64) {
	for _, file := range f.files {
		if n += file.size(); file.unwritten != nil {
			n += file.unwritten.size
		}
	}
	return n
}

// Key identifies the fragment's stored values and row IDs, whatever is deleted
// from it. Like the other keys it rests on the random names of files, so it is the
// same in every process, version, branch and copy of the dataset.
func (f *Fragment) Key() string { return f.key }

// DeletedKey identifies the set that Deleted returns. It is "" if no row is deleted.
func (f *Fragment) DeletedKey() string {
	if f.deletions == nil {
		return ""
	}
	return path.Base(f.deletions.key)
}

// RowID returns the ID of the row at an offset, which must be below Len.
func (f *Fragment) RowID(offset int) uint64 { return f.rows.ids.At(offset) }

// Offset returns the offset of a row ID, whether or not the row is deleted.
func (f *Fragment) Offset(rowID uint64) (offset int, ok bool) { return f.rows.ids.Offset(rowID) }

// AppendRowIDs appends the IDs at the offsets from lo up to hi.
func (f *Fragment) AppendRowIDs(dst []uint64, lo, hi int) []uint64 {
	return f.rows.ids.Append(dst, lo, hi)
}

// RowIDRuns yields the row IDs in order of offset, as the first ID and the
// length of each run of consecutive IDs.
func (f *Fragment) RowIDRuns() iter.Seq2[uint64, int] { return f.rows.ids.Runs(0, f.Len()) }

// ColumnKey identifies the values that d reads from one column of a fragment.
// It is "" if there is no such column.
func (d *Dataset) ColumnKey(f *Fragment, column string) string {
	c := d.columns.byName[column]
	if c == nil {
		return ""
	}
	key := make([]byte, 0, 128)
	for _, id := range c.leaves {
		if file, at := f.find(id); file != nil {
			key = strconv.AppendInt(append(append(key, file.pb.Path...), '#'), int64(at), 10)
		} else {
			key = strconv.AppendInt(append(key, "null*"...), int64(f.Len()), 10)
		}
		key = append(key, ' ')
	}
	shown, _ := d.home.shown(c, jsonAsShown)
	key = append(key, shown.Type.Fingerprint()...)
	return string(key)
}

// find returns the file that stores a field and its column there, or nil, -1.
func (f *Fragment) find(field int32) (*dataFile, int) {
	for _, file := range f.files {
		if i := slices.Index(file.pb.Fields, field); i >= 0 && file.pb.Columns[i] >= 0 {
			return file, int(file.pb.Columns[i])
		}
	}
	return nil, -1
}

type deletionsKey struct{ uri string }

// Deleted returns the offsets of the deleted rows, or nil if there are none.
func (f *Fragment) Deleted(ctx context.Context) (*roaring.Bitmap, error) {
	if f.deletions == nil {
		return nil, nil
	}
	if set := f.deletions.set.Load(); set != nil {
		return set, nil
	}
	name := f.home.name(f.deletions.object)
	set, err := cache.Get(ctx, f.home.cache, deletionsKey{name}, func() (*roaring.Bitmap, int64, error) {
		b, err := f.home.get(ctx, f.deletions.object)
		if err != nil {
			return nil, 0, err
		}
		set, err := deletion.Parse(b, f.deletions.pb.Id, f.deletions.pb.Kind == lancepb.DeletionFile_BITMAP, f.Len())
		if err != nil {
			return nil, 0, damaged("deletion file %s is damaged: %w", name, err)
		}
		return set, int64(set.GetSizeInBytes()), nil
	})
	if err != nil {
		return nil, err
	}
	if n := set.GetCardinality(); n != f.deletions.pb.Rows {
		return nil, damaged("deletion file %s has %d rows, but the manifest says %d", name, n, f.deletions.pb.Rows)
	}
	f.deletions.set.Store(set)
	return set, nil
}

func deletionsName(fragment uint32, pb *lancepb.DeletionFile) string {
	suffix := "arrow"
	if pb.Kind == lancepb.DeletionFile_BITMAP {
		suffix = "bin"
	}
	return fmt.Sprintf("%d-%d-%d.%s", fragment, pb.ReadVersion, pb.Id, suffix)
}

// withDeleted returns f with exactly the given rows deleted, as of the version that s is to be.
func (f *Fragment) withDeleted(s *state, set *roaring.Bitmap) *Fragment {
	set.RunOptimize()
	pb := &lancepb.DeletionFile{Kind: lancepb.DeletionFile_BITMAP, ReadVersion: s.version - 1, Id: deletion.NewID(), Rows: set.GetCardinality()}
	next := *f
	next.encoded = nil
	next.deletions = &deletions{object: object{key: s.home.key(deletionsDir, deletionsName(f.id, pb))}, pb: pb, unwritten: true}
	next.deletions.set.Store(set)
	return &next
}

// liveRuns yields the runs of offsets from lo up to hi that deleted, which may be nil, lacks.
func liveRuns(deleted *roaring.Bitmap, lo, hi int) iter.Seq2[int, int] {
	return func(yield func(lo, hi int) bool) {
		start := lo
		if deleted != nil {
			dead := deleted.Iterator()
			for dead.AdvanceIfNeeded(uint32(lo)); dead.HasNext(); {
				at := int(dead.Next())
				if at >= hi {
					break
				}
				if at > start && !yield(start, at) {
					return
				}
				start = at + 1
			}
		}
		if start < hi {
			yield(start, hi)
		}
	}
}

// versions parses one of f's lineages. Where there is none, Lance reports version 1.
func (f *Fragment) versions(l *lineage) (*rowid.Versions, error) {
	l.parsing.Do(func() {
		if l.versions, l.err = rowid.ParseVersions(l.encoded); l.encoded == nil {
			l.versions.Add(1, f.Len())
		} else if l.err == nil && l.versions.Len() != f.Len() {
			l.err = fmt.Errorf("it has versions for %d of its %d rows", l.versions.Len(), f.Len())
		}
	})
	if l.err != nil {
		return nil, damaged("the lineage of fragment %d in the manifest of %s is damaged: %w", f.id, f.home, l.err)
	}
	return l.versions, nil
}

// addresses returns the row IDs of a fragment in a dataset without stable ones.
func addresses(fragment uint32, n int) *rowInfo {
	return &rowInfo{ids: rowid.Range(uint64(fragment)<<32, n)}
}

// stableRows returns encoded row IDs and lineage.
func stableRows(ids, created, updated []byte) (*rowInfo, error) {
	sequence, err := rowid.Parse(ids)
	return &rowInfo{encodedIDs: ids, ids: sequence, created: lineage{encoded: created}, updated: lineage{encoded: updated}}, err
}

// parseFragment needs the home, bases and flags of s.
func (s *state) parseFragment(encoded []byte) (*Fragment, error) {
	var pb lancepb.Fragment
	if err := proto.Unmarshal(encoded, &pb); err != nil {
		return nil, err
	}
	f := &Fragment{home: s.home, id: uint32(pb.Id), unknownFields: pb.ProtoReflect().GetUnknown(), encoded: encoded}
	if err := s.parseParts(f, &pb); err != nil {
		return nil, fmt.Errorf("fragment %d: %w", pb.Id, err)
	}
	f.setKey()
	return f, nil
}

func (s *state) parseParts(f *Fragment, pb *lancepb.Fragment) (err error) {
	for _, file := range pb.Files {
		if err := checkDataFile(file); err != nil {
			return err
		}
		folder, err := s.bases.folder(s.home, file.BaseId, dataDir)
		if err != nil {
			return err
		}
		f.files = append(f.files, &dataFile{object: folder.join(file.Path), pb: file})
	}
	switch {
	case pb.Id > math.MaxUint32:
		return errors.New("its ID is more than 32 bits")
	case pb.Rows == 0 || pb.Rows < pb.Deletions.GetRows():
		return fmt.Errorf("it has %d rows, %d of them deleted", pb.Rows, pb.Deletions.GetRows())
	case pb.Rows > rowid.MaxRows:
		return unsupported("it has %d rows, and %d is the most", pb.Rows, rowid.MaxRows)
	case !s.stable():
		f.rows = addresses(f.id, int(pb.Rows))
	case pb.RowIds == nil:
		return unsupported("its row IDs are not in the manifest")
	default:
		if f.rows, err = stableRows(pb.RowIds, pb.CreatedAt, pb.UpdatedAt); err != nil {
			return err
		}
		if f.Len() != int(pb.Rows) {
			return fmt.Errorf("it has %d row IDs for %d rows", f.Len(), pb.Rows)
		}
	}
	if pb.Deletions != nil {
		if kind := pb.Deletions.Kind; kind != lancepb.DeletionFile_ARROW && kind != lancepb.DeletionFile_BITMAP {
			return unsupported("its deletion file is of the unknown kind %d", kind)
		}
		folder, err := s.bases.folder(s.home, pb.Deletions.BaseId, deletionsDir)
		if err != nil {
			return err
		}
		f.deletions = &deletions{object: folder.join(deletionsName(f.id, pb.Deletions)), pb: pb.Deletions}
	}
	return nil
}

func checkDataFile(file *lancepb.DataFile) error {
	switch {
	case file.MajorVersion == 0 && file.MinorVersion < 3:
		return unsupported("data file %s has the legacy format 0.1: rewrite the dataset with Lance as 2.0 or later", file.Path)
	case !fs.ValidPath(file.Path):
		return fmt.Errorf("data file %q is not below the data folder", file.Path)
	case len(file.Fields) != len(file.Columns):
		return fmt.Errorf("data file %s has %d fields but %d column numbers", file.Path, len(file.Fields), len(file.Columns))
	case file.Size > math.MaxInt64:
		return fmt.Errorf("data file %s has a size of %d", file.Path, file.Size)
	}
	return nil
}

func (f *Fragment) setKey() {
	lo, hi := f.rows.ids.Bounds()
	b := make([]byte, 0, 256)
	for _, n := range []uint64{lo, hi, xxh3.Hash(f.rows.encodedIDs)} {
		b = binary.AppendUvarint(b, n)
	}
	for _, file := range f.files {
		b = append(append(b, file.pb.Path...), 0)
		for _, id := range file.pb.Fields {
			b = binary.AppendVarint(b, int64(id))
		}
	}
	sum := xxh3.Hash128(b).Bytes()
	f.key = hex.EncodeToString(sum[:])
}

// encode sets f.encoded, before f is shared.
func (f *Fragment) encode() (err error) {
	pb := &lancepb.Fragment{
		Id: uint64(f.id), Rows: uint64(f.Len()),
		RowIds: f.rows.encodedIDs, CreatedAt: f.rows.created.encoded, UpdatedAt: f.rows.updated.encoded,
	}
	for _, file := range f.files {
		pb.Files = append(pb.Files, file.pb)
	}
	if f.deletions != nil {
		pb.Deletions = f.deletions.pb
	}
	pb.ProtoReflect().SetUnknown(f.unknownFields)
	f.encoded, err = proto.Marshal(pb)
	return err
}

// withoutUnusedFiles returns f without the data files that hold none of c's fields.
// Lance can read neither those nor a fragment that has no file at all.
func (f *Fragment) withoutUnusedFiles(c *columns) (*Fragment, error) {
	unused := func(file *dataFile) bool { return !slices.ContainsFunc(file.pb.Fields, c.hasField) }
	if !slices.ContainsFunc(f.files, unused) {
		return f, nil
	}
	next := *f
	if next.files = slices.DeleteFunc(slices.Clone(f.files), unused); len(next.files) == 0 {
		return nil, fmt.Errorf("fragment %d would store none of the remaining columns: fold it first", f.id)
	}
	next.encoded = nil
	next.setKey()
	return &next, nil
}
