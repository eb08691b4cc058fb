package op

import (
	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// assigner gives a variable a value for each row, or each item of a list.
type assigner struct {
	link
	v    *ir.Var
	x    values
	each bool

	parents          []int32
	positions, space []uint64
}

func (s link) assigner() (_ operator, err error) {
	a := &assigner{link: s}
	switch c := s.step.Clause.(type) {
	case *ir.Let:
		a.v = c.Var
	case *ir.For:
		a.v, a.each = c.Var, true
	}
	a.x, err = s.compiler(s.step.Subs).values(ir.ExprsOf(s.step.Clause)[0])
	if err == nil && s.step.Conds != nil {
		return a.itemJoin()
	}
	return a, err
}

func (a *assigner) push(in *batch) error {
	found, err := a.x.eval(in, everyRow[:in.n])
	if err != nil {
		return err
	}
	if !a.each {
		return a.give(in, found, everyRow[:in.n], everyPosition[:in.n])
	}
	a.parents, a.positions = a.parents[:0], a.positions[:0]
	for i := range in.n {
		for at, end := found.Span(i); at < end && !a.settled(in, i); at++ {
			if err := a.add(in, found.Items, i, at); err != nil {
				return err
			}
		}
	}
	return a.give(in, found.Items, a.parents, a.positions)
}

// add pairs row i with the item at a position, and gives the pairs once they make a batch.
func (a *assigner) add(in *batch, items *vec.Vec, i, at int) error {
	if a.parents, a.positions = append(a.parents, int32(i)), append(a.positions, uint64(at)); len(a.parents) < a.batchRows {
		return nil
	}
	parents, positions := a.parents, a.positions
	a.parents, a.positions = parents[:0], positions[:0]
	return a.give(in, items, parents, positions)
}

func (a *assigner) give(in *batch, values *vec.Vec, parents []int32, positions []uint64) error {
	if err := a.check(); err != nil || len(parents) == 0 {
		return err
	}
	a.out.take(in, a.carry, parents)
	a.space = a.out.bind(a.v, values, positions, a.space)
	return a.next.push(&a.out)
}

// carrier ends a stage. Its rows have the variables of the next.
type carrier struct {
	link
	columns []values // nil for one that is a variable, or that nobody reads and cannot fail
	spaces  [][]uint64
}

func (s link) carrier() (_ operator, err error) {
	out := s.step.Output
	x := &carrier{link: s, columns: make([]values, len(out.Columns)), spaces: make([][]uint64, len(out.Columns))}
	for i, c := range out.Columns {
		if _, isVar := c.Expr.(*ir.Var); !isVar && (s.reads.Covers(ir.SetOf(out.Into[i])) || s.Args.Fallible(c.Expr)) {
			if x.columns[i], err = (compiler{s.worker, s.step.Subs, out.Held}).values(c.Expr); err != nil {
				return nil, err
			}
		}
	}
	return x, nil
}

func (x *carrier) push(in *batch) error {
	x.out.n = in.n
	for i, c := range x.step.Output.Columns {
		into := x.step.Output.Into[i]
		if v, isVar := c.Expr.(*ir.Var); isVar {
			if x.out.cols[into.Index] = in.cols[v.Index]; !v.T.Ref() {
				x.out.setValues(into.Index, in.vals[v.Index])
			}
		} else if x.columns[i] != nil {
			found, err := x.columns[i].eval(in, everyRow[:in.n])
			if err != nil {
				return err
			}
			x.spaces[i] = x.out.bind(into, found, everyPosition[:in.n], x.spaces[i])
		}
	}
	return x.next.push(&x.out)
}

// window keeps the rows within an offset and a limit. One worker does all the work
// before it, so that those are the same rows on every run.
type window struct {
	link
	seen *int64 // in all the passes of the job
}

// windowClosed stops the part of a job whose rows go through a Window that wants no more.
type windowClosed struct{ step *plan.Step }

func (windowClosed) Error() string { return "the limit has been reached" }

func (s link) window() operator {
	if s.windows == nil {
		s.windows = map[*plan.Step]*int64{}
	}
	if s.windows[s.step] == nil {
		s.windows[s.step] = new(int64)
	}
	return &window{s, s.windows[s.step]}
}

func (x *window) push(in *batch) error {
	out := x.step.Output
	begin, end := min(max(out.Offset-*x.seen, 0), int64(in.n)), min(out.End()-*x.seen, int64(in.n))
	*x.seen += end
	if err := x.pass(in, everyRow[min(begin, end):end]); err != nil || *x.seen < out.End() {
		return err
	}
	return windowClosed{x.step}
}
