package fts

import (
	"context"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync"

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
		for j := range r.terms {
			for _, w := range wanted {
				scores[uint32(w)] += r.scoreOf(&r.terms[j], uint32(w>>32))
			}
		}
		if err := r.err(ctx); err != nil {
			return nil, err
		}
	}
	return scores, nil
}

// A ranker runs MaxScore a window of docs at a time. The bounds of the blocks
// in a window split the terms in two: a doc with only the commoner terms cannot
// reach the best k, so only the rarer terms' postings are walked, and the
// others are probed for the docs that may still make it. Either way a score
// adds its terms rarest first.
type ranker struct {
	best segment.Best

	segment *Segment
	lengths lengths
	norm    normalizer
	scale   float64 // see dampingScale
	terms   []termCursor

	sums       [maxWindow]float64 // by doc in the window; zero between windows
	touched    [maxWindow / 64]uint64
	candidates []candidate
	stretch    stretch
}

// Windows start small, as nothing can be skipped until k docs are scored.
const (
	minWindow = 128
	maxWindow = 4096
)

type termCursor struct {
	cursor
	weight float64
	bound  float64 // of this term in the window
	rest   float64 // of this term and those after it
}

type candidate struct {
	doc   uint32
	score float64
}

var rankers = sync.Pool{New: func() any { return new(ranker) }}

func (r *ranker) release() {
	clear(r.terms[:cap(r.terms)])
	r.segment, r.lengths = nil, lengths{}
	if cap(r.terms) <= 16 {
		rankers.Put(r)
	}
}

// open readies r for the part of s at index.
func (r *ranker) open(ctx context.Context, s *Searcher, terms []*term, index int) (err error) {
	p := s.parts[index].Segment
	r.segment, r.norm, r.terms = p, s.norm, slices.Grow(r.terms[:0], len(terms))
	r.scale = s.norm.dampingScale(newNormalizer(p.Len(), p.header.TotalLength))
	wanted := append(make([]segment.Section, 0, 8), p.header.Lengths)
	for _, t := range terms {
		if l := t.lists[index]; l.docs > 0 {
			wanted = append(wanted, l.body)
		}
	}
	if len(wanted) == 1 {
		return nil
	}
	if err := p.file.Prefetch(ctx, wanted); err != nil {
		return err
	}
	for _, t := range terms {
		if l := t.lists[index]; l.docs > 0 {
			r.terms = r.terms[:len(r.terms)+1]
			c := &r.terms[len(r.terms)-1]
			c.weight = t.weight
			if err := c.open(ctx, p, l); err != nil {
				return err
			}
		}
	}
	r.lengths, err = p.lengths(ctx)
	return err
}

