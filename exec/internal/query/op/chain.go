package op

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// link is what every operator in a chain has.
type link struct {
	*worker
	step  *plan.Step
	reads ir.VarSet // the columns that the operators after it read
	carry ir.VarSet // those of them that its input has
	next  operator
	tally *tally // where the chain ends, if that counts
	out   batch
}

// chain makes the operators from after the source of last up to last. It returns the
// first, and the columns that they read. sink reads those in reads.
func (w *worker) chain(last *plan.Step, reads ir.VarSet, sink operator, t *tally) (operator, ir.VarSet, error) {
	next := sink
	for step := last; !step.Blocks(); step = step.Input {
		next = w.Profile.leaving(step, next)
		if step.Input == nil {
			break
		}
		s := link{w, step, reads, reads & step.Input.Bound, next, t, w.newBatch()}
		op, err := s.operator()
		if err != nil {
			return nil, 0, err
		}
		if next, reads = w.Profile.entering(step, op), s.carry|step.Uses; step.Kind == plan.Carry {
			reads = step.Uses
		}
	}
	return next, reads, nil
}

func (s link) operator() (operator, error) {
	switch s.step.Kind {
	case plan.Cross:
		return &cross{fan: s.fan()}, nil
	case plan.HashJoin, plan.IndexJoin:
		return s.join()
	case plan.Expand:
		return s.expand(), nil
	case plan.Reach:
		return &reach{fan: s.fan(), walker: s.walker()}, nil
	case plan.Walk:
		return s.walk(), nil
	case plan.Check:
		return s.checker(), nil
	case plan.Ends:
		return s.ends()
	case plan.Paths:
		return s.paths()
	case plan.Let, plan.For:
		return s.assigner()
	case plan.Optional:
		return s.optional()
	case plan.Filter:
		test, err := s.compiler(s.step.Subs).test(s.step.Conds[0], true)
		return &filter{link: s, test: test}, err
	case plan.Assert:
		return &assert{link: s}, nil
	case plan.Mask:
		return &filter{link: s, test: &inSet{run: s.run, set: s.step.Set}}, nil
	case plan.Dedup:
		return &filter{link: s, test: &firstSeen{v: s.step.Var.Index, seen: s.rowIndex(s.step.Var, "remember the nodes it has seen")}}, nil
	case plan.Weigh:
		counter, err := s.counter(s.step.Subs[0])
		return &weigh{link: s, counter: counter}, err
	case plan.Window:
		return s.window(), nil
	case plan.Carry:
		return s.carrier()
	}
	return nil, fmt.Errorf("a %v step cannot follow another", s.step.Kind)
}

// pass hands on the given rows of in.
func (s *link) pass(in *batch, rows []int32) error {
	switch len(rows) {
	case 0:
		return nil
	case in.n:
		return s.next.push(in)
	}
	s.out.take(in, s.carry, rows)
	return s.next.push(&s.out)
}

// settled reports whether row i of in belongs to a row asked about whose count
// is high enough already.
func (s *link) settled(in *batch, i int) bool {
	return s.tally != nil && s.tally.counts[in.origin[i]] >= s.tally.enough
}

// filter keeps the rows that pass a test.
type filter struct {
	link
	test test
	rows []int32
}

func (f *filter) push(in *batch) error {
	f.rows = counting(f.rows, in.n)
	kept, err := f.test.keep(in, f.rows)
	if isValueError(err) {
		kept, err = f.keepFailing(in)
	}
	if _, over := errors.AsType[*MemoryError](err); over && f.metWide.Load() {
		kept, err = f.keepSingly(in)
	}
	if err != nil {
		return err
	}
	return f.pass(in, kept)
}

// keepSingly tests the rows one at a time, for values that are too large to hold together.
func (f *filter) keepSingly(in *batch) (kept []int32, _ error) {
	for i := range in.n {
		passed, failed, err := attempt(f.test, in, everyRow[i:i+1])
		if err != nil {
			return nil, err
		}
		if failed != nil {
			f.faulted.Store(true)
		}
		kept = append(kept, withFailed(passed, failed)...)
	}
	return kept, nil
}

// keepFailing returns the rows that pass and those for which the test fails. A later
// condition may yet rule those out, and an Assert reports the rest.
func (f *filter) keepFailing(in *batch) ([]int32, error) {
	f.faulted.Store(true)
	kept, failed, err := attempt(f.test, in, everyRow[:in.n])
	return withFailed(kept, failed), err
}

// assert reports the error of a row that has passed every other condition.
type assert struct {
	link
	test test // made when first needed
}

func (a *assert) push(in *batch) (err error) {
	if !a.faulted.Load() {
		return a.next.push(in)
	}
	if a.test == nil {
		if a.test, err = a.compiler(a.step.Subs).terms(a.step.Conds, true, true); err != nil {
			return err
		}
	}
	kept, failed, err := attempt(a.test, in, everyRow[:in.n])
	if err != nil {
		return err
	}
	for _, f := range failed {
		if a.tally == nil || !a.tally.forgives {
			return f.err
		}
		a.tally.failed = append(a.tally.failed, failure{in.origin[f.row], f.err})
	}
	return a.pass(in, kept)
}
