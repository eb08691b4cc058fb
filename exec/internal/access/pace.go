package access

import (
	"context"
	"errors"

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
