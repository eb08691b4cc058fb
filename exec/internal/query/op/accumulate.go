package op

import (
	"math"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// An accumulator keeps the state of one aggregate for each group.
type accumulator interface {
	grow(groups int)
	// add folds each row of b into its group. args has the values of foldedExprs, if any.
	add(b *batch, groups []uint32, args []*vec.Vec)
	// absorb folds the states of other, from begin on, into groups.
	absorb(groups []uint32, other accumulator, begin int)
	// result returns the value for each group.
	result() (*vec.Vec, error)
}

func (r *run) accumulator(e *ir.Aggregate) accumulator {
	switch e.Func {
	case ir.CountOf:
		return &counts{e: e}
	case ir.Sum, ir.Avg:
		return &sums{e: e}
	case ir.ExactSum:
		return &exactSums{e: e}
	case ir.StdDev:
		return &deviations{e: e}
	case ir.Min:
		return &extremes{best: vec.New(e.Type()), sign: -1}
	case ir.Max:
		return &extremes{best: vec.New(e.Type()), sign: +1}
	}
	return &listing{run: r, e: e}
}

func tooManyMatches(e ir.Expr) error {
	return fault.New(fault.Limit, "%s covers more matches than a 64-bit integer can count; narrow the match", plan.Brief(e))
}

// extended returns s with at least n items. The new ones are zero as long as s
// was never made shorter.
func extended[T any](s []T, n int) []T { return sized(s, max(n, len(s))) }

type counts struct {
	e *ir.Aggregate
	n []uint64
}

func (c *counts) grow(groups int) { c.n = extended(c.n, groups) }

func (c *counts) add(b *batch, groups []uint32, args []*vec.Vec) {
	if len(c.n) == 1 && len(args) == 0 {
		c.n[0] = addWeights(c.n[0], totalWeight(b))
		return
	}
	for i, g := range groups {
		if len(args) == 0 || !args[0].IsNull(i) {
			c.n[g] = addWeights(c.n[g], b.weight(i))
		}
	}
}

func (c *counts) absorb(groups []uint32, other accumulator, begin int) {
	theirs := other.(*counts).n[begin:]
	for i, g := range groups {
		c.n[g] = addWeights(c.n[g], theirs[i])
	}
}

func (c *counts) result() (*vec.Vec, error) {
	for i, n := range c.n {
		if n == plan.Unbounded {
			return nil, tooManyMatches(c.e)
		}
		c.n[i] = vec.IntWord(int64(n))
	}
	return &vec.Vec{Kind: catalog.I64, Words: c.n}, nil
}

// sum is a total held as two floats, of which low is what rounding took from
// high. With twice the digits of the result, it is exact for integers, and for
// floats does not depend on how the rows were shared among workers.
type sum struct {
	high, low float64
	count     uint64
}

func (s *sum) add(x float64) {
	total := s.high + x
	part := total - s.high
	s.low += (s.high - (total - part)) + (x - part)
	s.high = total
}

func (s *sum) addTimes(x float64, weight uint64) {
	if weight == 1 {
		s.add(x)
		return
	}
	high, low := vec.Split(catalog.U64, weight)
	for _, w := range [...]float64{high, low} {
		if w != 0 {
			product := float64(x * w) // the conversion keeps it from being fused with what follows
			s.add(product)
			s.low += math.FMA(x, w, -product)
		}
	}
}

type sums struct {
	sums []sum
	e    *ir.Aggregate
}

func (s *sums) grow(groups int) { s.sums = extended(s.sums, groups) }

func (s *sums) add(b *batch, groups []uint32, args []*vec.Vec) {
	arg := args[0]
	for i, g := range groups {
		if arg.IsNull(i) {
			continue
		}
		total, weight := &s.sums[g], b.weight(i)
		high, low := vec.Split(arg.Kind, arg.Words[i])
		if high != 0 {
			total.addTimes(high, weight)
		}
		if low != 0 {
			total.addTimes(low, weight)
		}
		total.count = addWeights(total.count, weight)
	}
}

func (s *sums) absorb(groups []uint32, other accumulator, begin int) {
	theirs := other.(*sums).sums[begin:]
	for i, g := range groups {
		total := &s.sums[g]
		total.add(theirs[i].high)
		total.low += theirs[i].low
		total.count = addWeights(total.count, theirs[i].count)
	}
}

func (s *sums) result() (*vec.Vec, error) {
	out := &vec.Vec{Kind: catalog.F64}
	for _, total := range s.sums {
		switch total.count {
		case plan.Unbounded:
			return nil, tooManyMatches(s.e)
		case 0:
			out.AppendNull()
			continue
		}
		x := total.high
		if !math.IsInf(x, 0) { // then low is not a number
			x += total.low
		}
		if s.e.Func == ir.Avg {
			x /= float64(total.count)
		}
		out.Words = append(out.Words, vec.FloatWord(x))
	}
	return out, nil
}

// extremes keeps the least value if sign is -1, and the greatest if +1.
type extremes struct {
	best *vec.Vec
	seen []bool
	sign int
}

func (e *extremes) grow(groups int) {
	e.seen = extended(e.seen, groups)
	if e.best.HasWords() {
		e.best.Words = extended(e.best.Words, groups)
	} else {
		e.best.Strings = extended(e.best.Strings, groups)
	}
}

func (e *extremes) offer(g uint32, from *vec.Vec, i int) {
	if e.seen[g] && vec.Compare(from, i, e.best, int(g)) != e.sign {
		return
	}
	e.seen[g] = true
	if e.best.HasWords() {
		e.best.Words[g] = from.Words[i]
	} else {
		e.best.Strings[g] = from.Strings[i]
	}
}

func (e *extremes) add(_ *batch, groups []uint32, args []*vec.Vec) {
	arg := args[0]
	for i, g := range groups {
		if !arg.IsNull(i) {
			e.offer(g, arg, i)
		}
	}
}

func (e *extremes) absorb(groups []uint32, other accumulator, begin int) {
	theirs := other.(*extremes)
	for i, g := range groups {
		if theirs.seen[begin+i] {
			e.offer(g, theirs.best, begin+i)
		}
	}
}

func (e *extremes) result() (*vec.Vec, error) {
	out := &vec.Vec{Kind: e.best.Kind}
	for g, seen := range e.seen {
		if seen {
			out.AppendFrom(e.best, g)
		} else {
			out.AppendNull()
		}
	}
	return out, nil
}
