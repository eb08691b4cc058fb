package dataset

import (
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// intake checks a caller's batches against the columns that they are to be stored in.
type intake struct {
	columns *columns
	// The last schema of a batch, and which of its columns fills each of the intake's.
	given *arrow.Schema
	from  []int
}

// conform returns an array of its heldType for each of the columns.
func (s *intake) conform(batch arrow.RecordBatch) ([]arrow.Array, error) {
	c := s.columns
	if batch.Schema() != s.given {
		given := c
		var err error
		if batch.Schema() != c.schema {
			if given, err = newColumns(batch.Schema(), 0); err != nil {
				return nil, err
			}
		}
		from, err := c.matchBy(given, takes)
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
		var err error
		switch {
		case col.node.IsBlobV2():
			arrays[i], err = checkBlobs(a)
		case col.hasJSON:
			arrays[i], err = convertJSON(a, col.field.Type)
		default:
			arrays[i] = splice.Retype(a, col.field.Type)
		}
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", col.field.Name, err)
		}
	}
	return arrays, nil
}

func notNullable(c *column) error {
	return fmt.Errorf("column %q is not nullable, but the rows have a null in it", c.field.Name)
}
