package algo

import (
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// forest is a union-find structure that goroutines share without locks. A
// node's parent never has a higher number than the node, so no cycle can form.
type forest []uint32

func (f forest) root(v uint32) uint32 {
	parent := atomic.LoadUint32(&f[v])
	for {
		above := atomic.LoadUint32(&f[parent])
		if above == parent {
			return parent
		}
		// Only roots are ever linked, so any ancestor is a safe parent for v.
		atomic.StoreUint32(&f[v], above)
		v, parent = parent, above
	}
}

// join unites the trees of two nodes, and returns what was then their root.
func (f forest) join(u, v uint32) uint32 {
	for {
		u, v = f.root(u), f.root(v)
		if u == v || atomic.CompareAndSwapUint32(&f[max(u, v)], max(u, v), min(u, v)) {
			return min(u, v)
		}
	}
}

// components returns, for each node, a number below g.n that its component
// shares. It reads the stored topology in place.
func (g *graph) components() ([]uint32, error) {
	// Either side has every edge, and the one with fewer nodes has longer lists.
	var sides []side
	for _, l := range g.links {
		if l.to.span < l.from.span {
			sides = append(sides, l.side(topology.In))
		} else {
			sides = append(sides, l.side(topology.Out))
		}
	}
	if err := g.prefetch(sides); err != nil {
		return nil, err
	}
	if err := g.need(4 * int64(g.n)); err != nil {
		return nil, err
	}
	f := forest(identity(g.n))
	join := func(near *rows, lo, hi uint64, cursors []cursor) error {
		for _, c := range cursors {
			for row := lo; row < hi; row++ {
				root := near.number(row)
				if root == none {
					continue
				}
				for _, far := range c.Neighbors(uint32(row)) {
					u := c.far.number(uint64(far))
					if u == none {
						return c.damaged()
					}
					if atomic.LoadUint32(&f[u]) != root {
						root = f.join(root, u)
					}
				}
			}
		}
		return nil
	}
	err := g.sweep(sides, func() visitor { return join })
	// In ascending order, each node's parent already points at its root.
	for v, parent := range f {
		f[v] = f[parent]
	}
	return f, err
}

func identity(n int) []uint32 {
	all := make([]uint32, n)
	for i := range all {
		all[i] = uint32(i)
	}
	return all
}

// strongComponents is Tarjan's algorithm, with its own stack in place of
// recursion. It follows edges backwards, which gives the same components.
func (g *graph) strongComponents() ([]uint32, error) {
	a, err := g.incoming(loopsOnce)
	if err != nil {
		return nil, err
	}
	type frame struct {
		node, order uint32 // order says when the search came to the node
		next        uint32 // its next entry in a.sources
	}
	scratch := (4 + 4 + 12) * int64(g.n)
	if err := g.need(4*int64(g.n) + scratch); err != nil {
		return nil, err
	}
	defer g.free(scratch + a.memorySize())
	var (
		groups = make([]uint32, g.n)
		// low is the earliest order that a node is known to reach. It is 0 before
		// the search comes to the node, and none once the node has its component.
		low   = make([]uint32, g.n)
		open  = make([]uint32, 0, g.n) // the nodes found that have no component yet
		path  = make([]frame, 0, g.n)
		found uint32
		steps int
	)
	enter := func(v uint32) {
		found++
		low[v], open, path = found, append(open, v), append(path, frame{v, found, a.lists[v].begin})
	}
	for start := range uint32(g.n) {
		if low[start] == 0 {
			enter(start)
		}
		for ; len(path) > 0; steps++ {
			if err := g.stopped(steps); err != nil {
				return nil, err
			}
			top := &path[len(path)-1]
			v, end := top.node, a.lists[top.node].end
			for ; top.next < end && low[a.sources[top.next]] != 0; top.next++ {
				low[v] = min(low[v], low[a.sources[top.next]])
			}
			if top.next < end {
				enter(a.sources[top.next]) // the loop above reads this entry again afterwards
				continue
			}
			if low[v] == top.order {
				for u := uint32(none); u != v; open = open[:len(open)-1] {
					u = open[len(open)-1]
					groups[u], low[u] = v, none
				}
			}
			path = path[:len(path)-1]
		}
	}
	return groups, nil
}
