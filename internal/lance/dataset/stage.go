package dataset

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// A staged file ends with the batch that takes it past either of these.
const (
	maxFileRows  = 1 << 25
	maxFileBytes = 32 << 30
)

var errStagerEnded = errors.New("the stager is finished or aborted")

// Stager collects rows for a later transaction. It is for one goroutine.
type Stager struct {
	ctx    context.Context
	staged *Staged
	spool  *spool // nil between files
	err    error

	// The last schema of a batch, and which of its columns fills each of the stager's.
	given *arrow.Schema
	from  []int
}

// Staged is rows that have no IDs yet. If a transaction that holds them loses,
// another may take them. So may one that passes over the version that holds them:
// see [Dataset.BeginAfter].
type Staged struct {
	rows     *Dataset // in which a row's ID is its position
	hasNulls []bool   // by column
	// hasReferences keeps the files from being used as they are.
	hasReferences bool
	keys          []string
	kept          atomic.Bool // whether a version has or may have the files
}

// Stage starts collecting rows of the given schema, or of d's if that is nil. A
// few megabytes stay in memory; more stream to data files in d's branch, under ctx.
func (d *Dataset) Stage(ctx context.Context, schema *arrow.Schema) *Stager {
	if schema == nil || schema == d.columns.schema {
		return newStager(ctx, d.home, d.columns)
	}
	c, err := newColumns(schema, 0)
	if err != nil {
		return &Stager{err: fmt.Errorf("stage rows for %s: %w", d.home, err)}
	}
	return newStager(ctx, d.home, c)
}

func newStager(ctx context.Context, h *home, c *columns) *Stager {
	s := &Stager{ctx: ctx, staged: &Staged{rows: &Dataset{state: state{home: h, columns: c}}, hasNulls: make([]bool, len(c.list))}}
	if err := c.checkWritable(); err != nil {
		s.err = fmt.Errorf("stage rows for %s: %w", h, err)
	}
	return s
}

func (c *columns) checkWritable() error {
	if len(c.list) == 0 {
		return errors.New("the dataset has no column")
	}
	for _, col := range c.list {
		if col.hasNestedBlobs() {
			return unsupported("column %q has blobs inside it, and only a column that is itself a blob can be written", col.field.Name)
		}
		for _, leaf := range lanceschema.Leaves(col.node) {
			if leaf.IsBlob() && !leaf.IsBlobV2() {
				return unsupported("column %q has Lance's first kind of blob, which format 2.2 lacks: use BlobField", col.field.Name)
			}
		}
	}
	return nil
}

// Write adds rows, matching columns by name; nullable ones may be missing. The
// batch may be released afterwards but not changed. If it is refused for its
// schema or its values, the stager goes on without it.
func (s *Stager) Write(batch arrow.RecordBatch) error {
	if s.err != nil {
		return s.err
	}
	arrays, err := s.conform(batch)
	if err != nil {
		return fmt.Errorf("rows for %s: %w", s.staged.rows.home, err)
	}
	if batch.NumRows() == 0 {
		return nil
	}
	if s.spool == nil {
		s.spool = newSpool(s.staged.rows.home, s.staged.rows.columns)
	}
	for i, a := range arrays {
		s.staged.hasNulls[i] = s.staged.hasNulls[i] || a.NullN() > 0
		if !s.staged.hasReferences && hasReferences(a) {
			s.staged.hasReferences, s.staged.rows.referenceMark = true, "ref"+strings.ToLower(rand.Text())+":"
		}
	}
	if s.spool.referenceMark = s.staged.rows.referenceMark; s.spool.writer != nil {
		s.spool.writer.blobs.referenceMark = s.spool.referenceMark
	}
	if s.err = s.ctx.Err(); s.err == nil {
		s.err = s.spool.add(s.ctx, arrays)
	}
	if s.err == nil && (s.spool.rows >= maxFileRows || s.spool.bytes >= maxFileBytes) {
		s.err = s.endFile()
	}
	return s.err
}

