package op

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// bitset is a set of the row IDs of one table.
type bitset struct {
	base  uint64
	words []uint64
}

func (r *run) span(e *catalog.Entity) (base uint64, size int) {
	low, high := r.Table(e).Span()
	return low, int(min(high-low, maxRows+1))
}

// bit is 1 for a member and 0 for any other row.
func (s *bitset) bit(row uint64) uint64 {
	i := row - s.base
	if i/64 >= uint64(len(s.words)) {
		return 0
	}
	return s.words[i/64] >> (i % 64) & 1
}

func (s *bitset) has(row uint64) bool { return s.bit(row) != 0 }

var errStrayEdge = fault.New(fault.Damaged, "an edge index names a node that its table never had; rebuild the index")

// addAll adds nodes that an edge index gave.
func (s *bitset) addAll(nodes []uint32) error {
	for _, node := range nodes {
		i := uint64(node) - s.base
		if i/64 >= uint64(len(s.words)) {
			return errStrayEdge
		}
		s.words[i/64] |= 1 << (i % 64)
	}
	return nil
}

// empty removes all members, which must be among nodes.
func (s *bitset) empty(nodes []uint32) {
	if len(nodes) > len(s.words)/4 {
		clear(s.words)
		return
	}
	for _, node := range nodes {
		s.words[(uint64(node)-s.base)/64] = 0
	}
}

// count returns how many of nodes are members, or enough if that is less.
func (s *bitset) count(nodes []uint32, enough uint64) (n uint64) {
	set := *s
	if enough >= uint64(len(nodes)) {
		for _, node := range nodes {
			n += set.bit(uint64(node))
		}
		return n
	}
	for i := 0; i < len(nodes) && n < enough; i++ {
		n += set.bit(uint64(nodes[i]))
	}
	return n
}

// members returns in to, which may be nodes, those of nodes that are members.
func (s *bitset) members(to, nodes []uint32) []uint32 {
	set, n := *s, uint64(0)
	to = sized(to[:0], len(nodes))
	for _, node := range nodes {
		to[n] = node
		n += set.bit(uint64(node))
	}
	return to[:n]
}

// scratch holds empty bitsets, so that a walk over ten nodes does not pay for
// clearing one bit for every node there is.
var scratch = sync.Pool{New: func() any { return new(bitset) }}

// borrow returns an empty set for the rows of v. One that is empty again may go
// back to scratch.
func (r *run) borrow(v *ir.Var) *bitset {
	s := scratch.Get().(*bitset)
	base, size := r.span(v.Entity)
	s.base, s.words = base, sized(s.words[:0], size/64+1)
	return s
}

type (
	maskKey struct{ set *plan.Set }
	rowsKey struct{ set *plan.Set }
)

// mask returns the rows of a set as bits.
func (r *run) mask(set *plan.Set) (*bitset, error) {
	return shared(r, maskKey{set}, func() (*bitset, error) {
		base, size := r.span(set.Var.Entity)
		if err := r.reserve("mark the rows that pass a filter", size/64+1, 8); err != nil {
			return nil, err
		}
		m := &marker{bitset{base, make([]uint64, size/64+1)}, set.Var.Index}
		j := job{run: r, reads: ir.SetOf(set.Var), newSink: func(*worker) (operator, error) { return m, nil }}
		return &m.bitset, j.drive(set.Root)
	})
}

// marker is a sink that any number of workers may share.
type marker struct {
	bitset
	v int
}

func (m *marker) push(in *batch) error {
	var at, word uint64
	for _, row := range in.cols[m.v][:in.n] {
		i := row - m.base
		if i/64 != at {
			if i/64 >= uint64(len(m.words)) {
				return errStrayEdge
			}
			if word != 0 {
				atomic.OrUint64(&m.words[at], word)
			}
			at, word = i/64, 0
		}
		word |= 1 << (i % 64)
	}
	atomic.OrUint64(&m.words[at], word)
	return nil
}

// rows returns the rows of a set in ascending order.
func (r *run) rows(set *plan.Set) ([]uint64, error) {
	return shared(r, rowsKey{set}, func() ([]uint64, error) {
		if kind := set.Root.Kind; kind >= plan.Lookup && kind <= plan.Members {
			defer r.Profile.start(set.Root)()
			found, err := r.seek(set.Root)
			r.Profile.gave(set.Root, found.n)
			return found.cols[set.Var.Index], err
		}
		var lists []*lister
		j := job{run: r, reads: ir.SetOf(set.Var), newSink: func(*worker) (operator, error) {
			l := &lister{v: set.Var.Index, lease: r.lease("list the rows that pass a filter")}
			if set.Var.Entity != nil && set.Root.Repeats(ir.SetOf(set.Var)) {
				l.seen = r.rowIndex(set.Var, l.lease.task)
			}
			lists = append(lists, l)
			return l, nil
		}}
		if err := j.drive(set.Root); err != nil {
			return nil, err
		}
		all := lists[0].rows
		for _, l := range lists[1:] {
			all = append(all, l.rows...)
		}
		slices.Sort(all)
		return slices.DeleteFunc(slices.Compact(all), func(row uint64) bool { return row == ir.NoRef }), nil
	})
}

type lister struct {
	v     int
	rows  []uint64
	seen  *rowIndex // nil if no row comes twice, or if the variable has several types
	lease lease
}

func (l *lister) push(in *batch) error {
	rows := in.cols[l.v][:in.n]
	if l.seen == nil {
		l.rows = append(l.rows, rows...)
		return l.lease.resize(len(l.rows), 8)
	}
	for _, row := range rows {
		if l.seen.get(row) == 0 {
			l.seen.put(row, 1)
			l.rows = append(l.rows, row)
		}
	}
	return cmp.Or(l.lease.resize(len(l.rows), 8), l.seen.account())
}

// inSet is the test of a Mask step.
type inSet struct {
	run  *run
	set  *plan.Set
	mask *bitset
}

func (t *inSet) keep(b *batch, rows []int32) ([]int32, error) {
	if t.mask == nil {
		mask, err := t.run.mask(t.set)
		if err != nil {
			return nil, err
		}
		t.mask = mask
	}
	col, n := b.cols[t.set.Var.Index], uint64(0)
	for _, i := range rows {
		rows[n] = i
		n += t.mask.bit(col[i])
	}
	return rows[:n], nil
}

// firstSeen is the test of a Dedup step. Each worker has its own, so a node
// passes once for each, which the sink of such a chain does not mind.
type firstSeen struct {
	v    int
	seen *rowIndex
}

func (t *firstSeen) keep(b *batch, rows []int32) ([]int32, error) {
	kept := rows[:0]
	for _, i := range rows {
		if row := b.cols[t.v][i]; t.seen.get(row) == 0 {
			t.seen.put(row, 1)
			kept = append(kept, i)
		}
	}
	return kept, t.seen.account()
}
