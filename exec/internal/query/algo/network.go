package algo

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/zeebo/xxh3"
)

// network is an undirected graph with integer weights, no parallel edges and no
// self-loops. Each edge is listed at both its ends, in no particular order.
type network struct {
	lists     []span
	neighbors []uint32
	weights   []int64
	degrees   []int64 // the weight at each node, that of the self-loops left out included
}

func (n *network) len() int { return len(n.degrees) }

func (n *network) edges(v uint32) ([]uint32, []int64) {
	list := n.lists[v]
	return n.neighbors[list.begin:list.end], n.weights[list.begin:list.end]
}

func (n *network) memorySize() int64 { return 16*int64(n.len()) + 12*int64(len(n.neighbors)) }

// shuffled returns each node's place in an order that looks random, but depends
// only on the nodes' IDs and types: that of their 128-bit hashes.
func (g *graph) shuffled() ([]uint32, error) {
	type entry struct {
		hash xxh3.Uint128
		node uint32
	}
	const buckets = 1 << 12
	scratch := (16 + 24) * int64(g.n)
	if err := g.need(4*int64(g.n) + scratch); err != nil {
		return nil, err
	}
	defer g.free(scratch)
	hashes := make([]xxh3.Uint128, g.n)
	err := g.scanIDs(func(nodes *rows, rows []uint64, ids *array.String, at []int32) {
		seed := xxh3.HashString(nodes.name)
		for i, row := range rows {
			hashes[nodes.number(row)] = xxh3.HashString128Seed(ids.Value(int(at[i])), seed)
		}
	})
	if err != nil {
		return nil, err
	}
	starts := make([]int, buckets+2)
	for _, h := range hashes {
		starts[h.Hi%buckets+2]++
	}
	for i := range buckets {
		starts[i+2] += starts[i+1]
	}
	entries := make([]entry, g.n)
	for v, h := range hashes {
		entries[starts[h.Hi%buckets+1]] = entry{h, uint32(v)}
		starts[h.Hi%buckets+1]++
	}
	places := make([]uint32, g.n)
	return places, g.each(buckets, func() func(int) error {
		return func(i int) error {
			bucket := entries[starts[i]:starts[i+1]]
			slices.SortFunc(bucket, func(a, b entry) int {
				return cmp.Or(cmp.Compare(a.hash.Hi, b.hash.Hi), cmp.Compare(a.hash.Lo, b.hash.Lo))
			})
			for j, e := range bucket {
				places[e.node] = uint32(starts[i] + j)
			}
			return nil
		}
	})
}

