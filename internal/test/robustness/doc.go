// Package robustness holds the tests that try to break the write path from
// outside, through the library and the object store alone: crashes at every
// storage operation, power cuts, seeded interleavings, killed processes, and a
// model of branches. OMNIGRAPH_SOAK=1 runs many more seeds.
package robustness
