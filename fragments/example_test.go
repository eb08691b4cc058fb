package fragments_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var stockSchema = arrow.NewSchema([]arrow.Field{
	{Name: "item", Type: arrow.BinaryTypes.String},
	{Name: "count", Type: arrow.PrimitiveTypes.Int64},
}, nil)

func stock(json string) fragments.Batches {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, stockSchema, strings.NewReader(json))
	if err != nil {
		log.Fatal(err)
	}
	return fragments.Rows(batch)
}

func Example() {
	ctx := context.Background()
	store := objstore.NewMemory() // or objstore.Open(ctx, "/data")

	first, err := fragments.Create(ctx, store, "stock.lance", stockSchema,
		stock(`[{"item": "bolt", "count": 40}, {"item": "nut", "count": 12}]`), nil)
	if err != nil {
		log.Fatal(err)
	}
	second, err := first.Upsert(ctx, []string{"item"},
		stock(`[{"item": "nut", "count": 90}, {"item": "washer", "count": 7}]`))
	if err != nil {
		log.Fatal(err)
	}

	for batch, err := range second.Scan(ctx, &fragments.ReadOptions{WithRowID: true}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(batch.Column(0), batch.Column(1), batch.Column(2))
	}
	// The nut kept row ID 1, and the first version still has its old count.
	old, err := first.Take(ctx, []uint64{1}, &fragments.ReadOptions{Columns: []string{"count"}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(old.Column(0))
	// Output:
	// ["bolt"] [40] [0]
	// ["nut" "washer"] [90 7] [1 2]
	// [12]
}

// Several changes make one version.
func ExampleTx() {
	ctx := context.Background()
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema,
		stock(`[{"item": "bolt", "count": 40}, {"item": "nut", "count": 12}]`), nil)
	if err != nil {
		log.Fatal(err)
	}

	tx := d.Begin()
	defer func() { _ = tx.Abort(ctx) }()
	if err := tx.Delete(ctx, []uint64{0}); err != nil {
		log.Fatal(err)
	}
	if err := tx.RenameColumn("count", "on_hand"); err != nil {
		log.Fatal(err)
	}
	tx.SetProperty("reason", "stocktaking")
	if d, err = tx.Commit(ctx); err != nil {
		log.Fatal(err)
	}
	record, err := d.Transaction(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Version(), d.NumRows(), d.Schema().Field(1).Name, record.Properties)
	// Output: 2 1 on_hand map[reason:stocktaking]
}

func ExampleDataset_CreateBranch() {
	ctx := context.Background()
	main, err := fragments.Create(ctx, objstore.NewMemory(), "", stockSchema, stock(`[{"item": "bolt", "count": 40}]`), nil)
	if err != nil {
		log.Fatal(err)
	}
	draft, err := main.CreateBranch(ctx, "draft")
	if err != nil {
		log.Fatal(err)
	}
	if draft, err = draft.Append(ctx, stock(`[{"item": "nut", "count": 12}]`)); err != nil {
		log.Fatal(err)
	}
	if main, err = main.Latest(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(main.NumRows(), draft.NumRows())
	// Output: 1 2
}
