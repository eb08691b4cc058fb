package localembed_test

import (
	"context"
	"log"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/localembed"
)

func ExampleOpen() {
	ctx := context.Background()
	model, err := localembed.Open(ctx, "intfloat/e5-small-v2", nil)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := omnigraph.Open(ctx, "notes.omni", &omnigraph.Options{Embedder: model}); err != nil {
		log.Fatal(err)
	}
}
