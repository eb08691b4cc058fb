package lanceformat

import (
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// checkBatch fails unless a batch can be written to a file of the schema.
func checkBatch(schema *arrow.Schema, batch arrow.RecordBatch) error {
	if batch.NumRows() > math.MaxInt32 {
		return fmt.Errorf("write a batch of %d rows: cut it into smaller ones", batch.NumRows())
	}
	if batch.Schema() == schema {
		return nil
	}
	if int(batch.NumCols()) != schema.NumFields() {
		return fmt.Errorf("write a batch of %d columns to a file of %d", batch.NumCols(), schema.NumFields())
	}
	for i := range schema.NumFields() {
		if want, got := schema.Field(i), batch.Schema().Field(i); want.Name != got.Name || !fits(want, got) {
			return fmt.Errorf("write column %d: the file has %q of type %s and the batch has %q of type %s", i, want.Name, want.Type, got.Name, got.Type)
		}
	}
	return nil
}

// fits reports whether values of one field can be written to another. What may
// be null is checked value by value, and only structs have names that matter.
func fits(want, got arrow.Field) bool {
	want, got = lanceschema.Storage(want), lanceschema.Storage(got)
	a, nested := want.Type.(arrow.NestedType)
	b, _ := got.Type.(arrow.NestedType)
	switch {
	case want.Type.ID() != got.Type.ID():
		return false
	case isBlobV2(want):
		return true
	case !nested:
		return arrow.TypeEqual(want.Type, got.Type)
	case a.NumFields() != b.NumFields():
		return false
	}
	if list, ok := a.(*arrow.FixedSizeListType); ok && list.Len() != b.(*arrow.FixedSizeListType).Len() {
		return false
	}
	others := b.Fields()
	for i, f := range a.Fields() {
		if a.ID() == arrow.STRUCT && f.Name != others[i].Name || !fits(f, others[i]) {
			return false
		}
	}
	return true
}
