// Package segments keeps the index segments of one version of a Lance dataset: it
// tells which fragments each covers, opens them, and plans and builds the next ones.
// A graph's tables and plain datasets both use it.
//
// An index is a few immutable segments, each covering some fragments, and a tail:
// the fragments that none covers. A segment's entry counts only while its row is
// live in a fragment that the segment covers, for an updated row may keep its ID
// and move to a new fragment.
//
// Fragments are named by their positions in [dataset.Dataset.Fragments]. Cache keys
// name files and segments, never versions. A [Set] and its columns are safe for
// concurrent use, and what they return must not be changed.
package segments
