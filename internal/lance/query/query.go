// Package query is what package fragments does with expressions and indexes: filtered
// reads, deletes and updates, merge-inserts, index upkeep and search.
//
// An index never decides that a row passes a filter. It only narrows the rows that
// the filter is run on, so an entry that another writer has left stale does no harm.
package query

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// Version is one version of a dataset and its indexes. It is safe for concurrent use.
type Version struct {
	ds  *dataset.Dataset
	set *segments.Set
	// searchers holds those that have been opened, by searcherKey.
	searchers sync.Map
}

// Of returns the queries of a version. It does no I/O.
func Of(ds *dataset.Dataset) *Version {
	return &Version{ds: ds, set: segments.NewSet(ds, ds.Cache(), segments.Owner{Name: ds.URI(), Repair: datasetRepair})}
}

// Rows chooses among the live rows. The zero value is all of them.
type Rows struct {
	Where         *filter.Text
	Offset, Limit int64 // a Limit of 0 is none
}

func (r Rows) check() error {
	if r.Offset < 0 || r.Limit < 0 {
		return fault.New(fault.Invalid, "the offset is %d and the limit %d, and neither may be negative", r.Offset, r.Limit)
	}
	return nil
}

type chosen = iter.Seq2[dataset.Chosen, error]

// Scan streams some rows, in order.
func (v *Version) Scan(ctx context.Context, rows Rows, opts *dataset.ReadOptions) dataset.Batches {
	if err := v.CheckColumns(opts); err != nil {
		return func(yield func(arrow.RecordBatch, error) bool) { yield(nil, err) }
	}
	if rows == (Rows{}) {
		return v.ds.Scan(ctx, opts)
	}
	return v.ds.Fetch(ctx, func(yield func(dataset.Chosen, error) bool) {
		if err := rows.check(); err != nil {
			yield(dataset.Chosen{}, err)
			return
		}
		skip, left := rows.Offset, rows.Limit
		var all chosen
		if rows.Where != nil {
			all = v.where(ctx, rows.Where)
		} else {
			frags := v.ds.Fragments()
			for at := 0; len(frags) > 0 && v.set.Rows(at) <= skip; at++ {
				frags, skip = frags[1:], skip-v.set.Rows(at)
			}
			all = v.ds.Choose(ctx, dataset.Choice{Fragments: frags})
		}
		for c, err := range all {
			skipped := min(skip, int64(len(c.Offsets)))
			if c.Offsets, skip = c.Offsets[skipped:], skip-skipped; rows.Limit > 0 {
				c.Offsets = c.Offsets[:min(left, int64(len(c.Offsets)))]
				left -= int64(len(c.Offsets))
			}
			if !yield(c, err) || rows.Limit > 0 && left == 0 {
				return
			}
		}
	}, opts)
}

// Count counts the rows that pass a filter, which may be nil.
func (v *Version) Count(ctx context.Context, where *filter.Text) (n int64, _ error) {
	if where == nil {
		return v.ds.NumRows(), nil
	}
	for c, err := range v.where(ctx, where) {
		if err != nil {
			return 0, err
		}
		n += int64(len(c.Offsets))
	}
	return n, nil
}

// columns returns what an expression may name.
func (v *Version) columns() []arrow.Field {
	fields := v.ds.Schema().Fields()
	for i, name := range []string{dataset.RowID, dataset.CreatedAt, dataset.UpdatedAt} {
		if i == 0 || v.ds.StableRowIDs() {
			fields = append(fields, arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Uint64})
		}
	}
	for i, f := range fields {
		fields[i] = dataset.AsRead(f)
	}
	return fields
}

func (v *Version) compile(where *filter.Text) (*filter.Filter, error) {
	f, err := filter.Compile(*where, v.columns())
	if err != nil {
		return nil, fmt.Errorf("the filter, %w", err)
	}
	return f, nil
}

// where streams the places of the rows that pass a filter.
func (v *Version) where(ctx context.Context, where *filter.Text) chosen {
	f, err := v.compile(where)
	if err != nil {
		return func(yield func(dataset.Chosen, error) bool) { yield(dataset.Chosen{}, err) }
	}
	return v.choose(ctx, f, nil)
}

// choose is where for a compiled filter, which may be nil, and for some fragments or, given nil, all.
func (v *Version) choose(ctx context.Context, f *filter.Filter, frags []*dataset.Fragment) chosen {
	if f == nil {
		return v.ds.Choose(ctx, dataset.Choice{Fragments: frags})
	}
	return func(yield func(dataset.Chosen, error) bool) {
		candidates, err := v.candidates(ctx, f)
		if err != nil {
			yield(dataset.Chosen{}, advised(err))
			return
		}
		names := appendColumns(nil, f.Fields)
		keep := func(columns []arrow.Array, mask scalar.Mask) error {
			return f.Keep(arraysOf(f.Fields, names, columns), mask)
		}
		v.ds.Choose(ctx, dataset.Choice{Keep: keep, Columns: names, Candidates: candidates, Fragments: frags})(yield)
	}
}

// appendColumns appends the columns that hold some fields, unless names has them.
func appendColumns(names []string, fields []filter.Field) []string {
	for _, field := range fields {
		if !slices.Contains(names, field.Path[0]) {
			names = append(names, field.Path[0])
		}
	}
	return names
}

// arraysOf returns the values of fields, given those of the named columns.
func arraysOf(fields []filter.Field, names []string, columns []arrow.Array) []arrow.Array {
	arrays := make([]arrow.Array, len(fields))
	for i, field := range fields {
		arrays[i] = splice.Field(columns[slices.Index(names, field.Path[0])], field.Path[1:])
	}
	return arrays
}
