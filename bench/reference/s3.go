package main

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

// s3 times commits on a server that is far away.
func (p pair) s3(ctx context.Context) error {
	return p.WithS3(ctx, func(moveAway func()) error {
		far, err := newPair(ctx, p.Run, "s3://graphs", 1000)
		if err != nil {
			return err
		}
		moveAway()
		return far.commits(ctx, fmt.Sprintf("commit one row, on S3 %s away", harness.Distance), 5)
	})
}
