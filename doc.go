// Package omnigraph is an embedded, typed property graph with Git-style
// branches, stored as Lance datasets on a disk or in S3, and queried by
// traversal, text and vector search.
//
// [Init] creates a graph from a schema and [Open] opens one. A [Graph] is written
// with [Graph.Load], [Graph.Mutate] and [Graph.Merge], and read with [Graph.Query].
// A [Snapshot] is the graph at one commit, for several reads that must agree.
//
// Every write is one atomic, durable commit, and writes are serializable. Any
// number of goroutines and processes may read and write one graph: a read shows
// every write acknowledged before it began, and a write that loses a race runs
// again by itself. A write that fails has not happened, unless its error is an
// [*UnsettledError].
//
// Each node type and edge type is stored as a table, whose key is "node:Name" or
// "edge:Name". Each branch numbers its states with a rising manifest version.
//
// A nil options pointer means the defaults. Structs may gain fields, and sets of
// constants new members, so name the fields in a literal. The text of an error
// may change, and may give an option as its flag on the command line. For s3://
// URIs, also import [github.com/omnigraph-go/omnigraph/objstore/s3].
package omnigraph
