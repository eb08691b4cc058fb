package fts

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Searcher answers queries over the live rows of some segments. It remembers
// the terms it has looked up, so it pays to keep one while the rows stay the same.
type Searcher struct {
	analyzer *Analyzer
	parts    []part
	rows     int // live
	norm     normalizer

	mu    sync.RWMutex
	terms map[string]*term // a prefix is under wordMark and its text
	lists int              // in terms
}

type part struct {
	*Segment
	dead, live segment.Bits // nil if none is dead
	liveCount  int
}

// term is what the live rows hold of one term, or of all the terms and words with a prefix.
type term struct {
	text     string
	df       int
	weight   float64
	lists    []list   // by part; no docs where the part lacks the term
	prefixed [][]list // by part, in place of lists
}

// in returns the lists of t in one part.
func (t *term) in(part int) []list {
	if t.prefixed != nil {
		return t.prefixed[part]
	}
	return t.lists[part : part+min(t.lists[part].docs, 1)]
}

// maxRemembered bounds the lists that a Searcher remembers.
const maxRemembered = 16384

// NewSearcher returns a Searcher of parts, in which no row is live twice.
func NewSearcher(ctx context.Context, a *Analyzer, parts []Part) (*Searcher, error) {
	defer runtime.KeepAlive(parts)
	s := &Searcher{analyzer: a, terms: map[string]*term{}}
	var totalLength uint64
	for _, given := range parts {
		p := part{Segment: given.Segment, dead: given.Segment.rows.In(given.Dead)}
		if params := p.header.Params; params != paramsOf(a) {
			return nil, fmt.Errorf("%s was built with the format and analyzer %q, not %q; run `omnigraph index build`",
				p.file.Name(), bytes.TrimRight(params[:], "\x00"), Params(a.name))
		}
		if p.live, p.liveCount = p.dead.Complement(p.Len()), p.Len()-p.dead.Count(); p.liveCount == 0 {
			continue
		}
		s.parts, s.rows = append(s.parts, p), s.rows+p.liveCount
		totalLength += p.header.TotalLength
		if p.dead != nil {
			lengths, err := p.lengths(ctx)
			if err != nil {
				return nil, err
			}
			for doc := range p.dead.All() {
				totalLength -= uint64(lengths.of(doc))
			}
		}
	}
	s.norm = newNormalizer(s.rows, totalLength)
	return s, nil
}

// Estimate guesses how many rows Match gives, taking the terms as independent.
// It is exact for one term.
func (s *Searcher) Estimate(ctx context.Context, query string) (int, error) {
	defer runtime.KeepAlive(s)
	terms, err := s.resolve(ctx, query)
	missed := float64(s.rows)
	for _, t := range terms {
		missed *= 1 - float64(t.df)/float64(s.rows)
	}
	return s.rows - int(missed+0.5), err
}

// resolve returns the distinct terms of query that some live row holds, in the
// order in which scores add them: the rarest first.
func (s *Searcher) resolve(ctx context.Context, query string) ([]*term, error) {
	return s.resolveTerms(ctx, s.analyzer.soughtTerms(query))
}

func (s *Searcher) resolveTerms(ctx context.Context, texts []string) ([]*term, error) {
	slices.Sort(texts)
	terms, err := s.lookup(ctx, slices.Compact(texts))
	terms = slices.DeleteFunc(terms, func(t *term) bool { return t.df == 0 })
	slices.SortStableFunc(terms, func(a, b *term) int { return cmp.Compare(a.df, b.df) })
	return terms, err
}

// lookup returns a term for each text.
func (s *Searcher) lookup(ctx context.Context, texts []string) ([]*term, error) {
	terms := make([]*term, len(texts))
	var unknown []*term
	s.mu.RLock()
	for i, text := range texts {
		if terms[i] = s.terms[text]; terms[i] == nil {
			terms[i] = &term{text: strings.Clone(text), lists: make([]list, len(s.parts))}
			unknown = append(unknown, terms[i])
		}
	}
	s.mu.RUnlock()
	if len(unknown) == 0 {
		return terms, ctx.Err()
	}
	for i := range s.parts {
		if err := s.parts[i].find(ctx, unknown, i); err != nil {
			return nil, err
		}
	}
	for _, t := range unknown {
		s.remember(t.text, t, len(s.parts))
	}
	return terms, nil
}

// remember completes a term that has some lists, and keeps it for later queries.
func (s *Searcher) remember(key string, t *term, lists int) {
	t.weight = termWeight(s.rows, t.df)
	if lists > maxRemembered/4 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lists += lists + 1; s.lists > maxRemembered {
		clear(s.terms)
		s.lists = lists + 1
	}
	s.terms[key] = t
}

// find adds to terms what p, the part at index, holds of them. It goes a step
// at a time for all the terms, so that a remote file is asked for each step once.
func (p *part) find(ctx context.Context, terms []*term, index int) error {
	var wanted []segment.Section
	for _, t := range terms {
		if i := p.chunkOf(t.text); i >= 0 {
			wanted = append(wanted, p.chunks[i].at)
		}
	}
	if err := cmp.Or(ctx.Err(), p.file.Prefetch(ctx, wanted)); err != nil {
		return err
	}
	var held []*term
	wanted = wanted[:0]
	for _, t := range terms {
		offset, found, err := p.lookup(ctx, t.text)
		if err != nil {
			return err
		}
		if found {
			held, wanted = append(held, t), append(wanted, segment.Section{Off: offset, Len: 1})
		}
	}
	err := p.file.Prefetch(ctx, wanted)
	for i := 0; err == nil && i < len(held); i++ {
		var live int
		if held[i].lists[index], err = p.listAt(ctx, wanted[i].Off); err == nil {
			live, err = p.countLive(ctx, held[i].lists[index])
		}
		held[i].df += live
	}
	return err
}

// countLive returns how many docs of l are live. It reads only the blocks
// that span a dead one.
func (p *part) countLive(ctx context.Context, l list) (int, error) {
	if p.dead == nil {
		return l.docs, nil
	}
	var c cursor
	if err := c.open(ctx, p.Segment, l); err != nil {
		return 0, err
	}
	live := l.docs
	for c.nextBlock(p.dead) {
		for i := range c.n {
			live -= oneIf(p.dead.Has(c.doc(i)))
		}
	}
	return min(max(live, 0), p.liveCount), c.err(p.Segment)
}
