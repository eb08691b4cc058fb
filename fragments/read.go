package fragments

import (
	"context"
	"errors"
	"iter"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/query"
)

// The columns that Lance derives. [ReadOptions.Columns] may name them; all are uint64.
const (
	RowID     = "_rowid"
	CreatedAt = "_row_created_at_version"
	UpdatedAt = "_row_last_updated_at_version"
)

// Batches is a stream of rows that ends at its first error.
type Batches = iter.Seq2[arrow.RecordBatch, error]

// Rows returns a stream of the given batches.
func Rows(batches ...arrow.RecordBatch) Batches { return dataset.Rows(batches...) }

// ReadOptions says what to read. The zero value is every stored column.
type ReadOptions struct {
	// Columns names the columns, in the order wanted. Nil means all that are
	// stored; an empty slice means none. A field inside a struct cannot be named alone.
	Columns []string
	// WithRowID adds [RowID] after them.
	WithRowID bool
	// WithLineage adds [CreatedAt] and [UpdatedAt] after that. It needs stable row IDs.
	WithLineage bool
	// BlobValues reads blob columns in the form that is written, bytes and all.
	// Otherwise they are Lance's descriptors: kind, position, size, blob_id, blob_uri.
	BlobValues bool

	// Where keeps only the rows for which it is true. It may name columns that are not read.
	Where Expr
	// Offset skips that many of those rows, and Limit, unless it is 0, is the most to return.
	Offset, Limit int64
}

func (o ReadOptions) inner() *dataset.ReadOptions {
	return &dataset.ReadOptions{Columns: o.Columns, WithRowID: o.WithRowID, WithLineage: o.WithLineage, BlobValues: o.BlobValues}
}

func (o ReadOptions) rows() query.Rows {
	return query.Rows{Where: o.Where.text, Offset: o.Offset, Limit: o.Limit}
}

// Scan streams the live rows in order, decoding ahead in parallel in bounded
// memory. No batch is empty.
//
// With a filter it first finds the rows, from a BTREE where that is quicker and otherwise
// from the columns that the filter names, and then fetches the other columns of those alone.
func (d *Dataset) Scan(ctx context.Context, opts *ReadOptions) Batches {
	o := orZero(opts)
	return d.q.Scan(ctx, o.rows(), o.inner())
}

// Count counts the rows for which a filter is true, or all for the zero Expr.
func (d *Dataset) Count(ctx context.Context, where Expr) (int64, error) {
	return d.q.Count(ctx, where.text)
}

// Take returns the rows with the given IDs, in that order, reading only the chunks
// that hold them. An ID may repeat. One that names no live row fails with [ErrNoRow].
func (d *Dataset) Take(ctx context.Context, rowIDs []uint64, opts *ReadOptions) (arrow.RecordBatch, error) {
	o := orZero(opts)
	if o.rows() != (query.Rows{}) {
		return nil, errors.New("the IDs given to Take choose its rows: leave out Where, Offset and Limit, or use Scan")
	}
	if err := d.q.CheckColumns(o.inner()); err != nil {
		return nil, err
	}
	return d.d.Take(ctx, rowIDs, o.inner())
}

// BlobField returns a blob column: a struct of "data" (large binary) and "uri"
// (string), of which each value sets one.
func BlobField(name string, nullable bool) arrow.Field { return dataset.BlobField(name, nullable) }

// Blob is one value of a blob column. It is safe for concurrent use.
type Blob struct{ b *dataset.Blob }

// Blob returns a row's value in a blob column without reading its bytes, or nil for a null.
func (d *Dataset) Blob(ctx context.Context, rowID uint64, column string) (*Blob, error) {
	b, err := d.d.Blob(ctx, rowID, column)
	if b == nil {
		return nil, err
	}
	return &Blob{b}, err
}

// Size returns the length in bytes. An external blob may give 0 for unknown.
func (b *Blob) Size() int64 { return b.b.Size() }

// URI returns where an external blob lives, or "" for one that the dataset stores.
func (b *Blob) URI() string { return b.b.URI() }

// ReadAt fills p from offset off, or fails: with [io.ErrUnexpectedEOF] for a range
// past the end, and with [errors.ErrUnsupported] for an external blob, which is never fetched.
func (b *Blob) ReadAt(ctx context.Context, p []byte, off int64) error { return b.b.ReadAt(ctx, p, off) }
