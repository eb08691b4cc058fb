package op

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// apply runs the chain of a Sub for some rows. The chain's rows say which of those they
// stem from, in ascending order, and its sink makes of them what the Sub is for: a count,
// another aggregate, or the rows of an optional block.
type apply struct {
	*worker
	sub   *plan.Sub
	first operator
	asked batch
}

func (a *apply) init(w *worker, sub *plan.Sub, reads ir.VarSet, sink operator, t *tally) (err error) {
	a.worker, a.sub, a.asked = w, sub, w.newBatch()
	a.first, _, err = w.chain(sub.Root, reads, sink, t)
	return err
}

// ask pushes some rows of b through the chain, where they are numbered from 0.
func (a *apply) ask(b *batch, rows []int32) error {
	for v := range a.sub.Keys.All() {
		a.asked.cols[v] = appendAt(a.asked.cols[v][:0], b.cols[v], rows)
		if b.vals != nil {
			a.asked.setValues(v, b.vals[v])
		}
	}
	return a.push(len(rows))
}

// push is ask for the n rows that are in a.asked already.
func (a *apply) push(n int) error {
	if len(a.asked.origin) != n {
		a.asked.n, a.asked.origin = n, counting(a.asked.origin, n)
	}
	if err := a.check(); err != nil || n == 0 {
		return err
	}
	return a.first.push(&a.asked)
}

// sub returns the plan of a block in the expression being compiled.
func (c compiler) sub(pattern *ir.Pattern) *plan.Sub {
	return c.subs[slices.IndexFunc(c.subs, func(sub *plan.Sub) bool { return sub.Pattern == pattern })]
}

func (c compiler) fold(e *ir.Fold) (values, error) {
	sub := c.sub(e.Pattern)
	if sub.Output == nil {
		counter, err := c.counter(sub)
		return &counted{e: e, counter: counter, out: vec.Vec{Kind: catalog.I64}}, err
	}
	sink, err := c.aggregation(sub.Output, sub.Subs, nil)
	if err != nil {
		return nil, err
	}
	x := &folded{sink: sink}
	return x, x.init(c.worker, sub, ir.Reads(ir.Operands(e.Aggregate)...)&sub.Root.Bound, sink, nil)
}

// counted is the value of a count block.
type counted struct {
	e       *ir.Fold
	counter *counter
	out     vec.Vec
}

func (c *counted) eval(b *batch, rows []int32) (*vec.Vec, error) {
	counts, err := c.counter.count(b, rows)
	c.out.Reset()
	for _, n := range counts {
		if n == plan.Unbounded && c.counter.sub.Enough == plan.Unbounded {
			return nil, tooManyMatches(c.e)
		}
		c.out.AppendInt(int64(n))
	}
	return &c.out, err
}

// folded is the value of any other aggregate over a block.
type folded struct {
	apply
	sink *aggregation
	one  repeater
}

func (x *folded) eval(b *batch, rows []int32) (*vec.Vec, error) {
	if x.sub.Keys != 0 {
		return x.fold(b, rows)
	}
	one, err := shared(x.run, x.sub, func() (*vec.Vec, error) { return x.fold(b, everyRow[:1]) })
	if err != nil {
		return nil, err
	}
	return x.one.repeat(one, len(rows)), nil
}

func (x *folded) fold(b *batch, rows []int32) (*vec.Vec, error) {
	x.sink.restart(len(rows))
	if err := x.ask(b, rows); err != nil {
		return nil, err
	}
	results, err := x.sink.results()
	if err != nil {
		return nil, err
	}
	return results[0], nil
}

// optional gives each row with each match of a block, or once with nulls.
type optional struct {
	link
	block apply
	gives ir.VarSet // the block's variables that are read afterwards

	in      *batch
	matched int32   // the rows of in before this one have been given
	parents []int32 // of the rows to give, with
	matches []int32 // the row of each among the block's, or -1
	weights []uint64
}

func (s link) optional() (operator, error) {
	x := &optional{link: s, gives: s.reads & s.step.Bound &^ s.step.Input.Bound}
	return x, x.block.init(s.worker, s.step.Subs[0], x.gives, operatorFunc(x.match), nil)
}

func (x *optional) push(in *batch) error {
	x.in, x.matched, x.parents, x.matches = in, 0, x.parents[:0], x.matches[:0]
	if err := x.block.ask(in, everyRow[:in.n]); err != nil {
		return err
	}
	if err := x.skipTo(int32(in.n), nil); err != nil {
		return err
	}
	return x.flush(nil)
}

// match takes some matches of the block.
func (x *optional) match(found *batch) error {
	for i, parent := range found.origin[:found.n] {
		if err := x.skipTo(parent, found); err != nil {
			return err
		}
		x.matched = parent + 1
		if err := x.give(parent, int32(i), found); err != nil {
			return err
		}
	}
	return x.flush(found)
}

// skipTo gives the rows before one that have had no match.
func (x *optional) skipTo(parent int32, found *batch) error {
	for ; x.matched < parent; x.matched++ {
		if err := x.give(x.matched, -1, found); err != nil {
			return err
		}
	}
	return nil
}

func (x *optional) give(parent, match int32, found *batch) error {
	if x.parents, x.matches = append(x.parents, parent), append(x.matches, match); len(x.parents) < x.batchRows {
		return nil
	}
	return x.flush(found)
}

func (x *optional) flush(found *batch) error {
	if len(x.parents) == 0 {
		return nil
	}
	x.out.weights = nil
	x.out.take(x.in, x.carry, x.parents)
	for v := range x.gives.All() {
		x.fill(x.block.sub.Vars[v], found)
	}
	if found != nil && found.weights != nil {
		x.weights = sized(x.weights, x.out.n)
		for i, match := range x.matches {
			if x.weights[i] = x.out.weight(i); match >= 0 {
				x.weights[i] = multiplyWeights(x.weights[i], found.weights[match])
			}
		}
		x.out.weights = x.weights
	}
	x.parents, x.matches = x.parents[:0], x.matches[:0]
	return x.next.push(&x.out)
}

// fill makes the column of one of the block's variables.
func (x *optional) fill(v *ir.Var, found *batch) {
	col, values := x.out.cols[v.Index][:0], x.out.values(v.Index)
	if values == nil && !v.T.Ref() {
		values = vec.New(v.T)
		x.out.setValues(v.Index, values)
	}
	if values != nil {
		values.Reset()
	}
	for i, match := range x.matches {
		switch {
		case values == nil && match < 0:
			col = append(col, ir.NoRef)
		case values == nil:
			col = append(col, found.cols[v.Index][match])
		case match < 0:
			values.AppendNull()
			col = append(col, uint64(i))
		default:
			values.AppendFrom(found.vals[v.Index], int(found.cols[v.Index][match]))
			col = append(col, uint64(i))
		}
	}
	x.out.cols[v.Index] = col
}
