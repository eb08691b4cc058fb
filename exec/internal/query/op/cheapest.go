package op

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// cheapest is what the paths operator keeps for finding paths of least cost.
type cheapest struct {
	checked, careful bool // see mayHaveBadCosts
	queue            queue
}

// queue is a binary heap of labels by distance. It is not a container/heap, which would
// allocate for every entry.
type queue []queued

type queued struct {
	dist uint64
	at   int
}

func (q *queue) push(e queued) {
	h := append(*q, e)
	for i := len(h) - 1; i > 0 && h[(i-1)/2].dist > h[i].dist; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) pop() queued {
	h, least := *q, (*q)[0]
	h[0], h = h[len(h)-1], h[:len(h)-1]
	for i, child := 0, 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].dist < h[child].dist {
			child++
		}
		if h[i].dist <= h[child].dist {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*q = h
	return least
}

func addIntegerCost(dist uint64, m move) uint64 { return dist + min(m.cost, tooDear-dist) }

func addFloatCost(dist uint64, m move) uint64 {
	return math.Float64bits(math.Float64frombits(dist) + math.Float64frombits(m.cost))
}

func (x *paths) addCost() func(uint64, move) uint64 {
	if x.found.Fields[catalog.PathCost].Kind == catalog.F64 {
		return addFloatCost
	}
	return addIntegerCost
}

// total adds up the costs of a path from left to right.
func (x *paths) total(trail []move) (sum uint64) {
	add := x.addCost()
	for _, m := range trail {
		sum = add(sum, m)
	}
	return sum
}

func (x *paths) appendCost(costs *vec.Vec, trail []move) error {
	if x.path.Mode != ir.Cheapest {
		costs.AppendInt(int64(len(trail)))
		return nil
	}
	var err error
	if total := x.total(trail); costs.Kind == catalog.F64 {
		if costs.AppendFloat(math.Float64frombits(total)); math.IsInf(math.Float64frombits(total), 0) {
			err = function.ErrNotFinite
		}
	} else if costs.AppendInt(int64(total)); total == tooDear {
		err = function.ErrOverflow
	}
	if err != nil {
		return &valueError{"cost(" + x.path.Var.String() + ")", err}
	}
	return nil
}

// searchCheapest runs Dijkstra's algorithm from an end that is bound. Under an upper bound
// it keeps to the states within that many edges, and a path that is too long all the same
// is looked for again by withinBound.
func (x *paths) searchCheapest(from, to uint64) error {
	x.plus = x.addCost()
	anchor, backward, goal := to, true, from
	if to == noState {
		anchor, backward, goal = from, false, noState
	}
	l, ball, most := x.back, (*labels)(nil), x.edges(x.t.Max)
	if x.t.Max != ir.Unbounded {
		ball = x.ahead
		ball.start(anchor, backward)
		if err := ball.advanceTo(most); err != nil {
			return err
		}
	}
	l.start(anchor, backward)
	err := x.settle(l, ball, goal)
	var tooLong [][2]uint64
	give := func(from uint64, trail []move, _ bool) error {
		if len(trail) <= most {
			return x.give(from, trail, false)
		}
		tooLong = append(tooLong, [2]uint64{from, trail[len(trail)-1].to})
		return nil
	}
	switch _, reached := l.distance(goal); {
	case err != nil:
	case !backward:
		err = x.traceFrom(l, badCost, func(trail []move) error { return give(from, trail, false) })
	case reached:
		err = x.traceTo(l, from, give)
	case goal == noState:
		for i := 1; i < len(l.states) && err == nil; i++ {
			if x.wants(l.states[i]) {
				err = x.traceTo(l, l.states[i], give)
			}
		}
	}
	var layers *costLayers
	for i := 0; i < len(tooLong) && err == nil; i++ {
		if to := tooLong[i][1]; layers == nil || layers.anchor != to {
			layers, err = x.layersTo(to, most)
		}
		if err == nil {
			err = x.withinBound(layers, tooLong[i][0], most)
		}
	}
	return err
}

// settle gives each state its least cost, until those that cost no more than goal have theirs.
func (x *paths) settle(l, ball *labels, goal uint64) error {
	enough := uint64(badCost)
	for x.queue = append(x.queue[:0], queued{}); len(x.queue) > 0; {
		next := x.queue.pop()
		switch {
		case next.dist > enough:
			return nil
		case next.dist != l.dist[next.at]:
			continue // a cheaper way to it has been found since
		case l.states[next.at] == goal:
			enough = next.dist
			continue
		}
		moves, err := l.expand(l.states[next.at])
		if err != nil {
			return err
		}
		for _, m := range moves {
			if m.cost == badCost || ball != nil && ball.index.get(m.to) == 0 {
				continue
			}
			dist := x.plus(next.dist, m)
			if at, fresh := l.add(m.to, dist); fresh || dist < l.dist[at] {
				l.dist[at] = dist
				x.queue.push(queued{dist, at})
			}
		}
		if len(x.queue) > maxBatch {
			if err := x.lease.resize(cap(x.queue), 16); err != nil {
				return err
			}
		}
	}
	return nil
}

