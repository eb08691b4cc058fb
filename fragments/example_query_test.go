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

var partFields = []arrow.Field{
	{Name: "sku", Type: arrow.BinaryTypes.String},
	{Name: "price", Type: arrow.PrimitiveTypes.Int64, Nullable: true},
	{Name: "name", Type: arrow.BinaryTypes.String, Nullable: true},
	{Name: "shape", Type: arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float32), Nullable: true},
}

func partRows(fields []arrow.Field, json string) fragments.Batches {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(json))
	if err != nil {
		log.Fatal(err)
	}
	return fragments.Rows(batch)
}

func parts(ctx context.Context) *fragments.Dataset {
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", arrow.NewSchema(partFields, nil), partRows(partFields, `[
		{"sku": "b1", "price": 12, "name": "steel bolt", "shape": [9, 1]},
		{"sku": "b2", "price": 30, "name": "brass bolts, boxed", "shape": [7, 1]},
		{"sku": "n1", "price": 4, "name": "steel nut", "shape": [1, 2]},
		{"sku": "w1", "price": null, "name": "washer", "shape": [0, 3]}
	]`), nil)
	if err != nil {
		log.Fatal(err)
	}
	return d
}

func printRows(rows fragments.Batches) {
	for batch, err := range rows {
		if err != nil {
			log.Fatal(err)
		}
		for i := range int(batch.NumRows()) {
			var values []string
			for _, column := range batch.Columns() {
				values = append(values, column.ValueStr(i))
			}
			fmt.Println(strings.Join(values, ", "))
		}
	}
}

func ExampleSQL() {
	ctx := context.Background()
	d := parts(ctx)

	printRows(d.Scan(ctx, &fragments.ReadOptions{
		Columns: []string{"sku", "price"},
		Where:   fragments.SQL("name LIKE 'steel%' OR sku IN (?)", []string{"w1", "z9"}),
		Offset:  1,
		Limit:   10,
	}))
	// The washer has no price, so it is neither cheap nor dear.
	n, err := d.Count(ctx, fragments.SQL("price < $1 OR NOT price < $1", 10))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(n, "of", d.NumRows())
	// Output:
	// n1, 4
	// w1, (null)
	// 3 of 4
}

func ExampleDataset_Update() {
	ctx := context.Background()
	d, updated, err := parts(ctx).Update(ctx, fragments.SQL("sku LIKE 'b%'"), map[string]any{
		"price": fragments.SQL("price * 2"),
		"name":  "bolt",
	})
	if err != nil {
		log.Fatal(err)
	}
	d, deleted, err := d.DeleteWhere(ctx, fragments.SQL("price IS NULL"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(updated, "updated,", deleted, "deleted")
	printRows(d.Scan(ctx, &fragments.ReadOptions{Columns: []string{"sku", "price", "name"}}))
	// Output:
	// 2 updated, 1 deleted
	// n1, 4, steel nut
	// b1, 24, bolt
	// b2, 60, bolt
}

// A price list has only two of the columns, so the parts keep their names.
func ExampleDataset_MergeInsert() {
	ctx := context.Background()
	prices := partRows(partFields[:2], `[{"sku": "b1", "price": 15}, {"sku": "b2", "price": 25}, {"sku": "p1", "price": 2}]`)

	d, report, err := parts(ctx).MergeInsert(ctx, []string{"sku"}, prices, &fragments.MergeOptions{
		MatchedIf: fragments.SQL("source.price > target.price"),
		Missing:   fragments.MergeDelete,
		MissingIf: fragments.SQL("price IS NULL"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", report)
	printRows(d.Scan(ctx, &fragments.ReadOptions{Columns: []string{"sku", "price", "name"}}))
	// Output:
	// {Inserted:1 Updated:1 Deleted:1}
	// b2, 30, brass bolts, boxed
	// n1, 4, steel nut
	// b1, 15, steel bolt
	// p1, 2, (null)
}

func ExampleDataset_CreateIndex() {
	ctx := context.Background()
	d, err := parts(ctx).CreateIndex(ctx, "sku", fragments.BTreeIndex, nil)
	if err != nil {
		log.Fatal(err)
	}
	if d, err = d.Append(ctx, partRows(partFields, `[{"sku": "p1"}]`)); err != nil {
		log.Fatal(err)
	}
	index := d.ListIndexes()[0]
	fmt.Println(index.Name, "covers", index.Covered, "of", d.NumRows())

	if d, err = d.UpdateIndexes(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println("and now", d.ListIndexes()[0].Covered)
	// Output:
	// sku_idx covers 4 of 5
	// and now 5
}

func ExampleDataset_Search() {
	ctx := context.Background()
	d, err := parts(ctx).CreateIndex(ctx, "name", fragments.TextIndex, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, query := range []fragments.Query{
		{Text: "bolt"},
		{Vector: []float32{0, 2}},
		{Text: "steel", Vector: []float32{7, 1}},
	} {
		best, err := d.Search(ctx, query, &fragments.ReadOptions{Columns: []string{"sku"}, Where: fragments.SQL("price > 0"), Limit: 2})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(best.Column(0), "by", best.ColumnName(int(best.NumCols())-1))
	}
	// Output:
	// ["b1" "b2"] by _score
	// ["n1" "b2"] by _distance
	// ["b1" "n1"] by _relevance_score
}
