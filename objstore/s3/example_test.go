package s3_test

import (
	"context"
	"fmt"
	"log"

	"github.com/omnigraph-go/omnigraph/objstore/s3"
)

func ExampleOpen() {
	store, err := s3.Open(context.Background(), "s3://graphs/parts/", &s3.Options{
		Endpoint:        "http://127.0.0.1:9000",
		AllowHTTP:       true,
		AccessKeyID:     "local",
		SecretAccessKey: "local-secret",
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(store.URI()) // no request has been sent yet
	// Output: s3://graphs/parts
}
