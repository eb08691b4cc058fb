package topology

import (
	"context"
	"runtime"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

// Part is a segment less its dead edges.
type Part struct {
	Segment *Segment
	Dead    *Mask
}

// Graph is the adjacency of one version of an edge table.
type Graph struct {
	parts []Part
	edges int64
}

// NewGraph joins parts that have no live edge in common. edges is the number of
// live edges in them all.
func NewGraph(parts []Part, edges int64) *Graph { return &Graph{parts: parts, edges: edges} }

// Len is the number of edges, parallel ones included.
func (g *Graph) Len() int64 { return g.edges }

// Plain reports whether g is one segment with no dead edges, in which case the degree of
// any node is a subtraction.
func (g *Graph) Plain() bool { return len(g.parts) == 1 && g.parts[0].Dead == nil }

// SumSquares estimates the sum over all nodes of their degree squared. It is
// exact for one segment with no dead edges.
func (g *Graph) SumSquares(d Direction) float64 {
	sum := 0.0
	for _, p := range g.parts {
		sum += float64(p.Segment.sumSquares[d])
	}
	return sum
}

// Prefetch readies a direction for work that visits most nodes. On a remote
// store it replaces many small reads by a few large ones.
func (g *Graph) Prefetch(ctx context.Context, d Direction) error {
	for _, p := range g.parts {
		first, rest := p.Segment.layers[d][firsts], p.Segment.layers[d][repeats]
		end := first.edges
		if p.Dead != nil {
			end = rest.edges + int64(rest.Entries)
		}
		want := blockfile.Range{Off: 4 * first.directory, Len: 4 * (end - first.directory)}
		if err := p.Segment.file.Prefetch(ctx, []blockfile.Range{want}); err != nil {
			return err
		}
	}
	return nil
}

// Cursor reads one direction of a graph.
//
// The slices it returns are read-only and last until its next call. After a
// failed read it finds no edges and [Cursor.Err] says why. The slices may point
// into a mapped file, which the cursor keeps mapped, so call Err after their
// last use.
type Cursor struct {
	ctx   context.Context
	parts []Part
	dir   Direction
	err   error

	direct *inPlace // if there is one part, with no dead edges

	neighbors [2][]uint32 // merges alternate between the two
	edges     [2][]uint64
	turn      int
	live      []uint32
	rows      []uint64
	touched   uint32 // keeps the loads of Approach from being optimised away
}

// Cursor returns a new cursor, whose reads end with ctx.
func (g *Graph) Cursor(ctx context.Context, d Direction) *Cursor {
	c := &Cursor{ctx: ctx, parts: g.parts, dir: d}
	if g.Plain() {
		c.direct = g.parts[0].Segment.inPlace[d]
	}
	return c
}

// Err returns the first error that the cursor met.
func (c *Cursor) Err() error {
	runtime.KeepAlive(c.parts)
	return c.err
}

// Neighbors returns the distinct nodes one edge away, in ascending order. It
// copies nothing when one segment holds all of the node's edges and none is dead.
func (c *Cursor) Neighbors(node uint32) []uint32 { return c.NeighborsIn(node, nil) }

// NeighborsIn is Neighbors for those in a window, which may be nil for all.
func (c *Cursor) NeighborsIn(node uint32, w *Window) []uint32 {
	if list, ok := c.direct.list(node); ok && c.err == nil && (w == nil || !w.cuts(list)) {
		return list
	}
	var result []uint32
	for i := range c.parts {
		p := &c.parts[i]
		list, edges := c.read(p, firsts, node, p.Dead != nil, w)
		if len(list) == 0 {
			continue
		}
		if p.Dead != nil && p.Dead.hasAny(edges) {
			result = c.union(result, c.filter(p, list, edges))
			// A dead edge may have a parallel one that lives.
			list, edges = c.read(p, repeats, node, true, w)
			result = c.union(result, c.filter(p, list, edges))
		} else if len(result) == 0 {
			result = list
		} else {
			result = c.union(result, list)
		}
	}
	if c.err != nil {
		return nil
	}
	return result[:w.Keep(result)]
}

// Degree is the number of a node's distinct neighbours. Unless the node has
// edges in several segments, or a segment has dead edges, it takes constant time.
func (c *Cursor) Degree(node uint32) int {
	degree := 0
	for i := range c.parts {
		p := &c.parts[i]
		begin, end := c.find(p, firsts, node)
		if begin == end {
			continue
		}
		if degree > 0 || p.Dead != nil {
			return len(c.Neighbors(node))
		}
		degree = int(end - begin)
	}
	return degree
}

// Entries is an upper bound on Degree that always takes constant time for each segment.
func (c *Cursor) Entries(node uint32) (n int) {
	for i := range c.parts {
		begin, end := c.find(&c.parts[i], firsts, node)
		n += int(end - begin)
	}
	return n
}

// Edges returns the far end and the row ID of each of a node's edges, parallel
// ones included, in ascending order of the far end.
func (c *Cursor) Edges(node uint32) (neighbors []uint32, edges []uint64) { return c.EdgesIn(node, nil) }

// EdgesIn is Edges for those whose far ends are in a window, which may be nil for all.
func (c *Cursor) EdgesIn(node uint32, w *Window) (neighbors []uint32, edges []uint64) {
	for i := range c.parts {
		p := &c.parts[i]
		for layer := range 2 {
			list, relative := c.read(p, layer, node, true, w)
			if len(list) == 0 {
				break // a node with no first edges has no repeats
			}
			c.live, c.rows = c.live[:0], c.rows[:0]
			for j, edge := range relative {
				if p.Dead == nil || !p.Dead.has(edge) {
					c.live = append(c.live, list[j])
					c.rows = append(c.rows, p.Segment.base+uint64(edge))
				}
			}
			neighbors, edges = c.mergeEdges(neighbors, edges)
		}
	}
	if c.err != nil {
		return nil, nil
	}
	n := w.Keep(neighbors)
	return neighbors[:n], edges[:n]
}

// EdgeCount is the number of a node's edges, parallel ones included.
func (c *Cursor) EdgeCount(node uint32) int {
	count := 0
	for i := range c.parts {
		p := &c.parts[i]
		for layer := range 2 {
			begin, end := c.find(p, layer, node)
			if begin == end {
				break
			}
			count += int(end - begin)
			if p.Dead == nil {
				continue
			}
			for _, edge := range c.words(p, p.Segment.layers[c.dir][layer].edges, begin, end) {
				if p.Dead.has(edge) {
					count--
				}
			}
		}
	}
	return count
}

func (c *Cursor) find(p *Part, layer int, node uint32) (begin, end uint32) {
	if c.err == nil {
		begin, end, c.err = p.Segment.find(c.ctx, &p.Segment.layers[c.dir][layer], node)
	}
	return begin, end
}

func (c *Cursor) words(p *Part, array int64, begin, end uint32) (words []uint32) {
	if c.err == nil {
		words, c.err = p.Segment.words(c.ctx, array+int64(begin), int64(end-begin))
	}
	return words
}

// read returns a node's entries in one layer, dead ones included.
func (c *Cursor) read(p *Part, layer int, node uint32, withEdges bool, w *Window) (neighbors, edges []uint32) {
	begin, end := c.find(p, layer, node)
	if begin == end {
		return nil, nil
	}
	l := &p.Segment.layers[c.dir][layer]
	neighbors = c.words(p, l.neighbors, begin, end)
	if w != nil && c.err == nil && w.cuts(neighbors) {
		from, to := w.narrow(neighbors)
		neighbors, begin, end = neighbors[from:to], begin+uint32(from), begin+uint32(to)
	}
	if withEdges {
		edges = c.words(p, l.edges, begin, end)
	}
	if c.err != nil {
		return nil, nil
	}
	return neighbors, edges
}

// filter returns, in c.live, the distinct neighbours that live edges lead to.
func (c *Cursor) filter(p *Part, neighbors, edges []uint32) []uint32 {
	c.live = c.live[:0]
	for i, n := range neighbors {
		if !p.Dead.has(edges[i]) && (len(c.live) == 0 || c.live[len(c.live)-1] != n) {
			c.live = append(c.live, n)
		}
	}
	return c.live
}

// union merges two ascending sets into the buffer that a is not in.
func (c *Cursor) union(a, b []uint32) []uint32 {
	if len(b) == 0 {
		return a
	}
	c.turn ^= 1
	out := c.neighbors[c.turn][:0]
	for _, n := range b {
		run := 0
		for run < len(a) && a[run] < n {
			run++
		}
		out, a = append(append(out, a[:run]...), n), a[run:]
		if len(a) > 0 && a[0] == n {
			a = a[1:]
		}
	}
	c.neighbors[c.turn] = append(out, a...)
	return c.neighbors[c.turn]
}

// mergeEdges merges c.live and c.rows with the edges found so far.
func (c *Cursor) mergeEdges(neighbors []uint32, edges []uint64) ([]uint32, []uint64) {
	c.turn ^= 1
	outN, outE := &c.neighbors[c.turn], &c.edges[c.turn]
	if len(neighbors) == 0 {
		*outN, c.live = c.live, *outN
		*outE, c.rows = c.rows, *outE
		return *outN, *outE
	}
	ns, es := (*outN)[:0], (*outE)[:0]
	for i, n := range c.live {
		run := 0
		for run < len(neighbors) && neighbors[run] <= n {
			run++
		}
		ns, neighbors = append(append(ns, neighbors[:run]...), n), neighbors[run:]
		es, edges = append(append(es, edges[:run]...), c.rows[i]), edges[run:]
	}
	*outN, *outE = append(ns, neighbors...), append(es, edges...)
	return *outN, *outE
}
