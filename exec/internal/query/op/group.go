package op

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

const groupTask = "group its rows"

// grouper numbers the distinct keys of the rows it is shown. It keeps no key
// values to return, only one row of each group, from which they can be fetched
// for the groups that survive.
type grouper struct {
	keys  []plan.Key
	exprs []values    // for each key that is not a variable
	vars  plan.VarSet // that the keys read

	rows    batch // the first of each group
	single  bool  // no two rows are of one group
	byBytes keyTable
	byRow   *rowIndex // when the keys read one variable: its row's group, plus 1

	ids           []uint32
	unknown, born []int32
	cells         []*vec.Vec
	key           []byte
	lease         lease
}

// grouper is told whether the rows of the chain are all that it will be shown.
func (w *worker) grouper(keys []plan.Key, shownOnce bool) (*grouper, error) {
	g := &grouper{keys: keys, rows: w.newBatch(), lease: w.lease(groupTask)}
	for _, k := range keys {
		g.vars |= k.Reads()
		if k.Var == nil {
			x, err := w.compiler(nil).values(k.Expr)
			if err != nil {
				return nil, err
			}
			g.exprs = append(g.exprs, x)
		}
	}
	repeats := w.feed.last.Repeats(g.vars)
	if g.single = g.vars.Len() == 1 && g.exprs == nil && !repeats && shownOnce; g.single {
		return g, nil
	}
	if g.vars.Len() == 1 && (g.exprs == nil || repeats) {
		g.byRow = w.rowIndex(w.Vars[g.vars.First()], groupTask)
	}
	return g, nil
}

// assign returns the group of each row of b. perGroup is how many bytes the
// caller keeps for each.
func (g *grouper) assign(b *batch, perGroup int64) (ids []uint32, err error) {
	g.ids, g.born = sized(g.ids, b.n), g.born[:0]
	switch {
	case g.keys == nil:
		clear(g.ids)
		g.rows.n = 1
		return g.ids, nil
	case g.single:
		g.born = counting(g.born, b.n)
		for i := range g.ids {
			g.ids[i] = uint32(g.rows.n + i)
		}
	case g.byRow == nil:
		g.unknown = counting(g.unknown, b.n)
		err = g.hash(b)
	default:
		err = cmp.Or(g.assignByRow(b), g.byRow.account())
	}
	g.rows.add(b, g.vars, g.born)
	if g.byBytes.ids != nil {
		perGroup += g.byBytes.entrySize()
	}
	return g.ids, cmp.Or(err, g.lease.resize(g.rows.n, perGroup+8*int64(g.vars.Len())))
}

func (g *grouper) assignByRow(b *batch) error {
	col := b.cols[g.vars.First()][:b.n]
	g.unknown = g.unknown[:0]
	for i, row := range col {
		id := g.byRow.get(row)
		switch {
		case id != 0:
		case g.exprs != nil:
			g.unknown = append(g.unknown, int32(i))
		default:
			g.born = append(g.born, int32(i))
			id = uint32(g.rows.n + len(g.born))
			g.byRow.put(row, id)
		}
		g.ids[i] = id - 1
	}
	if err := g.hash(b); err != nil {
		return err
	}
	for _, i := range g.unknown {
		g.byRow.put(col[i], g.ids[i]+1)
	}
	return nil
}

// hash finds the groups of the rows in g.unknown by the values of their keys.
func (g *grouper) hash(b *batch) error {
	g.cells = g.cells[:0]
	for _, x := range g.exprs {
		cells, err := x.eval(b, g.unknown)
		if err != nil {
			return err
		}
		g.cells = append(g.cells, cells)
	}
	for at, i := range g.unknown {
		g.key = g.key[:0]
		for _, k := range g.keys {
			if k.Var != nil {
				g.key = binary.LittleEndian.AppendUint64(g.key, b.cols[k.Var.Index][i])
			}
		}
		for _, cells := range g.cells {
			g.key = cells.AppendKey(g.key, at)
		}
		if g.ids[i] = g.byBytes.number(g.key); int(g.ids[i]) == g.rows.n+len(g.born) {
			g.born = append(g.born, i)
		}
	}
	return nil
}

