package op

import (
	"sync"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// stock is the memory for the first few of the things that nearly every run makes. A look-up
// takes a few microseconds, and allocating these anew would be a third of that.
type stock struct {
	projector   projector
	workers     [2]worker
	projections [1]projection
	sorters     [1]sorter
	expands     [2]expand
	stored      [8]stored
	columns     [32][]uint64
	values      [8]values
	results     [8]*vec.Vec

	// These are the projector's methods, bound once.
	sink func(*worker) (operator, error)
	take func(Rows) error

	drawn struct{ workers, projections, sorters, expands, stored, columns, values, results atomic.Int32 }
}

var runs = sync.Pool{New: func() any {
	s := new(stock)
	s.sink, s.take = s.projector.sink, s.projector.take
	return &run{stock: s}
}}

// draw returns n zero values, from some that are in stock while those last.
func draw[T any](from []T, drawn *atomic.Int32, n int) []T {
	if int(drawn.Load()) < len(from) {
		if end := int(drawn.Add(int32(n))); end <= len(from) {
			return from[end-n : end : end]
		}
	}
	return make([]T, n)
}

// used returns those of some values that have been drawn.
func used[T any](from []T, drawn *atomic.Int32) []T {
	n := int(drawn.Load())
	if n > 0 {
		drawn.Store(0)
	}
	return from[:min(n, len(from))]
}

// recycle ends a run, of which nothing may be in use any more.
func (r *run) recycle() {
	s := r.stock
	s.projector = projector{}
	clear(used(s.workers[:], &s.drawn.workers))
	clear(used(s.projections[:], &s.drawn.projections))
	clear(used(s.sorters[:], &s.drawn.sorters))
	clear(used(s.columns[:], &s.drawn.columns))
	clear(used(s.values[:], &s.drawn.values))
	clear(used(s.results[:], &s.drawn.results))
	for i := range used(s.expands[:], &s.drawn.expands) {
		x := &s.expands[i]
		parents, nodes := x.parents[:0], x.nodes[:0]
		*x = expand{}
		x.parents, x.nodes = parents, nodes
	}
	for i := range used(s.stored[:], &s.drawn.stored) {
		c := &s.stored[i]
		words, texts := c.out.Words[:0], c.out.Strings[:0]
		*c = stored{}
		// A string would keep its chunk in memory, and a long buffer is dear to clear.
		if cap(texts) <= 32 && cap(words) <= maxBatch {
			clear(texts[:cap(texts)])
			c.out.Words, c.out.Strings = words, texts
		}
	}
	*r = run{stock: s}
	runs.Put(r)
}
