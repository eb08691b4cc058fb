package fts

import (
	"context"
	"runtime"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Hit is a row and its BM25 score.
type Hit struct {
	Row   uint64
	Score float64
}

// TopK returns the k rows that score highest for query, and every further row
// that ties with the last of them: best first, by row ID among equals. Only
// rows that hold a term, and are in filter unless it is nil, take part. The
// statistics are those of all the live rows whatever the filter.
func (s *Searcher) TopK(ctx context.Context, query string, k int, filter *roaring64.Bitmap) ([]Hit, error) {
	defer runtime.KeepAlive(s)
	terms, err := s.resolve(ctx, query)
	if err != nil || k <= 0 || len(terms) == 0 {
		return nil, err
	}
	r := rankers.Get().(*ranker)
	defer r.release()
	r.best.Reset(k)
	allow := segment.NewFilter(filter)
	for i, p := range s.parts {
		allowed, count := p.rows.Allowed(allow, p.live, p.liveCount)
		if count == 0 {
			continue
		}
		if err := r.open(ctx, s, terms, i); err != nil {
			return nil, err
		}
		if err := r.rank(ctx, allowed, count); err != nil {
			return nil, err
		}
	}
	return r.hits(), nil
}

func (r *ranker) hits() []Hit {
	best := r.best.Sorted()
	hits := make([]Hit, len(best))
	for i, row := range best {
		hits[i] = Hit(row)
	}
	return hits
}

// Scores returns the score that TopK gives each of rows, or 0 for one that
// holds no term or is not live. The rows may repeat and come in any order.
func (s *Searcher) Scores(ctx context.Context, query string, rows []uint64) ([]float64, error) {
	defer runtime.KeepAlive(s)
	terms, err := s.resolve(ctx, query)
	if err != nil {
		return nil, err
	}
	r := rankers.Get().(*ranker)
	defer r.release()
	scores := make([]float64, len(rows))
	var wanted []uint64 // doc, then place in rows
	for i, p := range s.parts {
		wanted = wanted[:0]
		for j, row := range rows {
			if doc, ok := p.rows.Ordinal(row); ok && p.live.Allows(doc) {
				wanted = append(wanted, uint64(doc)<<32|uint64(j))
			}
		}
		if len(wanted) == 0 {
			continue
		}
		slices.Sort(wanted)
		if err := r.open(ctx, s, terms, i); err != nil {
			return nil, err
		}
		for _, w := range wanted {
			scores[uint32(w)] = r.score(uint32(w >> 32))
		}
		if err := r.err(ctx); err != nil {
			return nil, err
		}
	}
	return scores, nil
}
