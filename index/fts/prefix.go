package fts

import (
	"context"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// lookupPrefix returns, as one term, all the terms and unstemmed words that start with
// prefix. There is no cap on their number, since a cap would make the answer depend on
// how the rows are split among segments.
func (s *Searcher) lookupPrefix(ctx context.Context, prefix string) (*term, error) {
	s.mu.RLock()
	t := s.terms[wordMark+prefix]
	s.mu.RUnlock()
	if t != nil {
		return t, ctx.Err()
	}
	t = &term{text: strings.Clone(prefix), prefixed: make([][]list, len(s.parts))}
	count := 0
	for i, p := range s.parts {
		for _, start := range [...]string{prefix, wordMark + prefix} {
			// No key holds the byte 0xff after its first.
			lists, err := p.listsOf(ctx, max(p.chunkOf(start), 0), max(p.chunkOf(start), p.chunkOf(start+"\xff"))+1, startsWith(start))
			if err != nil {
				return nil, err
			}
			t.prefixed[i] = append(t.prefixed[i], lists...)
		}
		docs := segment.NewBits(p.Len())
		if err := p.union(ctx, t.prefixed[i], nil, docs); err != nil {
			return nil, err
		}
		intersect(docs, p.live)
		t.df, count = t.df+docs.Count(), count+len(t.prefixed[i])
	}
	s.remember(wordMark+prefix, t, count+len(s.parts))
	return t, nil
}

// startsWith is the automaton of the keys with a prefix. Its state is how much of the
// prefix it has seen.
type startsWith string

func (p startsWith) Start() int                     { return 0 }
func (p startsWith) IsMatch(state int) bool         { return state == len(p) }
func (p startsWith) CanMatch(state int) bool        { return state != deadEnd }
func (p startsWith) WillAlwaysMatch(state int) bool { return state == len(p) }

func (p startsWith) Accept(state int, c byte) int {
	switch {
	case state == len(p):
		return state
	case state != deadEnd && p[state] == c:
		return state + 1
	}
	return deadEnd
}
