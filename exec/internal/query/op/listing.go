package op

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// listing is the accumulator of collect and percentile. It keeps every value, and sorts
// those of each group at the end.
type listing struct {
	run *run
	e   *ir.Aggregate

	columns []*vec.Vec // the values of foldedExprs, for each entry
	entries []listed
	last    []int32 // by group, one more than its newest entry
	bytes   int64
}

type listed struct {
	weight uint64
	before int32 // one more than the entry of the same group that came before
}

func (l *listing) grow(groups int) { l.last = extended(l.last, groups) }

func (l *listing) keep(g uint32, from []*vec.Vec, i int, weight uint64) {
	for k, values := range from {
		if k == len(l.columns) {
			l.columns = append(l.columns, values.Blank())
		}
		l.columns[k].AppendFrom(values, i)
		l.bytes += values.Size(i, i+1)
	}
	l.entries, l.bytes = append(l.entries, listed{weight, l.last[g]}), l.bytes+24
	l.last[g] = int32(len(l.entries))
	if l.e.Func == ir.Collect { // the result repeats the value
		l.bytes = min(l.bytes+int64(min(multiplyWeights(weight, uint64(from[0].Size(i, i+1))), maxHeldBytes+1)), maxHeldBytes+1)
	}
	if len(l.entries) > maxRows {
		l.bytes = maxHeldBytes + 1
	}
}

func (l *listing) add(b *batch, groups []uint32, args []*vec.Vec) {
	for i, g := range groups {
		if !args[0].IsNull(i) {
			l.keep(g, args, i, b.weight(i))
		}
	}
}

func (l *listing) absorb(groups []uint32, other accumulator, begin int) {
	theirs := other.(*listing)
	for i, g := range groups {
		for at := theirs.last[begin+i]; at > 0; at = theirs.entries[at-1].before {
			l.keep(g, theirs.columns, int(at-1), theirs.entries[at-1].weight)
		}
	}
}

func (l *listing) result() (*vec.Vec, error) {
	keys, exprs := l.e.Order, foldedExprs(l.e)
	if keys == nil {
		keys = []ir.Order{{Expr: l.e.Arg}}
	}
	columns := make([]int, len(keys))
	for k, key := range keys {
		columns[k] = slices.Index(exprs, key.Expr)
	}
	var err error
	compared := 0
	compare := func(a, b int32) int {
		if compared++; compared%(64*maxBatch) == 0 && err == nil {
			err = l.run.ctx.Err()
		}
		for k := 0; k < len(keys) && err == nil; k++ { // after an error all are equal, which ends the sort soon
			values := l.columns[columns[k]]
			if order := vec.Compare(values, int(a), values, int(b)); order != 0 && keys[k].Desc {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	}
	out := vec.New(l.e.Type())
	var sorted []int32
	for g := 0; g < len(l.last) && err == nil; g++ {
		sorted = sorted[:0]
		for at := l.last[g]; at > 0; at = l.entries[at-1].before {
			sorted = append(sorted, at-1)
		}
		if slices.SortFunc(sorted, compare); l.e.Func == ir.Collect {
			l.appendList(out, sorted)
		} else if err == nil {
			err = l.appendPercentile(out, sorted)
		}
	}
	return out, err
}

func (l *listing) appendList(out *vec.Vec, sorted []int32) {
	for _, at := range sorted {
		for range l.entries[at].weight {
			out.Items.AppendFrom(l.columns[0], int(at))
		}
	}
	out.EndList()
}

func (l *listing) appendPercentile(out *vec.Vec, sorted []int32) error {
	var count uint64
	for _, at := range sorted {
		count = addWeights(count, l.entries[at].weight)
	}
	switch count {
	case plan.Unbounded:
		return tooManyMatches(l.e)
	case 0:
		out.AppendNull()
		return nil
	}
	nth := func(n uint64) float64 {
		i := 0
		for ; i < len(sorted)-1 && n >= l.entries[sorted[i]].weight; i++ {
			n -= l.entries[sorted[i]].weight
		}
		return l.columns[0].Float(int(sorted[i]))
	}
	whole, part := math.Modf(l.run.number(l.e.Fraction) * float64(count-1))
	x := nth(uint64(whole))
	if next := nth(uint64(whole) + 1); part > 0 && next != x {
		x = float64(x*(1-part)) + float64(next*part)
	}
	out.AppendFloat(x)
	return nil
}

// number returns a numeric constant as a float, and 0 for null.
func (r *run) number(e ir.Expr) float64 {
	x, _ := value.Coerce(r.Args.Value(e), catalog.Type{Kind: catalog.F64, Nullable: true})
	f, _ := x.(float64)
	return f
}
