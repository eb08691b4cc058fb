package op

import (
	"math"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

const (
	maxBatch = table.MorselRows
	maxRows  = math.MaxInt32 - maxBatch // in anything held whole, since positions are int32
)

// batch is rows, stored by column.
//
// The column of a node or edge variable holds row IDs or, if the variable has several
// types, references; ir.NoRef is null. The column of any other variable holds positions
// in a vector of values, so that a row is copied or repeated at the same cost whatever
// it holds. A column is meaningful only if someone downstream reads it.
type batch struct {
	n       int
	cols    [][]uint64
	vals    []*vec.Vec // by variable, the vector of each value variable; nil if there is none
	weights []uint64   // how many matches each row stands for; nil if one each
	origin  []int32    // in a Sub, the row asked about; else nil

	// After a Group or a Sort, held has a vector for each of plan.Output.Held, and
	// heldAt each row's position in them all.
	held   []*vec.Vec
	heldAt []uint64

	bytes int64 // of the values that add has copied
}

// An operator takes batches that are not empty.
type operator interface {
	push(*batch) error
}

type operatorFunc func(*batch) error

func (f operatorFunc) push(b *batch) error { return f(b) }

func (r *run) newBatch() batch {
	return batch{cols: draw(r.stock.columns[:], &r.stock.drawn.columns, r.Width)}
}

func (b *batch) weight(i int) uint64 {
	if b.weights == nil {
		return 1
	}
	return b.weights[i]
}

func (b *batch) values(v int) *vec.Vec {
	if b.vals == nil {
		return nil
	}
	return b.vals[v]
}

func (b *batch) setValues(v int, values *vec.Vec) {
	if b.vals == nil {
		b.vals = make([]*vec.Vec, len(b.cols))
	}
	b.vals[v] = values
}

// take makes b the given rows of from. Their values stay where they are.
func (b *batch) take(from *batch, vars ir.VarSet, rows []int32) {
	b.n = len(rows)
	for v := range vars.All() {
		b.cols[v] = appendAt(b.cols[v][:0], from.cols[v], rows)
		if from.vals != nil {
			b.setValues(v, from.vals[v])
		}
	}
	b.weights = appendAt(b.weights[:0], from.weights, rows)
	b.origin = appendAt(b.origin[:0], from.origin, rows)
	b.held, b.heldAt = from.held, appendAt(b.heldAt[:0], from.heldAt, rows)
}

// add appends the given rows of from, with copies of their values and without their weights.
func (b *batch) add(from *batch, vars ir.VarSet, rows []int32) {
	for v := range vars.All() {
		if values := from.values(v); values == nil {
			b.cols[v] = appendAt(b.cols[v], from.cols[v], rows)
		} else {
			if b.values(v) == nil {
				b.setValues(v, values.Blank())
			}
			b.cols[v] = b.copyValues(b.cols[v], b.vals[v:v+1], from.vals[v:v+1], from.cols[v], rows)
		}
	}
	if from.held != nil {
		for _, values := range from.held[len(b.held):] {
			b.held = append(b.held, values.Blank())
		}
		b.heldAt = b.copyValues(b.heldAt, b.held, from.held, from.heldAt, rows)
	}
	b.origin = appendAt(b.origin, from.origin, rows)
	b.n += len(rows)
}

// copyValues copies the values of some rows from one set of vectors to another, and
// appends their new positions to col. A run of rows that share a value go on sharing it.
func (b *batch) copyValues(col []uint64, to, from []*vec.Vec, positions []uint64, rows []int32) []uint64 {
	for i, row := range rows {
		if at := int(positions[row]); i == 0 || positions[rows[i-1]] != positions[row] {
			for k, values := range from {
				to[k].AppendFrom(values, at)
				b.bytes += values.Size(at, at+1)
			}
		}
		col = append(col, uint64(to[0].Len()-1))
	}
	return col
}

// reset empties a batch that add has filled, and keeps its memory.
func (b *batch) reset() {
	for v := range b.cols {
		if b.cols[v] = b.cols[v][:0]; b.values(v) != nil {
			b.vals[v].Reset()
		}
	}
	for _, values := range b.held {
		values.Reset()
	}
	b.n, b.bytes, b.origin, b.heldAt = 0, 0, b.origin[:0], b.heldAt[:0]
}

// slice makes b, which must be used for nothing else, a view of the rows of from in [begin, end).
func (b *batch) slice(from *batch, begin, end int) {
	b.n, b.held = end-begin, from.held
	for v, col := range from.cols {
		if len(col) >= end {
			b.cols[v] = col[begin:end]
		}
		if from.vals != nil {
			b.setValues(v, from.vals[v])
		}
	}
	b.weights, b.origin, b.heldAt = part(from.weights, begin, end), part(from.origin, begin, end), part(from.heldAt, begin, end)
}

// part returns s[begin:end], or nil for nil.
func part[T any](s []T, begin, end int) []T {
	if s == nil {
		return nil
	}
	return s[begin:end]
}

// bind gives a variable the values at some positions, and returns the space that it
// used for its column, to be given again.
func (b *batch) bind(v *ir.Var, values *vec.Vec, positions, space []uint64) []uint64 {
	if !v.T.Ref() {
		b.cols[v.Index] = positions
		b.setValues(v.Index, values)
		return space
	}
	space = space[:0]
	for _, at := range positions {
		if values.IsNull(int(at)) {
			space = append(space, ir.NoRef)
		} else {
			space = append(space, heldAs(v, values.Words[at]))
		}
	}
	b.cols[v.Index] = space
	return space
}

// heldAs returns a reference as the column of v holds it.
func heldAs(v *ir.Var, ref uint64) uint64 {
	if v.Entity != nil {
		_, ref = ir.Unref(ref)
	}
	return ref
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
func counting[T int32 | uint64](s []T, n int) []T {
	s = sized(s[:0], n)
	for i := range s {
		s[i] = T(i)
	}
	return s
}

// everyRow and everyPosition count up from 0, for those who only read them.
var (
	everyRow      = counting[int32](nil, maxBatch)
	everyPosition = counting[uint64](nil, maxBatch)
)

// Weights stop at plan.Unbounded instead of wrapping round.

func addWeights(a, b uint64) uint64 { return min(a+b, plan.Unbounded) }

func multiplyWeights(a, b uint64) uint64 {
	if high, low := bits.Mul64(a, b); high == 0 {
		return min(low, plan.Unbounded)
	}
	return plan.Unbounded
}
