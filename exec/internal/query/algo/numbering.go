package algo

import (
	"math"
	"math/bits"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// none is no node's number.
const none = math.MaxUint32

// rows gives the live rows of one table consecutive numbers, in order of row ID.
type rows struct {
	name     string
	first    uint32 // the number of the first row
	count    int
	lo, span uint64 // the row IDs are at least lo and below lo+span

	// If the row IDs have gaps, live has a bit for each ID from lo on, and
	// before counts the bits set in earlier words.
	live   []uint64
	before []uint32
}

func numberRows(w *work, t *table.Table, first int) (*rows, error) {
	if int64(first)+t.Len() > math.MaxInt32 {
		return nil, fault.New(fault.Limit, "%s has too many rows for a graph algorithm, which takes at most %d nodes, and as many weighted edges of a type", t.Entity().Name, math.MaxInt32)
	}
	lo, hi := t.Span()
	r := &rows{name: t.Entity().Name, first: uint32(first), count: int(t.Len()), lo: lo, span: hi - lo}
	if r.span == uint64(r.count) {
		return r, nil
	}
	words := int64(r.span/64 + 1)
	if err := w.need(12 * words); err != nil {
		return nil, err
	}
	morsels, err := t.Morsels(w.ctx)
	if err != nil {
		return nil, err
	}
	r.live, r.before = make([]uint64, words), make([]uint32, words)
	var ids []uint64
	for _, m := range morsels {
		if err := w.ctx.Err(); err != nil {
			return nil, err
		}
		ids, _ = m.Rows(ids, nil)
		for _, row := range ids {
			r.live[(row-lo)/64] |= 1 << ((row - lo) % 64)
		}
	}
	for i, word := range r.live[:words-1] {
		r.before[i+1] = r.before[i] + uint32(bits.OnesCount64(word))
	}
	return r, nil
}

// number returns the number of a row, or none if the row is not live.
func (r *rows) number(row uint64) uint32 {
	at := row - r.lo
	if at >= r.span {
		return none
	}
	if r.live == nil {
		return r.first + uint32(at)
	}
	upTo := r.live[at/64] << (63 - at%64)
	if upTo>>63 == 0 {
		return none
	}
	return r.first + r.before[at/64] + uint32(bits.OnesCount64(upTo)) - 1
}

// numbering numbers the nodes of several types, one type after another. It
// knows types by name, since a cached result outlives the catalog it was made with.
type numbering []*rows

func (n numbering) of(node *catalog.Entity) *rows {
	for _, r := range n {
		if r.name == node.Name {
			return r
		}
	}
	return nil
}

func (n numbering) find(node *catalog.Entity, row uint64) (uint32, bool) {
	r := n.of(node)
	if r == nil || node.IsEdge() {
		return 0, false
	}
	v := r.number(row)
	return v, v != none
}

func (n numbering) memorySize() (size int64) {
	for _, r := range n {
		size += 128 + 12*int64(len(r.live))
	}
	return size
}

// scan reads a column on all cores. It calls visit for each morsel, with the IDs
// of its live rows and their positions in values.
func scan(w *work, t *table.Table, name string, visit func(values arrow.Array, rows []uint64, at []int32) error) error {
	column, err := t.Column(name)
	if err != nil {
		return err
	}
	morsels, err := t.Morsels(w.ctx)
	if err != nil {
		return err
	}
	all := make([]int32, table.MorselRows)
	for i := range all {
		all[i] = int32(i)
	}
	// This many morsels are decoded together, so one goroutine takes them all.
	const run = 16
	return w.each((len(morsels)+run-1)/run, func() func(int) error {
		var ids []uint64
		return func(i int) error {
			for _, m := range morsels[i*run : min(len(morsels), (i+1)*run)] {
				var at []int32
				if ids, at = m.Rows(ids, nil); at == nil {
					at = all[:len(ids)]
				}
				err := column.Read(w.ctx, m, func(first int, values arrow.Array) error {
					if values.Len() == m.Len() {
						return visit(values, ids, at)
					}
					begin, _ := slices.BinarySearch(at, int32(first))
					end, _ := slices.BinarySearch(at, int32(first+values.Len()))
					within := slices.Clone(at[begin:end])
					for i := range within {
						within[i] -= int32(first)
					}
					return visit(values, ids[begin:end], within)
				})
				if err != nil {
					return err
				}
			}
			return nil
		}
	})
}
