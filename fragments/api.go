// Package fragments reads and writes one Lance dataset.
package fragments

import (
	"context"
	"errors"
	"iter"
	"math"
	"time"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var errPending = errors.New("fragments: not implemented yet")

var (
	// ErrNotExist reports a missing dataset, version, branch or tag. It is [objstore.ErrNotExist].
	ErrNotExist = objstore.ErrNotExist
	// ErrExist reports a dataset, branch or tag that is already there. It is [objstore.ErrExist].
	ErrExist = objstore.ErrExist
	// ErrNoRow reports a row ID that names no live row.
	ErrNoRow = errors.New("no such row")
	// ErrUnknownOutcome marks a failed commit whose version may exist all the
	// same. After any other error it surely does not.
	ErrUnknownOutcome = errors.New("the commit may or may not have happened")
	// ErrLeftover reports that a branch has files but no ref, because making or
	// deleting it is under way or was cut short. [Dataset.PurgeBranch] frees the name.
	ErrLeftover = errors.New("the branch has files but no ref")
	// ErrInUse reports a branch or version that a tag or another branch needs.
	ErrInUse = errors.New("still in use")
)

// ConflictError reports that a commit lost to another writer and made no version.
type ConflictError struct {
	Dataset string // the URI of the dataset or branch
	Version uint64 // the other writer's version
	Reason  string
}

func (e *ConflictError) Error() string { return e.Reason }

// Cache holds file metadata, small data files and deletion sets within a budget
// of bytes. Any number of datasets and goroutines may share one.
// Inside this module, convert with (*fragments.Cache)(c).
type Cache cache.Cache

// NewCache returns a cache that holds about the given number of bytes.
func NewCache(bytes int64) *Cache { return (*Cache)(cache.New(bytes)) }

// Batches is a stream of rows that ends at its first error.
type Batches = iter.Seq2[arrow.RecordBatch, error]

// Rows returns a stream of the given batches.
func Rows(batches ...arrow.RecordBatch) Batches { panic(errPending) }

// OpenOptions chooses a version. The zero value is the newest of the main branch.
type OpenOptions struct {
	Branch  string // "" and "main" both mean the main branch
	Version uint64 // 0 means the newest
	Tag     string // instead of Branch and Version
	Cache   *Cache // nil gives the dataset a small cache of its own
	// OpenBase opens a base path that lies outside the store, as those of a
	// shallow clone may. If it is nil, reading a file there fails.
	OpenBase func(ctx context.Context, uri string) (objstore.Store, error)
}

// Open opens the dataset in the folder dir of a store. A given version costs one request.
func Open(ctx context.Context, store objstore.Store, dir string, opts *OpenOptions) (*Dataset, error) {
	return nil, errPending
}

// CreateOptions describes version 1 of a dataset.
type CreateOptions struct {
	Config     map[string]string // see [Dataset.Config]
	Properties map[string]string // see [Transaction]
	Cache      *Cache
}

// Create makes a dataset of Lance 2.2 files with stable row IDs. Version 1 has
// the schema, with its metadata, and the rows, which may be nil. It fails with
// [ErrExist] if a dataset is there.
func Create(ctx context.Context, store objstore.Store, dir string, schema *arrow.Schema, rows Batches, opts *CreateOptions) (*Dataset, error) {
	return nil, errPending
}

// Dataset is one immutable version, safe for concurrent use. The maps, slices
// and bitmaps that it returns are shared and must not be changed.
type Dataset struct{}

// Store returns the store that holds the dataset.
func (d *Dataset) Store() objstore.Store { panic(errPending) }

// URI names the folder of d's branch.
func (d *Dataset) URI() string { panic(errPending) }

// Version returns the version's number, which orders it only within its branch.
func (d *Dataset) Version() uint64 { panic(errPending) }

// Branch returns the branch's name, or "" for the main branch.
func (d *Dataset) Branch() string { panic(errPending) }

// Time returns when the version was committed.
func (d *Dataset) Time() time.Time { panic(errPending) }

// Schema returns the columns and the schema metadata.
func (d *Dataset) Schema() *arrow.Schema { panic(errPending) }

// NumRows counts the live rows.
func (d *Dataset) NumRows() int64 { panic(errPending) }

// StableRowIDs reports whether a row keeps its ID through updates and compaction.
// If not, a row's ID is its address: fragment ID << 32 | offset.
func (d *Dataset) StableRowIDs() bool { panic(errPending) }

// NextRowID returns a number above every stable row ID given out so far.
func (d *Dataset) NextRowID() uint64 { panic(errPending) }

// Config returns the dataset's settings, which each version inherits.
func (d *Dataset) Config() map[string]string { panic(errPending) }

// Manifest describes the file that defines this version. A preview's has its key and no size.
func (d *Dataset) Manifest() File { panic(errPending) }

// Transaction is the record of the commit that made a version.
type Transaction struct {
	ID          string
	Operation   string // Lance's name for it: "Append", "Update", "Restore" and so on
	ReadVersion uint64
	Properties  map[string]string // the committer's notes, which later versions do not inherit
}

// Transaction returns the record of the commit that made d, or the zero value
// if there is none. It costs no request unless the record is in a file of its own.
func (d *Dataset) Transaction(ctx context.Context) (Transaction, error) { panic(errPending) }

// Latest returns the newest version of d's branch, which is d itself, after one
// round trip, if nothing is new. If the branch was deleted and made again it
// returns the newest version of the new one.
func (d *Dataset) Latest(ctx context.Context) (*Dataset, error) { return nil, errPending }

// Intact reports whether d's manifest is still the one that was read and no
// later version of its branch has been deleted. If it holds after a commit on
// top of d, that commit did not land in a freed number or a remade branch.
func (d *Dataset) Intact(ctx context.Context) (bool, error) { return false, errPending }

// Checkout opens another version of the same dataset, sharing what d has parsed.
// Version 0 is the branch's newest.
func (d *Dataset) Checkout(ctx context.Context, branch string, version uint64) (*Dataset, error) {
	return nil, errPending
}

// Versions lists the versions of a branch that exist now, oldest first.
func (d *Dataset) Versions(ctx context.Context, branch string) ([]uint64, error) {
	return nil, errPending
}

// Fragment is a run of rows stored together. Offsets count its rows from 0,
// deleted ones included. Versions that agree on a fragment usually share one value.
type Fragment struct{}

// Fragments returns the fragments in order of ID.
func (d *Dataset) Fragments() []*Fragment { panic(errPending) }

// ID returns the fragment's number in its branch.
func (f *Fragment) ID() uint32 { panic(errPending) }

// Len counts the rows, deleted ones included.
func (f *Fragment) Len() int { panic(errPending) }

// NumDeleted counts the deleted rows.
func (f *Fragment) NumDeleted() int { panic(errPending) }

// Size returns the bytes of its data files, estimated for those not yet written.
func (f *Fragment) Size() int64 { panic(errPending) }

// Key identifies the fragment's stored values and row IDs across versions,
// branches and datasets, whatever is deleted from it.
func (f *Fragment) Key() string { panic(errPending) }

// DeletedKey identifies the set that Deleted returns. It is "" if no row is deleted.
func (f *Fragment) DeletedKey() string { panic(errPending) }

// Deleted returns the offsets of the deleted rows, or nil if there are none.
func (f *Fragment) Deleted(ctx context.Context) (*roaring.Bitmap, error) { panic(errPending) }

// RowID returns the ID of the row at an offset.
func (f *Fragment) RowID(offset int) uint64 { panic(errPending) }

// Offset returns the offset of a row ID, whether or not the row is deleted.
func (f *Fragment) Offset(rowID uint64) (offset int, ok bool) { panic(errPending) }

// AppendRowIDs appends the IDs at the offsets from lo up to hi.
func (f *Fragment) AppendRowIDs(dst []uint64, lo, hi int) []uint64 { panic(errPending) }

// RowIDRuns yields the row IDs in order of offset, as the first ID and the
// length of each run of consecutive IDs.
func (f *Fragment) RowIDRuns() iter.Seq2[uint64, int] { panic(errPending) }

// ColumnKey identifies the values that d reads from one column of a fragment.
func (d *Dataset) ColumnKey(f *Fragment, column string) string { panic(errPending) }

// Locate returns where a live row is, as an index into [Dataset.Fragments] and an
// offset, or -1, -1. Once the deletions it needs are loaded it takes no lock and
// allocates nothing.
func (d *Dataset) Locate(ctx context.Context, rowID uint64) (fragment, offset int, err error) {
	panic(errPending)
}

// The columns that Lance derives. [ReadOptions.Columns] may name them; all are uint64.
const (
	RowID     = "_rowid"
	CreatedAt = "_row_created_at_version"
	UpdatedAt = "_row_last_updated_at_version"
)

// ReadOptions says what to read. The zero value is every stored column.
type ReadOptions struct {
	// Columns names the columns, in the order wanted. Nil means all that are
	// stored; an empty slice means none.
	Columns []string
	// WithRowID adds [RowID] after them.
	WithRowID bool
	// WithLineage adds [CreatedAt] and [UpdatedAt] after that.
	WithLineage bool
	// BlobValues reads blob columns in the form that is written, bytes and all.
	// Otherwise they are Lance's descriptors: kind, position, size, blob_id, blob_uri.
	BlobValues bool
	// Fragments, if not nil, limits a scan to these fragments, in this order.
	Fragments []*Fragment
}

// Scan streams the live rows in order, decoding ahead in parallel in bounded memory.
func (d *Dataset) Scan(ctx context.Context, opts *ReadOptions) Batches { panic(errPending) }

// Take returns the rows with the given IDs, in that order. An ID may repeat.
// One that names no live row fails with [ErrNoRow].
func (d *Dataset) Take(ctx context.Context, rowIDs []uint64, opts *ReadOptions) (arrow.RecordBatch, error) {
	return nil, errPending
}

// ReadRange returns a fragment's rows from offset lo up to hi, deleted ones included.
func (d *Dataset) ReadRange(ctx context.Context, f *Fragment, lo, hi int, opts *ReadOptions) (arrow.RecordBatch, error) {
	return nil, errPending
}

// BlobField returns a blob column: a struct of "data" (large binary) and "uri"
// (string), of which each value sets one.
func BlobField(name string, nullable bool) arrow.Field { panic(errPending) }

// Blob is one value of a blob column.
type Blob struct{}

// Blob returns a row's value in a blob column without reading its bytes, or nil for a null.
func (d *Dataset) Blob(ctx context.Context, rowID uint64, column string) (*Blob, error) {
	return nil, errPending
}

// Size returns the length in bytes. An external blob may give 0 for unknown.
func (b *Blob) Size() int64 { panic(errPending) }

// URI returns where an external blob lives, or "" for one that the dataset stores.
func (b *Blob) URI() string { panic(errPending) }

// ReadAt fills p from offset off, or fails. External blobs are never fetched.
func (b *Blob) ReadAt(ctx context.Context, p []byte, off int64) error { return errPending }

// Stager collects rows for a later transaction. It is for one goroutine.
type Stager struct{}

// Stage starts collecting rows of the given schema, or of d's if that is nil. A
// few megabytes stay in memory; more stream to data files in d's branch.
func (d *Dataset) Stage(ctx context.Context, schema *arrow.Schema) *Stager { panic(errPending) }

// Write adds rows. The batch must not change afterwards.
func (s *Stager) Write(batch arrow.RecordBatch) error { return errPending }

// Finish ends the writing.
func (s *Stager) Finish() (*Staged, error) { return nil, errPending }

// Abort removes what was written. After Finish it does nothing.
func (s *Stager) Abort() { panic(errPending) }

// Staged is rows that have no IDs yet. If a transaction that holds them loses,
// another may take them; at most one may commit.
type Staged struct{}

// Len counts the rows.
func (s *Staged) Len() int { panic(errPending) }

// Schema returns the rows' schema.
func (s *Staged) Schema() *arrow.Schema { panic(errPending) }

// Scan streams the rows in order. Here a row's ID is its position.
func (s *Staged) Scan(ctx context.Context, opts *ReadOptions) Batches { panic(errPending) }

// Take returns the rows at the given positions.
func (s *Staged) Take(ctx context.Context, positions []uint64, opts *ReadOptions) (arrow.RecordBatch, error) {
	return nil, errPending
}

// Discard deletes the rows' files, unless a commit has or may have used them.
func (s *Staged) Discard(ctx context.Context) error { return errPending }

// Tx builds one version from any mix of changes. It is for one goroutine. A
// method that fails leaves it as it was.
type Tx struct{}

// Begin starts a transaction on d. Its Commit follows Lance's rules: it goes on
// top of versions committed meanwhile unless they conflict with it.
func (d *Dataset) Begin() *Tx { panic(errPending) }

// BeginAfter starts a transaction whose content is d's plus its own changes,
// whatever lies between d and head, and whose version is exactly the one after
// head, in head's branch. Its fragment and row IDs are above those of both. If the
// number is taken, Commit fails with a [*ConflictError]. With no changes it restores d.
func (d *Dataset) BeginAfter(head *Dataset) *Tx { panic(errPending) }

// Targets of [Tx.Merge] that are not row IDs.
const (
	NewRow  uint64 = math.MaxUint64     // add the row under a new ID
	SkipRow uint64 = math.MaxUint64 - 1 // leave the row out
)

// Append adds rows under consecutive new IDs. Their columns are matched by name,
// and nullable ones may be missing. Files staged in another branch are copied.
func (tx *Tx) Append(ctx context.Context, rows *Staged) error { return errPending }

// Merge adds rows, each as its target says: [NewRow], [SkipRow], or the ID of a
// live row that it replaces, keeping that row's ID and [CreatedAt]. The row may
// be one added earlier in tx. No ID may appear twice.
func (tx *Tx) Merge(ctx context.Context, rows *Staged, targets []uint64) error { return errPending }

// Delete removes rows. An ID may repeat; one that names no live row fails with [ErrNoRow].
func (tx *Tx) Delete(ctx context.Context, rowIDs []uint64) error { return errPending }

// Overwrite removes every row and index, and sets the schema unless that is nil.
func (tx *Tx) Overwrite(schema *arrow.Schema) error { return errPending }

// AddColumns adds nullable columns, null in every row, after the others.
func (tx *Tx) AddColumns(fields ...arrow.Field) error { return errPending }

// DropColumns removes columns and the indexes on them.
func (tx *Tx) DropColumns(names ...string) error { return errPending }

// RenameColumn renames a column.
func (tx *Tx) RenameColumn(from, to string) error { return errPending }

// OrderColumns puts the columns, which must all be named, in the given order.
func (tx *Tx) OrderColumns(names ...string) error { return errPending }

// SetConfig sets a key of [Dataset.Config]. An empty value removes it.
func (tx *Tx) SetConfig(key, value string) { panic(errPending) }

// SetSchemaMetadata sets a key of the schema's metadata. An empty value removes it.
func (tx *Tx) SetSchemaMetadata(key, value string) { panic(errPending) }

// SetFieldMetadata sets a key of a column's metadata. An empty value removes it.
func (tx *Tx) SetFieldMetadata(column, key, value string) error { return errPending }

// SetProperty sets one of [Transaction.Properties].
func (tx *Tx) SetProperty(key, value string) { panic(errPending) }

// FoldOptions changes how [Tx.Fold] works.
type FoldOptions struct {
	// ResetLineage records every row as written by this version. Lineage lives in
	// the manifest, which otherwise grows by some 22 bytes with each commit folded.
	ResetLineage bool
}

// Fold rewrites fragments, committed or pending, as one new last fragment, in
// order of ID and without their deleted rows. Rows keep their IDs and lineage.
// An index segment that covered all of them covers the new one; no other does.
func (tx *Tx) Fold(ctx context.Context, fragmentIDs []uint32, opts *FoldOptions) error {
	return errPending
}

// Index describes one immutable segment of an index. Segments of one index
// share a name and must not cover the same fragment.
type Index struct {
	ID      string // a UUID, from [Tx.NewIndex]
	Name    string
	Columns []string
	// Fragments are those whose live rows the segment holds; some may be gone.
	// It may hold other row IDs too, with stale values.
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

// Indexes returns every index segment, of kinds known or not.
func (d *Dataset) Indexes() []Index { panic(errPending) }

// NewIndex returns a fresh segment ID and the folder to write its files in before Commit.
func (tx *Tx) NewIndex() (id, dir string) { panic(errPending) }

// AddIndex adds a segment. If its ID is there already, it replaces the description and keeps the folder.
func (tx *Tx) AddIndex(index Index) error { return errPending }

// RemoveIndex removes a segment, if it is there.
func (tx *Tx) RemoveIndex(id string) { panic(errPending) }

// Preview returns the state so far, readable like any version, with the version
// number and IDs that it will have unless Commit rebases. It does no I/O.
func (tx *Tx) Preview() *Dataset { panic(errPending) }

// Flush writes pending data and deletion files, all at once. It makes no version.
func (tx *Tx) Flush(ctx context.Context) error { return errPending }

// Commit flushes, then makes the version with one create-if-absent. Unless its
// error is [ErrUnknownOutcome], a failed Commit made no version.
func (tx *Tx) Commit(ctx context.Context) (*Dataset, error) { return nil, errPending }

// Abort deletes the files that tx itself wrote, unless a version has or may have them.
// Staged rows stay usable.
func (tx *Tx) Abort(ctx context.Context) error { return errPending }

// Append commits a version with more rows.
func (d *Dataset) Append(ctx context.Context, rows Batches) (*Dataset, error) { return nil, errPending }

// Delete commits a version without the given rows.
func (d *Dataset) Delete(ctx context.Context, rowIDs []uint64) (*Dataset, error) {
	return nil, errPending
}

// Upsert commits a version in which each row replaces the one with equal values in the key columns, or is added.
func (d *Dataset) Upsert(ctx context.Context, key []string, rows Batches) (*Dataset, error) {
	return nil, errPending
}

// Overwrite commits a version with only the given rows, under a new schema unless that is nil.
func (d *Dataset) Overwrite(ctx context.Context, schema *arrow.Schema, rows Batches) (*Dataset, error) {
	return nil, errPending
}

// Restore commits d's content as the newest version of its branch.
func (d *Dataset) Restore(ctx context.Context) (*Dataset, error) { return nil, errPending }

// CompactOptions says which fragments are worth rewriting.
type CompactOptions struct {
	TargetRows int     // rows in a full fragment; 0 means 1,048,576
	MaxDeleted float64 // the share of deleted rows that a fragment may keep; 0 means 0.1
}

// Compact commits a version with small fragments joined and deleted rows dropped. With nothing to do it returns d.
func (d *Dataset) Compact(ctx context.Context, opts *CompactOptions) (*Dataset, error) {
	return nil, errPending
}

// Compact folds the fragments that are worth it and reports whether there were any.
func (tx *Tx) Compact(ctx context.Context, opts *CompactOptions) (bool, error) {
	return false, errPending
}

// Branch describes a branch other than the main one.
type Branch struct {
	Name          string
	ID            string // differs each time the name is used
	Parent        string // "" for the main branch
	ParentVersion uint64
	Metadata      map[string]string
	Created       time.Time
}

// BranchOptions describes the first version of a branch.
type BranchOptions struct {
	Config     map[string]string // set on top of the inherited settings; an empty value removes a key
	Properties map[string]string // see [Transaction]
	Version    uint64            // its number, if that is to be above the forked version's
	Metadata   map[string]string // for the ref: see [Branch]
	Replace    bool              // lets [Dataset.LinkBranch] replace a ref
}

// CreateBranch forks d under a name, copying no data, and returns the branch's
// first version, which has d's number. It fails with [ErrExist] or [ErrLeftover]
// if the name is taken, but finishes an equal call that was cut short.
func (d *Dataset) CreateBranch(ctx context.Context, name string, opts *BranchOptions) (*Dataset, error) {
	return nil, errPending
}

// Branches lists the dataset's branches by name.
func (d *Dataset) Branches(ctx context.Context) ([]Branch, error) { return nil, errPending }

// LookupBranch describes one branch, in one request.
func (d *Dataset) LookupBranch(ctx context.Context, name string) (Branch, error) {
	return Branch{}, errPending
}

// DeleteBranch is UnlinkBranch, then PurgeBranch.
func (d *Dataset) DeleteBranch(ctx context.Context, name string) error { return errPending }

// UnlinkBranch deletes a branch's ref. It fails with [ErrInUse] if the branch has a fork or a tag.
func (d *Dataset) UnlinkBranch(ctx context.Context, name string) error { return errPending }

// PurgeBranch deletes the files of a branch that has no ref, but not those of "name/other".
func (d *Dataset) PurgeBranch(ctx context.Context, name string) error { return errPending }

// Tag is a name for a version.
type Tag struct {
	Name    string
	Branch  string
	Version uint64
}

// CreateTag names d.
func (d *Dataset) CreateTag(ctx context.Context, name string) error { return errPending }

// Tags lists the tags of all branches by name.
func (d *Dataset) Tags(ctx context.Context) ([]Tag, error) { return nil, errPending }

// DeleteTag removes a tag.
func (d *Dataset) DeleteTag(ctx context.Context, name string) error { return errPending }

// File is an object, or a folder of them, in [Dataset.Store].
type File struct {
	Key  string
	Size int64 // 0 if unknown
	Dir  bool  // everything below Key, which may be nothing
}

// Files lists what d refers to in its own store, its manifest first. It does no I/O.
func (d *Dataset) Files() []File { panic(errPending) }

// DeleteVersions deletes the manifests of versions of d's branch. It refuses the
// newest, and with [ErrInUse] one that is tagged or forked.
func (d *Dataset) DeleteVersions(ctx context.Context, versions []uint64) error { return errPending }

// CleanupOptions says what [Dataset.Cleanup] removes.
type CleanupOptions struct {
	// Drop reports whether a version of d's branch may go. Nil keeps them all.
	Drop func(*Dataset) bool
	// OrphansBefore also removes files older than this that no version ever
	// referred to. Newer ones may belong to a write in progress.
	OrphansBefore time.Time
	// DryRun only reports.
	DryRun bool
}

// CleanupReport lists what [Dataset.Cleanup] removed.
type CleanupReport struct {
	Versions []uint64
	Files    []File
}

// Cleanup deletes versions of d's branch, and then the files in its folder that no version
// of any branch needs. The newest version and tagged or forked ones always stay.
func (d *Dataset) Cleanup(ctx context.Context, opts CleanupOptions) (CleanupReport, error) {
	return CleanupReport{}, errPending
}

// Fork is one half of CreateBranch: it makes the first version, whatever lower
// versions the branch's folder holds. It fails with [ErrExist] if the number is taken.
func (d *Dataset) Fork(ctx context.Context, name string, opts *BranchOptions) (*Dataset, error) {
	return nil, errPending
}

// LinkBranch is the other half: it writes the ref that names d as the branch's parent.
func (d *Dataset) LinkBranch(ctx context.Context, name string, opts *BranchOptions) (Branch, error) {
	return Branch{}, errPending
}

// Probe returns the last of the unbroken run of versions that follows d, or d
// after one request. Unlike Latest it trusts that d's successor was not deleted.
func (d *Dataset) Probe(ctx context.Context) (*Dataset, error) { return nil, errPending }

// WriteHint tells later opens to start their search for the newest version at d.
func (d *Dataset) WriteHint(ctx context.Context) error { return errPending }

// SkipHint makes Commit leave [Dataset.WriteHint] to the caller.
func (tx *Tx) SkipHint() { panic(errPending) }

// Properties returns [Transaction.Properties] if the record is in the manifest, as this package's are.
func (d *Dataset) Properties() map[string]string { panic(errPending) }

// FieldID returns the ID that a column keeps when it is renamed, or -1.
func (d *Dataset) FieldID(column string) int32 { panic(errPending) }

// Base returns the version whose content tx started from.
func (tx *Tx) Base() *Dataset { panic(errPending) }

// Overwrites reports whether [Tx.Overwrite] was called.
func (tx *Tx) Overwrites() bool { panic(errPending) }
