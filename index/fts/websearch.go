package fts

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Websearch is a query that is read as a search box does, ready to run on the rows of a
// Searcher. It is safe for concurrent use.
//
// A row matches if it holds all the words, "quoted phrases" and prefixes* of the query
// and none that follows a minus. The word "or" separates alternatives, and binds least.
//
// The score of a matching row is BM25 over the words that follow no minus, where a
// prefix counts as one term that occurs once. It is 0 for any other row.
type Websearch struct {
	searcher        *Searcher
	groups          [][]foundItem
	terms, prefixes []*term // in the order in which a score adds them
}

// foundItem is an item with what the live rows hold for it.
type foundItem struct {
	negated bool
	ways    []foundPhrase
	df      int // at most
}

// Websearch reads query. No text is an error.
func (s *Searcher) Websearch(ctx context.Context, query string) (*Websearch, error) {
	return s.resolveWeb(ctx, s.analyzer.parseWeb(query))
}

func (s *Searcher) resolveWeb(ctx context.Context, query webQuery) (w *Websearch, err error) {
	defer runtime.KeepAlive(s)
	var terms, prefixes []string
	for _, group := range query {
		for _, it := range group {
			if !it.negated {
				terms, prefixes = append(terms, it.terms...), append(prefixes, it.prefixes...)
			}
		}
	}
	w = &Websearch{searcher: s, groups: make([][]foundItem, len(query))}
	// This comes first because it asks a remote file for most of the terms at once.
	if w.terms, err = s.resolveTerms(ctx, terms); err != nil {
		return nil, err
	}
	slices.Sort(prefixes)
	for _, prefix := range slices.Compact(prefixes) {
		t, err := s.lookupPrefix(ctx, prefix)
		if err != nil {
			return nil, err
		}
		w.prefixes = append(w.prefixes, t)
	}
	for i, group := range query {
		if w.groups[i], err = s.resolveGroup(ctx, group); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// resolveGroup puts the items in the order in which to test them: single words before phrases,
// the rarest first, and what is negated last.
func (s *Searcher) resolveGroup(ctx context.Context, group []item) ([]foundItem, error) {
	items := make([]foundItem, len(group))
	for i, it := range group {
		items[i].negated = it.negated
		for _, way := range it.ways {
			found, err := s.resolvePhrase(ctx, way)
			if err != nil {
				return nil, err
			}
			items[i].ways, items[i].df = append(items[i].ways, found), items[i].df+found[0].df
		}
	}
	rank := func(it foundItem) int { return 2*oneIf(it.negated) + oneIf(len(it.ways[0]) > 1) }
	slices.SortStableFunc(items, func(a, b foundItem) int { return cmp.Or(rank(a)-rank(b), a.df-b.df) })
	return items, nil
}

// Estimate guesses how many rows match. It errs on the high side.
func (w *Websearch) Estimate() (rows int) {
	for _, group := range w.groups {
		least := w.searcher.rows
		for _, it := range group {
			if !it.negated {
				least = min(least, it.df)
			}
		}
		rows = min(rows+least, w.searcher.rows)
	}
	return rows
}

// Match returns the rows that match, and are in filter unless it is nil.
func (w *Websearch) Match(ctx context.Context, filter *roaring64.Bitmap) (*roaring64.Bitmap, error) {
	rows := roaring64.New()
	err := w.eachPart(ctx, filter, func(i int, docs segment.Bits) error {
		w.searcher.parts[i].rows.AddTo(rows, docs)
		return nil
	})
	return rows, err
}

// docSets holds the three sets that a match works in.
var docSets = sync.Pool{New: func() any { return new([3]segment.Bits) }}

// eachPart gives visit the docs that match, in each part that has any. It must not keep them.
func (w *Websearch) eachPart(ctx context.Context, filter *roaring64.Bitmap, visit func(part int, docs segment.Bits) error) error {
	defer runtime.KeepAlive(w)
	allow, sets := segment.NewFilter(filter), docSets.Get().(*[3]segment.Bits)
	defer docSets.Put(sets)
	for i, p := range w.searcher.parts {
		allowed, count := p.rows.Allowed(allow, p.live, p.liveCount)
		found := false
		for j := 0; count > 0 && j < len(w.groups); j++ {
			switch some, err := w.matchGroup(ctx, i, w.groups[j], allowed, &sets[1], &sets[2]); {
			case err != nil:
				return err
			case some && !found:
				found, sets[0], sets[1] = true, sets[1], sets[0]
			case some:
				for k, word := range sets[1] {
					sets[0][k] |= word
				}
			}
		}
		if !found {
			continue
		}
		if err := visit(i, sets[0]); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// matchGroup sets result to the allowed docs of a part that satisfy every item, if there are
// some. Each item is looked for only among the docs that are left.
func (w *Websearch) matchGroup(ctx context.Context, part int, group []foundItem, allowed segment.Bits, result, spare *segment.Bits) (some bool, _ error) {
	n, left := w.searcher.parts[part].Len(), allowed
	for _, it := range group {
		if it.df == 0 && !it.negated {
			return false, nil
		}
		docs := emptied(spare, n)
		for _, way := range it.ways {
			if err := w.searcher.markPhrase(ctx, part, way, left, docs); err != nil {
				return false, err
			}
		}
		if it.negated {
			docs = docs.Complement(n)
		}
		intersect(docs, left)
		if left, *result, *spare = docs, docs, *result; docs.Next(0) == noDoc {
			return false, nil
		}
	}
	return true, nil
}

// TopK is [Searcher.TopK] for the rows that match, whose scores may be 0.
func (w *Websearch) TopK(ctx context.Context, k int, filter *roaring64.Bitmap) ([]Hit, error) {
	if k <= 0 {
		return nil, ctx.Err()
	}
	r := rankers.Get().(*ranker)
	defer r.release()
	r.best.Reset(k)
	err := w.eachPart(ctx, filter, func(i int, docs segment.Bits) error {
		// Among many matches the ranker skips most. It knows no prefix, and offers no score of 0.
		count := docs.Count()
		ranked := w.prefixes == nil && count/4 > k
		if ranked {
			if err := r.open(ctx, w.searcher, w.terms, i); err != nil {
				return err
			}
			if err := r.rank(ctx, docs, count); err != nil || r.best.Floor() > 0 {
				return err
			}
		}
		rows := w.searcher.parts[i].rows
		return w.score(ctx, r, i, docs, func(doc uint32, score float64) {
			if score >= r.best.Floor() && (!ranked || score == 0) {
				r.best.Offer(rows.ID(doc), score)
			}
		})
	})
	return r.hits(), err
}

// Scores is [Searcher.Scores] with the scores that TopK gives.
func (w *Websearch) Scores(ctx context.Context, rows []uint64) ([]float64, error) {
	r := rankers.Get().(*ranker)
	defer r.release()
	byRow := make(map[uint64]float64, len(rows))
	err := w.eachPart(ctx, roaring64.BitmapOf(rows...), func(i int, docs segment.Bits) error {
		ids := w.searcher.parts[i].rows
		return w.score(ctx, r, i, docs, func(doc uint32, score float64) { byRow[ids.ID(doc)] = score })
	})
	scores := make([]float64, len(rows))
	for i, row := range rows {
		scores[i] = byRow[row]
	}
	return scores, err
}

// score gives the score of each of some docs of a part.
func (w *Websearch) score(ctx context.Context, r *ranker, part int, docs segment.Bits, give func(doc uint32, score float64)) (err error) {
	if err := r.open(ctx, w.searcher, w.terms, part); err != nil {
		return err
	}
	var extra []float64 // what the prefixes add to each doc
	if w.prefixes != nil {
		if extra, err = w.scorePrefixes(ctx, part, docs); err != nil {
			return err
		}
	}
	n := 0
	for doc := range docs.All() {
		score := r.score(doc)
		if extra != nil {
			score += extra[n]
		}
		give(doc, score)
		if n++; n%maxWindow == 0 && ctx.Err() != nil {
			break
		}
	}
	return r.err(ctx)
}

func (w *Websearch) scorePrefixes(ctx context.Context, part int, docs segment.Bits) ([]float64, error) {
	p := w.searcher.parts[part]
	lengths, err := p.lengths(ctx)
	if err != nil {
		return nil, err
	}
	scores, holding := make([]float64, docs.Count()), segment.NewBits(p.Len())
	for _, t := range w.prefixes {
		clear(holding)
		if err := p.union(ctx, t.in(part), docs, holding); err != nil {
			return nil, err
		}
		n := 0
		for doc := range docs.All() {
			if holding.Has(doc) {
				scores[n] += w.searcher.norm.score(t.weight, 1, lengths.of(doc))
			}
			n++
		}
	}
	return scores, nil
}
