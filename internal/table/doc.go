// Package table is what reads and writes see of one snapshot: its tables, their
// columns, and the indexes over them. [Maintain] keeps those indexes up.
//
// Rows are named by stable row ID, which is also a node's ordinal.
//
// Indexes are derived and never change an answer. An index is a few immutable
// segments, each covering some fragments, and a tail: the fragments that none
// covers, which are indexed in memory when first searched. A segment's entry
// counts only while its row is live in a fragment that the segment covers, for
// an updated row keeps its ID and moves to a new fragment.
//
// Cache keys name files and segments, never versions, so a new version or
// another branch reuses whatever it shares with the old. Opening costs
// O(fragments + segments + tail). Decoded chunks and pages live only in the
// cache; a [View] also holds the segments and tails that it has opened.
//
// Everything here is safe for concurrent use except a [Reader]. Arrays, bitmaps
// and slices that are returned may be shared and must not be changed, unless
// the method says otherwise.
package table
