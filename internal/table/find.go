package table

import (
	"context"
	"fmt"
	"runtime"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

const (
	// Fewer keys than this never make Find read a whole indexed column.
	manyKeys = 256
	// One BTREE search costs about as much as hashing this many rows.
	rowsPerSearch = 16
	// A column with more stored rows is never hashed whole.
	maxHashedRows = 1 << 23
	// The keys that one goroutine probes or searches at a time.
	probeKeys  = 8192
	searchKeys = 64
)

// Find calls visit for every pair of a key, by its position, and a live row with
// an equal value. Null keys match nothing. The calls come in no particular order,
// on the caller's goroutine.
//
// A few keys are searched for in the indexes. Once a column has been asked for
// many, in one call or several, it is hashed whole and probed on all cores.
func (c *Column) Find(ctx context.Context, keys arrow.Array, visit func(key int, row uint64)) error {
	if want := column.Type(c.property.Type); !arrow.TypeEqual(keys.DataType(), want) {
		return fmt.Errorf("%s.%s holds %s values, not %s", c.table.entity.Name, c.property.Name, want, keys.DataType())
	}
	k, err := scalar.KeysOf(keys)
	if err != nil || k.Len() == 0 || c.table.Len() == 0 {
		return err
	}
	if !c.worthHashing(k.Len()) {
		return c.searchEach(ctx, &k, visit)
	}
	h, err := c.whole.get(func() (*hashed, error) {
		hashes, err := c.hashGroups(ctx, [][]int{c.table.everyFragment()})
		if err != nil {
			return nil, err
		}
		return hashes[0], nil
	})
	if err != nil {
		return err
	}
	return h.join(ctx, &k, visit)
}

// release leaves the hash tables of whole columns to the cache, so that a table
// that outlives a bulk write does not hold them.
func (t *Table) release() {
	for i := range t.columns {
		if c := t.columns[i].Load(); c != nil {
			c.whole.Store(nil)
		}
	}
}

func (t *Table) everyFragment() []int {
	all := make([]int, len(t.frags))
	for at := range all {
		all[at] = at
	}
	return all
}

func (c *Column) worthHashing(keys int) bool {
	if c.whole.Load() != nil {
		return true
	}
	if keys < manyKeys {
		return false
	}
	var stored int64
	for _, f := range c.table.frags {
		stored += int64(f.Len())
	}
	return c.keysAsked.Add(int64(keys))*rowsPerSearch >= stored && stored <= maxHashedRows
}

func (h *hashed) join(ctx context.Context, k *scalar.Keys, visit func(int, uint64)) error {
	const window = 32 * probeKeys
	positions := make([]uint32, min(window, k.Len()))
	for from := 0; from < k.Len(); from += window {
		positions = positions[:min(window, k.Len()-from)]
		err := segments.Each(ctx, (len(positions)+probeKeys-1)/probeKeys, runtime.GOMAXPROCS(0), func(ctx context.Context, i int) error {
			lo := i * probeKeys
			h.hash.Probe(k, from+lo, positions[lo:min(lo+probeKeys, len(positions))])
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		for i, position := range positions {
			for ; position != scalar.None; position = h.hash.Previous(position) {
				if row, ok := h.row(position); ok {
					visit(from+i, row)
				}
			}
		}
	}
	return nil
}

// searchEach searches for the keys in their order, so that neighbours share a
// page, and for several runs of them at once, so that reads overlap.
func (c *Column) searchEach(ctx context.Context, k *scalar.Keys, visit func(int, uint64)) error {
	s, err := c.openSorted(ctx)
	if err != nil {
		return err
	}
	type matches struct {
		keys []uint32
		rows []uint64
	}
	order := k.Order()
	run := max(searchKeys, len(order)/(4*segments.ParallelReads))
	found := make([]matches, (len(order)+run-1)/run)
	err = segments.Each(ctx, len(found), segments.ParallelReads, func(ctx context.Context, i int) (err error) {
		m := &found[i]
		for _, key := range order[i*run : min((i+1)*run, len(order))] {
			if k.Null(int(key)) {
				continue
			}
			if m.rows, err = c.lookup(ctx, s, k.At(int(key)), m.rows); err != nil {
				return err
			}
			for len(m.keys) < len(m.rows) {
				m.keys = append(m.keys, key)
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	for _, m := range found {
		for i, key := range m.keys {
			visit(int(key), m.rows[i])
		}
	}
	return nil
}
