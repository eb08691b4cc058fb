package dataset

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// stretch is live rows of one fragment with consecutive offsets and IDs.
type stretch struct {
	first     uint64 // the ID of the first row
	source    int    // the fragment's index among those that are folded
	offset, n int
}

// liveStretches returns the live rows of fragments in stored order.
func liveStretches(ctx context.Context, sources []*Fragment) ([]stretch, error) {
	var all []stretch
	for source, f := range sources {
		deleted, err := f.Deleted(ctx)
		if err != nil {
			return nil, err
		}
		for lo, hi := range liveRuns(deleted, 0, f.Len()) {
			for first, n := range f.rows.ids.Runs(lo, hi) {
				all, lo = append(all, stretch{first: first, source: source, offset: lo, n: n}), lo+n
			}
		}
	}
	return all, nil
}

func byFirstID(a, b stretch) int { return cmp.Compare(a.first, b.first) }

// gather is [reading.scan] for rows in any order.
func (r *reading) gather(ctx context.Context, sources []*Fragment, rows []stretch, yield func([]arrow.Array, int) bool) error {
	widths := make([]int64, len(sources))
	for i, f := range sources {
		widths[i] = r.rowBytes(f)
	}
	rows = slices.Clone(rows)
	for limit := maxBatchRows; len(rows) > 0; {
		batch, n := nextBatch(rows, widths, limit)
		arrays, err := r.readStretches(ctx, sources, batch)
		if errors.Is(err, lanceformat.ErrTooLarge) && n > 1 {
			limit = n / 2
			continue
		}
		if err = cmp.Or(ctx.Err(), err); err != nil || !yield(arrays, n) {
			return err
		}
		last := len(batch) - 1
		rows = rows[last:]
		rows[0].offset, rows[0].n = rows[0].offset+batch[last].n, rows[0].n-batch[last].n
		if rows[0].n == 0 {
			rows = rows[1:]
		}
	}
	return nil
}

// nextBatch returns the first rows that fill a batch, and their number.
func nextBatch(rows []stretch, widths []int64, limit int) (batch []stretch, n int) {
	room := int64(batchBytes)
	for _, s := range rows {
		s.n = min(s.n, limit-n, int(max(room/widths[s.source], 1)))
		batch, n, room = append(batch, s), n+s.n, room-int64(s.n)*widths[s.source]
		if n == limit || room <= 0 || s.n < rows[len(batch)-1].n {
			break
		}
	}
	return batch, n
}

// readStretches reads each fragment once: as a range where most of that is wanted, and otherwise row by row.
func (r *reading) readStretches(ctx context.Context, sources []*Fragment, batch []stretch) ([]arrow.Array, error) {
	type part struct {
		selection
		wanted int
		arrays []arrow.Array
	}
	var parts []*part
	var fragments []*Fragment
	partOf := map[int]int{}
	for _, s := range batch {
		if _, known := partOf[s.source]; !known {
			partOf[s.source] = len(parts)
			parts, fragments = append(parts, &part{selection: selection{lo: math.MaxInt}}), append(fragments, sources[s.source])
		}
		p := parts[partOf[s.source]]
		p.lo, p.hi, p.wanted = min(p.lo, s.offset), max(p.hi, s.offset+s.n), p.wanted+s.n
	}
	var order []splice.Run
	for _, s := range batch {
		k := partOf[s.source]
		p, at := parts[k], s.offset-parts[k].lo
		if p.hi-p.lo > 2*p.wanted {
			at = len(p.offsets)
			for i := range s.n {
				p.offsets = append(p.offsets, uint64(s.offset+i))
			}
		}
		order = splice.Add(order, k, at, at+s.n)
	}
	err := forEach(ctx, len(parts), func(ctx context.Context, k int) (err error) {
		parts[k].arrays, err = r.readWhole(ctx, fragments[k], parts[k].selection)
		return err
	})
	arrays, columns := make([]arrow.Array, len(r.fields)), make([]arrow.Array, len(parts))
	for i := 0; i < len(arrays) && err == nil; i++ {
		for k, p := range parts {
			columns[k] = p.arrays[i]
		}
		arrays[i], err = splice.Array(r.schema.Field(i).Type, columns, order)
	}
	return arrays, err
}
