package algo

import (
	"math"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// adjacency lists, for each node, the nodes that its incoming edges come from,
// with one entry for each edge. It joins all the graph's edge types.
type adjacency struct {
	lists   []span // by node; together they cover the entries, in no particular order
	sources []uint32
	weights []float64 // beside sources, or nil
}

// span is a range of entries.
type span struct{ begin, end uint32 }

func (a *adjacency) of(v uint32) []uint32 { return a.sources[a.lists[v].begin:a.lists[v].end] }

func (a *adjacency) memorySize() int64 {
	return 8*int64(len(a.lists)+cap(a.weights)) + 4*int64(cap(a.sources))
}

// How many entries a self-loop gets when its type is followed in both directions.
const (
	loopsOnce  = false
	loopsTwice = true
)

// incoming copies the stored topology into one adjacency.
//
// The index gives a node's distinct neighbours several times as fast as its edges.
// So a first sweep takes those, and a second is needed only if their number shows
// that some edge type has parallel edges.
func (g *graph) incoming(twice bool) (*adjacency, error) {
	var sides []side
	var entries int64
	for _, l := range g.links {
		if sides = append(sides, l.side(topology.In)); l.Both {
			sides = append(sides, l.side(topology.Out))
		}
	}
	for _, s := range sides {
		entries += s.topology.Len()
	}
	if entries > math.MaxInt32 {
		return nil, fault.New(fault.Limit, "this algorithm takes at most %d edges, of which one that is followed both ways counts twice", math.MaxInt32)
	}
	size := 4 * entries
	if g.weighted {
		size += 8 * entries
	}
	// A block of nodes is gathered in a buffer first, and at worst one block has every edge.
	if err := g.need(8*int64(g.n) + 2*size); err != nil {
		return nil, err
	}
	defer g.free(size)
	if err := g.prefetch(sides); err != nil {
		return nil, err
	}
	c := &copier{twice: twice, tallies: map[side]*sideTally{}}
	if c.lists, c.sources = make([]span, g.n), make([]uint32, entries); g.weighted {
		c.weights = make([]float64, entries)
	}
	for _, s := range sides {
		c.tallies[s] = &sideTally{everyEdge: g.weighted}
	}
	for again := true; again; {
		c.used.Store(0)
		if err := g.sweep(sides, c.worker); err != nil {
			return nil, err
		}
		again = false
		for s, t := range c.tallies {
			if t.found.Swap(0) != s.topology.Len() && !t.everyEdge {
				t.everyEdge, again = true, true
			}
		}
	}
	if c.sources = c.sources[:c.used.Load()]; g.weighted {
		c.weights = c.weights[:c.used.Load()]
	}
	return &c.adjacency, nil
}

// copier fills an adjacency.
type copier struct {
	adjacency
	twice   bool
	tallies map[side]*sideTally
	used    atomic.Int64 // the entries given out
}

type sideTally struct {
	everyEdge bool // it is not enough to read distinct neighbours
	found     atomic.Int64
}

// worker returns what one goroutine does with each block of nodes.
func (c *copier) worker() visitor {
	var (
		sources []uint32
		weights []float64
	)
	return func(near *rows, lo, hi uint64, cursors []cursor) error {
		sources, weights = sources[:0], weights[:0]
		tallies, found := make([]*sideTally, len(cursors)), make([]int64, len(cursors))
		for i := range cursors {
			tallies[i] = c.tallies[cursors[i].side]
		}
		var first, count uint32 // the block's nodes, whose numbers are consecutive
		for row := lo; row < hi; row++ {
			v := near.number(row)
			if v == none {
				continue
			}
			first, count = v-count, count+1
			c.lists[v].begin = uint32(len(sources))
			for i := range cursors {
				cur := &cursors[i]
				neighbors, edges := cur.read(uint32(row), tallies[i].everyEdge)
				found[i] += int64(len(neighbors))
				// The other side of the edge type lists its self-loops.
				skipLoops := !c.twice && cur.direction == topology.Out && cur.near == cur.far
				for j, far := range neighbors {
					if skipLoops && uint64(far) == row {
						continue
					}
					u := cur.far.number(uint64(far))
					if u == none {
						return cur.damaged()
					}
					if sources = append(sources, u); c.weights == nil {
						continue
					}
					edge := cur.edges.number(edges[j])
					if edge == none {
						return cur.damaged()
					}
					weights = append(weights, cur.weights[edge])
				}
			}
			c.lists[v].end = uint32(len(sources))
		}
		for i, t := range tallies {
			t.found.Add(found[i])
		}
		if !c.place(c.lists[first:first+count], sources, weights) {
			return cursors[0].damaged()
		}
		return nil
	}
}

// place moves a block's entries from their buffers to the adjacency, if they fit.
func (c *copier) place(lists []span, sources []uint32, weights []float64) bool {
	end := c.used.Add(int64(len(sources)))
	if end > int64(len(c.sources)) {
		return false
	}
	begin := uint32(end) - uint32(len(sources))
	if copy(c.sources[begin:], sources); c.weights != nil {
		copy(c.weights[begin:], weights)
	}
	for i := range lists {
		lists[i].begin += begin
		lists[i].end += begin
	}
	return true
}

func (c *cursor) read(row uint32, everyEdge bool) (neighbors []uint32, edges []uint64) {
	if everyEdge {
		return c.Edges(row)
	}
	return c.Neighbors(row), nil
}
