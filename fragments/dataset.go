package fragments

import (
	"context"
	"maps"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/query"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Dataset is one immutable version, safe for concurrent use. It holds no open file.
type Dataset struct {
	d *dataset.Dataset
	q *query.Version
}

func wrap(d *dataset.Dataset) *Dataset { return &Dataset{d, query.Of(d)} }

// Cache holds file metadata, small data files, deletion sets and parts of indexes
// within a budget of bytes. Any number of datasets and goroutines may share one.
type Cache struct{ c *dataset.Cache }

// NewCache returns a cache that holds about the given number of bytes.
func NewCache(bytes int64) *Cache { return &Cache{dataset.NewCache(bytes)} }

// CreateOptions describes version 1 of a dataset.
type CreateOptions struct {
	Config     map[string]string // see [Dataset.Config]
	Properties map[string]string // see [Transaction]
	Cache      *Cache            // nil gives the dataset a small cache of its own
	Format     string            // see [Dataset.Format]; "" means "2.2"
}

// Create makes a dataset with stable row IDs in the folder dir of a store. Version 1
// has the schema, with its metadata, and the rows, which may be nil. It fails with
// [ErrExist] if a dataset is there, and refuses a schema that Lance could not read.
func Create(ctx context.Context, store objstore.Store, dir string, schema *arrow.Schema, rows Batches, opts *CreateOptions) (*Dataset, error) {
	o := orZero(opts)
	return public(dataset.Create(ctx, store, dir, schema, rows, &dataset.CreateOptions{
		Config: o.Config, Properties: o.Properties, Cache: orZero(o.Cache).c, Format: o.Format, Shared: true,
	}))
}

// OpenOptions chooses a version. The zero value is the newest of the main branch.
type OpenOptions struct {
	Branch  string // "" and "main" both mean the main branch
	Version uint64 // 0 means the newest
	Tag     string // instead of Branch and Version
	Cache   *Cache // nil gives the dataset a small cache of its own
	// OpenBase opens a base path that lies outside the store, as those of a
	// shallow clone may. If it is nil, reading a file there fails.
	OpenBase func(ctx context.Context, uri string) (objstore.Store, error)
	// JSONText reads every JSON column as Arrow's JSON type: strings, with the extension
	// name arrow.json in the field's metadata. Without it that holds for the columns that
	// were given that type through this package, and others are read as Lance's JSONB.
	JSONText bool
}

// Open opens the dataset in the folder dir of a store; "" is the store's root.
// A given version costs one request.
func Open(ctx context.Context, store objstore.Store, dir string, opts *OpenOptions) (*Dataset, error) {
	o := orZero(opts)
	return public(dataset.Open(ctx, store, dir, &dataset.OpenOptions{
		Branch: o.Branch, Version: o.Version, Tag: o.Tag, Cache: orZero(o.Cache).c, OpenBase: o.OpenBase, JSONText: o.JSONText, Shared: true,
	}))
}

func orZero[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}

// URI names the folder of d's branch.
func (d *Dataset) URI() string { return d.d.URI() }

// Branch returns the branch's name, or "" for the main branch.
func (d *Dataset) Branch() string { return d.d.Branch() }

// Version returns the version's number, which orders it only within its branch.
func (d *Dataset) Version() uint64 { return d.d.Version() }

// Time returns when the version was committed.
func (d *Dataset) Time() time.Time { return d.d.Time() }

// Schema returns the columns and the schema metadata.
func (d *Dataset) Schema() *arrow.Schema { return d.d.Schema() }

// NumRows counts the live rows.
func (d *Dataset) NumRows() int64 { return d.d.NumRows() }

// StableRowIDs reports whether a row keeps its ID through updates and compaction.
// If not, a row's ID is its address: fragment ID << 32 | offset.
func (d *Dataset) StableRowIDs() bool { return d.d.StableRowIDs() }

// Format returns the format in which rows are written to the dataset: "2.0", "2.1" or "2.2".
// It is the dataset's own, so a write shuts out no reader. [CompactOptions.Upgrade] changes it.
func (d *Dataset) Format() string { return d.d.Format() }

// Config returns the dataset's settings, which each version inherits.
func (d *Dataset) Config() map[string]string { return maps.Clone(d.d.Config()) }

// Transaction is the record of the commit that made a version.
type Transaction struct {
	ID          string
	Operation   string // Lance's name for it: "Append", "Update", "Restore" and so on, or "" for one unknown here
	ReadVersion uint64
	Properties  map[string]string // the committer's notes, which later versions do not inherit
}

// Transaction returns the record of the commit that made d, or the zero value if
// there is none. It costs no request unless the record is only in a file of its own.
func (d *Dataset) Transaction(ctx context.Context) (Transaction, error) {
	t, err := d.d.Transaction(ctx)
	t.Properties = maps.Clone(t.Properties)
	return Transaction(t), err
}
