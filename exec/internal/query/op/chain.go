package op

import (
	"fmt"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
)

// stage is what every operator in a chain has.
type stage struct {
	*worker
	step  *plan.Step
	carry plan.VarSet // the columns of its input to pass on
	next  operator
	tally *tally // where the chain ends, if it is a Sub's
	out   batch
}

// chain makes the operators from after the source of last up to last, and
// returns the first. sink reads the columns in reads.
func (w *worker) chain(last *plan.Step, reads plan.VarSet, sink operator, t *tally) (operator, error) {
	next := sink
	for step := last; step != nil; step = step.Input {
		next = w.Profile.leaving(step, next)
		if step.Input == nil {
			break
		}
		s := stage{w, step, reads & step.Input.Bound, next, t, w.newBatch()}
		op, err := s.operator()
		if err != nil {
			return nil, err
		}
		next, reads = w.Profile.entering(step, op), s.carry|step.Uses
	}
	return next, nil
}

func (s stage) operator() (operator, error) {
	switch s.step.Kind {
	case plan.Cross:
		return &cross{fan: s.fan()}, nil
	case plan.HashJoin, plan.IndexJoin:
		return s.join()
	case plan.Expand:
		return s.expand(), nil
	case plan.Reach:
		return &reach{fan: s.fan(), walker: s.walker()}, nil
	case plan.Check:
		return s.checker(), nil
	case plan.Ends:
		return s.ends()
	case plan.Filter:
		test, err := s.compiler(s.step.Subs).test(s.step.Conds[0], true)
		return &filter{stage: s, test: test}, err
	case plan.Mask:
		return &filter{stage: s, test: &inSet{run: s.run, set: s.step.Set}}, nil
	case plan.Dedup:
		return &filter{stage: s, test: &firstSeen{v: s.step.Var.Index, seen: s.rowIndex(s.step.Var, "remember the nodes it has seen")}}, nil
	case plan.Weigh:
		counter, err := s.counter(s.step.Subs[0])
		return &weigh{stage: s, counter: counter}, err
	}
	return nil, fmt.Errorf("a %v step cannot follow another", s.step.Kind)
}

// pass hands on the given rows of in.
func (s *stage) pass(in *batch, rows []int32) error {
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
func (s *stage) settled(in *batch, i int) bool {
	return s.tally != nil && s.tally.counts[in.origin[i]] >= s.tally.enough
}

// filter keeps the rows that pass a test.
type filter struct {
	stage
	test test
	rows []int32
}

func (f *filter) push(in *batch) error {
	f.rows = counting(f.rows, in.n)
	kept, err := f.test.keep(in, f.rows)
	if err != nil {
		return err
	}
	return f.pass(in, kept)
}

// fan makes any number of rows of each of its input's, a batch at a time. If
// its step is Counted, it only counts them.
type fan struct {
	stage
	in           *batch
	parents      []int32
	nodes, edges []uint64
	counts       []uint64
}

func (s stage) fan() fan { return fan{stage: s} }

func (f *fan) begin(in *batch) {
	f.in = in
	if f.step.Counted {
		f.counts = sized(f.counts, in.n)
		clear(f.counts)
	}
}

// give makes a row from row parent of the input for each of nodes, and with it
// the edge at the same place, if there are edges.
func give[T uint32 | uint64](f *fan, parent int, nodes []T, edges []uint64) error {
	if f.step.Counted {
		f.counts[parent] = uint64(len(nodes))
		return nil
	}
	for len(nodes) > 0 {
		held := len(f.parents)
		n := min(len(nodes), f.batchRows-held)
		f.parents, f.nodes = sized(f.parents, held+n), sized(f.nodes, held+n)
		parents, wide := f.parents[held:], f.nodes[held:]
		for i, node := range nodes[:n] {
			parents[i], wide[i] = int32(parent), uint64(node)
		}
		nodes = nodes[n:]
		if edges != nil {
			f.edges, edges = append(f.edges, edges[:n]...), edges[n:]
		}
		if held+n == f.batchRows {
			if err := f.flush(); err != nil || f.settled(f.in, parent) {
				return err
			}
		}
	}
	return nil
}

func (f *fan) flush() error {
	if err := f.check(); err != nil || len(f.parents) == 0 {
		return err
	}
	f.out.take(f.in, f.carry, f.parents)
	if v := f.step.Var.Index; f.carry&(1<<v) == 0 {
		f.out.cols[v] = f.nodes
	}
	if len(f.edges) > 0 {
		f.out.cols[f.step.Arms[0].Var.Index] = f.edges
	}
	f.parents, f.nodes, f.edges = f.parents[:0], f.nodes[:0], f.edges[:0]
	return f.next.push(&f.out)
}

// end passes on what is left of the rows made from the current input.
func (f *fan) end() error {
	if !f.step.Counted {
		return f.flush()
	}
	for i, weight := range f.in.weights {
		f.counts[i] = multiplyWeights(f.counts[i], weight)
	}
	f.out.n, f.out.origin, f.out.weights = f.in.n, f.in.origin, f.counts
	return f.next.push(&f.out)
}
