package algo

import (
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

const (
	damping = 0.85

	// Ranks are fixed-point numbers, in which whole stands for 1.
	whole = 1 << 61

	// The iteration ends when a round changes the ranks by less than this in all,
	// or by less than nodeTolerance a node if that is smaller. Each round shrinks
	// the error by the damping factor or more, so after maxRounds only rounding is left.
	tolerance     = 1e-10
	nodeTolerance = 1e-15
	maxRounds     = 250
)

// ranking is the state of the power iteration.
type ranking struct {
	*adjacency
	ranks []int64
	// factors turns a node's rank into what it sends. Without weights that goes
	// along each of its edges, and with them each edge takes its share.
	factors    []float64
	sent, next []int64 // what each node sends in this round, and in the next
	seeds      []bool  // the nodes that a jump may land on; nil for all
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
	if err := g.need(32 * int64(g.n)); err != nil {
		return nil, err
	}
	r := &ranking{
		adjacency: a, seeds: seeds, factors: make([]float64, g.n),
		ranks: make([]int64, g.n), sent: make([]int64, g.n), next: make([]int64, g.n),
	}
	if g.weighted {
		err = r.shareByWeight(g.work)
	} else {
		err = r.shareEqually(g.work)
	}
	if err != nil {
		return nil, err
	}
	// Whatever does not follow an edge jumps, the rank of nodes without edges
	// included. Nothing is sent in the first round, so it spreads the whole.
	var following int64
	enough := int64(min(tolerance, nodeTolerance*float64(g.n)) * whole)
	for range maxRounds {
		jump := (whole - following) / int64(count)
		var changed, kept atomic.Int64
		err := g.ranges(g.n, func(lo, hi int) {
			c, k := r.update(lo, hi, jump)
			changed.Add(c)
			kept.Add(k)
		})
		if err != nil {
			return nil, err
		}
		r.sent, r.next, following = r.next, r.sent, int64(damping*float64(kept.Load()))
		if changed.Load() <= enough {
			break
		}
	}
	scores := r.factors
	return scores, g.ranges(g.n, func(lo, hi int) {
		for v := lo; v < hi; v++ {
			scores[v] = float64(r.ranks[v]) / whole
		}
	})
}

// update gives a range of nodes their next ranks. It returns by how much those
// changed, and the total rank of the nodes that have an edge to follow.
func (r *ranking) update(lo, hi int, jump int64) (changed, kept int64) {
	for v := lo; v < hi; v++ {
		var rank int64
		begin, end := r.starts[v], r.starts[v+1]
		if r.weights == nil {
			rank = gather(r.sent, r.sources[begin:end])
		} else {
			rank = gatherShares(r.sent, r.sources[begin:end], r.weights[begin:end])
		}
		if r.seeds == nil || r.seeds[v] {
			rank += jump
		}
		changed += max(rank-r.ranks[v], r.ranks[v]-rank)
		if r.factors[v] != 0 {
			kept += rank
		}
		r.ranks[v], r.next[v] = rank, int64(float64(rank)*r.factors[v])
	}
	return changed, kept
}

func gather(sent []int64, sources []uint32) (sum int64) {
	for _, u := range sources {
		sum += sent[u]
	}
	return sum
}

func gatherShares(sent []int64, sources []uint32, shares []float64) (sum int64) {
	for i, u := range sources {
		sum += int64(float64(sent[u]) * shares[i])
	}
	return sum
}

// shareEqually sets the factors so that a node's edges divide its rank equally.
func (r *ranking) shareEqually(w *work) error {
	for i, u := range r.sources {
		if err := w.stopped(i); err != nil {
			return err
		}
		r.factors[u]++
	}
	for u, degree := range r.factors {
		if degree > 0 {
			r.factors[u] = damping / degree
		}
	}
	return nil
}

// shareByWeight replaces each weight by its share of all that leave its source.
// A node's weights are measured against its heaviest and added in 128 bits, so
// the total neither overflows nor depends on their order.
func (r *ranking) shareByWeight(w *work) error {
	heaviest := r.factors
	for i, u := range r.sources {
		if err := w.stopped(i); err != nil {
			return err
		}
		heaviest[u] = max(heaviest[u], r.weights[i])
	}
	high, low := r.sent, r.next // not yet in use
	for i, u := range r.sources {
		if err := w.stopped(i); err != nil {
			return err
		}
		if r.weights[i] > 0 {
			r.weights[i] = r.weights[i] / heaviest[u] * whole
			sum, carry := bits.Add64(uint64(low[u]), uint64(r.weights[i]), 0)
			low[u], high[u] = int64(sum), high[u]+int64(carry)
		}
	}
	err := w.ranges(len(r.sources), func(lo, hi int) {
		for i := lo; i < hi; i++ {
			if u := r.sources[i]; r.weights[i] > 0 {
				r.weights[i] /= math.Ldexp(float64(high[u]), 64) + float64(uint64(low[u]))
			}
		}
	})
	for u := range r.factors {
		if heaviest[u] > 0 {
			r.factors[u] = damping
		}
	}
	clear(high)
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