// network returns the graph as a network, in which node v has the number places[v].
func (g *graph) network(places []uint32) (*network, error) {
	a, err := g.incoming(loopsTwice)
	if err != nil {
		return nil, err
	}
	size := 8 * int64(len(a.sources)+g.n)
	if err := g.need(size); err != nil {
		return nil, err
	}
	defer g.free(size + a.memorySize())
	// This one still has parallel edges and self-loops, which contract removes.
	raw := &network{lists: a.lists, neighbors: a.sources, weights: make([]int64, len(a.sources)), degrees: make([]int64, g.n)}
	// Weights are scaled by the largest power of two with which their total surely fits.
	var shift int
	if len(a.weights) > 0 {
		_, exponent := math.Frexp(slices.Max(a.weights))
		shift = 62 - exponent - bits.Len(uint(len(a.weights)))
	}
	err = g.ranges(g.n, func(lo, hi int) {
		for v := lo; v < hi; v++ {
			for i := a.lists[v].begin; i < a.lists[v].end; i++ {
				if raw.weights[i] = 1; a.weights != nil {
					raw.weights[i] = int64(math.Ceil(math.Ldexp(a.weights[i], shift)))
				}
				raw.degrees[v] += raw.weights[i]
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return raw.contract(g.work, places, g.n)
}

// members lists the nodes of each of count groups, in ascending order. Those of
// group i are nodes[starts[i]:starts[i+1]].
func members(groups []uint32, count int) (nodes, starts []uint32) {
	nodes, starts = make([]uint32, len(groups)), make([]uint32, count+2)
	for _, group := range groups {
		starts[group+2]++
	}
	for i := range count {
		starts[i+2] += starts[i+1]
	}
	for v, group := range groups {
		nodes[starts[group+1]] = uint32(v)
		starts[group+1]++
	}
	return nodes, starts[:count+1]
}

// eachGroup calls visit for each of count groups, on all cores.
func eachGroup(w *work, count int, visit func(group int, t *tally) error) error {
	run := max(1, min(blockNodes, count/256))
	return w.each((count+run-1)/run, func() func(int) error {
		t := new(tally)
		return func(i int) error {
			for group := i * run; group < min(count, (i+1)*run); group++ {
				if err := visit(group, t); err != nil {
					return err
				}
			}
			return nil
		}
	})
}

// contract returns the network that has one node for each of count groups.
func (n *network) contract(w *work, groups []uint32, count int) (*network, error) {
	scratch := 4 * int64(n.len()+count)
	if err := w.need(scratch + 16*int64(count)); err != nil {
		return nil, err
	}
	defer w.free(scratch)
	nodes, starts := members(groups, count)
	out := &network{lists: make([]span, count), degrees: make([]int64, count)}
	gather := func(group int, t *tally) (degree int64) {
		t.reset()
		for _, v := range nodes[starts[group]:starts[group+1]] {
			degree += n.degrees[v]
			neighbors, weights := n.edges(v)
			for i, u := range neighbors {
				if to := groups[u]; to != uint32(group) && weights[i] > 0 {
					t.add(to, weights[i])
				}
			}
		}
		return degree
	}
	// Counting first takes a second pass, but no more memory than the result.
	err := eachGroup(w, count, func(group int, t *tally) error {
		out.degrees[group] = gather(group, t)
		out.lists[group].end = uint32(len(t.keys))
		return nil
	})
	if err != nil {
		return nil, err
	}
	var entries uint32
	for group, list := range out.lists {
		out.lists[group] = span{entries, entries + list.end}
		entries += list.end
	}
	if err := w.need(12 * int64(entries)); err != nil {
		return nil, err
	}
	out.neighbors, out.weights = make([]uint32, entries), make([]int64, entries)
	return out, eachGroup(w, count, func(group int, t *tally) error {
		gather(group, t)
		copy(out.neighbors[out.lists[group].begin:], t.keys)
		copy(out.weights[out.lists[group].begin:], t.sums)
		return nil
	})
}

// modularity scores a division into count groups. total is the sum of the degrees.
// The score lacks a constant for the self-loops that the network has left out.
func (n *network) modularity(w *work, groups []uint32, count int, total, resolution float64) (float64, error) {
	if err := w.need(8 * int64(count)); err != nil {
		return 0, err
	}
	defer w.free(8 * int64(count))
	var inside atomic.Int64
	err := w.ranges(n.len(), func(lo, hi int) {
		var sum int64
		for v := lo; v < hi; v++ {
			neighbors, weights := n.edges(uint32(v))
			for i, u := range neighbors {
				if groups[u] == groups[v] {
					sum += weights[i]
				}
			}
		}
		inside.Add(sum)
	})
	volumes := make([]int64, count)
	for v, group := range groups {
		volumes[group] += n.degrees[v]
	}
	score := float64(inside.Load()) / total
	for _, volume := range volumes {
		share := float64(volume) / total
		score -= float64(resolution * share * share)
	}
	return score, err
}

// tally adds up weights by key. It is a hash table that grows with the keys of
// one use, so that its memory does not depend on the size of the network.
type tally struct {
	keys  []uint32
	sums  []int64  // beside keys
	slots []uint32 // a position in keys plus one, or 0
	shift uint     // turns a hash into a slot
}

func (t *tally) reset() {
	t.keys, t.sums = t.keys[:0], t.sums[:0]
	t.resize(32)
}

func (t *tally) resize(slots int) {
	t.slots, t.shift = slices.Grow(t.slots[:0], slots)[:slots], uint(32-bits.TrailingZeros(uint(slots)))
	clear(t.slots)
	for i, key := range t.keys {
		*t.slot(key) = uint32(i + 1)
	}
}

func (t *tally) slot(key uint32) *uint32 {
	for at := key * 0x9E3779B1 >> t.shift; ; at = (at + 1) & uint32(len(t.slots)-1) {
		if slot := &t.slots[at]; *slot == 0 || t.keys[*slot-1] == key {
			return slot
		}
	}
}

func (t *tally) add(key uint32, weight int64) {
	slot := t.slot(key)
	if *slot != 0 {
		t.sums[*slot-1] += weight
		return
	}
	t.keys, t.sums = append(t.keys, key), append(t.sums, weight)
	if *slot = uint32(len(t.keys)); 2*len(t.keys) > len(t.slots) {
		t.resize(4 * len(t.slots))
	}
}

func (t *tally) sum(key uint32) int64 {
	if slot := t.slot(key); *slot != 0 {
		return t.sums[*slot-1]
	}
	return 0
}
