package objstore_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// Create is how writers that share nothing else agree on who made a version.
func Example() {
	ctx := context.Background()
	store := objstore.NewMemory() // or objstore.Open(ctx, "s3://bucket/prefix")

	for _, writer := range []string{"first", "second"} {
		err := store.Create(ctx, "versions/1", []byte(writer))
		if errors.Is(err, objstore.ErrExist) {
			fmt.Println(writer, "lost")
		} else if err != nil {
			log.Fatal(err)
		}
	}
	for info, err := range store.List(ctx, "versions") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(info.Key, info.Size)
	}
	// Output:
	// second lost
	// versions/1 5
}
