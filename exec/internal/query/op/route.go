package op

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// A state is a place on a route: a reference to a node, with the number of the route's
// parts that have been followed since the last whole hop. That number lies in the bits
// between the reference's type and its row ID, since the row ID of a node has 32.
const (
	partShift = 32
	partBits  = (1<<16 - 1) << partShift
	noState   = ir.NoRef
)

func nodeOf(state uint64) uint64 { return state &^ partBits }

// atNode reports whether a state is between two hops.
func atNode(state uint64) bool { return state&partBits == 0 }

// move is an edge from some state.
type move struct {
	to   uint64 // a state
	edge uint64 // a reference, where edges were asked for
	cost uint64 // see costs
}

// router follows a route of any edge types and node types, from Src or backwards from Dst.
type router struct {
	*worker
	t     *ir.Traversal
	arcs  [2][][]arcReader // forwards and backwards, by part
	tests *pathTests       // nil if every edge and node may be used
	work  int
}

type arcReader struct {
	adjacency
	from, to, edge uint64 // references to row 0 of each type
	skipLoops      bool   // another arc of the part gives them
}

func (w *worker) router(t *ir.Traversal) *router {
	r := &router{worker: w, t: t}
	base := func(e *catalog.Entity) uint64 { return ir.Ref(w.Tag(e), 0) }
	for way := range r.arcs {
		r.arcs[way] = make([][]arcReader, len(t.Route))
		for part, arcs := range t.Route {
			for _, arc := range arcs {
				twin := arc.Backward && arc.Edge.From == arc.Edge.To && slices.Contains(arcs, ir.Arc{Edge: arc.Edge})
				direction := topology.Out
				if arc.Backward = arc.Backward != (way == 1); arc.Backward {
					direction = topology.In
				}
				from, to := arc.Ends()
				r.arcs[way][part] = append(r.arcs[way][part], arcReader{w.oneWay(arc.Edge, direction), base(from), base(to), base(arc.Edge), twin})
			}
		}
	}
	return r
}

// edges returns the number of edges in so many hops, which stops short of overflowing.
func (r *router) edges(hops int) int {
	return int(min(int64(hops)*int64(len(r.t.Route)), math.MaxInt32))
}

// state returns that of the node which a variable holds in a row.
func (r *router) state(v *ir.Var, in *batch, row int) uint64 {
	if v.Entity != nil {
		return ir.Ref(r.Tag(v.Entity), in.cols[v.Index][row])
	}
	return in.cols[v.Index][row]
}

// moves appends the moves from a state. Without withEdges, parallel edges may be left out.
// Only those that lead to only are wanted, unless that is noState.
func (r *router) moves(all []move, from uint64, backward, withEdges bool, only uint64) ([]move, error) {
	parts, way := len(r.t.Route), 0
	part := int(from & partBits >> partShift)
	next := (part + 1) % parts
	if backward {
		way, part = 1, (part+parts-1)%parts
		next = part
	}
	first, node, typ := len(all), uint32(from), nodeOf(from)&^math.MaxUint32
	withEdges = withEdges || r.tests != nil && r.tests.onEdges
	for i := range r.arcs[way][part] {
		arc := &r.arcs[way][part][i]
		base := arc.to | uint64(next)<<partShift
		if arc.from != typ || only != noState && only&^math.MaxUint32 != base {
			continue
		}
		if err := arc.expect(1); err != nil {
			return nil, err
		}
		var within *topology.Window
		if only != noState {
			within = new(topology.Only(uint32(only)))
		}
		var ends []uint32
		var edges []uint64
		if withEdges {
			ends, edges = arc.edgesIn(node, within)
		} else {
			ends = arc.neighborsIn(node, within)
		}
		for k, end := range ends {
			if m := (move{to: base | uint64(end)}); end != node || !arc.skipLoops {
				if withEdges {
					m.edge = arc.edge | edges[k]
				}
				all = append(all, m)
			}
		}
		if err := arc.err(); err != nil {
			return nil, err
		}
	}
	if r.work += 8 + len(all) - first; r.work > 4*maxBatch || r.Tiny > 0 {
		if r.work = 0; r.check() != nil {
			return nil, r.check()
		}
	}
	if r.tests == nil || !r.tests.onEdges {
		return all, nil
	}
	kept, err := r.tests.edges(all[first:])
	return all[:first+len(kept)], err
}

