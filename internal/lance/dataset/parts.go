package dataset

import (
	"context"
	"errors"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// ReadParts is [Dataset.ReadRange] for all the stored rows of a fragment, in parts of
// at most the given rows, and fewer if they turn out wide. visit gets the offset of each part.
func (d *Dataset) ReadParts(ctx context.Context, f *Fragment, rows int, opts *ReadOptions, visit func(lo int, part arrow.RecordBatch) error) error {
	for lo := 0; lo < f.Len(); {
		hi, bounded := min(lo+rows, f.Len()), allowance.Without(ctx)
		if hi-lo > 1 {
			bounded = allowance.With(ctx, 4*batchBytes)
		}
		part, err := d.ReadRange(bounded, f, lo, hi, opts)
		if errors.Is(err, lanceformat.ErrTooLarge) && hi-lo > 1 {
			rows = max((hi-lo)/4, 1)
			continue
		}
		if err == nil {
			err = visit(lo, part)
		}
		if err != nil {
			return err
		}
		lo = hi
	}
	return nil
}
