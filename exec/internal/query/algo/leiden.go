package algo

import (
	"math"
	"slices"
)

const (
	// The algorithm is run again on its own result until a run adds less than
	// leastProgress to the modularity, or it has run maxRuns times.
	leastProgress = 1e-3
	maxRuns       = 10

	// A node moves only for a gain above this share of its degree, so that
	// rounding cannot send it back and forth for ever.
	leastGain = 1e-12
)

// leiden finds communities of high modularity by the algorithm of Traag, Waltman
// and van Eck. Where that picks at random, this takes the nodes in the shuffled
// order of their numbers and makes the choice of most gain.
//
// Products are rounded by an explicit conversion before they are added, since
// some processors would otherwise fuse the two steps and get another result.
type leiden struct {
	*work
	// Two sets of nodes are worth joining if the weight between them is more than
	// this times the product of their volumes. A volume is a sum of degrees.
	expected float64
}

// communities returns, for each node, a number below g.n that its community shares.
func (g *graph) communities(resolution float64) ([]uint32, error) {
	places, err := g.shuffled()
	if err != nil {
		return nil, err
	}
	net, err := g.network(places)
	if err != nil {
		return nil, err
	}
	defer g.free(net.memorySize())
	var total int64
	for _, degree := range net.degrees {
		total += degree
	}
	if total == 0 {
		return places, nil
	}
	// Two divisions of the nodes are kept, and a run needs at most 56 bytes a node besides its networks.
	scratch := (4 + 4 + 56) * int64(g.n)
	if err := g.need(scratch); err != nil {
		return nil, err
	}
	defer g.free(scratch)
	l := leiden{g.work, resolution / float64(total)}
	best, bestScore := identity(g.n), math.Inf(-1)
	for range maxRuns {
		groups, count, err := l.run(net, slices.Clone(best))
		if err != nil {
			return nil, err
		}
		score, err := net.modularity(g.work, groups, count, float64(total), resolution)
		if err != nil {
			return nil, err
		}
		progress := score - bestScore
		if progress > 0 {
			best, bestScore = groups, score
		}
		if !(progress >= leastProgress) {
			break
		}
	}
	for v, place := range places {
		places[v] = best[place]
	}
	return places, nil
}

// run improves a division into communities. It moves nodes between them, splits
// each into connected parts, makes each part one node, and starts over, until no
// part has two nodes. Those last nodes are the result, so each is connected.
func (l leiden) run(net *network, communities []uint32) (groups []uint32, count int, err error) {
	groups = identity(net.len())
	scratch := make([]uint32, net.len())
	var held int64 // by the contracted network
	defer func() { l.free(held) }()
	for {
		if err := l.move(net, communities); err != nil {
			return nil, 0, err
		}
		parts, err := l.refine(net, communities, renumber(communities, scratch[:net.len()]))
		if err != nil {
			return nil, 0, err
		}
		if count = renumber(parts, scratch[:net.len()]); count == net.len() {
			return groups, count, nil
		}
		for v, node := range groups {
			groups[v] = parts[node]
		}
		// No part has a higher number than its first node, so this can be done in place.
		for v, part := range parts {
			communities[part] = communities[v]
		}
		communities = communities[:count]
		if net, err = net.contract(l.work, parts, count); err != nil {
			return nil, 0, err
		}
		l.free(held)
		held = net.memorySize()
	}
}

// gain is in proportion to what the modularity gains when two sets of nodes, with
// the given weight between them and the given volumes, are joined.
func (l leiden) gain(between, a, b int64) float64 {
	return float64(between) - float64(l.expected*float64(a)*float64(b))
}

// move puts each node in the community where it gains most, and visits a node
// again when a neighbour has left for a community other than the node's own.
func (l leiden) move(net *network, communities []uint32) error {
	n := net.len()
	volumes, sizes := make([]int64, n), make([]uint32, n)
	for v, c := range communities {
		volumes[c] += net.degrees[v]
		sizes[c]++
	}
	empty := make([]uint32, 0, n)
	for c, size := range sizes {
		if size == 0 {
			empty = append(empty, uint32(c))
		}
	}
	var t tally
	settled := make([]bool, n)
	for waiting := n; waiting > 0; {
		for v := range n {
			if err := l.stopped(v); err != nil {
				return err
			}
			if settled[v] {
				continue
			}
			settled[v], waiting = true, waiting-1
			neighbors, weights := net.edges(uint32(v))
			t.reset()
			for i, u := range neighbors {
				t.add(communities[u], weights[i])
			}
			own, degree := communities[v], net.degrees[v]
			volumes[own] -= degree
			stay := l.gain(t.sum(own), degree, volumes[own])
			to, most := uint32(none), 0.0 // a community of its own
			for i, c := range t.keys {
				if gain := l.gain(t.sums[i], degree, volumes[c]); gain > most || gain == most && c < to {
					to, most = c, gain
				}
			}
			if !(most-stay > leastGain*float64(degree)) {
				volumes[own] += degree
				continue
			}
			if sizes[own]--; sizes[own] == 0 {
				empty = append(empty, own)
			}
			if to == none {
				to, empty = empty[len(empty)-1], empty[:len(empty)-1]
			}
			communities[v], volumes[to], sizes[to] = to, volumes[to]+degree, sizes[to]+1
			for _, u := range neighbors {
				if settled[u] && communities[u] != to {
					settled[u], waiting = false, waiting+1
				}
			}
		}
	}
	return nil
}

// refine splits each of count communities into connected parts, and names each
// part by one of its nodes. Every node starts alone. One that is still alone
// joins the neighbouring part where it gains most, if both are well connected to
// the rest of the community. Communities share no state, so they run in parallel.
func (l leiden) refine(net *network, communities []uint32, count int) ([]uint32, error) {
	nodes, starts := members(communities, count)
	parts, volumes := identity(net.len()), slices.Clone(net.degrees)
	outward := make([]int64, net.len()) // the weight from a part to the rest of its community
	return parts, eachGroup(l.work, count, func(community int, t *tally) error {
		own := nodes[starts[community]:starts[community+1]]
		var volume int64
		for _, v := range own {
			volume += net.degrees[v]
			neighbors, weights := net.edges(v)
			for i, u := range neighbors {
				if communities[u] == uint32(community) {
					outward[v] += weights[i]
				}
			}
		}
		wellConnected := func(part uint32) bool { return l.gain(outward[part], volumes[part], volume-volumes[part]) >= 0 }
		for step, v := range own {
			if err := l.stopped(step + 1); err != nil {
				return err
			}
			if volumes[v] != net.degrees[v] || !wellConnected(v) {
				continue
			}
			neighbors, weights := net.edges(v)
			t.reset()
			for i, u := range neighbors {
				if communities[u] == uint32(community) {
					t.add(parts[u], weights[i])
				}
			}
			to, most := uint32(none), 0.0
			for i, part := range t.keys {
				gain := l.gain(t.sums[i], net.degrees[v], volumes[part])
				if (gain > most || gain == most && part < to) && wellConnected(part) {
					to, most = part, gain
				}
			}
			if to != none {
				parts[v] = to
				volumes[to] += net.degrees[v]
				outward[to] += outward[v] - 2*t.sum(to)
			}
		}
		return nil
	})
}
