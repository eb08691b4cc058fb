package access

import (
	"context"
	"errors"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// partBytes is the most that the reads for one part may decode, unless it is one row.
const partBytes = 32 << 20

// Pacer cuts work on whole rows into parts that are bounded in bytes, however wide
// the rows turn out to be. The zero value starts with all the rows that it is given.
type Pacer struct {
	rows int // in a part, or 0 if no part has been too large
	fits int // parts since the last that was
}

// Narrowed reports whether any part has been too large.
func (p *Pacer) Narrowed() bool { return p.rows > 0 }

// Next calls read for the first of n rows, and returns for how many. If they are
// too many it calls read again for fewer, so read must have no other effect.
func (p *Pacer) Next(ctx context.Context, n int, read func(ctx context.Context, n int) error) (int, error) {
	const retryAfter = 16
	if p.fits++; p.Narrowed() && p.fits%retryAfter == 0 && p.rows < n {
		p.rows *= 2 // the wide rows may be behind
	}
	for {
		if p.Narrowed() {
			n = min(n, p.rows)
		}
		if n == 1 {
			return 1, read(ctx, 1)
		}
		if err := read(allowance.With(ctx, partBytes), n); !errors.Is(err, lanceformat.ErrTooLarge) {
			return n, err
		}
		p.rows, p.fits = max(n/4, 1), 0
	}
}

// TakeParts reads some rows in parts of at most a given number, and fewer if they are
// wide. It gives visit the position among rows of each part's first.
func TakeParts(ctx context.Context, d *dataset.Dataset, rows []uint64, most int, opts *dataset.ReadOptions, visit func(start int, part arrow.RecordBatch) error) error {
	var pacer Pacer
	for start := 0; start < len(rows); {
		var part arrow.RecordBatch
		n, err := pacer.Next(ctx, min(most, len(rows)-start), func(ctx context.Context, n int) (err error) {
			part, err = d.Take(ctx, rows[start:start+n], opts)
			return err
		})
		if err == nil {
			err = visit(start, part)
		}
		if err != nil {
			return err
		}
		start += n
	}
	return nil
}

// SizeOf returns about the bytes that a value, or a row of values, takes in columns.
func SizeOf(v any) (size int) {
	switch v := v.(type) {
	case string:
		size = len(v)
	case []float32:
		size = 4 * len(v)
	case value.Blob:
		size = len(v.Data) + len(v.URI)
	case []any:
		for _, item := range v {
			size += SizeOf(item)
		}
	}
	return size + 16
}

// Fills reports whether rows of that many bytes are enough for one batch.
func Fills(bytes int) bool { return bytes >= partBytes/2 }
