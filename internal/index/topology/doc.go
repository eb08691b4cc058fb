// Package topology stores the adjacency of one edge table and searches it in
// place.
//
// Nodes and edges are named by their stable row IDs. A [Segment] is an
// immutable file that holds a set of edges in both directions (CSR and CSC). A
// [Graph] is the union of several segments, each less the edges that its [Mask]
// names, and a [Cursor] reads a Graph.
//
// Each direction of a segment has two layers. The first holds one edge for
// every connected pair of nodes, and the second holds the parallel edges beyond
// that one. A node's distinct neighbours are therefore a sorted slice of the
// file, and their number is a subtraction.
//
// Opening a segment reads only its header. Segments, masks and graphs are safe
// for concurrent use; a cursor belongs to one goroutine.
package topology

// Direction says which end of an edge a search starts from.
type Direction int

const (
	// Out leads from an edge's source to its destination.
	Out Direction = iota
	// In leads from an edge's destination to its source.
	In
)
