package op

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// values evaluates an expression.
type values interface {
	// eval returns a value for each of some distinct rows of b, in their order.
	// The result lasts until the next call, or until b changes.
	eval(b *batch, rows []int32) (*vec.Vec, error)
}

// valueError is the failure of an expression for some row. Unlike other errors it need
// not end the query, since the row may be ruled out.
type valueError struct {
	expr string
	err  error
}

func (e *valueError) Error() string { return fmt.Sprintf("%s: %v", e.expr, e.err) }

// Unwrap gives the error its kind.
func (e *valueError) Unwrap() error { return fault.Invalid }

func isValueError(err error) bool {
	_, ok := errors.AsType[*valueError](err)
	return ok
}

// compiler makes the evaluators of one worker.
type compiler struct {
	*worker
	subs []*plan.Sub // for the blocks in the expression
	held []ir.Expr   // those whose values the rows hold
}

func (w *worker) compiler(subs []*plan.Sub) compiler { return compiler{worker: w, subs: subs} }

func (c compiler) values(e ir.Expr) (values, error) {
	if at := slices.Index(c.held, e); at >= 0 {
		return &variable{held: at}, nil
	}
	if c.Args.Known(e) {
		return &constant{value: c.Args.Value(e), out: vec.New(e.Type())}, nil
	}
	switch e := e.(type) {
	case *ir.Derived:
		return c.values(e.X)
	case *ir.Var:
		return c.variable(e), nil
	case *ir.Prop:
		return c.property(e)
	case *ir.Identify:
		of, err := c.values(e.X)
		return &mapped{of, c.identifier(e.X.Type(), e.T)}, err
	case *ir.Call:
		args, err := c.all(e.Args)
		return &call{e: e, args: args, out: vec.New(e.Type()), lease: c.lease("compute a value")}, err
	case *ir.If:
		return c.branches(e)
	case *ir.Coalesce:
		args, err := c.all(e.Args)
		return &coalesce{args: args, merger: merger{out: vec.New(e.T)}}, err
	case *ir.Fold:
		return c.fold(e)
	case *ir.Search, *ir.BM25, *ir.Nearest:
		return c.search(e)
	case *ir.Highlight:
		return c.highlight(e)
	case *ir.RRF:
		return c.fused(e), nil
	case *ir.Embed:
		text, err := c.values(e.Text)
		return &mapped{text, c.embedder(e)}, err
	case *ir.Algorithm:
		of, err := c.values(e.Of)
		return &mapped{of, c.algorithm(e)}, err
	case *ir.Aggregate:
		return nil, fmt.Errorf("the aggregate %s has no group", ir.Format(e))
	}
	return c.truth(e)
}

func (c compiler) all(exprs []ir.Expr) (all []values, err error) {
	all = make([]values, len(exprs))
	for i := 0; i < len(all) && err == nil; i++ {
		all[i], err = c.values(exprs[i])
	}
	return all, err
}

// evalAll puts in results the values of some expressions.
func evalAll(results []*vec.Vec, all []values, b *batch, rows []int32) (_ []*vec.Vec, err error) {
	results = sized(results, len(all))
	for i := 0; i < len(all) && err == nil; i++ {
		results[i], err = all[i].eval(b, rows)
	}
	return results, err
}

// once returns the value of an expression that reads no variable and has no block.
func (r *run) once(e ir.Expr) (any, error) {
	if r.Args.Known(e) {
		return r.Args.Value(e), nil
	}
	type onceKey struct{ ir.Expr }
	return shared(r, onceKey{e}, func() (any, error) {
		x, err := r.loner().compiler(nil).values(e)
		if err != nil {
			return nil, err
		}
		result, err := x.eval(&batch{n: 1}, everyRow[:1])
		if err != nil {
			return nil, err
		}
		return result.Value(0), nil
	})
}

type constant struct {
	value any
	out   *vec.Vec
	one   repeater
}

func (c *constant) eval(_ *batch, rows []int32) (*vec.Vec, error) {
	if c.out.Items != nil || c.out.Fields != nil { // which may be large
		if c.out.Len() == 0 {
			c.out.Append(c.value)
		}
		return c.one.repeat(c.out, len(rows)), nil
	}
	if c.out.Len() > len(rows) {
		c.out.Reset()
	}
	for c.out.Len() < len(rows) {
		c.out.Append(c.value)
	}
	return c.out, nil
}

// repeater repeats the one value of a column without copying it.
type repeater struct {
	zeros []uint64
	view  *vec.Vec
}

func (r *repeater) repeat(one *vec.Vec, n int) *vec.Vec {
	if n == 1 {
		return one
	}
	if r.zeros = sized(r.zeros, n); r.view == nil {
		r.view = new(vec.Vec)
	}
	r.view.View(one, r.zeros)
	return r.view
}

func (r *run) variable(v *ir.Var) values {
	if !v.T.Ref() {
		return &variable{v: v}
	}
	x := &reference{v: v.Index, out: vec.Vec{Kind: v.T.Kind}}
	if v.Entity != nil {
		x.base = ir.Ref(r.Tag(v.Entity), 0)
	}
	return x
}

// variable is a value that the rows hold: that of v or, if v is nil, one of batch.held.
type variable struct {
	v         *ir.Var
	held      int
	positions []uint64
	view      vec.Vec
}

func (x *variable) eval(b *batch, rows []int32) (*vec.Vec, error) {
	if x.v == nil {
		x.positions = appendAt(x.positions[:0], b.heldAt, rows)
		x.view.View(b.held[x.held], x.positions)
	} else {
		x.positions = appendAt(x.positions[:0], b.cols[x.v.Index], rows)
		x.view.View(b.vals[x.v.Index], x.positions)
	}
	return &x.view, nil
}

// reference is a node or edge variable as a value.
type reference struct {
	v    int
	base uint64
	out  vec.Vec
}

func (x *reference) eval(b *batch, rows []int32) (*vec.Vec, error) {
	x.out.Reset()
	x.out.Words = slices.Grow(x.out.Words, len(rows))
	for _, i := range rows {
		if row := b.cols[x.v][i]; row == ir.NoRef {
			x.out.AppendNull()
		} else {
			x.out.Words = append(x.out.Words, x.base|row)
		}
	}
	return &x.out, nil
}

// call applies a function of the table.
type call struct {
	e     *ir.Call
	args  []values
	given []*vec.Vec
	out   *vec.Vec
	lease lease
	text  string // of e, once it has failed
}

func (c *call) eval(b *batch, rows []int32) (_ *vec.Vec, err error) {
	if c.given, err = evalAll(c.given, c.args, b, rows); err != nil {
		return nil, err
	}
	if size := c.e.Func.Size(c.given, len(rows)); size > partBytes/16 || c.lease.bytes > 0 {
		if err := cmp.Or(c.lease.resizeWith(0, 0, size), c.lease.run.ctx.Err()); err != nil {
			c.lease.release()
			return nil, err
		}
	}
	if err := c.e.Func.Apply(c.out, c.given, len(rows)); err != nil {
		if c.text == "" {
			c.text = plan.Brief(c.e)
		}
		return nil, &valueError{c.text, err}
	}
	return c.out, nil
}