// aggregation is one worker's groups.
type aggregation struct {
	*worker
	output *plan.Output
	groups *grouper
	folds  []fold
	ranks  []uint64 // when each group was first seen: the position of the task, then the group's number
	stopAt int64
}

// fold is one aggregate.
type fold struct {
	accumulator
	arg      values   // nil if only weights count
	distinct *grouper // of the group's keys and the argument; the accumulator gets its rows at the end
}

func (w *worker) aggregation(out *plan.Output) (a *aggregation, err error) {
	a = &aggregation{worker: w, output: out, folds: make([]fold, len(out.Aggregates)), stopAt: plan.Unbounded}
	distinct := slices.ContainsFunc(out.Aggregates, func(a plan.Aggregate) bool { return a.Distinct })
	if a.groups, err = w.grouper(out.Keys, !distinct); err != nil {
		return nil, err
	}
	if out.Aggregates == nil && out.Order == nil {
		a.stopAt = out.Limit
	}
	for i, e := range out.Aggregates {
		f := &a.folds[i]
		f.accumulator = newAccumulator(e.Aggregate)
		if !e.Rows {
			if f.arg, err = w.compiler(nil).values(e.Arg); err != nil {
				return nil, err
			}
		}
		if e.Distinct {
			keys := slices.Clip(out.Keys)
			if !slices.Contains(keys, e.Value) {
				keys = append(keys, e.Value)
			}
			if f.distinct, err = w.grouper(keys, true); err != nil {
				return nil, err
			}
		}
	}
	return a, nil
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
	var arg *vec.Vec
	if f.arg != nil {
		if arg, err = f.arg.eval(b, everyRow[:b.n]); err != nil {
			return err
		}
	}
	f.add(b, ids, arg)
	return nil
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

// finish works out the aggregates and returns a row for each group, in the order
// in which one worker would have met them.
func (a *aggregation) finish(merged bool) (*batch, error) {
	rows := &a.groups.rows
	if a.output.Always {
		rows.n = 1
	}
	a.folded = make(map[*ir.Aggregate]*vec.Vec, len(a.folds))
	for i, e := range a.output.Aggregates {
		f := &a.folds[i]
		f.grow(rows.n)
		if f.distinct != nil {
			err := a.eachBatch(&f.distinct.rows, func(b *batch, _ int) error {
				ids, err := a.assign(b)
				if err != nil {
					return err
				}
				return a.fold(f, b, ids)
			})
			if err != nil {
				return nil, err
			}
		}
		result, ok := f.result()
		if !ok {
			return nil, fault.New(fault.Limit, "%s covers more matches than a 64-bit integer can count; narrow the match", ir.Format(e.Aggregate))
		}
		a.folded[e.Aggregate] = result
	}
	rows.origin = counting(nil, rows.n)
	if merged && a.output.Order == nil && rows.n > 1 {
		order := slices.Clone(rows.origin)
		slices.SortFunc(order, func(i, j int32) int { return cmp.Compare(a.ranks[i], a.ranks[j]) })
		sorted := a.newBatch()
		sorted.take(rows, a.groups.vars, order)
		rows = &sorted
	}
	return rows, nil
}

// group runs a Group step.
func (r *run) group(step *plan.Step) (*batch, error) {
	rows, err := r.feed(step.Input)
	if err != nil {
		return nil, err
	}
	var parts []*aggregation
	j := job{run: r, feed: rows, reads: step.Uses, newSink: func(w *worker) (operator, error) {
		a, err := w.aggregation(step.Output)
		parts = append(parts, a)
		return r.Profile.entering(step, a), err
	}}
	// Which groups a worker finds before another has enough would be a matter of chance.
	j.alone = step.Output.Aggregates == nil && step.Output.Order == nil && step.Output.Limit != plan.Unbounded
	if err := j.drive(); err != nil {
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
