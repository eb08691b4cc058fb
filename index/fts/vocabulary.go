package fts

import (
	"encoding/binary"
	"slices"
	"strings"
)

const noKey = 1<<32 - 1

// wordKeys are the numbers of the keys that a word is listed under. A stop word
// has neither, and a word that is its own stem has only the term.
type wordKeys struct{ term, word uint32 }

type placedWord struct {
	wordKeys
	position uint32
}

// rawWord is a word as it stands in a text.
type rawWord struct {
	text     string
	spelling spelling
}

// vocabulary numbers the keys that one worker meets, and analyses each spelling once.
type vocabulary struct {
	analyzer *Analyzer
	size     int // about the bytes held

	keys     []string
	numbers  wordTable[uint32]
	sorted   []sortKey
	analyzed wordTable[wordKeys]

	waiting []rawWord
	warmed  uint64 // keeps the loads of placeWaiting from being optimised away
	placed  []placedWord
}

func newVocabulary(a *Analyzer) *vocabulary {
	return &vocabulary{analyzer: a, numbers: newWordTable[uint32](), analyzed: newWordTable[wordKeys]()}
}

// read returns the words of text, valid until the next call.
func (v *vocabulary) read(text string) []placedWord {
	v.placed = v.placed[:0]
	if v.analyzer.wordByWord {
		splitWords(text, func(raw string, _ uint32) {
			v.waiting = append(v.waiting, rawWord{text: raw})
			if copy(v.waiting[len(v.waiting)-1].spelling[:], raw); len(v.waiting) == 128 {
				v.placeWaiting()
			}
		})
		v.placeWaiting()
		return v.placed
	}
	for _, t := range v.analyzer.plainTokens(text) {
		v.placed = append(v.placed, placedWord{v.keysOf(t), t.position})
	}
	return v.placed
}

// placeWaiting loads the slots of all the waiting words before it looks at any,
// so that their cache misses overlap.
func (v *vocabulary) placeWaiting() {
	table, analyze := &v.analyzed, v.analyze
	for i := range v.waiting {
		v.warmed += table.slots[table.home(v.waiting[i].spelling.halves())].word[0]
	}
	for i := range v.waiting {
		w := &v.waiting[i]
		v.placed = append(v.placed, placedWord{table.get(w.text, &w.spelling, analyze), uint32(len(v.placed))})
	}
	clear(v.waiting) // or they would keep their batch alive
	v.waiting = v.waiting[:0]
}

func (v *vocabulary) analyze(raw string) wordKeys {
	v.size += 64 + len(raw)
	if t, ok := v.analyzer.analyzeWord(raw); ok {
		return v.keysOf(t)
	}
	return wordKeys{noKey, noKey}
}

func (v *vocabulary) keysOf(t token) wordKeys {
	if t.word == t.term {
		return wordKeys{v.number(t.term), noKey}
	}
	return wordKeys{v.number(t.term), v.number(wordMark + t.word)}
}

func (v *vocabulary) number(key string) uint32 {
	var s spelling
	copy(s[:], key)
	return v.numbers.get(key, &s, func(key string) uint32 {
		v.keys, v.size = append(withRoom(v.keys, 1), key), v.size+128+len(key)
		return uint32(len(v.keys) - 1)
	})
}

// sortKey settles nearly every comparison without reading the key itself.
type sortKey struct {
	head   uint64
	neck   uint32
	number uint32
}

// inOrder returns the keys in ascending order.
func (v *vocabulary) inOrder() []sortKey {
	v.sorted = slices.Grow(v.sorted, len(v.keys)-len(v.sorted))
	for n := len(v.sorted); n < len(v.keys); n++ {
		var start [12]byte
		copy(start[:], v.keys[n])
		v.sorted = append(v.sorted, sortKey{binary.BigEndian.Uint64(start[:]), binary.BigEndian.Uint32(start[8:]), uint32(n)})
	}
	slices.SortFunc(v.sorted, func(a, b sortKey) int {
		switch {
		case a.head != b.head:
			return 1 - 2*oneIf(a.head < b.head)
		case a.neck != b.neck:
			return 1 - 2*oneIf(a.neck < b.neck)
		}
		return strings.Compare(v.keys[a.number], v.keys[b.number])
	})
	return v.sorted
}
