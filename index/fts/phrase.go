package fts

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Phrase returns the rows that hold the words of query in order and as far
// apart as they are there. A stop word inside it stands for any one word.
func (s *Searcher) Phrase(ctx context.Context, query string) (*roaring64.Bitmap, error) {
	it := s.analyzer.itemOf(strings.ReplaceAll(query, "*", " "), true)
	if it.ways == nil {
		return roaring64.New(), ctx.Err()
	}
	w, err := s.resolveWeb(ctx, webQuery{{it}})
	if err != nil {
		return nil, err
	}
	return w.Match(ctx, nil)
}

// foundSlot is a slot with what the live rows hold for it.
type foundSlot struct {
	offset uint32
	terms  []*term
	df     int // at most
}

// foundPhrase is a phrase with its rarest slot first.
type foundPhrase []foundSlot

func (s *Searcher) resolvePhrase(ctx context.Context, p phrase) (found foundPhrase, err error) {
	found = make(foundPhrase, len(p))
	for i, slot := range p {
		f := foundSlot{offset: slot.offset}
		if !slot.prefix {
			f.terms, err = s.lookup(ctx, slot.texts)
		}
		for j := 0; slot.prefix && j < len(slot.texts) && err == nil; j++ {
			var t *term
			t, err = s.lookupPrefix(ctx, slot.texts[j])
			f.terms = append(f.terms, t)
		}
		if err != nil {
			return nil, err
		}
		for _, t := range f.terms {
			f.df += t.df
		}
		found[i] = f
	}
	slices.SortStableFunc(found, func(a, b foundSlot) int { return cmp.Compare(a.df, b.df) })
	return found, nil
}

// in returns the lists of a slot in one part.
func (f *foundSlot) in(part int) []list {
	lists := f.terms[0].in(part)
	for _, t := range f.terms[1:] {
		lists = slices.Concat(lists, t.in(part))
	}
	return lists
}

// markPhrase adds to docs those of one part that hold a phrase. It may leave out docs
// that within, if it is not nil, lacks.
func (s *Searcher) markPhrase(ctx context.Context, part int, p foundPhrase, within, docs segment.Bits) error {
	seg := s.parts[part].Segment
	if len(p) == 1 {
		return seg.union(ctx, p[0].in(part), within, docs)
	}
	m := phraseMatchers.Get().(*phraseMatcher)
	defer m.release()
	within, possible, err := m.open(ctx, seg, part, p, within)
	if err != nil || !possible {
		return err
	}
	lead := &m.slots[0]
	for lead.merged == nil && lead.nextBlock(within) && ctx.Err() == nil {
		lows, base, last := lead.lows, lead.last&^0xffff, lead.last
		for i := range lead.n {
			if doc := min(base|lowAt(lows, i), last); within.Allows(doc) {
				if lead.i = i; m.holds(ctx, doc) {
					docs.Set(doc)
				}
			}
		}
	}
	for doc := uint32(0); lead.merged != nil && ctx.Err() == nil; doc++ {
		if doc = lead.advance(doc); doc == noDoc {
			break
		}
		if m.holds(ctx, doc) {
			docs.Set(doc)
		}
	}
	return cmp.Or(m.err(seg), ctx.Err())
}

// phraseMatcher tests docs, in ascending order, for one phrase.
type phraseMatcher struct {
	slots         []slotCursor
	starts, other []int64
	sets          [2]segment.Bits
}

// slotCursor moves through the occurrences of a slot: those of its one list, or else those
// of all its lists, merged beforehand.
type slotCursor struct {
	cursor
	offset uint32
	merged []uint64 // doc, then position; never nil if it is in use
}

var phraseMatchers = sync.Pool{New: func() any { return new(phraseMatcher) }}

func (m *phraseMatcher) release() {
	if clear(m.slots); cap(m.slots) <= 16 && cap(m.starts)+cap(m.other) <= 4096 {
		phraseMatchers.Put(m)
	}
}

