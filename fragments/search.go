package fragments

import (
	"context"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/query"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// IndexKind is a kind of index that this package builds and searches.
type IndexKind string

// The kinds of index. None changes an answer, except that a search by a vector index is approximate.
const (
	BTreeIndex  IndexKind = "btree"  // for filters and the keys of a merge-insert; Lance uses it too
	TextIndex   IndexKind = "text"   // for [Query.Text]
	VectorIndex IndexKind = "vector" // for [Query.Vector]
)

// IndexOptions has the settings of an index.
type IndexOptions struct {
	// Analyzer turns the texts of a text index into terms. The default is "en", for English;
	// "standard" only splits words and lowers their case.
	Analyzer string
	// Metric is the distance of a vector index: "l2", which is the default and is
	// squared, "cosine" or "dot".
	Metric string

	_ [0]func() // not comparable, so that it can gain a field of any type
}

// CreateIndex commits, on top of the newest version, an index of every row of a column,
// or of a field inside one, as in "maker.city". It replaces an index of that kind on the column.
//
// Later writes leave an index as it is. The rows that they add or change are scanned,
// until [Dataset.UpdateIndexes].
func (d *Dataset) CreateIndex(ctx context.Context, column string, kind IndexKind, opts *IndexOptions) (*Dataset, error) {
	o := orZero(opts)
	return public(d.q.CreateIndex(ctx, column, segments.Kind(kind), query.IndexOptions{Analyzer: o.Analyzer, Metric: o.Metric}))
}

// UpdateIndexes commits, on top of the newest version, one in which each index of an
// [IndexKind] covers every row. It adds a segment for the rows that none covers, and merges
// smaller segments into that. With nothing to do it returns the newest version.
func (d *Dataset) UpdateIndexes(ctx context.Context) (*Dataset, error) {
	return public(d.q.UpdateIndexes(ctx))
}

// DropIndex commits, on top of the newest version, one without the index that
// [Dataset.ListIndexes] gives a name, whoever built it. It fails with [ErrNotExist] if there is none.
func (d *Dataset) DropIndex(ctx context.Context, name string) (*Dataset, error) {
	return public(d.q.DropIndex(ctx, name))
}

// IndexStatus describes a whole index. [Dataset.Indexes] has its segments.
type IndexStatus struct {
	Name   string
	Column string
	// Kind is "" for an index that this package keeps but does not use. TypeURL then tells what it is.
	Kind    IndexKind
	TypeURL string
	Options IndexOptions

	Segments int
	Covered  int64 // the live rows that it holds
	Bytes    int64 // of its files, where the manifest records their sizes
}

// ListIndexes lists the version's indexes by name, from its manifest alone.
func (d *Dataset) ListIndexes() []IndexStatus {
	var list []IndexStatus
	for _, s := range d.q.Indexes() {
		list = append(list, IndexStatus{
			Name: s.Name, Column: s.Column, Kind: IndexKind(s.Kind), TypeURL: s.TypeURL,
			Options: IndexOptions{Analyzer: s.Analyzer, Metric: s.Metric}, Segments: s.Segments, Covered: s.Covered, Bytes: s.Bytes,
		})
	}
	return list
}

// Query is a search by text, by vector or by both. A column may be left unnamed if only one has
// an index of the kind, or if none has and only one is of a type for it.
type Query struct {
	// Text finds the rows that have any of its terms, and ranks them by BM25.
	Text       string
	TextColumn string

	// Vector ranks the rows by their distance from it.
	Vector       []float32
	VectorColumn string
	// Metric defaults to that of the column's index, or else to "l2". With any other than
	// the index's, every row is scanned.
	Metric string
	// Exact is slower, but misses no nearer row.
	Exact bool
}

// The columns that [Dataset.Search] adds. All are float64.
const (
	Score     = "_score"           // for a text; higher is better
	Distance  = "_distance"        // for a vector; lower is better
	Relevance = "_relevance_score" // for both; higher is better
)

// Search returns the best rows, best first and by row ID among equals. It ranks only those
// that pass [ReadOptions.Where], and a Limit of 0 means 10. It needs no index: rows that none
// covers are scanned, and for a text their terms are held in memory as long as d is.
//
// Given both a text and a vector, it fuses the best 100 rows of each, or Offset+Limit if
// that is more, by reciprocal rank. A row that is in only one of those has a null for the other.
func (d *Dataset) Search(ctx context.Context, q Query, opts *ReadOptions) (arrow.RecordBatch, error) {
	o := orZero(opts)
	return d.q.Search(ctx, query.Search(q), o.rows(), o.inner())
}
