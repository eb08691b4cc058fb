package fts

import (
	"context"
	"unicode/utf8"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Fuzzy returns the rows in which one of the [Analyzer.Forms] is within edits
// insertions, deletions and substitutions of a character from one of query's.
func (s *Searcher) Fuzzy(ctx context.Context, query string, edits int) (*roaring64.Bitmap, error) {
	if edits < 0 {
		return nil, fault.New(fault.Invalid, "a fuzzy search cannot allow %d edits: give 0 or more", edits)
	}
	forms := s.analyzer.forms(query, sought)
	return s.collect(func(i int, docs segment.Bits) error {
		for _, form := range forms {
			lists, err := s.parts[i].listsOf(ctx, 0, len(s.parts[i].chunks), newLevenshtein(form, edits))
			if err == nil {
				err = s.parts[i].union(ctx, lists, nil, docs)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// levenshtein is the automaton of the keys near a word, simulated with one row
// of the edit table for each byte of the key so far. Vellum's own must be
// compiled for each process and word, which takes longer than the whole search.
//
// A state is a depth. That suffices because vellum walks depth first: it never
// returns to a state that it has left for a sibling.
type levenshtein struct {
	word  []rune
	edits int
	key   [len(wordMark) + maxTermBytes]byte
	rows  [][]int // by depth: the distance from the key to each prefix of word
}

const deadEnd = -1

func newLevenshtein(word string, edits int) *levenshtein {
	l := &levenshtein{word: []rune(word), edits: edits}
	first := make([]int, len(l.word)+1)
	for i := range first {
		first[i] = i
	}
	l.rows = [][]int{first}
	return l
}

func (l *levenshtein) Start() int               { return 0 }
func (l *levenshtein) CanMatch(depth int) bool  { return depth != deadEnd }
func (l *levenshtein) WillAlwaysMatch(int) bool { return false }

func (l *levenshtein) IsMatch(depth int) bool {
	return depth > 0 && l.rows[depth][len(l.word)] <= l.edits
}

func (l *levenshtein) Accept(depth int, c byte) int {
	if depth == deadEnd || depth == len(l.key) {
		return deadEnd
	}
	if depth+1 == len(l.rows) {
		l.rows = append(l.rows, make([]int, len(l.word)+1))
	}
	above, row := l.rows[depth], l.rows[depth+1]
	l.key[depth] = c
	char := rune(c)
	if c >= utf8.RuneSelf {
		var size int
		if char, size = utf8.DecodeLastRune(l.key[:depth+1]); size == 1 { // wordMark, or a part of a character
			copy(row, above)
			return depth + 1
		}
	}
	row[0] = above[0] + 1
	least := row[0]
	for i, want := range l.word {
		cost := above[i]
		if char != want {
			cost = 1 + min(cost, above[i+1], row[i])
		}
		row[i+1], least = cost, min(least, cost)
	}
	if least > l.edits {
		return deadEnd
	}
	return depth + 1
}
