package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// tracer walks depth first. It keeps its own stack, since a path may have millions of edges.
type tracer struct {
	r     *router
	trail []move   // from the start to where the walk is
	left  [][]move // for the start and each state of the trail, the moves not yet tried
	seen  refMap

	// plus adds the length of a move to a distance.
	plus func(dist uint64, m move) uint64
	// known has the tight moves of the states that have been asked about, since many paths
	// to one end pass through the same states.
	known   refMap
	tights  [][]move
	spaces  [][]move // by depth, for moves that are not kept
	scratch []move
	kept    int
	lease   lease

	nodeOrder, edgeOrder *idOrder
	refs                 []uint64
	order                []int32
}

func (t *tracer) init(r *router, path catalog.Type) {
	t.r, t.lease = r, r.lease("search for paths")
	t.nodeOrder = r.idOrder(path.Fields()[catalog.PathNodes].Type.Item())
	t.edgeOrder = r.idOrder(path.Fields()[catalog.PathEdges].Type.Item())
}

// trace walks from a state along the moves that next gives, in their order. It calls arrive
// at each state after the first, with t.trail up to date, and goes on from there if that
// returns true. If once, it comes to no state twice.
func (t *tracer) trace(from uint64, once bool, next func(state uint64) ([]move, error), arrive func(state uint64) (bool, error)) error {
	t.seen.reset()
	t.seen.put(from, 1)
	t.trail = t.trail[:0]
	moves, err := next(from)
	t.left = append(t.left[:0], moves)
	for steps := 1; len(t.left) > 0 && err == nil; steps++ {
		depth := len(t.left) - 1
		if len(t.left[depth]) == 0 {
			t.left = t.left[:depth]
			continue
		}
		m := t.left[depth][0]
		t.left[depth] = t.left[depth][1:]
		if once && t.seen.get(m.to) != 0 {
			continue
		} else if once {
			t.seen.put(m.to, 1)
		}
		t.trail = append(t.trail[:depth], m)
		var further bool
		if further, err = arrive(m.to); further && err == nil {
			moves, err = next(m.to)
			t.left = append(t.left, moves)
		}
		if steps%maxBatch == 0 && err == nil {
			err = cmp.Or(t.r.check(), t.account())
		}
	}
	return err
}

func (t *tracer) account() error {
	return t.lease.resizeWith(t.kept+2*len(t.trail)+len(t.tights), 24, t.seen.bytes()+t.known.bytes())
}

// onTrail reports whether the walk from a state has been at a node.
func (t *tracer) onTrail(from, node uint64) bool {
	return node == from || slices.ContainsFunc(t.trail, func(m move) bool { return nodeOf(m.to) == node })
}

// space returns room for the moves from where the walk is, to be handed back to keep.
func (t *tracer) space() []move {
	t.spaces = extended(t.spaces, len(t.trail)+1)
	return t.spaces[len(t.trail)][:0]
}

func (t *tracer) keep(moves []move) {
	t.kept += cap(moves) - cap(t.spaces[len(t.trail)])
	t.spaces[len(t.trail)] = moves
}

// forget drops the tight moves of the last search.
func (t *tracer) forget() {
	for _, moves := range t.tights {
		t.kept -= len(moves)
	}
	t.known.reset()
	t.tights = t.tights[:0]
}

// tight returns the next of trace that gives the moves which pass a state's test, in the
// order of IDs if sorted.
func (t *tracer) tight(sorted bool, testFor func(state uint64) func(move) (bool, error)) func(uint64) ([]move, error) {
	return func(state uint64) (moves []move, err error) {
		if n := t.known.get(state); n != 0 {
			return t.tights[n-1], nil
		}
		if moves, err = t.passing(state, testFor(state)); sorted && err == nil {
			err = t.sortMoves(moves)
		}
		t.tights, t.kept = append(t.tights, moves), t.kept+len(moves)
		t.known.put(state, uint32(len(t.tights)))
		return moves, err
	}
}

// passing returns, in a slice of their own, the moves from a state that pass a test.
func (t *tracer) passing(state uint64, test func(move) (bool, error)) (moves []move, err error) {
	t.scratch, err = t.r.moves(t.scratch[:0], state, false, true, noState)
	for i := 0; i < len(t.scratch) && err == nil; i++ {
		var ok bool
		if ok, err = test(t.scratch[i]); ok {
			moves = append(moves, t.scratch[i])
		}
	}
	return moves, err
}

// sortMoves orders moves by the IDs of their nodes, and then by those of their edges.
func (t *tracer) sortMoves(moves []move) error {
	err := t.sortBy(moves, t.nodeOrder, func(m move) uint64 { return nodeOf(m.to) })
	for len(moves) > 0 && err == nil {
		n := 1
		for n < len(moves) && moves[n].to == moves[0].to {
			n++
		}
		err = t.sortBy(moves[:n], t.edgeOrder, func(m move) uint64 { return m.edge })
		moves = moves[n:]
	}
	return err
}

func (t *tracer) sortBy(moves []move, by *idOrder, ref func(move) uint64) error {
	if len(moves) < 2 {
		return nil
	}
	t.refs, t.order, t.scratch = t.refs[:0], counting(t.order, len(moves)), append(t.scratch[:0], moves...)
	for _, m := range moves {
		t.refs = append(t.refs, ref(m))
	}
	compare, err := by.of(t.refs)
	if err != nil {
		return err
	}
	slices.SortFunc(t.order, compare)
	for i, at := range t.order {
		moves[i] = t.scratch[at]
	}
	return nil
}
