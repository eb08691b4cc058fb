package table

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Blame must find the last version that wrote a row. Comparing values cannot, as a
// value may change and change back. Lineage can, but only [exactVersions] at a time.
//
// So about every exactVersions-th version of a table is a checkpoint, which records
// the rows that were written in a span of versions ending with itself. A new span
// takes in the ones before it that are no longer, as a binary counter carries. A row
// that nobody wrote is then followed through n versions in log n reads.
//
//	version  64    128    192    256    320    384
//	          ├─────┤      ·      ├──────┤      ·
//	          ├────────────┤      ·      ·      ·
//	          ·            ├──────┤      ·      ·
//	          ├──────────────────────────┤      ·
//
// Each version names the newest checkpoint that its content was built on, so one that
// was abandoned is never followed. Checkpoints only save time: a version by another
// writer names none, and the chain starts again after it.
const (
	checkpointProperty = "omnigraph.mark"
	spanProperty       = "omnigraph.written"
)

// maxSpanBytes bounds the rows of one span as they are stored.
const maxSpanBytes = 48 << 10

// checkpoint is a version's number, a dot, and a few random letters that tell it from
// any other version with that number. Empty means none.
type checkpoint string

func checkpointOf(d *dataset.Dataset) checkpoint {
	return checkpoint(d.Properties()[checkpointProperty])
}

func (c checkpoint) version() uint64 {
	number, _, _ := strings.Cut(string(c), ".")
	version, _ := strconv.ParseUint(number, 10, 64) // 0 is no checkpoint
	return version
}

// span is what a checkpoint records. The first of a chain has none.
type span struct {
	// Previous is the checkpoint before this one, and Since the one after which the span starts.
	Previous checkpoint `json:"previous"`
	Since    checkpoint `json:"since"`
	// Length counts the checkpoints in the span.
	Length int `json:"length"`
	// Rows is a 64-bit Roaring bitmap of row IDs.
	Rows []byte `json:"rows"`
}

// rows returns nil if there is no span or it cannot be read.
func (s span) rows() *roaring64.Bitmap {
	rows := roaring64.New()
	if s.Length <= 0 || rows.UnmarshalBinary(s.Rows) != nil {
		return nil
	}
	return rows
}

// open returns the version of a checkpoint, and its span. It returns nil if the
// version has been cleaned up, or is of the branch that d's was forked from.
func (c checkpoint) open(ctx context.Context, d *dataset.Dataset) (_ *dataset.Dataset, s span, err error) {
	if c.version() != d.Version() {
		if d, err = d.Checkout(ctx, d.Branch(), c.version()); errors.Is(err, dataset.ErrNotExist) {
			return nil, s, nil
		} else if err != nil {
			return nil, s, err
		}
	}
	if checkpointOf(d) != c {
		return nil, s, nil
	}
	// Spans must lead back, or a walk along them might not end.
	if json.Unmarshal([]byte(d.Properties()[spanProperty]), &s) != nil || s.Since.version() > s.Previous.version() || s.Previous.version() >= c.version() {
		s = span{}
	}
	return d, s, nil
}

// spanKey is the cache key of a span, which saves a busy writer reading back its own.
type spanKey struct {
	table string
	checkpoint
}

// noteWritten makes the version that tx writes name a checkpoint, which may be itself.
func noteWritten(ctx context.Context, tx *dataset.Tx, c *cache.Cache) error {
	next, previous := tx.Preview(), checkpointOf(tx.Base())
	switch last := previous.version(); {
	case last == 0 && next.Version()%exactVersions != 0:
		return nil
	case last != 0 && next.Version() < last+exactVersions:
		tx.SetProperty(checkpointProperty, string(previous))
		return nil
	}
	s, err := spanSince(ctx, tx, c, previous)
	if err != nil {
		return err
	}
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	own := checkpoint(fmt.Sprint(next.Version(), ".", rand.Text()[:5]))
	tx.SetProperty(checkpointProperty, string(own))
	tx.SetProperty(spanProperty, string(text))
	cache.Put(c, spanKey{next.URI(), own}, s, int64(len(text)))
	return nil
}

// spanSince returns the span of a new checkpoint. It has none if it is the first, or too many rows were written.
func spanSince(ctx context.Context, tx *dataset.Tx, c *cache.Cache, previous checkpoint) (s span, _ error) {
	if previous.version() == 0 {
		return s, nil
	}
	rows, err := tx.Preview().WrittenAfter(previous.version())
	if err != nil {
		return s, err
	}
	for longer := (span{Previous: previous, Since: previous, Length: 1}); ; {
		rows.RunOptimize()
		if longer.Rows, err = rows.MarshalBinary(); err != nil || len(longer.Rows) > maxSpanBytes {
			return s, err
		}
		s = longer
		before, known := cache.Peek[span](c, spanKey{tx.Base().URI(), s.Since})
		if !known {
			_, before, _ = s.Since.open(ctx, tx.Base()) // if it cannot be read, the span only stays short
		}
		earlier := before.rows()
		if earlier == nil || before.Length > s.Length {
			return s, nil
		}
		rows.Or(earlier)
		longer.Since, longer.Length = before.Since, s.Length+before.Length
	}
}

// UnwrittenSince returns a version after which nothing has written a live row of d.
// It is the one that last wrote the row, unless checkpoints are missing on the way
// there. Asking again at that version then gives an earlier one.
func UnwrittenSince(ctx context.Context, d *dataset.Dataset, rowID uint64) (uint64, error) {
	since, err := d.LastWritten(rowID)
	for c := checkpointOf(d); err == nil && since <= c.version(); {
		var s span
		if d, s, err = c.open(ctx, d); d == nil {
			break
		}
		var last uint64
		if last, err = d.LastWritten(rowID); err != nil {
			break
		}
		rows := s.rows()
		if since = min(since, last); rows == nil {
			break
		}
		if c = s.Previous; !rows.Contains(rowID) {
			c, since = s.Since, min(since, s.Since.version())
		}
	}
	return since, err
}
