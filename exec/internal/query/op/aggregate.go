package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// aggregation is one worker's groups.
type aggregation struct {
	*worker
	output *plan.Output
	groups *grouper
	folds  []fold
	ranks  []uint64 // when each group was first seen: the position of the task, then the group's number
	stopAt int64
	lease  lease // for what the accumulators hold beyond a few words a group
}

// fold is one aggregate.
type fold struct {
	accumulator
	args     []values // the argument and any sort keys; nil if only weights count
	given    []*vec.Vec
	distinct *grouper // of the group's keys and the argument; the accumulator gets its rows at the end
}

// aggregation groups the rows of input or, if that is nil, folds those of a Sub for each
// row asked about. subs are for the blocks in the keys and the aggregates.
func (w *worker) aggregation(out *plan.Output, subs []*plan.Sub, input *plan.Step) (a *aggregation, err error) {
	a = &aggregation{worker: w, output: out, folds: make([]fold, len(out.Aggregates)), stopAt: plan.Unbounded, lease: w.lease(groupTask)}
	c := w.compiler(subs)
	distinct := slices.ContainsFunc(out.Aggregates, func(a plan.Aggregate) bool { return a.Distinct })
	if a.groups, err = c.grouper(out.Keys, input, !distinct); err != nil {
		return nil, err
	}
	if out.Aggregates == nil && out.Order == nil {
		a.stopAt = out.End()
	}
	for i, e := range out.Aggregates {
		f := &a.folds[i]
		f.accumulator = w.accumulator(e.Aggregate)
		if !e.Rows {
			if f.args, err = c.all(foldedExprs(e.Aggregate)); err != nil {
				return nil, err
			}
		}
		if e.Distinct {
			keys := slices.Clip(out.Keys)
			if !slices.Contains(keys, e.Value) {
				keys = append(keys, e.Value)
			}
			if f.distinct, err = c.grouper(keys, input, true); err != nil {
				return nil, err
			}
		}
	}
	return a, nil
}

// foldedExprs returns what an accumulator is given for each row: the argument, and the
// sort keys that are not the argument.
func foldedExprs(e *ir.Aggregate) []ir.Expr {
	exprs := []ir.Expr{e.Arg}
	for _, key := range e.Order {
		if !slices.Contains(exprs, key.Expr) {
			exprs = append(exprs, key.Expr)
		}
	}
	return exprs
}

// restart empties the aggregation of a Sub, for so many rows asked about.
func (a *aggregation) restart(n int) {
	a.groups.rows.n = n
	for i, e := range a.output.Aggregates {
		if a.folds[i].accumulator = a.accumulator(e.Aggregate); e.Distinct {
			a.folds[i].distinct.restart()
		}
	}
}

func (a *aggregation) assign(b *batch) ([]uint32, error) {
	ids, err := a.groups.assign(b, 8+32*int64(len(a.folds)))
	for i := range a.folds {
		a.folds[i].grow(a.groups.rows.n)
	}
	return ids, err
}

func (a *aggregation) push(in *batch) error {
	ids, err := a.assign(in)
	known := len(a.ranks)
	a.ranks = sized(a.ranks, a.groups.rows.n)
	for id := known; id < len(a.ranks); id++ {
		a.ranks[id] = uint64(a.position)<<32 | uint64(id)
	}
	for i := 0; i < len(a.folds) && err == nil; i++ {
		if f := &a.folds[i]; f.distinct != nil {
			_, err = f.distinct.assign(in, 0)
		} else {
			err = a.fold(f, in, ids)
		}
	}
	if err == nil && int64(a.groups.rows.n) >= a.stopAt {
		return errDone
	}
	return err
}

func (a *aggregation) fold(f *fold, b *batch, ids []uint32) (err error) {
	if f.given, err = evalAll(f.given, f.args, b, everyRow[:b.n]); err != nil {
		return err
	}
	f.add(b, ids, f.given)
	return a.account()
}

func (a *aggregation) account() error {
	var size int64
	for _, f := range a.folds {
		if kept, ok := f.accumulator.(*listing); ok {
			size += kept.bytes
		}
	}
	if size == 0 {
		return nil
	}
	return a.lease.resizeWith(0, 0, size)
}

