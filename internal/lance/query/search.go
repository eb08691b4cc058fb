package query

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// The columns that a search adds, under Lance's names.
const (
	Score     = "_score"
	Distance  = "_distance"
	Relevance = "_relevance_score"
)

// Search is a query by text, by vector or by both. Package fragments documents it.
type Search struct {
	Text, TextColumn string
	Vector           []float32
	VectorColumn     string
	Metric           string
	Exact            bool
}

const (
	defaultLimit = 10
	// Reciprocal rank fusion gives a row 1/(fusionOffset+rank) from each ranking, and
	// looks at no fewer than fusionDepth rows of each.
	fusionOffset = 60
	fusionDepth  = 100
)

// hit is a row and its score or distance.
type hit struct {
	row   uint64
	value float64
}

// ranking is rows, best first, and the column that shows their values.
type ranking struct {
	column string
	hits   []hit
}

// Search returns the best rows among those that pass a filter, best first.
func (v *Version) Search(ctx context.Context, s Search, rows Rows, opts *dataset.ReadOptions) (_ arrow.RecordBatch, err error) {
	if err := cmp.Or(rows.check(), s.check(), v.CheckColumns(opts), advised(v.set.Intact())); err != nil {
		return nil, err
	}
	var f *filter.Filter
	if rows.Where != nil {
		if f, err = v.compile(rows.Where); err != nil {
			return nil, err
		}
	}
	skip := int(min(rows.Offset, v.ds.NumRows()))
	k := skip + int(min(cmp.Or(rows.Limit, defaultLimit), v.ds.NumRows()))
	var rankings []ranking
	err = blockfile.Guard(func() (err error) {
		rankings, err = v.rank(ctx, s, f, max(k, 1))
		return err
	})
	if err != nil {
		return nil, advised(err)
	}
	best := rankings[len(rankings)-1].hits
	return v.present(ctx, best[min(skip, len(best)):min(k, len(best))], rankings, opts)
}

func (s Search) check() error {
	switch {
	case s.Text == "" && s.Vector == nil:
		return fault.New(fault.Invalid, "a search needs a text, a vector or both")
	case s.Text == "" && s.TextColumn != "":
		return fault.New(fault.Invalid, "the search names the text column %q, but has no text", s.TextColumn)
	case s.Vector == nil && (s.VectorColumn != "" || s.Metric != ""):
		return fault.New(fault.Invalid, "the search names a vector column or a metric, but has no vector")
	}
	return nil
}

// rank returns the rankings of a search, each of at least k rows if there are as many. The last decides.
func (v *Version) rank(ctx context.Context, s Search, f *filter.Filter, k int) (rankings []ranking, _ error) {
	if s.Text != "" && s.Vector != nil {
		k = max(k, fusionDepth)
	}
	if s.Text != "" {
		hits, err := v.searchText(ctx, s, f, k)
		if err != nil {
			return nil, err
		}
		rankings = append(rankings, ranking{Score, hits})
	}
	if s.Vector != nil {
		hits, err := v.searchVectors(ctx, s, f, k)
		if err != nil {
			return nil, err
		}
		rankings = append(rankings, ranking{Distance, hits})
	}
	if len(rankings) > 1 {
		rankings = append(rankings, ranking{Relevance, fuse(rankings)})
	}
	return rankings, nil
}

// fuse gives rows that tie in a ranking one rank, so that their IDs decide nothing.
func fuse(rankings []ranking) []hit {
	sums := map[uint64]float64{}
	for _, r := range rankings {
		rank := 0
		for i, h := range r.hits {
			if h.value != r.hits[rank].value {
				rank = i
			}
			sums[h.row] += 1 / float64(fusionOffset+1+rank)
		}
	}
	var hits []hit
	for row, sum := range sums {
		hits = append(hits, hit{row, sum})
	}
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Or(cmp.Compare(b.value, a.value), cmp.Compare(a.row, b.row)) })
	return hits
}

// searched returns the index of a kind on a column, which may have no segment. With no name it
// takes the one column that has such an index or, if none does, the one that could.
func (v *Version) searched(name string, kind segments.Kind) (*index, error) {
	indexes, _ := v.indexes()
	if name == "" {
		var names []string
		for _, ix := range indexes {
			if ix.Kind == kind {
				names = append(names, strings.Join(ix.Columns[0].Path, "."))
			}
		}
		if names == nil {
			names = slices.DeleteFunc(namesOf(v.ds.Schema().Fields()), func(name string) bool { _, err := v.column(name, kind); return err != nil })
		}
		if len(names) == 0 {
			return nil, fault.New(fault.Invalid, "a %s search needs a column of %s, and %s has none", kind, needs[kind], v.ds.URI())
		} else if len(names) > 1 {
			return nil, fault.New(fault.Invalid, "say which column the %s search is for: %s", kind, strings.Join(names, ", "))
		}
		name = names[0]
	}
	c, err := v.column(name, kind)
	if err != nil {
		return nil, err
	}
	setting, err := IndexOptions{}.setting(kind)
	return cmp.Or(find(indexes, kind, c.Field), newIndex(c, kind, setting)), err
}

type searcherKey struct {
	kind   segments.Kind
	field  uint64
	params string
}

// searcher opens the searcher of an index once for each version.
func searcher[S any](v *Version, ix *index, open func() (*S, error)) (*S, error) {
	key := searcherKey{ix.Kind, ix.Field(), ix.Params}
	if s, ok := v.searchers.Load(key); ok {
		return s.(*S), nil
	}
	s, err := open()
	if err == nil {
		v.searchers.Store(key, s)
	}
	return s, err
}

