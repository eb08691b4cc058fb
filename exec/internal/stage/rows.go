package stage

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Rows are rows on their way into one table. A few megabytes stay in memory and
// more stream to data files. If an attempt loses, the next can use the same Rows.
type Rows struct {
	entity *catalog.Entity
	stager *dataset.Stager
	staged *dataset.Staged
	found  *Violations
	// given is set once a row has an ID that was not just generated.
	given bool
	// ulids is set once a new edge has a ULID that the data gave: see [Generated].
	ulids bool
	// former is set once a row has a former ID.
	former bool
	// provisional rows may yet be changed, so a value that breaks a rule only makes them suspect.
	provisional, suspect bool
}

// NewRows returns an empty set of rows for a table of a snapshot's branch.
// Rows that break a rule are reported to found. With noFork their files go beside
// the pinned version's, even if that is of another branch.
func NewRows(ctx context.Context, s *manifest.Snapshot, e *catalog.Entity, noFork bool, found *Violations) (*Rows, error) {
	for {
		open := s.Writable
		if noFork {
			open = s.Table
		}
		d, err := open(ctx, e.Key())
		if err == nil {
			return &Rows{entity: e, stager: d.Stage(ctx, nil), found: found}, nil
		}
		// If the table has been forked or cleaned up since, the head's version will do as well.
		if !errors.Is(err, fault.Conflict) && !errors.Is(err, fault.Gone) {
			return nil, err
		}
		head, headErr := s.Latest(ctx)
		if headErr != nil || head.Version() == s.Version() {
			return nil, cmp.Or(headErr, err)
		}
		s = head
	}
}

// Provisional makes the rows like those of [Area.NewRows]: see [Rows.Write].
func (r *Rows) Provisional() { r.provisional = true }

// Batch is rows with the columns of their entity.
type Batch struct {
	Rows arrow.RecordBatch
	// NewIDs says that every ID was just generated, and so collides with none.
	NewIDs bool
	// Source and Lines, if set, place each row in a file.
	Source string
	Lines  []int64
}

// Write checks a batch's values and adds it. Once any row of the write has been
// refused it only checks. Rows from [Area.NewRows] are refused only for a null
// that the table cannot hold, and then Write fails unless all violations are wanted.
func (r *Rows) Write(b Batch) error {
	storable := !slices.ContainsFunc(r.entity.Properties, func(p *catalog.Property) bool {
		return !p.Type.Nullable && b.Rows.Column(p.Column).NullN() > 0
	})
	CheckValues(r.entity, b.Rows, func(row int, v Violation) {
		if r.provisional && storable {
			r.suspect = true
			return
		}
		if b.Lines != nil {
			v.Source, v.Line = b.Source, b.Lines[row]
		}
		r.found.Add(v)
	})
	if r.provisional && !storable && !r.found.All {
		return r.found.Err()
	}
	if len(r.found.List) > 0 {
		return nil
	}
	r.given = r.given || !b.NewIDs
	r.former = r.former || bringsFormerIDs(r.entity, b.Rows)
	return r.stager.Write(b.Rows)
}

// Staged ends the writing and returns the rows.
func (r *Rows) Staged() (_ *dataset.Staged, err error) {
	if r.staged == nil {
		r.staged, err = r.stager.Finish()
	}
	return r.staged, err
}

// each visits the staged rows, and gives the position of each batch's first.
func (r *Rows) each(ctx context.Context, opts *dataset.ReadOptions, visit func(start int, batch arrow.RecordBatch) error) error {
	start := 0
	for batch, err := range r.staged.Scan(ctx, opts) {
		if err == nil {
			err = visit(start, batch)
		}
		if err != nil {
			return err
		}
		start += int(batch.NumRows())
	}
	return nil
}

// Discard removes the rows' files, unless a table version has or may have them.
func (r *Rows) Discard(ctx context.Context) {
	r.stager.Abort()
	if r.staged != nil {
		_ = r.staged.Discard(context.WithoutCancel(ctx)) // cleanup gets what this misses
	}
}