// eachBatch calls visit on rows, a batch at a time, with where that begins.
func (r *run) eachBatch(rows *batch, visit func(b *batch, begin int) error) error {
	b := r.newBatch()
	for begin := 0; begin < rows.n; begin += r.batchRows {
		b.slice(rows, begin, min(begin+r.batchRows, rows.n))
		if err := cmp.Or(r.ctx.Err(), visit(&b, begin)); err != nil {
			return err
		}
	}
	return nil
}

// absorb adds the groups of another worker.
func (a *aggregation) absorb(other *aggregation) error {
	err := a.eachBatch(&other.groups.rows, func(b *batch, begin int) error {
		ids, err := a.assign(b)
		if err != nil {
			return err
		}
		for i, id := range ids {
			if int(id) == len(a.ranks) {
				a.ranks = append(a.ranks, other.ranks[begin+i])
			}
			a.ranks[id] = min(a.ranks[id], other.ranks[begin+i])
		}
		for i, f := range a.folds {
			if f.distinct == nil {
				f.absorb(ids, other.folds[i].accumulator, begin)
			}
		}
		return nil
	})
	other.groups.lease.release()
	other.lease.release()
	err = cmp.Or(err, a.account())
	for i := 0; i < len(a.folds) && err == nil; i++ {
		if seen := a.folds[i].distinct; seen != nil {
			err = a.eachBatch(&other.folds[i].distinct.rows, func(b *batch, _ int) error {
				_, err := seen.assign(b, 0)
				return err
			})
			other.folds[i].distinct.lease.release()
		}
	}
	return err
}

// results works out the value of each aggregate for each group.
func (a *aggregation) results() (all []*vec.Vec, err error) {
	all = make([]*vec.Vec, len(a.folds))
	for i := 0; i < len(all) && err == nil; i++ {
		f := &a.folds[i]
		f.grow(a.groups.rows.n)
		if f.distinct != nil {
			err = a.eachBatch(&f.distinct.rows, func(b *batch, _ int) error {
				ids, err := a.assign(b)
				if err != nil {
					return err
				}
				return a.fold(f, b, ids)
			})
		}
		if err == nil {
			all[i], err = f.result()
		}
	}
	return all, err
}

// finish returns a row for each group, in the order in which one worker would have met them.
func (a *aggregation) finish(merged bool) (*batch, error) {
	rows := &a.groups.rows
	if a.output.Always {
		rows.n = 1
	}
	results, err := a.results()
	if err != nil {
		return nil, err
	}
	if len(results) > 0 {
		rows.held, rows.heldAt = results, counting[uint64](nil, rows.n)
	}
	if merged && a.output.Order == nil && rows.n > 1 {
		order := counting[int32](nil, rows.n)
		slices.SortFunc(order, func(i, j int32) int { return cmp.Compare(a.ranks[i], a.ranks[j]) })
		sorted := a.newBatch()
		sorted.take(rows, a.groups.vars, order)
		rows = &sorted
	}
	return rows, nil
}

// group runs a Group step.
func (r *run) group(step *plan.Step) (*batch, error) {
	var parts []*aggregation
	j := job{run: r, reads: step.Uses, newSink: func(w *worker) (operator, error) {
		a, err := w.aggregation(step.Output, step.Subs, step.Input)
		parts = append(parts, a)
		return r.Profile.entering(step, a), err
	}}
	// Which groups a worker finds before another has enough would be a matter of chance.
	j.alone = step.Output.Aggregates == nil && step.Output.Order == nil && step.Output.Limit != plan.Unbounded
	if err := j.drive(step.Input); err != nil {
		return nil, err
	}
	defer r.Profile.start(step)()
	for _, other := range parts[1:] {
		if err := parts[0].absorb(other); err != nil {
			return nil, err
		}
	}
	groups, err := parts[0].finish(len(parts) > 1)
	if err != nil {
		return nil, err
	}
	r.Profile.gave(step, groups.n)
	return groups, nil
}
