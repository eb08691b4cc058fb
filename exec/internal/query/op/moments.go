package op

import (
	"math"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// wide is a signed integer of 192 bits, in which no sum of weighted 64-bit integers
// overflows while its count does not.
type wide [3]uint64

func (w *wide) add(x wide) {
	var carry uint64
	for i := range w {
		w[i], carry = bits.Add64(w[i], x[i], carry)
	}
}

type exactSum struct {
	total wide
	count uint64
}

type exactSums struct {
	e    *ir.Aggregate
	sums []exactSum
}

func (s *exactSums) grow(groups int) { s.sums = extended(s.sums, groups) }

func (s *exactSums) add(b *batch, groups []uint32, args []*vec.Vec) {
	for i, g := range groups {
		if args[0].IsNull(i) {
			continue
		}
		size, negative := vec.Magnitude(args[0].Kind, args[0].Words[i])
		high, low := bits.Mul64(size, b.weight(i))
		term := wide{low, high}
		if negative {
			term = wide{^low, ^high, math.MaxUint64}
			term.add(wide{1})
		}
		s.sums[g].total.add(term)
		s.sums[g].count = addWeights(s.sums[g].count, b.weight(i))
	}
}

func (s *exactSums) absorb(groups []uint32, other accumulator, begin int) {
	for i, theirs := range other.(*exactSums).sums[begin : begin+len(groups)] {
		ours := &s.sums[groups[i]]
		ours.total.add(theirs.total)
		ours.count = addWeights(ours.count, theirs.count)
	}
}

func (s *exactSums) result() (*vec.Vec, error) {
	out := &vec.Vec{Kind: catalog.I64}
	for _, sum := range s.sums {
		n := int64(sum.total[0])
		switch sign := uint64(n >> 63); {
		case sum.count == 0:
			out.AppendNull()
		case sum.count == plan.Unbounded:
			return nil, tooManyMatches(s.e)
		case sum.total[1] != sign || sum.total[2] != sign:
			return nil, &valueError{plan.Brief(s.e), function.ErrOverflow}
		default:
			out.AppendInt(n)
		}
	}
	return out, nil
}

// double is a number held as the sum of two floats, with twice the digits of one.
type double struct{ high, low float64 }

func (a double) plus(b double) double {
	s := sum{high: a.high, low: a.low + b.low}
	s.add(b.high)
	normal := sum{high: s.high}
	normal.add(s.low)
	return double{normal.high, normal.low}
}

func (a double) minus(b double) double { return a.plus(double{-b.high, -b.low}) }

func (a double) times(b double) double {
	product := float64(a.high * b.high) // the conversion keeps it from being fused with what follows
	return double{high: product}.plus(double{high: math.FMA(a.high, b.high, -product) + (a.high*b.low + a.low*b.high)})
}

func (a double) over(b double) double {
	first := double{high: a.high / b.high}
	return first.plus(double{high: a.minus(first.times(b)).high / b.high})
}

func doubleOf(k catalog.Kind, word uint64) double {
	high, low := vec.Split(k, word)
	return double{high: high}.plus(double{high: low})
}

// spread is the mean of some numbers and the sum of their squared distances from it. With
// twice the digits of the result, it hardly depends on the order in which they come.
type spread struct {
	count         uint64
	mean, squares double
}

func (s *spread) merge(other spread) {
	if s.count == 0 || other.count == 0 {
		if s.count == 0 {
			*s = other
		}
		return
	}
	ours, theirs := doubleOf(catalog.U64, s.count), doubleOf(catalog.U64, other.count)
	apart := other.mean.minus(s.mean)
	shift := apart.times(theirs.over(ours.plus(theirs)))
	s.mean, s.squares = s.mean.plus(shift), s.squares.plus(other.squares).plus(apart.times(shift).times(ours))
	s.count = addWeights(s.count, other.count)
}

type deviations struct {
	e       *ir.Aggregate
	spreads []spread
}

func (d *deviations) grow(groups int) { d.spreads = extended(d.spreads, groups) }

func (d *deviations) add(b *batch, groups []uint32, args []*vec.Vec) {
	for i, g := range groups {
		if !args[0].IsNull(i) {
			d.spreads[g].merge(spread{count: b.weight(i), mean: doubleOf(args[0].Kind, args[0].Words[i])})
		}
	}
}

func (d *deviations) absorb(groups []uint32, other accumulator, begin int) {
	for i, g := range groups {
		d.spreads[g].merge(other.(*deviations).spreads[begin+i])
	}
}

func (d *deviations) result() (*vec.Vec, error) {
	out := &vec.Vec{Kind: catalog.F64}
	for _, s := range d.spreads {
		switch {
		case s.count == plan.Unbounded:
			return nil, tooManyMatches(d.e)
		case s.count < 2:
			out.AppendNull()
		default:
			out.AppendFloat(math.Sqrt(s.squares.over(doubleOf(catalog.U64, s.count-1)).high))
		}
	}
	return out, nil
}
