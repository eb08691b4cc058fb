package fragments_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/extensions"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A cast that would change a value fails, and leaves the transaction as it was.
func ExampleTx_CastColumn() {
	ctx := context.Background()
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema,
		stock(`[{"item": "bolt", "count": 40}, {"item": "nut", "count": 300}]`), nil)
	if err != nil {
		log.Fatal(err)
	}

	tx := d.Begin()
	defer func() { _ = tx.Abort(ctx) }()
	fmt.Println("fits int8:", tx.CastColumn(ctx, "count", arrow.PrimitiveTypes.Int8) == nil)
	if err := tx.CastColumn(ctx, "count", arrow.PrimitiveTypes.Int16); err != nil {
		log.Fatal(err)
	}
	if d, err = tx.Commit(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Schema().Field(1).Type)
	// Output:
	// fits int8: false
	// int16
}

func ExampleTx_SetNullable() {
	ctx := context.Background()
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema, stock(`[{"item": "bolt", "count": 40}]`), nil)
	if err != nil {
		log.Fatal(err)
	}

	tx := d.Begin()
	defer func() { _ = tx.Abort(ctx) }()
	if err := tx.SetNullable(ctx, "count", true); err != nil {
		log.Fatal(err)
	}
	if d, err = tx.Commit(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Schema().Field(1).Nullable)
	// Output: true
}

// A new column is computed from another, a batch at a time.
func ExampleTx_FillColumns() {
	ctx := context.Background()
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema,
		stock(`[{"item": "bolt", "count": 40}, {"item": "nut", "count": 3}]`), nil)
	if err != nil {
		log.Fatal(err)
	}

	tx := d.Begin()
	defer func() { _ = tx.Abort(ctx) }()
	low := []arrow.Field{{Name: "low", Type: arrow.FixedWidthTypes.Boolean}}
	err = tx.FillColumns(ctx, low, []string{"count"}, func(batch arrow.RecordBatch) (arrow.RecordBatch, error) {
		b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(low, nil))
		for _, count := range batch.Column(0).(*array.Int64).Int64Values() {
			b.Field(0).(*array.BooleanBuilder).Append(count < 10)
		}
		return b.NewRecordBatch(), nil
	})
	if err != nil {
		log.Fatal(err)
	}
	if d, err = tx.Commit(ctx); err != nil {
		log.Fatal(err)
	}
	for batch, err := range d.Scan(ctx, nil) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(batch.Column(0), batch.Column(2))
	}
	// Output: ["bolt" "nut"] [false true]
}

// A column of Arrow's JSON type is stored as Lance stores it, and read as strings.
func Example_json() {
	ctx := context.Background()
	json, err := extensions.NewJSONType(arrow.BinaryTypes.String)
	if err != nil {
		log.Fatal(err)
	}
	schema := arrow.NewSchema([]arrow.Field{{Name: "details", Type: json}}, nil)
	rows, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"details": "{\"thread\": \"M6\", \"mm\": 20}"}]`))
	if err != nil {
		log.Fatal(err)
	}
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", schema, fragments.Rows(rows), nil)
	if err != nil {
		log.Fatal(err)
	}
	row, err := d.Take(ctx, []uint64{0}, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(row.Column(0).(*array.String).Value(0))
	// Output: {"mm":20,"thread":"M6"}
}

// A dataset keeps its format until it is upgraded.
func ExampleDataset_Format() {
	ctx := context.Background()
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema, nil, &fragments.CreateOptions{Format: "2.0"})
	if err != nil {
		log.Fatal(err)
	}
	if d, err = d.Append(ctx, stock(`[{"item": "bolt", "count": 40}]`)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Format())
	if d, err = d.Compact(ctx, &fragments.CompactOptions{Upgrade: true}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Format())
	// Output:
	// 2.0
	// 2.2
}
