package op

import (
	"cmp"
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// adjacency reads the edges of an arm, in one direction or in both. What it
// returns lasts until its next call.
type adjacency struct {
	ctx       context.Context
	graph     *topology.Graph
	direction topology.Direction
	cursor    *topology.Cursor
	opposite  *topology.Cursor // of an undirected arm
	unread    int64            // how many more nodes it may visit before it reads ahead

	nodes []uint32
	edges []uint64
}

func (r *run) adjacency(a plan.Arm) adjacency {
	adj := r.oneWay(a.Edge, a.Direction)
	if a.Undirected {
		adj.opposite = adj.graph.Cursor(r.ctx, reverse(a.Direction))
	}
	return adj
}

func (r *run) oneWay(edge *catalog.Entity, d topology.Direction) adjacency {
	graph := r.Graph(edge)
	return adjacency{ctx: r.ctx, graph: graph, direction: d, cursor: graph.Cursor(r.ctx, d), unread: 64 + graph.Len()/4096}
}

func reverse(d topology.Direction) topology.Direction {
	if d == topology.Out {
		return topology.In
	}
	return topology.Out
}

// expect says that n nodes are about to be visited. Once that makes many, the
// index is fetched whole instead of piece by piece.
func (a *adjacency) expect(n int) error {
	if a.unread < 0 {
		return nil
	}
	if a.unread -= int64(n); a.unread >= 0 {
		return nil
	}
	if a.opposite != nil {
		if err := a.graph.Prefetch(a.ctx, reverse(a.direction)); err != nil {
			return err
		}
	}
	return a.graph.Prefetch(a.ctx, a.direction)
}

// approach says which nodes are about to be visited.
func approach[T uint32 | uint64](a *adjacency, nodes []T, withEdges bool) {
	if topology.Approach(a.cursor, nodes, withEdges); a.opposite != nil {
		topology.Approach(a.opposite, nodes, withEdges)
	}
}

// err must be called after the last use of what a returned.
func (a *adjacency) err() error {
	if a.opposite != nil {
		return cmp.Or(a.cursor.Err(), a.opposite.Err())
	}
	return a.cursor.Err()
}

// neighbors returns the distinct nodes next to one, in ascending order.
func (a *adjacency) neighbors(node uint32) []uint32 { return a.neighborsIn(node, nil) }

// neighborsIn is neighbors for those in a window, which may be nil for all.
func (a *adjacency) neighborsIn(node uint32, w *topology.Window) []uint32 {
	if a.opposite == nil {
		return a.cursor.NeighborsIn(node, w)
	}
	return a.bothWays(node, w)
}

func (a *adjacency) bothWays(node uint32, w *topology.Window) []uint32 {
	x, y := a.cursor.NeighborsIn(node, w), a.opposite.NeighborsIn(node, w)
	x = x[:w.Keep(x)]
	all := a.nodes[:0]
	for len(x) > 0 && len(y) > 0 {
		least := min(x[0], y[0])
		all = append(all, least)
		if x[0] == least {
			x = x[1:]
		}
		if y[0] == least {
			y = y[1:]
		}
	}
	a.nodes = append(append(all, x...), y...)
	return a.nodes
}

// edgesIn returns each edge of a node whose far end is in a window, and that end, in
// ascending order of the ends. The window may be nil for all.
func (a *adjacency) edgesIn(node uint32, w *topology.Window) (nodes []uint32, edges []uint64) {
	nodes, edges = a.cursor.EdgesIn(node, w)
	if a.opposite == nil {
		return nodes, edges
	}
	a.nodes, a.edges = a.nodes[:0], a.edges[:0]
	others, otherEdges := a.opposite.EdgesIn(node, w)
	nodes, edges = nodes[:w.Keep(nodes)], edges[:w.Keep(nodes)]
	for i, other := range others {
		n := 0
		for n < len(nodes) && nodes[n] <= other {
			n++
		}
		a.nodes, nodes = append(a.nodes, nodes[:n]...), nodes[n:]
		a.edges, edges = append(a.edges, edges[:n]...), edges[n:]
		if other != node { // a self-loop is in both lists
			a.nodes, a.edges = append(a.nodes, other), append(a.edges, otherEdges[i])
		}
	}
	a.nodes, a.edges = append(a.nodes, nodes...), append(a.edges, edges...)
	return a.nodes, a.edges
}

// joins reports whether an edge leads from one node to another. It searches the first
// one's list, and does not read it through.
func (a *adjacency) joins(from, to uint32) bool {
	w := topology.Only(to)
	return len(a.cursor.NeighborsIn(from, &w)) > 0 || a.opposite != nil && len(a.opposite.NeighborsIn(from, &w)) > 0
}

// intersect returns in to, which may be a or b, what two ascending sets share.
// It gallops through the longer, so a hub costs little more than its partner.
func intersect(to, a, b []uint32) []uint32 {
	if len(a) > len(b) {
		a, b = b, a
	}
	to = to[:0]
	for _, node := range a {
		step := 1
		for step < len(b) && b[step] < node {
			b = b[step:]
			step *= 2
		}
		i, found := slices.BinarySearch(b[:min(step+1, len(b))], node)
		if b = b[i:]; found {
			to, b = append(to, node), b[1:]
		}
	}
	return to
}
