package algo

import (
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

const (
	damping = 0.85

	// Ranks are fixed-point numbers, in which whole stands for 1.
	whole = 1 << 62

	// The iteration ends when a round would change the scores by less than this in
	// all, or by less than nodeTolerance a node if that is smaller. Each round shrinks
	// the error by the damping factor or more, so after maxRounds only rounding is left.
	tolerance     = 1e-10
	nodeTolerance = 1e-15
	maxRounds     = 250
)

// ranking solves for PageRank. A node's rank is its share of the random jumps, plus
// what its incoming edges bring. A node with no edge to follow makes a jump too,
// which only scales all the ranks alike, so that is left to one division at the end.
//
// A node needs iterating only if it lies on a cycle or between two. Those that no
// cycle leads to are worked out once before, and those that lead to none once after.
type ranking struct {
	*work
	*adjacency
	ranks []int64
	// factors turns a node's rank into what it sends. Without weights that goes
	// along each of its edges, and with them each edge takes its share.
	factors    []float64
	sent, next []int64 // what each node sends, and what it will in the next round
}

func (g *graph) pageRank(from []string) ([]float64, error) {
	seeds, count, err := g.seeds(from)
	if err != nil || g.n == 0 {
		return nil, err
	}
	a, err := g.incoming(loopsOnce)
	if err != nil {
		return nil, err
	}
	// These four arrays, one more in iterate, the degrees, two lists of nodes and a flag.
	if err := g.need((5*8 + 3*4 + 1) * int64(g.n)); err != nil {
		return nil, err
	}
	r := &ranking{
		work: g.work, adjacency: a, factors: make([]float64, g.n),
		ranks: make([]int64, g.n), sent: make([]int64, g.n), next: make([]int64, g.n),
	}
	jump := int64((1 - damping) * whole / float64(count))
	for v := range r.ranks {
		if seeds == nil || seeds[v] {
			r.ranks[v] = jump
		}
	}
	if err := r.solve(); err != nil {
		return nil, err
	}
	var total int64
	for _, rank := range r.ranks {
		total += rank
	}
	scores := r.factors
	for v, rank := range r.ranks {
		scores[v] = float64(rank) / float64(total)
	}
	return scores, nil
}

func (r *ranking) solve() error {
	degrees, err := r.share()
	if err != nil {
		return err
	}
	downstream, rest, err := r.splitDownstream(degrees)
	if err != nil {
		return err
	}
	if rest, err = r.settleUpstream(rest); err != nil {
		return err
	}
	if err := r.iterate(rest); err != nil {
		return err
	}
	for step, v := range slices.Backward(downstream) {
		if err := r.stopped(step); err != nil {
			return err
		}
		r.ranks[v] += r.received(r.lists[v])
		r.sent[v] = scaled(r.ranks[v], r.factors[v])
	}
	return nil
}

// scaled rounds to the nearest. The inner conversion keeps a processor from fusing
// the two steps, which would give another result.
func scaled(rank int64, factor float64) int64 { return int64(float64(float64(rank)*factor) + 0.5) }

// received adds up what some entries bring.
func (r *ranking) received(list span) (sum int64) {
	sent, sources := r.sent, r.sources[list.begin:list.end]
	if r.weights == nil {
		for _, u := range sources {
			sum += sent[u]
		}
		return sum
	}
	for i, share := range r.weights[list.begin:list.end] {
		sum += scaled(sent[sources[i]], share)
	}
	return sum
}

// splitDownstream returns the nodes from which no cycle can be reached, each before
// all that lead to it, and then the rest. It uses up the numbers of outgoing edges.
func (r *ranking) splitDownstream(degrees []uint32) (downstream, rest []uint32, err error) {
	order := make([]uint32, 0, len(degrees))
	for v, degree := range degrees {
		if degree == 0 {
			order = append(order, uint32(v))
		}
	}
	for i := 0; i < len(order); i++ {
		if err := r.stopped(i); err != nil {
			return nil, nil, err
		}
		for _, u := range r.of(order[i]) {
			if degrees[u]--; degrees[u] == 0 {
				order = append(order, u)
			}
		}
	}
	n := len(order)
	for v, degree := range degrees {
		if degree > 0 {
			order = append(order, uint32(v))
		}
	}
	return order[:n], order[n:], nil
}

// settleUpstream finishes the nodes whose sources are all finished, layer by layer
// for as long as that pays, and returns the others. What those get from finished
// nodes is then in their ranks, and no longer in their lists.
func (r *ranking) settleUpstream(open []uint32) ([]uint32, error) {
	settled, layer := make([]bool, len(r.ranks)), make([]uint32, 0, len(open))
	for depth := 0; ; depth++ {
		layer = layer[:0]
		for _, v := range open {
			if len(r.of(v)) == 0 {
				layer = append(layer, v)
			}
		}
		// A first thin layer may open the way to thick ones, so a few are always taken.
		if len(layer) == 0 || depth >= 3 && len(layer) < len(open)/16 {
			return open, nil
		}
		for _, v := range layer {
			settled[v], r.sent[v] = true, scaled(r.ranks[v], r.factors[v])
		}
		open = slices.DeleteFunc(open, func(v uint32) bool { return settled[v] })
		err := r.ranges(len(open), func(lo, hi int) {
			for _, v := range open[lo:hi] {
				r.ranks[v] += r.received(r.cutOff(v, settled))
			}
		})
		if err != nil {
			return nil, err
		}
	}
}

// cutOff takes the entries of settled nodes out of a node's list, and returns them.
func (r *ranking) cutOff(v uint32, settled []bool) span {
	list := r.lists[v]
	kept := list.begin
	for i := list.begin; i < list.end; i++ {
		if settled[r.sources[i]] {
			continue
		}
		if r.sources[kept], r.sources[i] = r.sources[i], r.sources[kept]; r.weights != nil {
			r.weights[kept], r.weights[i] = r.weights[i], r.weights[kept]
		}
		kept++
	}
	r.lists[v].end = kept
	return span{kept, list.end}
}

// iterate finishes some nodes whose lists name only one another. In each round, a
// node passes on what it gained in the round before. The gains soon shrink by the
// same ratio everywhere, and all those still to come are then a geometric series.
func (r *ranking) iterate(nodes []uint32) error {
	gains := make([]int64, len(nodes))
	var gained int64 // by all the nodes, in the last round
	for i, v := range nodes {
		gains[i], r.sent[v], gained = r.ranks[v], scaled(r.ranks[v], r.factors[v]), gained+r.ranks[v]
	}
	// The two arrays take turns, and both must keep what the finished nodes send.
	copy(r.next, r.sent)
	limit, total, ratio := min(tolerance, nodeTolerance*float64(len(r.ranks))), gained, 0.0
	for round := 0; gained > 0 && round < maxRounds; round++ {
		var sum, misses atomic.Int64
		err := r.ranges(len(nodes), func(lo, hi int) {
			s, m := r.pass(nodes[lo:hi], gains[lo:hi], ratio)
			sum.Add(s)
			misses.Add(m)
		})
		if err != nil {
			return err
		}
		r.sent, r.next, total = r.next, r.sent, total+sum.Load()
		if float64(misses.Load())/(1-ratio) <= limit*max(float64(total), (1-damping)*whole) {
			break
		}
		gained, ratio = sum.Load(), min(damping, float64(sum.Load())/float64(gained))
	}
	for i, v := range nodes {
		r.ranks[v] += scaled(gains[i], ratio/(1-ratio))
		r.sent[v] = scaled(r.ranks[v], r.factors[v])
	}
	return nil
}

// pass runs one round for some nodes. It returns what they gained, and by how much
// in all their gains missed the expected ratio to those before.
func (r *ranking) pass(nodes []uint32, gains []int64, ratio float64) (sum, misses int64) {
	for i, v := range nodes {
		gain := r.received(r.lists[v])
		miss := gain - scaled(gains[i], ratio)
		sum, misses = sum+gain, misses+max(miss, -miss)
		gains[i], r.ranks[v], r.next[v] = gain, r.ranks[v]+gain, scaled(gain, r.factors[v])
	}
	return sum, misses
}

// share sets the factors, and returns the number of edges that leave each node.
func (r *ranking) share() ([]uint32, error) {
	degrees := make([]uint32, len(r.ranks))
	for sources := range slices.Chunk(r.sources, 32*blockNodes) {
		if err := r.ctx.Err(); err != nil {
			return nil, err
		}
		for _, u := range sources {
			degrees[u]++
		}
	}
	if r.weights != nil {
		return degrees, r.shareByWeight()
	}
	for u, degree := range degrees {
		r.factors[u] = damping / float64(max(degree, 1))
	}
	return degrees, nil
}

// shareByWeight replaces each weight by its share of all that leave its source.
// A node's weights are measured against its heaviest and added in 128 bits, so
// the total neither overflows nor depends on their order.
func (r *ranking) shareByWeight() error {
	heaviest := r.factors
	for i, u := range r.sources {
		if err := r.stopped(i); err != nil {
			return err
		}
		heaviest[u] = max(heaviest[u], r.weights[i])
	}
	high, low := r.sent, r.next // not yet in use
	for i, u := range r.sources {
		if err := r.stopped(i); err != nil {
			return err
		}
		if r.weights[i] > 0 {
			r.weights[i] = r.weights[i] / heaviest[u] * whole
			sum, carry := bits.Add64(uint64(low[u]), uint64(r.weights[i]), 0)
			low[u], high[u] = int64(sum), high[u]+int64(carry)
		}
	}
	err := r.ranges(len(r.sources), func(lo, hi int) {
		for i := lo; i < hi; i++ {
			if u := r.sources[i]; r.weights[i] > 0 {
				r.weights[i] /= math.Ldexp(float64(high[u]), 64) + float64(uint64(low[u]))
			}
		}
	})
	for u := range r.factors {
		r.factors[u] = damping
	}
	return err
}

// seeds marks the nodes that have the given IDs, and counts them. An ID that
// several types use names a node of each.
func (g *graph) seeds(ids []string) (seeds []bool, count int, err error) {
	if ids == nil {
		return nil, g.n, nil
	}
	if err := g.need(int64(g.n)); err != nil {
		return nil, 0, err
	}
	seeds = make([]bool, g.n)
	var found []uint64
	for _, id := range ids {
		if err := g.ctx.Err(); err != nil {
			return nil, 0, err
		}
		before := count
		for i, t := range g.tables {
			column, err := t.Column(t.Entity().Columns[catalog.IDColumn].Name)
			if err != nil {
				return nil, 0, err
			}
			if found, err = column.Lookup(g.ctx, id, found[:0]); err != nil {
				return nil, 0, err
			}
			for _, row := range found {
				seeds[g.nodes[i].number(row)] = true
				count++
			}
		}
		if count == before {
			return nil, 0, fault.New(fault.Invalid, "pagerank: from: has the ID %q, which names no node of the types that these edges join", id)
		}
	}
	return seeds, count, nil
}
