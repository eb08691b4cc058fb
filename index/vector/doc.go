// Package vector is the nearest-neighbour index: it builds, merges and searches
// immutable segments of (row ID, vector) pairs, and knows nothing of tables.
//
// A segment holds each vector twice: in full, and as a code of one byte a
// dimension with a bound on its error. A large one also holds an HNSW graph. A
// search walks the graph, or scans the codes if few rows are allowed, and then
// computes the true distance of every row that the bounds cannot rule out. So a
// scan is exact, only the walk is approximate, and a distance that comes back
// is always the one that [Distance] gives.
//
// A vector with a NaN or an infinity counts as absent.
//
// Segments and Searchers are safe for concurrent use.
package vector
