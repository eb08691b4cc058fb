package op

import (
	"math"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

const (
	maxBatch = table.MorselRows
	maxRows  = math.MaxInt32 - maxBatch // in anything held whole, since positions are int32
)

// batch is rows, stored by column.
type batch struct {
	n       int
	cols    [][]uint64 // row IDs by variable; meaningful only for those that someone downstream reads
	weights []uint64   // how many matches each row stands for; nil if one each
	origin  []int32    // in a Sub, the row asked about; after Group, the group; else nil
}

// An operator takes batches that are not empty.
type operator interface {
	push(*batch) error
}

type operatorFunc func(*batch) error

func (f operatorFunc) push(b *batch) error { return f(b) }

func (r *run) newBatch() batch { return batch{cols: make([][]uint64, len(r.Vars))} }

func (b *batch) weight(i int) uint64 {
	if b.weights == nil {
		return 1
	}
	return b.weights[i]
}

// take makes b the given rows of from.
func (b *batch) take(from *batch, vars plan.VarSet, rows []int32) {
	b.n = len(rows)
	for v := range vars.All() {
		b.cols[v] = appendAt(b.cols[v][:0], from.cols[v], rows)
	}
	b.weights = appendAt(b.weights[:0], from.weights, rows)
	b.origin = appendAt(b.origin[:0], from.origin, rows)
}

// add appends the given rows of from, without their weights.
func (b *batch) add(from *batch, vars plan.VarSet, rows []int32) {
	b.n += len(rows)
	for v := range vars.All() {
		b.cols[v] = appendAt(b.cols[v], from.cols[v], rows)
	}
	b.origin = appendAt(b.origin, from.origin, rows)
}

// slice makes b a view of the rows of from in [begin, end).
func (b *batch) slice(from *batch, begin, end int) {
	b.n = end - begin
	for v, col := range from.cols {
		if len(col) >= end {
			b.cols[v] = col[begin:end]
		}
	}
	if from.origin != nil {
		b.origin = from.origin[begin:end]
	}
}

// appendAt appends the items of from at some positions. Nothing of nil is nil.
func appendAt[T any](to, from []T, positions []int32) []T {
	if from == nil {
		return nil
	}
	n := len(to)
	to = sized(to, n+len(positions))
	added := to[n:]
	for i, p := range positions {
		added[i] = from[p]
	}
	return to
}

// sized returns s with length n. What lies past its old length is arbitrary.
func sized[T any](s []T, n int) []T {
	if n <= cap(s) {
		return s[:n]
	}
	return append(make([]T, 0, max(n, 2*cap(s), 16)), s...)[:n]
}

// counting fills s with 0 to n-1.
func counting(s []int32, n int) []int32 {
	s = sized(s[:0], n)
	for i := range s {
		s[i] = int32(i)
	}
	return s
}

// everyRow counts up from 0, for those who only read it.
var everyRow = counting(nil, maxBatch)

// Weights stop at plan.Unbounded instead of wrapping round.

func addWeights(a, b uint64) uint64 { return min(a+b, plan.Unbounded) }

func multiplyWeights(a, b uint64) uint64 {
	if high, low := bits.Mul64(a, b); high == 0 {
		return min(low, plan.Unbounded)
	}
	return plan.Unbounded
}
