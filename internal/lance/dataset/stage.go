package dataset

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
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
	intake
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
		return d.newStager(ctx, d.columns)
	}
	// JSON waits as the dataset stores it, whichever form the rows have.
	fields := schema.Fields()
	for i, f := range fields {
		if c := d.columns.byName[f.Name]; c != nil && c.hasJSON {
			fields[i].Type, fields[i].Metadata = c.field.Type, c.field.Metadata
		}
	}
	c, err := newColumns(arrow.NewSchema(fields, new(schema.Metadata())), 0)
	if err != nil {
		return &Stager{err: fmt.Errorf("stage rows for %s: %w", d.home, err)}
	}
	return d.newStager(ctx, c)
}

func (d *Dataset) newStager(ctx context.Context, c *columns) *Stager {
	rows := &Dataset{state: state{home: d.home, columns: c, format: lanceschema.Format(d.minor())}}
	s := &Stager{ctx: ctx, staged: &Staged{rows: rows, hasNulls: make([]bool, len(c.list))}, intake: intake{columns: c}}
	if err := c.checkWritable(d.minor()); err != nil {
		s.err = fmt.Errorf("stage rows for %s: %w", d.home, err)
	}
	return s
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
		s.spool = newSpool(s.staged.rows.home, s.columns, s.staged.rows.minor())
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
