package table

import (
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Dense is the place of a copy of a scalar column in one array, by row ID. Fetching a
// scattered row from it takes one load, where the chunks take several that wait on each other.
//
// A copy is of one version of the table. So it is made only once that version has had
// so many scattered rows looked up that the copy would have been cheaper, and a table that is
// written to often pays at most twice what it would with no copies.
type Dense struct {
	column  *Column
	variant bool
	lookUps atomic.Int64
	kept    cache.Ref[denseCopy]
}

// denseKey is the same for every version, so that a later copy takes the place of an earlier.
type denseKey struct {
	table, branch, column string
	variant               bool
}

// denseCopy names its owner by a number, since a pointer would keep the whole table in memory.
type denseCopy struct {
	owner  uint64
	values *vec.Vec
}

var columnsMade atomic.Uint64

// Dense returns the place of one of the two copies that a column may have.
func (c *Column) Dense(variant bool) *Dense {
	if variant {
		return &c.dense[1]
	}
	return &c.dense[0]
}

// Values returns the copy, or nil if the cache holds none.
func (d *Dense) Values() *vec.Vec {
	if kept, ok := d.kept.Peek(); ok && kept.owner == d.column.serial {
		return kept.values
	}
	return nil
}

// Spend notes that n scattered rows are to be looked up. It reports, to one caller, that
// a copy is now due, and then starts counting again.
func (d *Dense) Spend(n int) (due bool) {
	t := d.column.table
	lo, hi := t.Span()
	rowBytes := int64(9)
	if p := d.column.property; p.Type.Text() {
		if rowBytes = 17; p.Type.Enum == nil {
			rowBytes += int64(d.column.storedWidth)
		}
	}
	if t.preview || rowBytes*int64(hi-lo) > t.cache.Limit()/4 {
		return false
	}
	spent := d.lookUps.Add(int64(n))
	return spent > int64(hi-lo)/32+MorselRows && d.lookUps.CompareAndSwap(spent, 0)
}

// Keep offers a copy to the cache.
func (d *Dense) Keep(values *vec.Vec, bytes int64) {
	c, t := d.column, d.column.table
	if t.preview || bytes > t.cache.Limit()/4 {
		return
	}
	key := denseKey{t.ds.URI(), t.ds.Branch(), c.property.Name, d.variant}
	cache.Put(t.cache, key, denseCopy{c.serial, values}, bytes)
	d.kept.Point(t.cache, key)
}