// open reports whether a path may go through a state's node.
func (r *router) open(state uint64) (bool, error) {
	if r.tests == nil {
		return true, nil
	}
	return r.tests.node(nodeOf(state))
}

// labels is a search from one state, and the distance of each state that it has found.
type labels struct {
	*router
	anchor   uint64
	backward bool

	index  refMap   // one more than each state's position
	states []uint64 // in the order found
	dist   []uint64
	last   int // where the states of the newest level begin, in a breadth-first search
	depth  int // the distance of those

	found []move
	lease lease
}

func (r *router) labels() *labels { return &labels{router: r, lease: r.lease("search for paths")} }

func (l *labels) start(anchor uint64, backward bool) {
	l.index.reset()
	l.anchor, l.backward, l.states, l.dist, l.last, l.depth = anchor, backward, l.states[:0], l.dist[:0], 0, 0
	l.add(anchor, 0)
}

// add labels a state that has no label. It returns the state's position, and whether it is new.
func (l *labels) add(state, dist uint64) (at int, fresh bool) {
	slot := l.index.slot(state)
	if fresh = slot.n == 0; fresh {
		l.states, l.dist = append(l.states, state), append(l.dist, dist)
		slot.n = uint32(len(l.states))
	}
	return int(slot.n) - 1, fresh
}

func (l *labels) distance(state uint64) (uint64, bool) {
	if n := l.index.get(state); n != 0 {
		return l.dist[n-1], true
	}
	return 0, false
}

// passable reports whether the search goes on from a state.
func (l *labels) passable(state uint64) (bool, error) {
	if state == l.anchor {
		return true, nil
	}
	return l.open(state)
}

// expand returns the search's moves from a state, which last until the next call.
func (l *labels) expand(state uint64) (_ []move, err error) {
	if ok, err := l.passable(state); !ok || err != nil {
		return nil, err
	}
	if size := l.index.bytes() + 16*int64(cap(l.states)) + 24*int64(cap(l.found)); size != l.lease.bytes {
		if err := l.lease.resizeWith(len(l.states), 0, size); err != nil {
			return nil, err
		}
	}
	l.found, err = l.moves(l.found[:0], state, l.backward, false, noState)
	return l.found, err
}

func (l *labels) level() []uint64 { return l.states[l.last:] }

// advance labels the states that are one edge further.
func (l *labels) advance() error {
	level := l.level()
	l.last = len(l.states)
	l.depth++
	for _, state := range level {
		moves, err := l.expand(state)
		if err != nil {
			return err
		}
		for _, m := range moves {
			l.add(m.to, uint64(l.depth))
		}
	}
	return nil
}

// advanceTo labels every state within so many edges.
func (l *labels) advanceTo(depth int) (err error) {
	for l.depth < depth && len(l.level()) > 0 && err == nil {
		err = l.advance()
	}
	return err
}

// meet searches from two states, always on from the narrower level, until the searches meet
// or have gone so many edges together. It returns the states at which they meet, which are
// in the newest levels of both.
func meet(ahead, back *labels, from, to uint64, most int) ([]uint64, error) {
	ahead.start(from, false)
	back.start(to, true)
	if from == to {
		return []uint64{from}, nil
	}
	return meetFrom(ahead, back, most, 1)
}

// meetFrom is meet for two searches that are under way and share no state. The one ahead
// is to serve so many pairs, and so each bears only a part of its cost.
func meetFrom(ahead, back *labels, most, pairs int) (met []uint64, _ error) {
	for met == nil && ahead.depth+back.depth < most && len(ahead.level()) > 0 && len(back.level()) > 0 {
		near, far := ahead, back
		if len(near.level())/pairs > len(far.level()) {
			near, far = far, near
		}
		if err := near.advance(); err != nil {
			return nil, err
		}
		for _, state := range near.level() {
			if far.index.get(state) == 0 {
				continue
			}
			ok, err := far.passable(state)
			if err != nil {
				return nil, err
			}
			if ok {
				met = append(met, state)
			}
		}
	}
	return met, nil
}
