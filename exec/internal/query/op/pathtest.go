package op

import (
	"math"
	"slices"
	"sync/atomic"
	"weak"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// pathTests evaluates the conditions and the cost of a path's block, for one row at a time.
type pathTests struct {
	*worker
	path     *ir.Path
	outer    ir.VarSet // the row's variables that they read
	onEdges  bool      // there is an edge test or a cost
	edgeTest test
	nodeTest test
	cost     values

	in     *batch
	row    int32
	probe  batch
	copies []int32
	rows   []int32
	refs   []uint64
	known  refMap // of the nodes tested for this row: 1 if they failed, 2 if they passed
}

func (s link) pathTests(path *ir.Path) (t *pathTests, err error) {
	if path.Exprs() == nil {
		return nil, nil
	}
	t = &pathTests{worker: s.worker, path: path, onEdges: path.EdgeTest != nil || path.Cost != nil, probe: s.newBatch()}
	t.outer = ir.Reads(path.Exprs()...) &^ ir.SetOf(path.Edge, path.Inner)
	c := s.compiler(s.step.Subs)
	if path.EdgeTest != nil {
		t.edgeTest, err = c.test(path.EdgeTest, true)
	}
	if path.NodeTest != nil && err == nil {
		t.nodeTest, err = c.test(path.NodeTest, true)
	}
	if path.Cost != nil && err == nil {
		t.cost, err = c.values(path.Cost)
	}
	return t, err
}

// moveTo makes the tests those of another row.
func (t *pathTests) moveTo(in *batch, row int) {
	t.in, t.row = in, int32(row)
	t.known.reset()
}

// load makes t.probe the current row once for each of t.refs, which v takes unless it is nil.
func (t *pathTests) load(v *ir.Var) {
	t.copies = sized(t.copies, len(t.refs))
	for i := range t.copies {
		t.copies[i] = t.row
	}
	t.probe.take(t.in, t.outer, t.copies)
	if t.rows = counting(t.rows, len(t.refs)); v != nil {
		for i, ref := range t.refs {
			t.refs[i] = heldAs(v, ref)
		}
		t.probe.cols[v.Index] = t.refs
	}
}

func (t *pathTests) node(ref uint64) (bool, error) {
	if t.nodeTest == nil {
		return true, nil
	}
	if known := t.known.get(ref); known != 0 || !t.accepts(t.path.Inner, nil, ref) {
		return known == 2, nil
	}
	t.refs = append(t.refs[:0], ref)
	t.load(t.path.Inner)
	kept, err := t.nodeTest.keep(&t.probe, t.rows)
	t.known.put(ref, uint32(1+len(kept)))
	return len(kept) > 0, err
}

// edges moves those of some moves that pass to the front, with their costs, and returns them.
func (t *pathTests) edges(moves []move) (kept []move, err error) {
	kept = moves[:0]
	for part := range slices.Chunk(moves, t.batchRows) {
		t.refs = t.refs[:0]
		for _, m := range part {
			t.refs = append(t.refs, m.edge)
		}
		t.load(t.path.Edge)
		rows := t.rows
		if t.edgeTest != nil {
			rows, err = t.edgeTest.keep(&t.probe, rows)
		}
		var costs *vec.Vec
		if t.cost != nil && len(rows) > 0 && err == nil {
			costs, err = t.cost.eval(&t.probe, rows)
		}
		if err != nil {
			return nil, err
		}
		for at, i := range rows {
			if kept = append(kept, part[i]); costs != nil {
				kept[len(kept)-1].cost = costAt(costs, at)
			}
		}
	}
	return kept, nil
}

// A cost is held as a word that sorts as it does: an integer as it is, and a float as its bits.
const (
	tooDear = 1 << 63 // an integer total that no I64 holds
	badCost = 1<<64 - 1
)

// costAt returns badCost for a cost that is null, negative or not a number.
func costAt(costs *vec.Vec, i int) uint64 {
	if costs.IsNull(i) {
		return badCost
	}
	if costs.Kind.Integer() {
		if size, negative := vec.Magnitude(costs.Kind, costs.Words[i]); !negative {
			return min(size, tooDear)
		}
	} else if f := costs.Float(i); f >= 0 {
		return math.Float64bits(f)
	}
	return badCost
}

// mayHaveBadCosts reports whether any edge of the path's types may have a bad cost.
// A search stops at the cheapest path, and a negative cost beyond what it has seen would
// make that the wrong one. So either every cost is known to be good, or all the routes are looked at.
func (s link) mayHaveBadCosts(path *ir.Path) (bool, error) {
	t, reads := path.Cost.Type(), ir.Reads(path.Cost)
	switch {
	case !t.Nullable && (t.Kind == catalog.U32 || t.Kind == catalog.U64):
		return false, nil
	case s.Args.Known(path.Cost):
		cost := vec.New(t)
		cost.Append(s.Args.Value(path.Cost))
		return costAt(cost, 0) == badCost, nil
	case reads == 0 || reads != ir.SetOf(path.Edge):
		return true, nil
	}
	scan := func() (bool, error) { return s.findBadCost(path) }
	varies := func(e ir.Expr) bool {
		_, isLiteral := e.(*ir.Literal)
		return ir.Constant(e) && !isLiteral || ir.Nested(e) != nil
	}
	if path.Edge.Entity == nil || ir.Any(path.Cost, varies) {
		return shared(s.run, path, scan)
	}
	type costsKey struct {
		path    *ir.Path
		version weak.Pointer[table.Table]
	}
	return cache.Get(s.ctx, s.View.Cache(), costsKey{path, weak.Make(s.Table(path.Edge.Entity))}, func() (bool, int64, error) {
		bad, err := scan()
		return bad, 0, err
	})
}

func (s link) findBadCost(path *ir.Path) (bool, error) {
	var found atomic.Bool
	j := job{run: s.run, newSink: func(w *worker) (operator, error) {
		cost, err := w.compiler(s.step.Subs).values(path.Cost)
		return operatorFunc(func(in *batch) error {
			costs, err := cost.eval(in, everyRow[:in.n])
			bad := isValueError(err)
			for i := 0; i < in.n && err == nil && !bad; i++ {
				bad = costAt(costs, i) == badCost
			}
			if bad {
				found.Store(true)
				return errDone
			}
			return err
		}), err
	}}
	err := j.drive(s.scanOf(path.Edge))
	return found.Load(), err
}
