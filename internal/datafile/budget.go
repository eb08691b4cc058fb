package datafile

import (
	"io"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// A Budget bounds what the sources that share it expand to: the bytes of a text
// after decompression, and those of a Parquet file's values. A nil one has no bound.
type Budget struct {
	limit int64
	spent atomic.Int64
}

// NewBudget returns a budget of some bytes, or nil for none above zero.
func NewBudget(bytes int64) *Budget {
	if bytes <= 0 {
		return nil
	}
	return &Budget{limit: bytes}
}

// spend fails once more has been spent than there is, and from then on.
func (b *Budget) spend(bytes int) error {
	if b == nil || b.spent.Add(int64(bytes)) <= b.limit {
		return nil
	}
	return fault.New(fault.Limit, "the data expands to more than the limit of %d bytes: load it in parts", b.limit)
}

// metered spends what is read through it.
type metered struct {
	r      io.Reader
	budget *Budget
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	if over := m.budget.spend(n); over != nil {
		return 0, over
	}
	return n, err
}
