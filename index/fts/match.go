package fts

import (
	"context"
	"runtime"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Match returns the rows that hold at least one term of query.
func (s *Searcher) Match(ctx context.Context, query string) (*roaring64.Bitmap, error) {
	terms, err := s.resolve(ctx, query)
	if err != nil {
		return nil, err
	}
	return s.collect(func(i int, docs segment.Bits) error {
		var lists []list
		for _, t := range terms {
			if t.lists[i].docs > 0 {
				lists = append(lists, t.lists[i])
			}
		}
		return s.parts[i].union(ctx, lists, docs)
	})
}

// collect returns the live rows among the docs that mark sets in each part.
func (s *Searcher) collect(mark func(part int, docs segment.Bits) error) (*roaring64.Bitmap, error) {
	defer runtime.KeepAlive(s)
	rows := roaring64.New()
	for i, p := range s.parts {
		docs := segment.NewBits(p.Len())
		if err := mark(i, docs); err != nil {
			return nil, err
		}
		for j, word := range p.live {
			docs[j] &= word
		}
		p.rows.AddTo(rows, docs)
	}
	return rows, nil
}

func (s *Segment) union(ctx context.Context, lists []list, docs segment.Bits) error {
	bodies := make([]segment.Section, len(lists))
	for i, l := range lists {
		bodies[i] = l.body
	}
	if err := s.file.Prefetch(ctx, bodies); err != nil {
		return err
	}
	var c cursor
	for _, l := range lists {
		if err := c.open(ctx, s, l); err != nil {
			return err
		}
		for ; c.decode(); c.block++ {
			for _, doc := range c.docs {
				docs.Set(doc)
			}
		}
		if err := c.err(s); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// Phrase returns the rows that hold the terms of query in order and as far
// apart as they are there. A stop word inside it stands for any one word.
func (s *Searcher) Phrase(ctx context.Context, query string) (*roaring64.Bitmap, error) {
	tokens := s.analyzer.tokens(query)
	terms, err := s.lookup(ctx, s.analyzer.Terms(query))
	if err != nil {
		return nil, err
	}
	return s.collect(func(i int, docs segment.Bits) error {
		if len(terms) == 0 || slices.ContainsFunc(terms, func(t *term) bool { return t.lists[i].docs == 0 }) {
			return nil
		}
		p, cursors := s.parts[i], make([]cursor, len(terms))
		for j, t := range terms {
			if err := cursors[j].openWithPositions(ctx, p.Segment, t.lists[i]); err != nil {
				return err
			}
		}
		phrase := phrase{tokens: tokens, cursors: cursors}
		for doc := phrase.nextWithAll(0); doc != noDoc && ctx.Err() == nil; doc = phrase.nextWithAll(doc + 1) {
			if phrase.inPlace() {
				docs.Set(doc)
			}
		}
		for j := range cursors {
			if err := cursors[j].err(p.Segment); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

// phrase has a cursor for each token.
type phrase struct {
	tokens  []token
	cursors []cursor
	steps   []uint32
	starts  []int64
}

// nextWithAll moves to the first doc at or after doc that holds every term.
func (p *phrase) nextWithAll(doc uint32) uint32 {
	for i, agreed := 0, 0; agreed < len(p.cursors) && doc != noDoc; i = (i + 1) % len(p.cursors) {
		if next := p.cursors[i].seek(doc); next != doc {
			doc, agreed = next, 0
		}
		agreed++
	}
	return doc
}

// inPlace reports whether, in the current doc, some start puts every term at
// one of its positions.
func (p *phrase) inPlace() bool {
	for i := range p.cursors {
		c := &p.cursors[i]
		p.steps = c.appendSteps(p.steps[:0], c.i)
		start, rest, kept := -int64(p.tokens[i].position), p.starts, p.starts[:0]
		for _, step := range p.steps {
			start += int64(step)
			for i > 0 && len(rest) > 0 && rest[0] < start {
				rest = rest[1:]
			}
			if i == 0 || len(rest) > 0 && rest[0] == start {
				kept = append(kept, start)
			}
		}
		if p.starts = kept; len(kept) == 0 {
			return false
		}
	}
	return true
}