// open readies m for the docs of within, and may narrow that set. It returns false if
// no doc can hold the phrase.
func (m *phraseMatcher) open(ctx context.Context, s *Segment, part int, p foundPhrase, within segment.Bits) (_ segment.Bits, possible bool, err error) {
	m.slots = m.slots[:0]
	all, wide := make([]list, 0, 8), false
	for i := range p {
		lists := p[i].in(part)
		if len(lists) == 0 || p[i].df == 0 {
			return nil, false, nil
		}
		all, wide = append(all, lists...), wide || len(lists) > 1
	}
	if err := s.prefetch(ctx, all, true); err != nil {
		return nil, false, err
	}
	// Only the docs that have every slot are merged, which keeps that work and its memory small.
	// Otherwise a slot narrows the docs if listing its own takes less than a probe for each of the first's.
	for i := oneIf(!wide); i < len(p) && (wide || i == 1 && p[0].df > s.Len()/256 && p[1].df/(2*probeCost) < p[0].df); i++ {
		docs := emptied(&m.sets[i%2], s.Len())
		if err := s.union(ctx, p[i].in(part), within, docs); err != nil {
			return nil, false, err
		}
		intersect(docs, within)
		within = docs
	}
	m.slots = slices.Grow(m.slots, len(p))[:len(p)]
	for i := 0; i < len(p) && err == nil; i++ {
		m.slots[i].offset = p[i].offset
		if lists := p[i].in(part); len(lists) == 1 {
			err = m.slots[i].openWithPositions(ctx, s, lists[0])
		} else {
			m.slots[i].merged, err = s.occurrences(ctx, lists, within)
		}
	}
	return within, err == nil, err
}

// occurrences returns the places of some lists in the docs of within, as slotCursor holds them.
func (s *Segment) occurrences(ctx context.Context, lists []list, within segment.Bits) ([]uint64, error) {
	merged := []uint64{}
	var c cursor
	for _, l := range lists {
		if err := c.openWithPositions(ctx, s, l); err != nil {
			return nil, err
		}
		for c.nextBlock(within) {
			for i := 0; i < c.n; i++ {
				doc, position := c.doc(i), uint32(0)
				if !within.Has(doc) {
					continue
				}
				for j, end := c.stepsOf(i); j < end; j++ {
					position += c.steps.at(j)
					merged = append(merged, uint64(doc)<<32|uint64(position))
				}
			}
		}
		if err := cmp.Or(c.err(s), ctx.Err()); err != nil {
			return nil, err
		}
	}
	slices.Sort(merged)
	return merged, nil
}

// advance moves to the first doc at or after target and returns it, or noDoc.
func (c *slotCursor) advance(target uint32) uint32 {
	if c.merged == nil {
		return c.seek(target)
	}
	for len(c.merged) > 0 && uint32(c.merged[0]>>32) < target {
		c.merged = c.merged[1:]
	}
	if len(c.merged) == 0 {
		return noDoc
	}
	return uint32(c.merged[0] >> 32)
}

// holds reports whether doc holds the phrase. The first slot is at doc already.
func (m *phraseMatcher) holds(ctx context.Context, doc uint32) bool {
	for i := 1; i < len(m.slots); i++ {
		if m.slots[i].advance(doc) != doc {
			return false
		}
	}
	m.starts = m.slots[0].appendStarts(m.starts[:0], doc)
	for i := 1; i < len(m.slots) && len(m.starts) > 0; i++ {
		if i%16 == 0 && ctx.Err() != nil { // a very long phrase can take long in one long text
			return false
		}
		m.other = m.slots[i].appendStarts(m.other[:0], doc)
		kept, other := m.starts[:0], m.other
		for _, start := range m.starts {
			for len(other) > 0 && other[0] < start {
				other = other[1:]
			}
			if len(other) > 0 && other[0] == start {
				kept = append(kept, start)
			}
		}
		m.starts = kept
	}
	return len(m.starts) > 0
}

// appendStarts appends where the phrase would start for each occurrence of a slot in doc.
func (c *slotCursor) appendStarts(dst []int64, doc uint32) []int64 {
	start := -int64(c.offset)
	if c.merged != nil {
		for i := 0; i < len(c.merged) && uint32(c.merged[i]>>32) == doc; i++ {
			dst = append(dst, start+int64(uint32(c.merged[i])))
		}
		return dst
	}
	for i, end := c.stepsOf(c.i); i < end; i++ {
		start += int64(c.steps.at(i))
		dst = append(dst, start)
	}
	return dst
}

func (m *phraseMatcher) err(s *Segment) error {
	for i := range m.slots {
		if err := m.slots[i].err(s); err != nil {
			return err
		}
	}
	return nil
}
