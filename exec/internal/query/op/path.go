package op

import (
	"cmp"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// paths binds a path variable, and its far end unless both ends are bound.
//
// It works in two phases. A search labels states with their distance from one end. A move
// is then tight if it lies on a best path, which the labels tell, and a depth-first walk
// along tight moves, taken in the order of IDs, finds the least path first.
type paths struct {
	link
	stepMask
	*router
	path  *ir.Path
	ahead *labels
	back  *labels
	tracer

	in      *batch
	row     int
	parents []int32
	ends    []uint64
	found   *vec.Vec
	eager   int // as in fan.nudge

	cheapest
}

func (s link) paths() (_ operator, err error) {
	path := s.step.Clause.(*ir.Path)
	r := s.router(path.Traversal)
	x := &paths{link: s, router: r, path: path, ahead: r.labels(), back: r.labels(), found: vec.New(path.Var.T)}
	x.init(r, path.Var.T)
	r.tests, err = s.pathTests(path)
	return x, err
}

// errSettled ends the search for a row whose count is high enough.
var errSettled = errors.New("no more paths are wanted")

func (x *paths) push(in *batch) error {
	err := x.load(&x.link)
	x.in, x.parents, x.ends = in, x.parents[:0], x.ends[:0]
	x.found.Reset()
	for x.row = 0; x.row < in.n && err == nil; x.row++ {
		if x.settled(in, x.row) {
			continue
		}
		if x.tests != nil {
			x.tests.moveTo(in, x.row)
		}
		if err = x.search(); errors.Is(err, errSettled) {
			err = nil
		}
	}
	if err != nil {
		return err
	}
	return x.flush()
}

// search gives the paths of the current row. An end that is not bound is noState.
func (x *paths) search() error {
	from, to := uint64(noState), uint64(noState)
	if x.step.Var != x.t.Src {
		from = x.state(x.t.Src, x.in, x.row)
	}
	if x.step.Var != x.t.Dst {
		to = x.state(x.t.Dst, x.in, x.row)
	}
	if x.path.Mode == ir.AllPaths {
		return x.enumerate(from, to, x.t.Min, x.t.Max, false, x.give)
	}
	if x.path.Mode == ir.Cheapest {
		if err := x.refuseBadCosts(from, to); err != nil {
			return err
		}
	}
	if anchor := min(from, to); from == to || max(from, to) == noState && x.wants(anchor) {
		if err := x.toItself(anchor); err != nil || from == to {
			return err
		}
	}
	x.forget()
	if x.path.Mode == ir.Cheapest {
		return x.searchCheapest(from, to)
	}
	return x.searchShortest(from, to)
}

// wants reports whether the end that is not bound may be at a state.
func (x *paths) wants(state uint64) bool {
	return atNode(state) && x.link.accepts(x.step.Var, x.mask, state)
}

// toItself gives the best paths from a node to itself.
func (x *paths) toItself(node uint64) error {
	switch {
	case x.t.Min == 0:
		return x.give(node, nil, false)
	case x.t.Min > 1:
		return nil
	case x.path.Mode == ir.AllShortest:
		return x.enumerate(node, node, 1, 1, false, x.give)
	}
	var best []move
	err := x.enumerate(node, node, 1, 1, true, func(_ uint64, trail []move, _ bool) error {
		if best == nil || x.path.Mode == ir.Cheapest && x.total(trail) < x.total(best) {
			best = slices.Clone(trail)
		}
		return nil
	})
	if err != nil || best == nil {
		return err
	}
	return x.give(node, best, false)
}

func (x *paths) searchShortest(from, to uint64) error {
	least, most := uint64(x.edges(x.t.Min)), x.edges(x.t.Max)
	x.plus = func(dist uint64, _ move) uint64 { return dist + 1 }
	switch {
	case to == noState:
		return x.shortestFrom(from, int(least), most)
	case from == noState:
		return x.shortestTo(to, least, most)
	}
	met, depth, err := x.meetAgain(from, to, most)
	if err != nil || met == nil || uint64(depth+x.back.depth) < least {
		return err
	}
	if err := x.labelBackwards(met, depth); err != nil {
		return err
	}
	return x.traceTo(x.back, from, x.give)
}

// meetAgain is meet, but it keeps the search from the left end for as long as the rows stay
// there. It also returns how far from that end the searches met.
func (x *paths) meetAgain(from, to uint64, most int) (met []uint64, depth int, err error) {
	pairs := 1
	if x.tests == nil { // which could differ from row to row
		for left := x.in.cols[x.t.Src.Index][x.row:x.in.n]; pairs < min(len(left), 64) && left[pairs] == left[0]; {
			pairs++
		}
	}
	if x.tests != nil || len(x.ahead.states) == 0 || x.ahead.anchor != from {
		x.ahead.start(from, false)
	}
	x.back.start(to, true)
	if dist, found := x.ahead.distance(to); found {
		return []uint64{to}, int(dist), nil
	}
	met, err = meetFrom(x.ahead, x.back, most, pairs)
	return met, x.ahead.depth, err
}

// shortestFrom gives the shortest paths from a node, the nearer ends first, since those may
// be all that is wanted. Each round traces again from the start, and so it waits until the
// search has grown fourfold.
func (x *paths) shortestFrom(from uint64, least, most int) error {
	l := x.ahead
	l.start(from, false)
	for l.depth < most && len(l.level()) > 0 {
		least = max(least, l.depth+1)
		for goal := 4 * len(l.states); l.depth < most && len(l.level()) > 0 && (len(l.states) < goal || l.depth < least); {
			if err := l.advance(); err != nil {
				return err
			}
		}
		err := x.traceFrom(l, uint64(l.depth), func(trail []move) error {
			if len(trail) < least {
				return nil
			}
			return x.give(from, trail, false)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// shortestTo gives the shortest paths to a node, level by level.
func (x *paths) shortestTo(to, least uint64, most int) (err error) {
	l := x.back
	l.start(to, true)
	for err == nil && l.depth < most && len(l.level()) > 0 {
		err = l.advance()
		for i := l.last; i < len(l.states) && err == nil; i++ {
			if state := l.states[i]; l.dist[i] >= least && x.wants(state) {
				err = x.traceTo(l, state, x.give)
			}
		}
	}
	return err
}

// labelBackwards extends the labels of the search from the right end to those states of
// the search from the left that lie on a shortest path, given where the two met and how
// far that is from the left.
func (x *paths) labelBackwards(level []uint64, reached int) (err error) {
	total := reached + x.back.depth
	var moves []move
	for depth := reached - 1; depth > 0; depth-- {
		var before []uint64
		for _, state := range level {
			if moves, err = x.moves(moves[:0], state, true, false, noState); err != nil {
				return err
			}
			for _, m := range moves {
				if dist, found := x.ahead.distance(m.to); !found || dist != uint64(depth) {
					continue
				}
				if open, _ := x.open(m.to); open { // which the search has tested already
					if _, fresh := x.back.add(m.to, uint64(total-depth)); fresh {
						before = append(before, m.to)
					}
				}
			}
		}
		level = before
	}
	x.back.add(x.ahead.anchor, uint64(total))
	return nil
}

// traceFrom calls arrive with the best paths from the anchor of some labels to each state
// that is wanted. It goes on from no state whose distance is farthest.
func (x *paths) traceFrom(l *labels, farthest uint64, arrive func(trail []move) error) error {
	all := x.path.Mode == ir.AllShortest
	next := x.tight(!all, func(state uint64) func(move) (bool, error) {
		here, _ := l.distance(state)
		return func(m move) (bool, error) {
			there, found := l.distance(m.to)
			return found && m.cost != badCost && x.plus(here, m) == there, nil
		}
	})
	return x.trace(l.anchor, !all, next, func(state uint64) (bool, error) {
		if x.wants(state) {
			if err := arrive(x.trail); err != nil {
				return false, err
			}
		}
		if dist, _ := l.distance(state); dist == farthest {
			return false, nil
		}
		return x.open(state)
	})
}

// pathFound takes a path as it was walked from a state, which is its right end if backward.
type pathFound func(from uint64, trail []move, backward bool) error

var errArrived = errors.New("the path has been found")

// traceTo finds the best paths from a state to the anchor of some labels.
func (x *paths) traceTo(l *labels, from uint64, found pathFound) error {
	all := x.path.Mode == ir.AllShortest
	next := x.tight(!all, func(state uint64) func(move) (bool, error) {
		here, _ := l.distance(state)
		return func(m move) (bool, error) {
			if there, found := l.distance(m.to); !found || m.cost == badCost || x.plus(there, m) != here {
				return false, nil
			}
			return l.passable(m.to)
		}
	})
	if !all {
		return x.traceOne(from, l.anchor, true, next, found)
	}
	return x.trace(from, false, next, func(state uint64) (bool, error) {
		if state != l.anchor {
			return true, nil
		}
		return false, found(from, x.trail, false)
	})
}

// traceOne is trace up to the first arrival at a state.
func (x *paths) traceOne(from, to uint64, once bool, next func(uint64) ([]move, error), found pathFound) error {
	err := x.trace(from, once, next, func(state uint64) (bool, error) {
		if state != to {
			return true, nil
		}
		return false, cmp.Or(found(from, x.trail, false), errArrived)
	})
	if errors.Is(err, errArrived) {
		return nil
	}
	return err
}

// enumerate finds every path of so many hops that repeats no node and no edge, though it
// may end where it starts. If sorted, the least comes first.
func (x *paths) enumerate(from, to uint64, leastHops, mostHops int, sorted bool, found pathFound) error {
	least, most, backward := x.edges(leastHops), x.edges(mostHops), from == noState
	if backward {
		from, to = to, from
	}
	if least == 0 && (from == to || to == noState && x.wants(from)) {
		if err := found(from, nil, backward); err != nil {
			return err
		}
	}
	// Near its end, a path keeps to the states from which the far end is within reach.
	if to != noState {
		x.back.start(to, true)
		if err := x.back.advanceTo(most / 2); err != nil {
			return err
		}
	}
	next := func(state uint64) ([]move, error) {
		left, only := most-len(x.trail)-1, uint64(noState)
		if left < 0 {
			return nil, nil
		} else if left == 0 {
			only = to
		}
		moves, err := x.moves(x.space(), state, backward, true, only)
		moves = slices.DeleteFunc(moves, func(m move) bool {
			if dist, near := x.back.distance(m.to); to != noState && left <= most/2 && (!near || dist > uint64(left)) {
				return true
			}
			closes := m.to == from && (len(x.trail) != 1 || x.trail[0].edge != m.edge)
			return m.cost == badCost || !closes && x.onTrail(from, nodeOf(m.to))
		})
		if x.keep(moves); err == nil && sorted {
			err = x.sortMoves(moves)
		}
		return moves, err
	}
	return x.trace(from, false, next, func(state uint64) (bool, error) {
		if len(x.trail) >= least && (state == to || to == noState && x.wants(state)) {
			if err := found(from, x.trail, backward); err != nil {
				return false, err
			}
		}
		if state == from || state == to {
			return false, nil
		}
		return x.open(state)
	})
}

// give is the pathFound that makes a row.
func (x *paths) give(from uint64, trail []move, backward bool) error {
	nodes, edges, cost := x.found.Fields[catalog.PathNodes], x.found.Fields[catalog.PathEdges], x.found.Fields[catalog.PathCost]
	firstNode, firstEdge := nodes.Items.Len(), edges.Items.Len()
	nodes.Items.Words = append(nodes.Items.Words, from)
	for _, m := range trail {
		nodes.Items.Words, edges.Items.Words = append(nodes.Items.Words, nodeOf(m.to)), append(edges.Items.Words, m.edge)
	}
	if backward {
		slices.Reverse(nodes.Items.Words[firstNode:])
		slices.Reverse(edges.Items.Words[firstEdge:])
	}
	if err := x.appendCost(cost, trail); err != nil {
		return err
	}
	nodes.EndList()
	edges.EndList()
	x.found.EndObject()
	x.parents = append(x.parents, int32(x.row))
	if end := x.step.Var; end == x.t.Src {
		x.ends = append(x.ends, heldAs(end, nodes.Items.Words[firstNode]))
	} else if end != nil {
		x.ends = append(x.ends, heldAs(end, nodes.Items.Words[nodes.Items.Len()-1]))
	}
	if len(x.parents) <= x.eager && len(x.parents) < x.link.batchRows && 16*nodes.Items.Len() < partBytes {
		return nil
	}
	if x.enough() == plan.Unbounded {
		x.eager = 2 * len(x.parents)
	}
	if err := x.flush(); err != nil || !x.settled(x.in, x.row) {
		return err
	}
	return errSettled
}

func (x *paths) flush() error {
	if err := x.link.check(); err != nil || len(x.parents) == 0 {
		return err
	}
	x.out.take(x.in, x.carry, x.parents)
	if x.out.bind(x.path.Var, x.found, everyPosition[:x.out.n], nil); x.step.Var != nil {
		x.out.cols[x.step.Var.Index] = x.ends
	}
	err := x.next.push(&x.out)
	x.parents, x.ends = x.parents[:0], x.ends[:0]
	x.found.Reset()
	return err
}
