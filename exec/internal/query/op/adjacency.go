package op

import (
	"cmp"
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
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
	graph := r.Graph(a.Edge)
	adj := adjacency{ctx: r.ctx, graph: graph, direction: a.Direction, cursor: graph.Cursor(r.ctx, a.Direction)}
	adj.unread = 64 + graph.Len()/4096
	if a.Undirected {
		adj.opposite = graph.Cursor(r.ctx, reverse(a.Direction))
	}
	return adj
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

// err must be called after the last use of what a returned.
func (a *adjacency) err() error {
	if a.opposite != nil {
		return cmp.Or(a.cursor.Err(), a.opposite.Err())
	}
	return a.cursor.Err()
}

// neighbors returns the distinct nodes next to one, in ascending order.
func (a *adjacency) neighbors(node uint32) []uint32 {
	if a.opposite == nil {
		return a.cursor.Neighbors(node)
	}
	return a.bothWays(node)
}

func (a *adjacency) bothWays(node uint32) []uint32 {
	x, y := a.cursor.Neighbors(node), a.opposite.Neighbors(node)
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

// edgesOf returns each edge of a node and its far end, in ascending order of those.
func (a *adjacency) edgesOf(node uint32) (nodes []uint32, edges []uint64) {
	nodes, edges = a.cursor.Edges(node)
	if a.opposite == nil {
		return nodes, edges
	}
	a.nodes, a.edges = a.nodes[:0], a.edges[:0]
	others, otherEdges := a.opposite.Edges(node)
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

func (a *adjacency) hasLoop(node uint32) bool {
	_, found := slices.BinarySearch(a.cursor.Neighbors(node), node)
	return found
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
