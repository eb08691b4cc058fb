package fts

import (
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// A ranker finds the best k docs in two steps. First it bounds their scores, by adding
// impacts in whole units, a window of docs at a time. Then it gives an exact score to the
// few whose bound leaves them a chance. A score adds its terms rarest first.
//
// The first step is MaxScore. The highest impacts of the blocks in a window split the
// terms in two: a doc with only the commoner terms cannot reach the best k, so only the
// rarer terms' postings need be walked, and the others are probed for the docs that
// may still make it.
type ranker struct {
	best segment.Best

	segment *Segment
	lengths lengths
	norm    normalizer
	terms   []termCursor

	// A doc whose bound is u units scores at most u/perScore. It outscores any doc
	// whose bound is below (u-slack)*certainty.
	perScore, slack, certainty float64
	bounds                     tally
	floor                      uint32 // the least bound that may reach the best k

	// A sum counts only what it has above base, which rises by span for each window.
	// That spares clearing them.
	sums       [maxWindow]uint32
	base, span uint32
	reached    windowSet // the docs whose sums are high enough

	candidates []candidate // of the window
	finalists  []candidate // that await their exact scores
}

// Windows start small, as nothing can be skipped until k docs are bounded. Their sizes are
// powers of two, so that no window spans two values of a doc's upper bits.
const (
	minWindow = 256
	maxWindow = 8192
)

const (
	allUnits     = 60_000  // shared among the terms by weight
	maxTerms     = 1 << 20 // which keeps a sum within 32 bits
	maxFinalists = 512
	probeCost    = 6 // as many postings can be walked in the time of one probe
)

type termCursor struct {
	cursor        // for bounds
	exact  cursor // for scores
	weight float64
	units  uint32 // for each step of impact
	next   uint32 // no doc from the window up to this one has the term
	bound  uint32 // of this term in the window
	rest   uint32 // of this term and those after it
}

type candidate struct{ doc, bound uint32 }

// tally tells a bound that k of those it was given reach. It counts them in buckets, which
// is coarser than a heap and several times as fast.
type tally struct {
	counts [1024]int32
	shift  uint
	level  uint32 // the highest bucket that has k bounds in or above it, or 0
	spare  int    // the number of those bounds, less k
}

// reset readies t for bounds below span.
func (t *tally) reset(k int, span uint32) {
	*t = tally{shift: uint(max(bits.Len32(span)-10, 0)), spare: -k}
}

func (t *tally) floor() uint32 { return t.level << t.shift }

// add reports whether the floor rose.
func (t *tally) add(bound uint32) bool {
	bucket, before := min(bound>>t.shift, uint32(len(t.counts)-1)), t.level
	if bucket < before {
		return false
	}
	t.counts[bucket]++
	for t.spare++; t.spare >= int(t.counts[t.level]); t.level++ {
		t.spare -= int(t.counts[t.level])
	}
	return t.level > before
}

var rankers = sync.Pool{New: func() any { return new(ranker) }}

func (r *ranker) release() {
	clear(r.terms)
	r.segment, r.lengths, r.terms = nil, lengths{}, r.terms[:0]
	if cap(r.terms) <= 32 {
		rankers.Put(r)
	}
}

// open readies r for the part of s at index.
func (r *ranker) open(ctx context.Context, s *Searcher, terms []*term, index int) (err error) {
	p := s.parts[index].Segment
	clear(r.terms)
	r.segment, r.norm, r.terms = p, s.norm, slices.Grow(r.terms[:0], len(terms))
	wanted := append(make([]segment.Section, 0, 16), p.header.Lengths)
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
			if err := c.open(ctx, p, l); err != nil {
				return err
			}
			c.exact, c.weight = c.cursor, t.weight
		}
	}
	r.lengths, err = p.lengths(ctx)
	return err
}

