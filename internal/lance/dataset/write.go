package dataset

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// CreateOptions describes version 1 of a dataset.
type CreateOptions struct {
	Config     map[string]string // see [Dataset.Config]
	Properties map[string]string // see [Transaction]
	Cache      *Cache            // nil gives the dataset a small cache of its own
	Shared     bool              // see [OpenOptions]
	Format     string            // of data files; "" is the newest
}

// Create makes a dataset with stable row IDs in the folder dir
// of a store. Version 1 has the schema, with its metadata, and the rows. It fails
// with [ErrExist] if a dataset is there. rows and opts may be nil.
func Create(ctx context.Context, store objstore.Store, dir string, schema *arrow.Schema, rows Batches, opts *CreateOptions) (*Dataset, error) {
	o := orZero(opts)
	h, err := newHome(store, dir, o.Cache)
	if err != nil {
		return nil, err
	}
	h.shared = o.Shared
	empty := &Dataset{state: state{home: h, config: maps.Clone(o.Config), readerFlags: flagStableRowIDs, writerFlags: flagStableRowIDs}}
	minor, err := lanceschema.Minor(o.Format)
	if empty.format = lanceschema.Format(minor); err == nil {
		empty.columns, err = empty.declare(schema, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", h, err)
	}
	exists := errorOf(ErrExist, "there is a dataset at %s already", h)
	// Version 1 may be free only because it was cleaned up.
	if top, err := h.newestListed(ctx); err != nil {
		return nil, err
	} else if top.version > 0 {
		return nil, exists
	}
	tx := &Tx{start: empty.state, next: empty.state, base: empty, head: empty, properties: maps.Clone(o.Properties), done: effects{overwrote: true}}
	tx.next.version = 1
	d, err := tx.commitRows(ctx, rows)
	if conflict := (*ConflictError)(nil); errors.As(err, &conflict) {
		return nil, exists
	}
	return d, err
}

// commitRows appends a stream and commits.
func (tx *Tx) commitRows(ctx context.Context, rows Batches) (*Dataset, error) {
	if tx.err != nil {
		return nil, tx.err
	}
	staged, err := tx.Preview().Stage(ctx, nil).Collect(rows)
	if err != nil {
		return nil, err
	}
	defer staged.abandon(ctx)
	return tx.conclude(ctx, tx.Append(ctx, staged))
}

// Append commits a version with more rows. Their columns are matched by name,
// and nullable ones may be missing.
func (d *Dataset) Append(ctx context.Context, rows Batches) (*Dataset, error) {
	return d.Begin().commitRows(ctx, rows)
}

// Overwrite commits a version with only the given rows, under a new schema unless that is nil.
func (d *Dataset) Overwrite(ctx context.Context, schema *arrow.Schema, rows Batches) (*Dataset, error) {
	tx := d.Begin()
	if err := tx.Overwrite(schema); err != nil {
		return nil, err
	}
	return tx.commitRows(ctx, rows)
}

// Delete commits a version without the rows that have the given IDs.
func (d *Dataset) Delete(ctx context.Context, rowIDs []uint64) (*Dataset, error) {
	tx := d.Begin()
	return tx.conclude(ctx, tx.Delete(ctx, rowIDs))
}

// Restore commits d's content as the newest version of its branch.
func (d *Dataset) Restore(ctx context.Context) (*Dataset, error) {
	return d.onNewest(ctx, func(head *Dataset) (*Dataset, error) { return d.BeginAfter(head).Commit(ctx) })
}

// onNewest runs a write on the newest version, again and again while it conflicts.
func (d *Dataset) onNewest(ctx context.Context, write func(head *Dataset) (*Dataset, error)) (*Dataset, error) {
	for attempt := 1; ; attempt++ {
		head, err := d.Latest(ctx)
		if err != nil {
			return nil, err
		}
		next, err := write(head)
		if conflict := (*ConflictError)(nil); !errors.As(err, &conflict) || attempt == maxAttempts {
			return next, err
		}
		if err := backOff(ctx, attempt); err != nil {
			return nil, err
		}
		d = head
	}
}
