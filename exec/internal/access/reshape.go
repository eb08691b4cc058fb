package access

import (
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Shape turns the rows of a table into rows of the same type under another schema.
type Shape struct {
	Entity *catalog.Entity
	// Sources has the stored column for each of Entity's. Where it is nil, every row
	// gets the property's default, or else null.
	Sources []*catalog.Property
}

// Reads returns the options that read what [Shape.Apply] takes, with large blobs by reference.
func (s Shape) Reads() *dataset.ReadOptions {
	stored := slices.DeleteFunc(slices.Clone(s.Sources), func(p *catalog.Property) bool { return p == nil })
	return &dataset.ReadOptions{Columns: Names(stored), BlobRefs: true}
}

// Apply returns a batch with Entity's columns. A column of numbers keeps its stored
// type if the new one cannot hold them all, so that they can still be compared.
func (s Shape) Apply(batch arrow.RecordBatch) arrow.RecordBatch {
	columns, read, n := make([]arrow.Array, len(s.Sources)), 0, int(batch.NumRows())
	for i, p := range s.Entity.Columns {
		switch {
		case s.Sources[i] != nil:
			if columns[i] = batch.Column(read); s.Sources[i].Type.Kind != p.Type.Kind {
				if converted, misfits := Convert(columns[i], p.Type); misfits == nil {
					columns[i] = converted
				}
			}
			read++
		case p.Default != nil:
			columns[i] = column.Array(p.Type, slices.Repeat([]any{p.Default}, n)...)
		default:
			columns[i] = splice.Nulls(column.Type(p.Type), n)
		}
	}
	return Batch(s.Entity, columns)
}

// Convert returns a column of numbers, or of lists of them, in another such type,
// and the rows whose values that type cannot hold exactly. Those become null.
func Convert(values arrow.Array, t catalog.Type) (_ arrow.Array, misfits []int) {
	t.Nullable = true
	b := column.NewBuilder(t)
	b.Reserve(values.Len())
	for i := range values.Len() {
		stored := column.Value(values, i)
		v, err := value.Coerce(stored, t)
		if err != nil || v != nil && value.Compare(v, stored) != 0 {
			v, misfits = nil, append(misfits, i)
		}
		column.Append(b, v)
	}
	return b.NewArray(), misfits
}