func (r *ranker) err(ctx context.Context) error {
	for i := range r.terms {
		if err := cmp.Or(r.terms[i].err(r.segment), r.terms[i].exact.err(r.segment)); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// score returns the exact score of a doc, which must not be before the last one scored.
func (r *ranker) score(doc uint32) (score float64) {
	for i := range r.terms {
		if t := &r.terms[i]; t.exact.seek(doc) == doc {
			score += r.norm.score(t.weight, t.exact.count(t.exact.i), r.lengths.of(doc))
		}
	}
	return score
}

// rank offers the best of the count allowed docs of the open part, of those that hold a term.
func (r *ranker) rank(ctx context.Context, allowed segment.Bits, count int) error {
	if len(r.terms) == 0 {
		return nil
	}
	if len(r.terms) > maxTerms {
		return fault.New(fault.Invalid, "a search can rank by %d different words, and this one has %d", maxTerms, len(r.terms))
	}
	r.setUnits()
	postings := 0
	for i := range r.terms {
		postings += r.terms[i].total / len(r.terms)
	}
	probeAll := allowed != nil && count < postings/(2*probeCost)
	for lo, n := uint32(0), uint32(r.segment.Len()); lo < n && ctx.Err() == nil; {
		hi := min(lo+min(max(lo, minWindow), maxWindow), n)
		r.candidates = r.candidates[:0]
		switch walked := r.boundWindow(lo, hi); {
		case walked == 0:
		case probeAll:
			for doc := allowed.Next(lo); doc < hi; doc = allowed.Next(doc + 1) {
				r.candidates = append(r.candidates, candidate{doc: doc})
			}
			r.probe(0)
		default:
			r.walk(walked, lo, hi, allowed)
			r.probe(walked)
		}
		r.shortlist()
		lo = hi
	}
	r.scoreFinalists()
	return r.err(ctx)
}

// setUnits fixes the scale of the bounds for the open part.
func (r *ranker) setUnits() {
	weights := 0.0
	for i := range r.terms {
		weights += r.terms[i].weight
	}
	r.base, r.span, r.slack = r.base+r.span, 1, 0 // a window starts above all earlier sums
	for i := range r.terms {
		t := &r.terms[i]
		t.units = uint32(t.weight/weights*allUnits) + 1
		r.span += t.units * maxImpact
		r.slack += float64(t.units + maxImpact) // both factors are rounded up
	}
	r.makeRoom()
	least, most := r.norm.drift(newNormalizer(r.segment.Len(), r.segment.header.TotalLength))
	r.perScore, r.certainty = allUnits*maxImpact/weights/most, least/most
	r.bounds.reset(r.best.K(), r.span)
	r.raiseFloor()
}

// makeRoom starts the sums afresh if two more windows might overflow them.
func (r *ranker) makeRoom() {
	if r.base > math.MaxUint32-3*r.span {
		r.base = 0
		clear(r.sums[:])
	}
}

// raiseFloor sets the floor a little low, so that no rounding can drop a row that ties.
func (r *ranker) raiseFloor() {
	floor := max(r.best.Floor()*r.perScore, (float64(r.bounds.floor())-r.slack)*r.certainty)
	r.floor = uint32(min(max(floor-1, 1), float64(r.span)))
}

// shortlist makes finalists of the candidates that reach the floor.
func (r *ranker) shortlist() {
	risen := false
	for _, c := range r.candidates {
		if c.bound >= r.floor {
			r.finalists = append(r.finalists, c)
			risen = r.bounds.add(c.bound) || risen
		}
	}
	if risen {
		r.raiseFloor()
	}
	if len(r.finalists) >= maxFinalists {
		r.scoreFinalists()
		r.raiseFloor()
	}
}

func (r *ranker) scoreFinalists() {
	for _, c := range r.finalists {
		if c.bound < r.floor {
			continue
		}
		if score := r.score(c.doc); score >= r.best.Floor() && score > 0 {
			r.best.Offer(r.segment.rows.ID(c.doc), score)
		}
	}
	r.finalists = r.finalists[:0]
}

// boundWindow bounds each term between lo and hi, and returns the number of leading terms
// to walk. A doc there needs one of them to reach the best k.
func (r *ranker) boundWindow(lo, hi uint32) (walked int) {
	var rest uint32
	for i := len(r.terms) - 1; i >= 0; i-- {
		t := &r.terms[i]
		if t.bound = 0; t.next < hi && t.skipTo(lo) {
			impact := highestImpact(t.skips)
			for at := skipSize; at < len(t.skips) && lastDoc(t.skips[at-skipSize:]) < hi-1; at += skipSize {
				impact = max(impact, highestImpact(t.skips[at:]))
			}
			t.bound = t.units * uint32(impact)
		}
		rest += t.bound
		if t.rest = rest; walked == 0 && rest >= r.floor {
			walked = i + 1
		}
	}
	// A term that is not much commoner than those is sooner walked than probed.
	postings := 0
	for i := 0; walked > 0 && i < len(r.terms); i++ {
		if i >= walked && r.terms[i].total/probeCost > postings {
			return i
		}
		if walked = max(walked, i+1); r.terms[i].bound > 0 {
			postings += min(r.terms[i].total, math.MaxInt32-postings)
		}
	}
	return walked
}

// needAfter returns what a doc must have once the i-th term is added, to have a chance.
func (r *ranker) needAfter(i int) uint32 {
	if i+1 == len(r.terms) {
		return r.floor
	}
	return r.floor - min(r.floor, r.terms[i+1].rest)
}

// walk makes candidates of the allowed docs that hold one of the first n terms
// and may reach the floor.
func (r *ranker) walk(n int, lo, hi uint32, allowed segment.Bits) {
	r.base += r.span
	r.makeRoom()
	all, need := r.terms[0].rest, max(r.needAfter(n-1), 1)
	alone := all == r.terms[n-1].rest // no earlier term is in the window
	for i := range r.terms[:n] {
		t := &r.terms[i]
		for from := lo; t.bound > 0 && from < hi && t.skipTo(from); {
			last := lastDoc(t.skips)
			// A doc in a block passed over keeps too low a bound, but the
			// right one would not have reached the floor either.
			if all-t.bound+t.units*uint32(highestImpact(t.skips)) >= r.floor && t.enter() {
				start, end := t.stretch(from, hi)
				if alone {
					r.sift(t, start, end, need)
				} else {
					r.add(t, start, end, need)
				}
			}
			from = min(last, hi) + 1
		}
	}
	first := lo &^ (maxWindow - 1)
	for i, words := range r.reached.used {
		for ; words != 0; words &= words - 1 {
			at := uint32(64*i+bits.TrailingZeros64(words)) % (maxWindow / 64)
			for word := r.reached.words[at]; word != 0; word &= word - 1 {
				slot := 64*at + uint32(bits.TrailingZeros64(word))
				if doc := first + slot; doc < hi && allowed.Allows(doc) {
					r.candidates = append(r.candidates, candidate{doc, r.sums[slot%maxWindow] - r.base})
				}
			}
			r.reached.words[at] = 0
		}
		r.reached.used[i] = 0
	}
}

// windowSet is a set of the docs of a window that is quick to list when it has few.
type windowSet struct {
	words [maxWindow / 64]uint64
	used  [maxWindow / 64 / 64]uint64 // a bit for each word that is not zero
}

func (s *windowSet) add(slot uint32) {
	s.words[slot/64] |= 1 << (slot % 64)
	s.used[slot/64/64] |= 1 << (slot / 64 % 64)
}

// stretch returns the places of the entered block's docs that are from lo up to hi.
func (t *termCursor) stretch(lo, hi uint32) (start, end int) {
	if start, end = t.i, t.n; t.doc(start) < lo {
		start = t.place(lo)
	}
	if t.last >= hi {
		end = t.place(hi)
		t.i, t.next = end, t.doc(end)
	}
	return start, end
}

// add adds the impacts of a stretch to the sums, and marks the docs that then have need.
func (r *ranker) add(t *termCursor, start, end int, need uint32) {
	lows, impacts, units, base := t.lows, t.impacts, t.units, r.base
	_, _, need = lows[0], impacts[0], need+base
	for i := start; i < end; i++ {
		slot := lowAt(lows, i) % maxWindow
		sum := max(r.sums[slot], base) + units*uint32(impacts[uint(i)%blockDocs])
		if r.sums[slot] = sum; sum >= need {
			r.reached.add(slot)
		}
	}
}

// sift is add for the only term that is walked, whose other docs need no sum.
func (r *ranker) sift(t *termCursor, start, end int, need uint32) {
	least := (need-1)/t.units + 1
	for i, impact := range t.impacts[start:max(start, end)] {
		if uint32(impact) >= least {
			slot := t.low(start+i) % maxWindow
			r.sums[slot] = r.base + t.units*uint32(impact)
			r.reached.add(slot)
		}
	}
}

// probe adds the terms from the n-th on to the candidates, dropping each as
// soon as the remaining terms cannot lift it to the floor.
func (r *ranker) probe(n int) {
	for i := n; i < len(r.terms) && len(r.candidates) > 0; i++ {
		t := &r.terms[i]
		if t.bound == 0 {
			continue
		}
		all, kept, need := r.candidates, 0, r.needAfter(i)
		for _, c := range all {
			if t.seek(c.doc) == c.doc {
				c.bound += t.units * uint32(t.impacts[uint(t.i)%blockDocs])
			}
			all[kept] = c
			kept += oneIf(c.bound >= need)
		}
		r.candidates = all[:kept]
	}
}

// oneIf compiles to no branch. The inner loops count with it where the outcome
// is too random to predict.
func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
