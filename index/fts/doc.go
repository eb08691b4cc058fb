// Package fts is the full-text index: it builds, merges and searches immutable
// segments of (row ID, text) pairs, and knows nothing of tables.
//
// A [Searcher] reads several segments as one, each with its own dead rows. Its
// answers, scores included, are the same to the last bit however the live rows
// are split among segments, because every statistic is a sum of integers over
// the live rows and a score adds its terms in an order that they alone fix.
//
// Segments are searched in place. A query reads the row IDs and lengths, one
// chunk of the dictionary for each term, and the postings of its terms.
//
// What an [Analyzer] makes of a text is stored, so a segment is good only for a
// caller with the same [Params].
//
// Analyzers, Segments and Searchers are safe for concurrent use.
package fts
