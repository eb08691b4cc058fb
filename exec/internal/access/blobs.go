package access

import (
	"context"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// ByReference is [WholeRows] for rows that are to be compared or written again. A
// large blob stays in the store, and is not copied if its row is only updated. Its
// cell is no use to [Values]: read it with [Resolve], and move it with [Pick].
func ByReference(e *catalog.Entity) *dataset.ReadOptions {
	return &dataset.ReadOptions{Columns: Names(e.Columns), BlobRefs: true}
}

// IsBlob reports whether a column of an entity's rows holds blobs.
func IsBlob(values arrow.Array) bool { return values.DataType().ID() == arrow.STRUCT }

// Resolve is [Values] for a row that was read from d by reference.
func Resolve(ctx context.Context, d *dataset.Dataset, batch arrow.RecordBatch, row int) ([]any, error) {
	values := make([]any, batch.NumCols())
	for c, cells := range batch.Columns() {
		if !IsBlob(cells) || cells.IsNull(row) {
			values[c] = column.Value(cells, row)
			continue
		}
		blob := d.BlobAt(cells, row)
		if values[c] = (value.Blob{URI: blob.URI()}); blob.URI() != "" {
			continue
		}
		data, err := blob.Bytes(ctx)
		if err != nil {
			return nil, err
		}
		values[c] = value.Blob{Data: data}
	}
	return values, nil
}

// Cell is where a value is. The zero Cell is a null.
type Cell struct {
	Values arrow.Array
	At     int
}

// Pick makes a column of cells whose arrays all have the type t.
func Pick(t arrow.DataType, cells []Cell) (arrow.Array, error) {
	sources, numbers := []arrow.Array{splice.Nulls(t, 1)}, map[arrow.Array]int{nil: 0}
	var runs []splice.Run
	for _, c := range cells {
		source, known := numbers[c.Values]
		if !known {
			source, numbers[c.Values], sources = len(sources), len(sources), append(sources, c.Values)
		}
		runs = splice.Add(runs, source, c.At, c.At+1)
	}
	return splice.Array(t, sources, runs)
}
