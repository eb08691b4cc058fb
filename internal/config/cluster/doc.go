// Package cluster brings the graphs, stored queries and policies in a storage
// root to what a folder's cluster.yaml declares, and reads them back for a server.
//
// A root holds these, in the formats (all version 1) of the Rust implementation 0.8.0:
//
//	graphs/ID.omni/                                   a graph
//	__cluster/state.json                              the ledger: what has been applied
//	__cluster/lock.json                               there while a verb runs
//	__cluster/resources/query/GRAPH/NAME/DIGEST.gq    a stored query's file
//	__cluster/resources/policy/NAME/DIGEST.yaml       a policy
//	__cluster/approvals/ID.json                       consent to delete a graph
//	__cluster/recoveries/ID.json                      an intent: work begun on a graph
//
// Three rules make a verb safe to kill and run again. A text is stored before the
// ledger names it. An intent is stored before a graph is touched, and removed only
// after the ledger has the outcome: until then the graph is not served, and the
// next verb that writes the ledger looks at the graph to learn what happened. And
// the ledger is replaced in one write, which is all that a server goes by.
package cluster