// costLayers has, for each state and each number of edges, the least cost of reaching the
// anchor of x.back with no more. The label of a state is the position of its newest layer.
type costLayers struct {
	*labels
	all []costLayer
}

type costLayer struct {
	edges  int
	cost   uint64
	before int // the same state's layer with fewer edges, or -1
}

func (c *costLayers) cost(state uint64, edges int) (uint64, bool) {
	newest, found := c.distance(state)
	for at := int(newest); found && at >= 0; at = c.all[at].before {
		if c.all[at].edges <= edges {
			return c.all[at].cost, true
		}
	}
	return 0, false
}

// layersTo is the Bellman-Ford algorithm, backwards from a state.
func (x *paths) layersTo(to uint64, most int) (*costLayers, error) {
	c := &costLayers{x.back, []costLayer{{before: -1}}}
	c.start(to, true)
	for edges, changed := 1, []uint64{to}; edges <= most && changed != nil; edges++ {
		var next []uint64
		for _, state := range changed {
			here, _ := c.cost(state, edges-1)
			moves, err := c.expand(state)
			if err != nil {
				return nil, err
			}
			for _, m := range moves {
				if known, found := c.cost(m.to, edges); m.cost == badCost || found && known <= x.plus(here, m) {
					continue
				}
				at, fresh := c.add(m.to, 0)
				layer := costLayer{edges, x.plus(here, m), int(c.dist[at])}
				if fresh {
					layer.before = -1
				}
				if fresh || c.all[layer.before].edges < edges {
					next = append(next, m.to)
				}
				c.dist[at], c.all = uint64(len(c.all)), append(c.all, layer)
			}
		}
		if err := x.lease.resize(len(c.all), 32); err != nil {
			return nil, err
		}
		changed = next
	}
	return c, nil
}

// withinBound gives the least of the cheapest paths of at most so many edges.
func (x *paths) withinBound(c *costLayers, from uint64, most int) error {
	next := func(state uint64) ([]move, error) {
		left := most - len(x.trail)
		here, _ := c.cost(state, left)
		moves, err := x.passing(state, func(m move) (bool, error) {
			there, found := c.cost(m.to, left-1)
			again := m.to == from || slices.ContainsFunc(x.trail, func(before move) bool { return before.to == m.to })
			if !found || again || m.cost == badCost || x.plus(there, m) != here {
				return false, nil
			}
			return c.passable(m.to)
		})
		return moves, cmp.Or(err, x.sortMoves(moves))
	}
	return x.traceOne(from, c.anchor, false, next, x.give)
}

// refuseBadCosts fails if an edge with a bad cost lies on a route between the ends.
func (x *paths) refuseBadCosts(from, to uint64) (err error) {
	if !x.checked {
		if x.careful, err = x.mayHaveBadCosts(x.path); err != nil {
			return err
		}
		x.checked = true
	}
	if !x.careful {
		return nil
	}
	anchor, backward, far := from, false, to
	if from == noState {
		anchor, backward, far = to, true, noState
	}
	// The label of a state that lies beyond a bad edge is that edge.
	reached, beyond := x.ahead, x.back
	reached.start(anchor, backward)
	beyond.start(noState, backward)
	for i := 0; i < len(reached.states); i++ {
		moves, err := reached.expand(reached.states[i])
		if err != nil {
			return err
		}
		for _, m := range moves {
			if reached.add(m.to, 0); m.cost == badCost {
				beyond.add(m.to, m.edge)
			}
		}
	}
	for i := 1; i < len(beyond.states); i++ {
		state, edge := beyond.states[i], beyond.dist[i]
		if state == far || far == noState && x.wants(state) {
			return x.badCostError(edge)
		}
		moves, err := beyond.expand(state)
		if err != nil {
			return err
		}
		for _, m := range moves {
			beyond.add(m.to, edge)
		}
	}
	return nil
}

func (x *paths) badCostError(edge uint64) error {
	x.edgeOrder.refs.Words = []uint64{edge}
	ids, err := x.edgeOrder.ids(&x.edgeOrder.refs)
	if err != nil {
		return err
	}
	problem := fmt.Errorf("the cost of the %s edge %q is negative or null; mend it, or rule such edges out with a condition", x.link.typeOf(edge).Name, ids.Strings[0])
	return &valueError{"cheapest(" + plan.Brief(x.path.Cost) + ")", problem}
}
