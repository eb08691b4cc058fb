package fragments

import (
	"context"
	"errors"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/cast"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Tx builds one version from any mix of changes. It is for one goroutine. A
// method that fails leaves it as it was, so the others may still be committed.
type Tx struct {
	tx     *dataset.Tx
	staged []*dataset.Staged
}

// Begin starts a transaction on d. Its Commit follows Lance's rules: it goes on
// top of versions committed meanwhile unless they conflict with it.
func (d *Dataset) Begin() *Tx { return &Tx{tx: d.d.Begin()} }

// Append adds rows, as [Dataset.Append] does. All but a few megabytes stream to files.
func (tx *Tx) Append(ctx context.Context, rows Batches) error {
	staged, err := tx.tx.Preview().Stage(ctx, nil).Collect(rows)
	if err != nil {
		return err
	}
	if err := tx.tx.Append(ctx, staged); err != nil {
		return errors.Join(err, staged.Discard(ctx))
	}
	tx.staged = append(tx.staged, staged)
	return nil
}

// Delete removes rows. An ID may repeat; one that names no live row fails with [ErrNoRow].
func (tx *Tx) Delete(ctx context.Context, rowIDs []uint64) error { return tx.tx.Delete(ctx, rowIDs) }

// AddColumns adds nullable columns, null in every row, after the others. It writes no data.
func (tx *Tx) AddColumns(fields ...arrow.Field) error { return tx.tx.AddColumns(fields...) }

// FillColumns adds columns after the others, with a value for every row. It calls fill
// with one batch after another of the live rows, in order, holding the columns that read
// names: nil means all that are stored, and it may name [RowID]. Blobs come with their bytes.
// fill returns a row for each, whose columns are matched to fields by name.
//
// It streams, and writes only the new columns. Rows keep their IDs and count as updated.
func (tx *Tx) FillColumns(ctx context.Context, fields []arrow.Field, read []string, fill func(arrow.RecordBatch) (arrow.RecordBatch, error)) error {
	return tx.tx.FillColumns(ctx, fields, read, fill)
}

// CastColumn gives a column another type. It converts between numbers, strings, bytes, times,
// dictionaries and JSON, and between kinds of list, also inside structs, lists and maps.
// It fails if any value would change, except that a float, a decimal or a text may be rounded to a float.
// It also fails if the column has an index, which must be dropped first.
//
// It streams, and writes only that column. Rows keep their IDs and count as updated.
func (tx *Tx) CastColumn(ctx context.Context, name string, to arrow.DataType) error {
	return tx.tx.RetypeColumn(ctx, name, to, cast.Array)
}

// SetNullable says whether a column may have nulls. To forbid them it reads the
// column, and fails if a row has one. It writes the column again only in the
// fragments where a deleted row has one.
func (tx *Tx) SetNullable(ctx context.Context, name string, nullable bool) error {
	return tx.tx.SetNullable(ctx, name, nullable)
}

// DropColumns removes columns and the indexes on them. It writes no data.
func (tx *Tx) DropColumns(names ...string) error { return tx.tx.DropColumns(names...) }

// RenameColumn renames a column, which keeps its values and indexes.
func (tx *Tx) RenameColumn(from, to string) error { return tx.tx.RenameColumn(from, to) }

// SetConfig sets a key of [Dataset.Config]. An empty value removes it.
func (tx *Tx) SetConfig(key, value string) { tx.tx.SetConfig(key, value) }

// SetSchemaMetadata sets a key of the schema's metadata. An empty value removes it.
func (tx *Tx) SetSchemaMetadata(key, value string) { tx.tx.SetSchemaMetadata(key, value) }

// SetFieldMetadata sets a key of a column's metadata. An empty value removes it.
func (tx *Tx) SetFieldMetadata(column, key, value string) error {
	return tx.tx.SetFieldMetadata(column, key, value)
}

// SetProperty sets one of [Transaction.Properties].
func (tx *Tx) SetProperty(key, value string) { tx.tx.SetProperty(key, value) }

// Commit makes the version, with one create-if-absent. Unless its error is
// [ErrUnknownOutcome], a failed Commit made no version.
func (tx *Tx) Commit(ctx context.Context) (*Dataset, error) { return public(tx.tx.Commit(ctx)) }

// Abort deletes the files that tx wrote, unless a version has or may have them.
// So it can be deferred.
func (tx *Tx) Abort(ctx context.Context) error {
	err := tx.tx.Abort(ctx)
	for _, staged := range tx.staged {
		err = errors.Join(err, staged.Discard(ctx))
	}
	tx.staged = nil
	return err
}
