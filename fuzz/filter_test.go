package fuzz

import (
	"errors"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// FuzzFilter holds that any text is a filter or is refused as invalid, and that a
// filter passes as many rows by indexes and sets of keys as when each row is evaluated.
func FuzzFilter(f *testing.F) {
	for _, seed := range []string{
		"i > 1 AND NOT (u IN (1, NULL, 18446744073709551615) OR f BETWEEN -0.0 AND 1e30)",
		"s LIKE 'a\\_%' OR s NOT ILIKE \"%_b\" AND p.s >= 'it''s' AND `p`['x'] IS NOT NULL",
		"t < timestamp(3) '2020-01-01 00:00:00+01:00' OR d = date '1970-01-01' OR m <> decimal(9,2) '1.5'",
		"b IS NOT TRUE AND y = X'00ff' OR CAST(i AS double) / 2 > -f % 3 -- note",
		"coalesce(i, u, 0) * m IS DISTINCT FROM length(lower(s) || 'x') /* note */ OR isnan(f) OR _rowid = 3",
		"i = $1", "l = [1, 2]",
	} {
		f.Add(seed)
	}
	p := arrow.PrimitiveTypes
	fields := []arrow.Field{
		{Name: "i", Type: p.Int16}, {Name: "u", Type: p.Uint64}, {Name: "f", Type: p.Float32}, {Name: "s", Type: arrow.BinaryTypes.String},
		{Name: "y", Type: arrow.BinaryTypes.Binary}, {Name: "b", Type: arrow.FixedWidthTypes.Boolean}, {Name: "d", Type: p.Date32},
		{Name: "t", Type: arrow.FixedWidthTypes.Timestamp_ms}, {Name: "m", Type: &arrow.Decimal128Type{Precision: 9, Scale: 2}},
		{Name: "l", Type: arrow.ListOf(p.Int8)},
		{Name: "p", Type: arrow.StructOf(arrow.Field{Name: "x", Type: p.Int8, Nullable: true}, arrow.Field{Name: "s", Type: arrow.BinaryTypes.LargeString})},
	}
	for i := range fields {
		fields[i].Nullable = true
	}
	schema := arrow.NewSchema(fields, nil)
	d, err := fragments.Create(f.Context(), objstore.NewMemory(), "", schema, fragments.Rows(arrowgen.New(1).Batch(schema, 70)), nil)
	storetest.Must(f, err)
	for _, column := range []string{"i", "f", "s", "t", "m", "p.x"} {
		d, err = d.CreateIndex(f.Context(), column, fragments.BTreeIndex, nil)
		storetest.Must(f, err)
	}
	f.Fuzz(func(t *testing.T, text string) {
		planned, err := d.Count(t.Context(), fragments.SQL(text))
		if err != nil {
			if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "at character ") {
				t.Fatalf("an error with no kind or no place: %v", err)
			}
			return
		}
		// Evaluation may meet a division by zero in a row that the plan has ruled out.
		if evaluated, err := d.Count(t.Context(), fragments.SQL("coalesce(("+text+"\n), false)")); err == nil && evaluated != planned {
			t.Errorf("%d rows pass as planned, and %d when each is evaluated", planned, evaluated)
		}
	})
}
