package op

import (
	"fmt"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// values evaluates an expression.
type values interface {
	// eval returns a value for each of some distinct rows of b, in their order.
	// The result lasts until the next call.
	eval(b *batch, rows []int32) (*vec.Vec, error)
}

// compiler makes the evaluators of one worker.
type compiler struct {
	*worker
	subs []*plan.Sub // for the blocks in the expression
}

func (w *worker) compiler(subs []*plan.Sub) compiler { return compiler{w, subs} }

func (c compiler) values(e ir.Expr) (values, error) {
	switch e := e.(type) {
	case *ir.Literal, *ir.Param, *ir.Now:
		return &constant{c.Args.Value(e), vec.New(e.Type())}, nil
	case *ir.Prop:
		return c.property(e)
	case *ir.Count:
		counter, err := c.block(e.Pattern)
		return &counted{counter, vec.New(e.Type())}, err
	case *ir.Aggregate:
		return &folded{c.folded[e], vec.New(e.Type())}, nil
	case *ir.BM25, *ir.Nearest, *ir.RRF:
		return &score{run: c.run, expr: e, v: plan.Reads(e).First(), out: vec.New(e.Type())}, nil
	case *ir.Search:
		return &truth{test: &textTest{run: c.run, search: e, want: true}, out: vec.New(e.Type())}, nil
	}
	return nil, fmt.Errorf("the condition %s stands where a value belongs", ir.Format(e))
}

func (c compiler) block(pattern *ir.Pattern) (*counter, error) {
	for _, sub := range c.subs {
		if sub.Pattern == pattern {
			return c.counter(sub)
		}
	}
	return nil, fmt.Errorf("the block %s has no plan", pattern)
}

type constant struct {
	value any
	out   *vec.Vec
}

func (c *constant) eval(_ *batch, rows []int32) (*vec.Vec, error) {
	if c.out.Len() > len(rows) {
		c.out.Reset()
	}
	for c.out.Len() < len(rows) {
		c.out.Append(c.value)
	}
	return c.out, nil
}

// counted is the value of a count block.
type counted struct {
	counter *counter
	out     *vec.Vec
}

func (c *counted) eval(b *batch, rows []int32) (*vec.Vec, error) {
	counts, err := c.counter.count(b, rows)
	c.out.Reset()
	for _, n := range counts {
		c.out.Words = append(c.out.Words, vec.IntWord(int64(n)))
	}
	return c.out, err
}

// folded is the value of an aggregate for rows that stand for groups.
type folded struct{ byGroup, out *vec.Vec }

func (f *folded) eval(b *batch, rows []int32) (*vec.Vec, error) {
	f.out.Reset()
	for _, i := range rows {
		f.out.AppendFrom(f.byGroup, int(b.origin[i]))
	}
	return f.out, nil
}

// truth is the value of a condition that is never null.
type truth struct {
	test  test
	tried []int32
	out   *vec.Vec
}

func (t *truth) eval(b *batch, rows []int32) (*vec.Vec, error) {
	t.tried = append(t.tried[:0], rows...)
	passed, err := t.test.keep(b, t.tried)
	t.out.Reset()
	for _, i := range rows {
		var word uint64
		if len(passed) > 0 && passed[0] == i {
			word, passed = 1, passed[1:]
		}
		t.out.Words = append(t.out.Words, word)
	}
	return t.out, err
}