// allowed returns the IDs of the rows of some fragments that pass a filter, or nil if there is no filter.
func (v *Version) allowed(ctx context.Context, f *filter.Filter, frags []*dataset.Fragment) (*roaring64.Bitmap, error) {
	if f == nil {
		return nil, nil
	}
	ids := roaring64.New()
	for c, err := range v.choose(ctx, f, frags) {
		if err != nil {
			return nil, err
		}
		for i, offset := range c.Offsets {
			c.Offsets[i] = c.Fragment.RowID(int(offset))
		}
		ids.AddMany(c.Offsets)
	}
	return ids, nil
}

func (v *Version) searchText(ctx context.Context, s Search, f *filter.Filter, k int) ([]hit, error) {
	ix, err := v.searched(s.TextColumn, segments.Text)
	if err != nil {
		return nil, err
	}
	texts, err := searcher(v, ix, func() (*fts.Searcher, error) { return ix.TextSearcher(ctx) })
	if err != nil {
		return nil, err
	}
	allowed, err := v.allowed(ctx, f, nil)
	if err != nil {
		return nil, err
	}
	found, err := texts.TopK(ctx, s.Text, k, allowed)
	hits := make([]hit, len(found))
	for i, h := range found {
		hits[i] = hit{h.Row, h.Score}
	}
	return hits, err
}

// searchVectors streams the tail, so that a column with no index need not fit in memory.
func (v *Version) searchVectors(ctx context.Context, s Search, f *filter.Filter, k int) ([]hit, error) {
	ix, err := v.searched(s.VectorColumn, segments.Vector)
	if err != nil {
		return nil, err
	}
	c := ix.Columns[0]
	if len(s.Vector) != ix.Space.Dim {
		return nil, fault.New(fault.Invalid, "column %q has vectors of %d numbers, and the search has %d", strings.Join(c.Path, "."), ix.Space.Dim, len(s.Vector))
	}
	if s.Metric != "" {
		if _, err := (IndexOptions{Metric: s.Metric}).setting(segments.Vector); err != nil {
			return nil, err
		}
		ix = newIndex(c, segments.Vector, s.Metric)
	}
	cov, covered := ix.Cover(nil), []int{}
	for _, segment := range cov.Segments {
		covered = append(covered, segment.Covers...)
	}
	stored, err := searcher(v, ix, func() (*vector.Searcher, error) { return ix.VectorSearcher(ctx, cov.Segments, nil) })
	if err != nil {
		return nil, err
	}
	allowed, err := v.allowed(ctx, f, v.set.FragmentsAt(covered))
	if err != nil {
		return nil, err
	}
	hits, err := nearest(ctx, nil, stored, s.Vector, k, vector.Options{Filter: allowed, Exact: s.Exact})
	if err != nil {
		return nil, err
	}
	for batch, err := range v.ds.Fetch(ctx, v.choose(ctx, f, v.set.FragmentsAt(cov.Tail)), &dataset.ReadOptions{Columns: c.Path[:1], WithRowID: true}) {
		if err != nil {
			return nil, err
		}
		scanned, err := inMemory(ctx, ix.Space, splice.Field(batch.Column(0), c.Path[1:]), rowIDs(batch, 1))
		if err == nil {
			hits, err = nearest(ctx, hits, scanned, s.Vector, k, vector.Options{})
		}
		if err != nil {
			return nil, err
		}
	}
	return hits, nil
}

func inMemory(ctx context.Context, space vector.Space, vectors arrow.Array, rows []uint64) (*vector.Searcher, error) {
	segment, err := vector.InMemory(space, segments.Vectors(func(visit func(arrow.Array, []uint64) error) error { return visit(vectors, rows) }))
	if err != nil {
		return nil, err
	}
	return vector.NewSearcher(ctx, space, []vector.Part{{Segment: segment}})
}

// nearest returns the k nearest of some hits and of a searcher's rows, and those that tie with the last.
func nearest(ctx context.Context, hits []hit, s *vector.Searcher, query []float32, k int, o vector.Options) ([]hit, error) {
	found, err := s.Search(ctx, query, k, o)
	for _, h := range found {
		hits = append(hits, hit{h.Row, h.Distance})
	}
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Or(cmp.Compare(a.value, b.value), cmp.Compare(a.row, b.row)) })
	for k < len(hits) && hits[k].value == hits[k-1].value {
		k++
	}
	return hits[:min(k, len(hits))], err
}

// present fetches the columns of the best rows, and adds one for each ranking.
func (v *Version) present(ctx context.Context, best []hit, rankings []ranking, opts *dataset.ReadOptions) (arrow.RecordBatch, error) {
	ids := make([]uint64, len(best))
	for i, h := range best {
		ids[i] = h.row
	}
	batch, err := v.ds.Take(ctx, ids, opts)
	if err != nil {
		return nil, err
	}
	fields, columns := batch.Schema().Fields(), slices.Clone(batch.Columns())
	for i, r := range rankings {
		if batch.Schema().HasField(r.column) {
			return nil, fault.New(fault.Invalid, "a search adds the column %q, and the dataset has one: leave it out of the columns to read", r.column)
		}
		values, b := make(map[uint64]float64, len(r.hits)), array.NewFloat64Builder(memory.DefaultAllocator)
		for _, h := range r.hits {
			values[h.row] = h.value
		}
		for _, id := range ids {
			if value, ranked := values[id]; ranked {
				b.Append(value)
			} else {
				b.AppendNull()
			}
		}
		fields = append(fields, arrow.Field{Name: r.column, Type: arrow.PrimitiveTypes.Float64, Nullable: i < len(rankings)-1})
		columns = append(columns, b.NewArray())
	}
	return array.NewRecordBatch(arrow.NewSchema(fields, new(batch.Schema().Metadata())), columns, int64(len(ids))), nil
}