// conform returns an array of its heldType for each of the stager's columns.
func (s *Stager) conform(batch arrow.RecordBatch) ([]arrow.Array, error) {
	c := s.staged.rows.columns
	if batch.Schema() != s.given {
		given := c
		var err error
		if batch.Schema() != c.schema {
			if given, err = newColumns(batch.Schema(), 0); err != nil {
				return nil, err
			}
		}
		from, err := c.match(given)
		if err != nil {
			return nil, err
		}
		s.given, s.from = batch.Schema(), from
	}
	n := batch.NumRows()
	if n > rowid.MaxRows-maxFileRows {
		return nil, fmt.Errorf("a batch of %d rows is too long: split it", n)
	}
	arrays := make([]arrow.Array, len(c.list))
	for i, col := range c.list {
		if s.from[i] < 0 {
			arrays[i] = splice.Nulls(col.heldType(), int(n))
			continue
		}
		a := batch.Column(s.from[i])
		a.Retain() // for good, as the caller's Release would empty it
		if int64(a.Len()) > n {
			a = array.NewSlice(a, 0, n)
		}
		if !col.field.Nullable && a.NullN() > 0 {
			return nil, notNullable(col)
		}
		if !col.node.IsBlobV2() {
			arrays[i] = splice.Retype(a, col.field.Type)
			continue
		}
		var err error
		if arrays[i], err = checkBlobs(a); err != nil {
			return nil, fmt.Errorf("column %q: %w", col.field.Name, err)
		}
	}
	return arrays, nil
}

func notNullable(c *column) error {
	return fmt.Errorf("column %q is not nullable, but the rows have a null in it", c.field.Name)
}

func (s *Stager) endFile() error {
	file, err := s.spool.finish(s.ctx)
	if err != nil {
		return err
	}
	d := s.staged.rows
	f := &Fragment{home: d.home, id: uint32(len(d.fragments)), files: []*dataFile{file}}
	f.rows = &rowInfo{ids: rowid.Range(uint64(d.NumRows()), s.spool.rows)}
	d.fragments, s.staged.keys = append(d.fragments, f), append(s.staged.keys, s.spool.keys()...)
	s.spool = nil
	return nil
}

// Finish ends the writing. If it fails it aborts.
func (s *Stager) Finish() (*Staged, error) {
	if s.err == nil && s.spool != nil {
		s.err = s.endFile()
	}
	staged, err := s.staged, s.err
	if err != nil {
		s.Abort()
		return nil, err
	}
	s.staged, s.err = nil, errStagerEnded
	return staged, nil
}

// Abort removes what was written, leaving to [Dataset.Cleanup] what it cannot.
// After Finish it does nothing.
func (s *Stager) Abort() {
	if s.spool != nil {
		s.spool.abort()
		s.staged.keys = append(s.staged.keys, s.spool.keys()...)
	}
	if s.staged != nil {
		s.staged.abandon(s.ctx)
	}
	s.staged, s.spool, s.err = nil, nil, errStagerEnded
}

// Collect stages a whole stream, which may be nil.
func (s *Stager) Collect(rows Batches) (*Staged, error) {
	defer s.Abort()
	if rows == nil {
		return s.Finish()
	}
	for batch, err := range rows {
		if err == nil {
			err = s.Write(batch)
		}
		if err != nil {
			return nil, err
		}
	}
	return s.Finish()
}

// Len counts the rows.
func (s *Staged) Len() int { return int(s.rows.NumRows()) }

// Schema returns the rows' schema.
func (s *Staged) Schema() *arrow.Schema { return s.rows.Schema() }

// Scan streams the rows in order. Here a row's ID is its position.
func (s *Staged) Scan(ctx context.Context, opts *ReadOptions) Batches { return s.rows.Scan(ctx, opts) }

// Take returns the rows at the given positions.
func (s *Staged) Take(ctx context.Context, positions []uint64, opts *ReadOptions) (arrow.RecordBatch, error) {
	return s.rows.Take(ctx, positions, opts)
}

// Discard deletes the rows' files, unless a version has or may have them.
func (s *Staged) Discard(ctx context.Context) error {
	if s.kept.Load() {
		return nil
	}
	return s.rows.home.deleteAll(ctx, s.keys)
}

// abandon is Discard for a caller that has another result to report.
func (s *Staged) abandon(ctx context.Context) {
	if !s.kept.Load() {
		s.rows.home.tidy(ctx, s.keys)
	}
}
