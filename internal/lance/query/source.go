package query

import (
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
)

// source is the rows given to a merge-insert. Each is known by its position.
type source struct {
	*dataset.Staged
	columns []string
	key     []filter.Field
	// last has the last row of each key, and previous the one before a row that has its key.
	last     map[string]uint64
	previous map[uint64]uint64
	// sets has the values of each column of the key, unless the rows are too many for that to pay.
	sets []*scalar.Set
}

// maxSetRows is the most rows whose keys become a filter.
const maxSetRows = 1 << 17

// stage reads rows to their end. They have the columns of the first batch, or all if there is none.
func (v *Version) stage(ctx context.Context, key []string, rows dataset.Batches) (_ *source, err error) {
	if rows == nil {
		rows = dataset.Rows()
	}
	next, stop := iter.Pull2(rows)
	defer stop()
	first, err, some := next()
	if err != nil {
		return nil, err
	}
	s := &source{columns: namesOf(v.ds.Schema().Fields()), last: map[string]uint64{}, previous: map[uint64]uint64{}}
	if some {
		s.columns = namesOf(first.Schema().Fields())
	}
	schema, err := v.schemaOf(s.columns)
	if err != nil {
		return nil, err
	}
	if s.key, err = v.keyOf(key, s.columns); err != nil {
		return nil, err
	}
	s.Staged, err = v.ds.Stage(ctx, schema).Collect(func(yield func(arrow.RecordBatch, error) bool) {
		for batch, err := first, error(nil); some; batch, err, some = next() {
			// A stager would take a missing column for nulls, and those would replace values.
			if err == nil && int(batch.NumCols()) != len(s.columns) {
				err = fault.New(fault.Invalid, "every batch needs the columns of the first, which are %s", strings.Join(s.columns, ", "))
			}
			if !yield(batch, err) {
				return
			}
		}
	})
	if err != nil {
		return nil, err
	}
	if err := s.readKeys(ctx); err != nil {
		s.Abandon(ctx)
		return nil, err
	}
	return s, nil
}

// schemaOf returns the schema of some columns, or nil if they are all.
func (v *Version) schemaOf(names []string) (*arrow.Schema, error) {
	fields := make([]arrow.Field, len(names))
	for i, name := range names {
		var err error
		if fields[i], err = v.field(name); err != nil {
			return nil, err
		}
	}
	if len(fields) == v.ds.Schema().NumFields() {
		return nil, nil
	}
	return arrow.NewSchema(fields, nil), nil
}

func (v *Version) keyOf(names, given []string) (key []filter.Field, _ error) {
	if len(names) == 0 {
		return nil, fault.New(fault.Invalid, "a merge-insert needs at least one key column")
	}
	for i, name := range names {
		field, err := v.field(name)
		switch {
		case err != nil:
			return nil, err
		case !slices.Contains(given, name):
			return nil, fault.New(fault.Invalid, "the rows lack the key column %q", name)
		case slices.Contains(names[:i], name):
			return nil, fault.New(fault.Invalid, "the key names column %q twice", name)
		case !scalar.HasKeys(field.Type) || v.ds.HasBlobs(name):
			return nil, fault.New(fault.Invalid, "column %q cannot be part of a key, as it is %s and not a single value", name, field.Type)
		}
		key = append(key, filter.Field{Path: []string{name}, Type: field.Type})
	}
	return key, nil
}

// keyOptions reads the key and then the row ID.
func (s *source) keyOptions() *dataset.ReadOptions {
	return &dataset.ReadOptions{Columns: appendColumns(nil, s.key), WithRowID: true}
}

func (s *source) readKeys(ctx context.Context) error {
	var points [][]scalar.Range
	if s.Len() <= maxSetRows {
		points = make([][]scalar.Range, len(s.key))
	}
	err := s.eachKey(s.Scan(ctx, s.keyOptions()), func(key []byte, position uint64, parts []string) error {
		if key == nil {
			return nil
		}
		if earlier, ok := s.last[string(key)]; ok {
			s.previous[position] = earlier
		}
		s.last[string(key)] = position
		for k := range points {
			points[k] = append(points[k], scalar.Point(parts[k]))
		}
		return nil
	})
	for _, ranges := range points {
		s.sets = append(s.sets, scalar.SetOf(ranges))
	}
	return err
}

// eachKey visits rows that were read with keyOptions. It gives bytes that are equal just
// when the keys are, or nil for a key with a null, and the key of each column.
func (s *source) eachKey(rows dataset.Batches, visit func(key []byte, rowID uint64, parts []string) error) error {
	columns, parts := make([]scalar.Keys, len(s.key)), make([]string, len(s.key))
	var buffer []byte
	for batch, err := range rows {
		for k := 0; k < len(columns) && err == nil; k++ {
			columns[k], err = scalar.KeysOf(batch.Column(k))
		}
		if err != nil {
			return err
		}
		for i, id := range rowIDs(batch, len(columns)) {
			key := buffer[:0]
			for k := range columns {
				if columns[k].Null(i) {
					key = nil
					break
				}
				parts[k] = columns[k].At(i)
				key = append(binary.AppendUvarint(key, uint64(len(parts[k]))), parts[k]...)
				buffer = key
			}
			if err := visit(key, id, parts); err != nil {
				return err
			}
		}
	}
	return nil
}

// describe names a row and its key, for an error.
func (s *source) describe(ctx context.Context, position uint64) string {
	row := fmt.Sprintf("row %d", position+1)
	batch, err := s.Take(ctx, []uint64{position}, s.keyOptions())
	if err != nil {
		return row
	}
	var values []string
	for k, field := range s.key {
		values = append(values, field.Path[0]+" = "+batch.Column(k).ValueStr(0))
	}
	return row + " (" + strings.Join(values, ", ") + ")"
}