func (r *ranker) err(ctx context.Context) error {
	for i := range r.terms {
		if err := r.terms[i].err(r.segment); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// rank offers the best of the count allowed docs of the open part.
func (r *ranker) rank(ctx context.Context, allowed segment.Bits, count int) error {
	if len(r.terms) == 0 {
		return nil
	}
	// With fewer docs allowed than the rarest term has, probe for each of them.
	probeAll := allowed != nil && 4*count < r.terms[0].total
	size := uint32(minWindow)
	for lo, n := uint32(0), uint32(r.segment.Len()); lo < n && ctx.Err() == nil; lo, size = lo+size, min(2*size, maxWindow) {
		hi := min(lo+size, n)
		walked := r.boundWindow(lo, hi)
		if walked == 0 {
			continue
		}
		r.candidates = r.candidates[:0]
		if probeAll {
			for doc := allowed.Next(lo); doc < hi; doc = allowed.Next(doc + 1) {
				r.candidates = append(r.candidates, candidate{doc: doc})
			}
			walked = 0
		} else {
			r.walk(walked, lo, hi, allowed)
		}
		r.probe(walked)
		for _, c := range r.candidates {
			if c.score >= r.best.Floor() && c.score > 0 {
				r.best.Offer(r.segment.rows.ID(c.doc), c.score)
			}
		}
	}
	return r.err(ctx)
}

// floor is a little below the k-th score, so that no rounding of a sum of
// bounds can drop a row that ties with it.
func (r *ranker) floor() float64 { return r.best.Floor() * (1 - 1e-9) }

// boundWindow bounds each term between lo and hi, and returns the number of
// leading terms of which a doc there needs one to reach the best k.
func (r *ranker) boundWindow(lo, hi uint32) (needed int) {
	rest := 0.0
	for i := len(r.terms) - 1; i >= 0; i-- {
		t := &r.terms[i]
		if t.bound = 0; t.skipTo(lo) && (t.decoded != t.block || t.seek(lo) < hi) {
			least := t.leastDamping(t.block)
			for block := t.block; t.lastDoc(block) < hi-1 && t.has(block+1); block++ {
				if damping := t.leastDamping(block + 1); damping < least {
					least = damping
				}
			}
			t.bound = bound(t.weight, r.scale*float64(least))
		}
		rest += t.bound
		if t.rest = rest; needed == 0 && rest > 0 && rest >= r.floor() {
			needed = i + 1
		}
	}
	return needed
}

// walk makes candidates of the allowed docs that hold one of the first n terms
// and may reach the floor.
func (r *ranker) walk(n int, lo, hi uint32, allowed segment.Bits) {
	floor, all, need := r.floor(), r.terms[0].rest, r.floor()-r.restAfter(n-1)
	alone := all == r.terms[n-1].rest // no earlier term is in the window
	for i := range r.terms[:n] {
		t := &r.terms[i]
		for from := lo; t.bound > 0 && from < hi && t.skipTo(from); from = min(t.lastDoc(t.block), hi) + 1 {
			// A doc in a block passed over keeps too low a score, but the
			// right one would not have reached the floor either.
			if all-t.bound+r.blockBound(t) < floor {
				continue
			}
			if t.seek(from) >= hi {
				break
			}
			if r.stretch.take(t, hi, r.lengths); alone {
				r.sift(t.weight, allowed, need)
			} else {
				r.add(t.weight, allowed, lo)
			}
		}
	}
	for i := uint32(0); !alone && lo+64*i < hi; i++ {
		for word := r.touched[i]; word != 0; word &= word - 1 {
			slot := (i*64 + uint32(bits.TrailingZeros64(word))) % maxWindow
			if r.sums[slot] >= need {
				r.candidates = append(r.candidates, candidate{lo + slot, r.sums[slot]})
			}
			r.sums[slot] = 0
		}
		r.touched[i] = 0
	}
}

// restAfter bounds the terms after the i-th in the window.
func (r *ranker) restAfter(i int) float64 {
	if i+1 < len(r.terms) {
		return r.terms[i+1].rest
	}
	return 0
}

func (r *ranker) blockBound(t *termCursor) float64 {
	return bound(t.weight, r.scale*float64(t.leastDamping(t.block)))
}

// A stretch is consecutive postings of one block, laid out so that the loops
// over them read nothing packed.
type stretch struct {
	docs, counts, lengths [blockDocs]uint32 // counts less one
	start, end            int
}

// take fills s from t's place in its decoded block up to hi, and moves t on.
func (s *stretch) take(t *termCursor, hi uint32, lengths lengths) {
	if s.start, s.end = t.i, len(t.docs); t.docs[s.end-1] >= hi {
		s.end = t.place(hi)
	}
	t.i, s.docs = min(s.end, len(t.docs)-1), t.buffer
	t.counts.unpack(s.counts[:s.end], s.start)
	lengths.gather(s.lengths[s.start:s.end], s.docs[s.start:s.end])
}

// within lists the places of the postings whose damping is at most the given.
func (s *stretch) within(places *[blockDocs]uint8, norm normalizer, damping float64) []uint8 {
	n := uint(0)
	for i, end := uint(s.start), min(uint(s.end), blockDocs); i < end; i++ {
		places[n%blockDocs] = uint8(i)
		n += uint(oneIf(norm.lengthFactor(s.lengths[i]) <= damping*float64(s.counts[i]+1)))
	}
	return places[:n]
}

// sift makes candidates of the docs of the stretch that a term of this weight
// gives at least need.
func (r *ranker) sift(weight float64, allowed segment.Bits, need float64) {
	most := math.Inf(1) // damping
	if need > 0 {
		most = weight/need - 1
	}
	var places [blockDocs]uint8
	s, candidates := &r.stretch, r.candidates
	for _, i := range s.within(&places, r.norm, most) {
		if doc := s.docs[i]; allowed.Allows(doc) {
			candidates = append(candidates, candidate{doc, r.norm.score(weight, s.counts[i]+1, s.lengths[i])})
		}
	}
	r.candidates = candidates
}

// add adds the scores of the stretch to the sums of the window that starts at lo.
func (r *ranker) add(weight float64, allowed segment.Bits, lo uint32) {
	s := &r.stretch
	for i := s.start; i < s.end; i++ {
		if doc := s.docs[i]; allowed.Allows(doc) {
			slot := (doc - lo) % maxWindow
			r.sums[slot] += r.norm.score(weight, s.counts[i]+1, s.lengths[i])
			r.touched[slot/64] |= 1 << (slot % 64)
		}
	}
}

// probe adds the terms from the n-th on to the candidates, dropping each as
// soon as the remaining terms cannot lift it to the floor.
func (r *ranker) probe(n int) {
	for i := n; i < len(r.terms); i++ {
		t := &r.terms[i]
		if t.bound == 0 {
			continue
		}
		all, kept, need := r.candidates, 0, r.floor()-r.restAfter(i)
		for next := 0; next < len(all); {
			last, least := uint32(noDoc), need
			if t.skipTo(all[next].doc) {
				last, least = t.lastDoc(t.block), need-r.blockBound(t)
			}
			first := kept
			for ; next < len(all) && all[next].doc <= last; next++ {
				c := all[next]
				all[kept] = c
				kept += oneIf(c.score >= least)
			}
			if kept > first && t.decode() {
				kept = first + r.probeBlock(t, all[first:kept], need)
			}
		}
		r.candidates = all[:kept]
	}
}

// probeBlock adds t's scores to candidates within its decoded block. It moves
// those that then have need to the front, and returns their number.
func (r *ranker) probeBlock(t *termCursor, candidates []candidate, need float64) (kept int) {
	for _, c := range candidates {
		i := t.place(c.doc)
		count := t.count(i) * uint32(oneIf(t.docs[i] == c.doc)) // none adds exactly 0
		c.score += r.norm.score(t.weight, count, r.lengths.of(c.doc))
		candidates[kept] = c
		kept += oneIf(c.score >= need)
	}
	return kept
}

// oneIf compiles to no branch. The inner loops count with it where the outcome
// is too random to predict.
func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (r *ranker) scoreOf(t *termCursor, doc uint32) float64 {
	if t.seek(doc) != doc {
		return 0
	}
	return r.norm.score(t.weight, t.count(t.i), r.lengths.of(doc))
}
