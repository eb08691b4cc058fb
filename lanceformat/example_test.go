package lanceformat_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func minerals() arrow.RecordBatch {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "name", Type: arrow.BinaryTypes.String},
		{Name: "hardness", Type: arrow.PrimitiveTypes.Int32, Nullable: true},
	}, nil)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(
		`[{"name": "talc", "hardness": 1}, {"name": "amber"}, {"name": "quartz", "hardness": 7}]`))
	if err != nil {
		log.Fatal(err)
	}
	return batch
}

func Example() {
	ctx, batch := context.Background(), minerals()

	var file bytes.Buffer
	w, err := lanceformat.NewWriter(&file, batch.Schema(), nil)
	if err != nil {
		log.Fatal(err)
	}
	if err := w.Write(batch); err != nil {
		log.Fatal(err)
	}
	if err := w.Close(); err != nil {
		log.Fatal(err)
	}

	r, err := lanceformat.OpenBytes("minerals.lance", file.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	for batch, err := range r.Scan(ctx, nil) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(batch.Column(0), batch.Column(1))
	}
	// Output: ["talc" "amber" "quartz"] [1 (null) 7]
}

func ExampleReader_Take() {
	ctx := context.Background()
	store, err := objstore.Open(ctx, "testdata")
	if err != nil {
		log.Fatal(err)
	}
	object, err := store.Open(ctx, "narrow-2.1.lance", -1)
	if err != nil {
		log.Fatal(err)
	}
	defer object.Close()

	r, err := lanceformat.Open(ctx, object)
	if err != nil {
		log.Fatal(err)
	}
	columns, err := r.Project("packed 32", "runs")
	if err != nil {
		log.Fatal(err)
	}
	batch, err := r.Take(ctx, columns, []uint64{1000, 7, 8})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(batch.NumRows(), "of", r.NumRows(), "rows,", batch.NumCols(), "columns")
	// Output: 3 of 1100 rows, 2 columns
}
