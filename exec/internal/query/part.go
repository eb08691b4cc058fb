package query

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// Part is some rows of a result, never none.
type Part struct {
	Rows
	result *Result
	batch  arrow.RecordBatch // in place of those two, if the rows were kept as one
}

// PartOf returns the rows of a batch that an earlier [Part.Batch] gave.
func PartOf(batch arrow.RecordBatch) Part {
	return Part{Rows: Rows{N: int(batch.NumRows())}, batch: batch}
}

// Len is the number of rows.
func (p Part) Len() int { return p.N }

// Row returns a new slice with the values of one row, which share no memory with p.
func (p Part) Row(i int) []any {
	if p.batch != nil {
		return access.Values(p.batch, i)
	}
	row := make([]any, len(p.Columns))
	for c, values := range p.Columns {
		row[c] = values.Result(i)
	}
	return row
}

// Batch copies the rows of a read into an Arrow batch.
func (p Part) Batch() (_ arrow.RecordBatch, err error) {
	if p.batch != nil {
		return p.batch, nil
	}
	arrays := make([]arrow.Array, len(p.Columns))
	for i, c := range p.result.plan.Root.Output.Columns {
		if arrays[i], err = column.FromVec(p.Columns[i], c.Expr.Type()); err != nil {
			return nil, err
		}
	}
	return array.NewRecordBatch(p.result.schema, arrays, int64(p.N)), nil
}
