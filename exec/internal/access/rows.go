package access

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// NoRow stands for an ID that a table lacks.
const NoRow = dataset.NewRow

// Names returns the names of properties.
func Names(properties []*catalog.Property) []string {
	names := make([]string, len(properties))
	for i, p := range properties {
		names[i] = p.Name
	}
	return names
}

// WholeRows reads every column of an entity in the form that can be written again.
func WholeRows(e *catalog.Entity) *dataset.ReadOptions {
	return &dataset.ReadOptions{Columns: Names(e.Columns), BlobValues: true}
}

// ChunkRows is how many whole rows of an entity to hold at once.
func ChunkRows(e *catalog.Entity) int {
	width := 0
	for _, p := range e.Columns {
		if width += 32 + 4*p.Type.Dim; p.Type.Kind == catalog.Blob {
			width += 256 << 10
		}
	}
	return min(max(16<<20/width, 1), 16384)
}

// Batch returns a batch of an entity's rows, given one array for each column.
func Batch(e *catalog.Entity, columns []arrow.Array) arrow.RecordBatch {
	fields := column.Schema(e).Fields()
	for i := range fields {
		fields[i].Type = columns[i].DataType()
	}
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, int64(columns[0].Len()))
}

// BatchOf is [Batch] for rows of values.
func BatchOf(e *catalog.Entity, rows [][]any) arrow.RecordBatch {
	columns := make([]arrow.Array, len(e.Columns))
	for c, p := range e.Columns {
		b := column.NewBuilder(p.Type)
		for _, row := range rows {
			column.Append(b, row[c])
		}
		columns[c] = b.NewArray()
	}
	return Batch(e, columns)
}

// Values returns one row of a batch.
func Values(batch arrow.RecordBatch, row int) []any {
	values := make([]any, batch.NumCols())
	for c := range values {
		values[c] = column.Value(batch.Column(c), row)
	}
	return values
}

// Find calls visit for each row of an entity whose value in a column is one of the keys.
func Find(ctx context.Context, view *table.View, e *catalog.Entity, p *catalog.Property, keys arrow.Array, visit func(key int, row uint64)) error {
	t, err := view.Table(ctx, e)
	if err != nil || t.Len() == 0 {
		return err
	}
	c, err := t.Column(p.Name)
	if err != nil {
		return err
	}
	return c.Find(ctx, keys, visit)
}

// RowsOf returns the row of each ID, or [NoRow].
func RowsOf(ctx context.Context, view *table.View, e *catalog.Entity, ids arrow.Array) ([]uint64, error) {
	rows := slices.Repeat([]uint64{NoRow}, ids.Len())
	return rows, Find(ctx, view, e, e.Columns[catalog.IDColumn], ids, func(key int, row uint64) { rows[key] = row })
}

// Locate returns the dataset of an entity and the row of one ID in it, or [NoRow].
func Locate(ctx context.Context, view *table.View, e *catalog.Entity, id string) (*dataset.Dataset, uint64, error) {
	rows, err := RowsOf(ctx, view, e, column.Array(e.Columns[catalog.IDColumn].Type, id))
	if err != nil {
		return nil, NoRow, err
	}
	t, err := view.Table(ctx, e)
	if err != nil {
		return nil, NoRow, err
	}
	return t.Dataset(), rows[0], nil
}

// Row returns the values of the row with an ID, or nil if there is none.
func Row(ctx context.Context, view *table.View, e *catalog.Entity, id string) ([]any, error) {
	d, row, err := Locate(ctx, view, e, id)
	if err != nil || row == NoRow {
		return nil, err
	}
	batch, err := d.Take(ctx, []uint64{row}, WholeRows(e))
	if err != nil {
		return nil, err
	}
	return Values(batch, 0), nil
}

// End is one end of an edge type.
type End struct {
	Column *catalog.Property // src or dst
	Node   *catalog.Entity
	Name   string // "from" or "to", as users write it
}

// Ends returns the two ends of an edge type.
func Ends(edge *catalog.Entity) [2]End {
	return [2]End{{edge.Columns[catalog.SrcColumn], edge.From, "from"}, {edge.Columns[catalog.DstColumn], edge.To, "to"}}
}
