package algo

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// adjacency lists, for each node, the nodes that its incoming edges come from,
// with one entry for each edge. It joins all the graph's edge types.
type adjacency struct {
	starts  []int // where each node's entries start, and where the last end
	sources []uint32
	weights []float64 // beside sources, or nil
}

func (a *adjacency) memorySize() int64 {
	return 8*int64(len(a.starts)+len(a.weights)) + 4*int64(len(a.sources))
}

// How many entries a self-loop gets when its type is followed in both directions.
const (
	loopsOnce  = false
	loopsTwice = true
)

// incoming copies the stored topology into one adjacency: a first sweep counts
// each node's edges, and a second writes them.
func (g *graph) incoming(twice bool) (*adjacency, error) {
	var sides []side
	for _, l := range g.links {
		if sides = append(sides, l.side(topology.In)); l.Both {
			sides = append(sides, l.side(topology.Out))
		}
	}
	if err := g.prefetch(sides); err != nil {
		return nil, err
	}
	if err := g.need(8 * int64(g.n+1)); err != nil {
		return nil, err
	}
	a := &adjacency{starts: make([]int, g.n+1)}
	err := g.sweep(sides, func(near *rows, lo, hi uint64, cursors []cursor) error {
		for _, c := range cursors {
			for row := lo; row < hi; row++ {
				if v := near.number(row); v != none {
					a.starts[v+1] += c.count(uint32(row), twice)
				}
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for v := range g.n {
		a.starts[v+1] += a.starts[v]
	}
	entries, width := a.starts[g.n], int64(4)
	if g.weighted {
		width += 8
	}
	if err := g.need(width * int64(entries)); err != nil {
		return nil, err
	}
	if a.sources = make([]uint32, entries); g.weighted {
		a.weights = make([]float64, entries)
	}
	return a, g.sweep(sides, func(near *rows, lo, hi uint64, cursors []cursor) error {
		for row := lo; row < hi; row++ {
			v := near.number(row)
			if v == none || a.starts[v] == a.starts[v+1] || !g.weighted && a.fillDistinct(v, uint32(row), cursors, twice) {
				continue
			}
			if err := a.fill(v, uint32(row), cursors, twice); err != nil {
				return err
			}
		}
		return nil
	})
}

// skipsLoops reports whether the other side of the edge type lists its self-loops.
func (c *cursor) skipsLoops(twice bool) bool {
	return !twice && c.direction == topology.Out && c.near == c.far
}

func (c *cursor) count(row uint32, twice bool) int {
	n := c.EdgeCount(row)
	if n == 0 || !c.skipsLoops(twice) {
		return n
	}
	if _, loop := slices.BinarySearch(c.Neighbors(row), row); loop {
		neighbors, _ := c.Edges(row)
		for _, far := range neighbors {
			if far == row {
				n--
			}
		}
	}
	return n
}

// fillDistinct writes a node's distinct neighbours, which the index gives without
// copying. It reports whether those were all its entries, as they are unless the
// node has parallel edges.
func (a *adjacency) fillDistinct(v, row uint32, cursors []cursor, twice bool) bool {
	list, at := a.sources[a.starts[v]:a.starts[v+1]], 0
	for i := range cursors {
		c := &cursors[i]
		skip := c.skipsLoops(twice)
		for _, far := range c.Neighbors(row) {
			if skip && far == row {
				continue
			}
			u := c.far.number(uint64(far))
			if u == none || at == len(list) {
				return false
			}
			list[at] = u
			at++
		}
	}
	return at == len(list)
}

// fill writes an entry for each of a node's edges.
func (a *adjacency) fill(v, row uint32, cursors []cursor, twice bool) error {
	at := a.starts[v]
	for i := range cursors {
		c := &cursors[i]
		skip := c.skipsLoops(twice)
		neighbors, edges := c.Edges(row)
		for j, far := range neighbors {
			if skip && far == row {
				continue
			}
			u := c.far.number(uint64(far))
			if u == none || at == a.starts[v+1] {
				return c.damaged()
			}
			if a.sources[at] = u; a.weights != nil {
				edge := c.edges.number(edges[j])
				if edge == none {
					return c.damaged()
				}
				a.weights[at] = c.weights[edge]
			}
			at++
		}
	}
	return nil
}
